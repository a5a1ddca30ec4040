//! Reports, fields and pictures.
