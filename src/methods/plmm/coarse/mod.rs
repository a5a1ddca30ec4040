//! The coarse levels: their spaces, their matrices and their solution.

pub(super) mod closed_level;
pub(super) mod enrichment;
pub(super) mod matrix;
pub(super) mod modes;
pub(super) mod problem;
pub(super) mod shapes;
