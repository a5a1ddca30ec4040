//! The `plmm` command. It is public only so that the binary can call it.
//!
//! `permeability` and `decompose` need no PETSc, and the Python package runs them too.

mod arguments;
#[cfg(feature = "cli")]
mod bench;
pub(crate) mod caller;
#[cfg(feature = "cli")]
mod command;
mod console;
mod decompose;
#[cfg(all(feature = "python", not(feature = "cli")))]
pub(crate) mod embedded;
#[cfg(feature = "cli")]
mod flow;
mod forecast;
#[cfg(feature = "cli")]
mod generate;
mod input;
#[cfg(feature = "cli")]
mod job;
mod memory;
mod permeability;
#[cfg(feature = "cli")]
mod preview;
mod progress;
mod report;
mod stokes;
#[cfg(feature = "cli")]
mod validate;

#[cfg(feature = "cli")]
pub use command::main;
