//! The local problems of the grids, and the part of the matrix that one rank needs for them.

mod adder;
pub(super) mod block;
pub(super) mod condensed;
pub(super) mod fixed;
mod folding;
pub(super) mod grid;
pub(super) mod matrix;
pub(super) mod patch;
pub(super) mod trace;
