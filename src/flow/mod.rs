//! The MAC discretisation, and the drivers that solve it.

mod arnoldi;
mod assembly;
mod coarse;
mod continuation;
mod domain;
mod equations;
mod field;
mod grid;
mod inertia;
mod measures;
mod newton;
mod obstacle;
mod settings;
mod spectrum;
mod steady;
mod stencil;
mod stokes;
mod system;
#[cfg(test)]
mod tests;
mod transient;

pub(crate) use coarse::{Incremental, Rebuilt};
pub(crate) use continuation::{Curve, Outcome};
pub(crate) use domain::{Domain, Load, Side};
pub(crate) use field::Field;
pub(crate) use grid::Grid;
pub(crate) use obstacle::{Obstacle, Shape};
pub(crate) use settings::Settings;
pub(crate) use steady::Steady;
pub(crate) use stokes::Stokes;
pub(crate) use system::System;
pub(crate) use transient::{Clock, Stepping, Transient};
