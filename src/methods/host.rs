//! What a preconditioner asks of the program that owns the matrix.

use crate::{Result, parallel::Operator, saddle::Hints};

/// A part of the set-up, for profilers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Decompose,
    Smoother,
    Coarse,
}

/// The source of the matrices. Every method that returns a matrix is collective.
pub(crate) trait Host {
    fn matrix(&self) -> &dyn Operator;

    fn hints(&self) -> Hints<'_>;

    /// The matrix at which the `_s` types freeze their coarse level, if one was handed over.
    fn stokes_matrix(&self) -> Option<&dyn Operator>;

    /// The Jacobian of the modified residual, with no inertia in the given owned rows (global, ascending).
    /// An error that names the call to make, if the user gave no callback.
    fn modified_jacobian(&self, inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>>;

    /// Called when a phase begins and when it ends.
    fn log(&self, _phase: Phase, _begins: bool) {}
}
