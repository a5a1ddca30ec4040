//! The preconditioner inside PETSc.

pub(crate) mod sys;
