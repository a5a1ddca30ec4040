//! The Stokes, steady, transient and coarse drivers, which solve a grid's equations with PETSc.

mod assembly;
mod average;
mod balance;
mod batches;
mod coarse;
mod continuation;
mod equations;
mod newton;
mod obstacle;
mod pseudo_time;
mod settings;
mod settling;
mod spectrum;
mod steady;
mod stokes;
mod stokes_solver;
mod system;
#[cfg(test)]
mod tests;
mod transient;

pub(crate) use crate::stokes::Settings;
pub(crate) use average::{Average, Ending, Marching};
pub(crate) use coarse::{Checked, Incremental, Rebuilt, Smoothed};
pub(crate) use continuation::{Curve, Outcome};
pub(crate) use obstacle::{Obstacle, Outline, PIXELS_PER_DIAMETER};
pub(crate) use settling::Settling;
pub(crate) use steady::Steady;
pub(crate) use stokes::{Solution, Stokes, solve_to_true_residual};
pub(crate) use stokes_solver::stokes_solver;
pub(crate) use system::LinearSystem;
pub(crate) use transient::{Clock, Stepping, Transient};
