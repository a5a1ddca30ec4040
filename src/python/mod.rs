//! The extension module `plmm._plmm`. The package in `python/` wraps it, and `_plmm.pyi` there declares its contents.

mod fields;
mod image;
mod interpreter;
mod preconditioner;
mod subcommand;

#[pyo3::pymodule]
mod _plmm {
    #[pymodule_export]
    use crate::python::{
        interpreter::ConvergenceError,
        preconditioner::Preconditioner,
        subcommand::{flags, run},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
