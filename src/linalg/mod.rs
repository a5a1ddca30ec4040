//! Linear algebra on one rank: sparse rows, vector lanes and factorisations.

#[cfg(feature = "cli")]
pub(crate) mod anderson;
pub(crate) mod factor;
pub(crate) mod gmres;
pub(crate) mod simd;
pub(crate) mod sparse;
pub(crate) mod sums;
