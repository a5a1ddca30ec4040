//! Solves a grid's Stokes equations in little memory, with or without PETSc.
//!
//! The matrix is coded in two bytes for each entry, and the Krylov method keeps only as many vectors as it needs.

mod coded;
mod flow;
mod gcr;
mod matrix;
mod settings;
mod solver;
#[cfg(test)]
mod tests;

pub(crate) use flow::{Flow, Monitor, StokesSolver};
pub(crate) use gcr::{System, iterate};
pub(crate) use settings::Settings;
pub(crate) use solver::Solver;
