//! What any method reads off a saddle-point matrix: its fields, its scaling and its fixed rows.

mod fields;
mod fixed;
mod hints;
mod sample;

pub(crate) use fields::{FIXED, Fields, NEGLIGIBLE, PRESSURE, Role, VELOCITY};
pub(crate) use fixed::{FixedRows, Lifting};
pub(crate) use hints::Hints;
pub(crate) use sample::{sample, sampled, scrambled};
