//! The preconditioner inside PETSc.
//!
//! Objects cross this interface as raw pointers, which every binding of PETSc can give, so it ties a program to none.

mod coarse;
mod collective;
mod context;
mod cores;
mod errors;
mod handle;
mod hints;
mod matrix;
mod messages;
mod modified;
#[cfg(feature = "cli")]
pub(crate) mod objects;
mod operations;
mod post;
mod preconditioner;
mod ranks;
mod scatter;
pub(crate) mod sys;

pub(crate) use errors::{check, enter};
pub(crate) use handle::indices;
pub(crate) use modified::Callback;
pub use operations::register;
pub use preconditioner::Preconditioner;
