//! Raw bindings to the PETSc that the build found.
#![allow(clippy::all, unused, missing_docs, non_camel_case_types, non_snake_case, non_upper_case_globals)]

include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
