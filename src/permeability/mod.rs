//! From a sample to its permeability, for any front end. The caller supplies the linear solve.
//!
//! A [`Sample`] gives a [`Passage`] for an axis, and [`Passage::measure`] gives each axis its [`Measurement`].

mod accuracy;
mod extrapolation;
mod measurement;
mod microporous;
mod passage;
mod pattern;
mod sample;
mod seam;

pub(crate) use extrapolation::error_growth;
pub(crate) use measurement::{AxisSolve, Measurement, Permeability, refinements, tensor};
pub(crate) use passage::{Mesh, Passage};
pub(crate) use pattern::Pattern;
pub(crate) use sample::{Boundaries, Sample};
