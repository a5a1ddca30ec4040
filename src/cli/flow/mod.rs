//! `plmm flow`: Navier-Stokes flow through an image.

mod arguments;
mod average;
mod checkpoint;
mod command;
mod run;
mod steady;
mod transient;

pub(super) use arguments::Arguments;
