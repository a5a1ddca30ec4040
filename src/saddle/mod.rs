//! What any method reads off a saddle-point matrix: its fields, its scaling and its fixed rows.

mod fields;
mod fixed;
mod grid;
mod hints;
mod inspection;
mod pressures;
mod sample;
mod scaling;
mod survey;

pub(crate) use fields::{Fields, NEGLIGIBLE, sampled, scaled};
pub(crate) use fixed::{FixedRows, Lifting};
pub(crate) use grid::Grid;
pub(crate) use hints::Hints;
pub(crate) use inspection::{FIXED, PRESSURE, Role, VELOCITY};
pub(crate) use sample::{mixed, sample, scrambled};
pub(crate) use survey::Survey;
