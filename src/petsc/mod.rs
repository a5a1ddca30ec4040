//! The preconditioner inside PETSc.

#[cfg(feature = "cli")]
pub(crate) mod objects;
pub(crate) mod sys;
