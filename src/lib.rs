//! Pore-level multiscale preconditioners for Stokes and Navier-Stokes flow in porous media.

mod boxes;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

pub mod csr;

mod decompose;

mod error;

mod factor;

mod ffi;

#[cfg(feature = "cli")]
mod flow;

#[cfg(feature = "cli")]
mod image;

mod multigrid;

#[cfg(feature = "cli")]
mod output;

mod parallel;

#[cfg(feature = "petsc")]
pub mod petsc;

mod precond;

mod settings;

mod simd;

mod sparse;

#[cfg(test)]
mod testing;

pub use error::{Error, Result};
pub use precond::{Kind, Options};
