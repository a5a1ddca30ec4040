//! The MAC discretisation, and the drivers that solve it.

mod assembly;
mod domain;
mod field;
mod grid;
mod settings;
mod stencil;
mod stokes;
#[cfg(test)]
mod tests;

pub(crate) use domain::{Domain, Load, Side};
pub(crate) use field::{Cell, Field};
pub(crate) use grid::Grid;
pub(crate) use settings::Settings;
pub(crate) use stokes::{Solution, Stokes};
