//! The block preconditioners bPLMM and bPNM.

pub(super) mod triangular;
mod two_level;
