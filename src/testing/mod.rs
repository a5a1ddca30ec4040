//! Small matrices for the core's tests, assembled here so that they need no PETSc.

mod assembly;
mod checks;
mod elements;
mod hosts;
#[cfg(feature = "samples")]
pub mod mutants;
mod sample;
mod volumes;
mod voxels;

pub use checks::{difference, seeded};
pub use elements::{Element, elements};
pub use hosts::Scheme;
pub use sample::Sample;
pub use volumes::Staggered;
pub use voxels::grains;
