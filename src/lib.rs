//! Pore-level multiscale preconditioners for Stokes and Navier-Stokes flow in porous media.

#![deny(missing_docs)]
// Without PETSc only some subcommands are built. Unused code shows in the command's build.
#![cfg_attr(all(feature = "samples", not(feature = "cli")), allow(dead_code, unused_imports))]

mod amg;
#[cfg(feature = "samples")]
#[doc(hidden)]
pub mod cli;
pub mod csr;
mod engine;
mod error;
mod ffi;
#[cfg(feature = "cli")]
mod flow;
mod foreign;
#[cfg(feature = "samples")]
mod image;
mod interrupt;
mod linalg;
#[cfg(feature = "samples")]
mod mac;
mod memory;
mod methods;
#[cfg(feature = "samples")]
mod output;
mod parallel;
#[cfg(feature = "samples")]
mod permeability;
#[cfg(feature = "petsc")]
pub mod petsc;
#[cfg(all(feature = "python", not(feature = "cli")))]
mod python;
mod saddle;
mod stage;
#[cfg(feature = "samples")]
mod stokes;
#[cfg(test)]
mod testing;
#[cfg(feature = "samples")]
mod world;

pub use error::{Error, Result};
pub use methods::{Kind, Options};
