//! Pore-level multiscale preconditioners for Stokes and Navier-Stokes flow in porous media.

#![deny(missing_docs)]

mod amg;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
pub mod csr;
mod engine;
mod error;
mod ffi;
#[cfg(feature = "cli")]
mod flow;
mod foreign;
#[cfg(feature = "cli")]
mod image;
mod linalg;
#[cfg(feature = "cli")]
mod mac;
mod memory;
mod methods;
#[cfg(feature = "cli")]
mod output;
mod parallel;
#[cfg(feature = "cli")]
mod permeability;
#[cfg(feature = "petsc")]
pub mod petsc;
mod saddle;
#[cfg(test)]
mod testing;

pub use error::{Error, Result};
pub use methods::{Kind, Options};
