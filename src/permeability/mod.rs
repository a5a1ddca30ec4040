//! From a sample to its permeability, for any front end. The caller supplies the linear solve.
//!
//! A [`Sample`] gives a [`Passage`] for an axis, and [`Passage::measure`] gives each axis its [`Measurement`].

mod accuracy;
mod extrapolation;
mod measurement;
mod microporous;
mod sample;

pub(crate) use extrapolation::error_growth;
pub(crate) use measurement::{AxisSolve, Measurement, Permeability, refinements, tensor};
pub(crate) use sample::{Boundaries, Mesh, Passage, Sample};
