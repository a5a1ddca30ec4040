//! The type `boxes`: multigrid on velocities and pressures together, over boxes of 2×2×2 cells of a staggered grid.
//!
//! The smoother is from S. P. Vanka, "Block-implicit multigrid solution of Navier-Stokes equations in primitive
//! variables", J. Comput. Phys. 65 (1986).

mod borrowed;
mod build;
mod chain;
mod coarse_matrix;
mod coarsening;
mod coarsest;
mod interpolation;
mod inverse;
mod lattice;
mod level;
mod mesh;
mod method;
mod order;
mod orientation;
mod pages;
mod scaled_rows;
mod smoother;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod weights;

pub(crate) use method::Vanka;
