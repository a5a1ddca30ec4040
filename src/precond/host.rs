//! What a preconditioner asks of the program that owns the matrix.

use crate::{Result, parallel::Operator};

/// A part of the set-up, for profilers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Decompose,
    Smoother,
    Coarse,
}

/// What the host knows of its unknowns. Slices have one entry per owned row; all ranks give the same hints.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hints<'a> {
    /// Which rows are pressures, when the user says so.
    pub pressures: Option<&'a [bool]>,
    /// Each row's field, from a DM or a nested matrix. Consulted only when no diagonal entry is zero.
    pub fields: Option<&'a [u32]>,
    /// The matrix's block size (0 or 1 for none), consulted last.
    pub block_size: usize,
    /// The user's own pore for each pressure row, from 0. Other rows' entries are ignored.
    pub pore_labels: Option<&'a [u32]>,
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
