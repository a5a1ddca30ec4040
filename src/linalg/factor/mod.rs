//! Sparse direct solves of the many small blocks. Matrices come scaled, with entries near one.

mod dense;
mod direct;
mod dissection;
mod faces;
mod factorisation;
mod lattice;
mod levels;
mod multipliers;
mod numeric;
mod ordering;
mod pivoted;
mod pivots;
mod schur;
mod separators;
mod single;
mod solve;
mod solve_batch;
mod symbolic;
#[cfg(test)]
mod tests;
mod thinning;
mod tree;

pub(crate) use direct::Direct;
pub(crate) use factorisation::{Factor, Properties, claim_copies, is_symmetric};
pub(crate) use numeric::Workspace;
pub(crate) use ordering::saddle_point_order;
pub(crate) use schur::Ancestry;
pub(crate) use solve::Sweeps;
pub(crate) use symbolic::Symbolic;
