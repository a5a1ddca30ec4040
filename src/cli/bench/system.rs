//! The files that hold the system to solve, and what is known of it.

use serde::{Deserialize, Serialize};

pub(super) const SYSTEM_FILE: &str = "system.petsc";
/// With inertia: the two matrices of `LinearSystem::modified`.
pub(super) const MODIFIED_FILE: &str = "modified.petsc";
pub(super) const STOKES_FILE: &str = "stokes.petsc";

/// For a user's matrix: one byte for each row, which is 1 for a pressure.
pub(super) const PRESSURES_FILE: &str = "pressures";

/// What is known of the system in [`SYSTEM_FILE`].
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Assembled {
    pub shape: Option<[usize; 3]>,
    pub porosity: Option<f64>,
    pub unknowns: usize,
    /// Counted only in a user's matrix, whose peers then get them from [`PRESSURES_FILE`].
    pub pressures: Option<usize>,
    /// How many consecutive velocities share a node.
    pub velocity_components: usize,
    pub dimensions: usize,
    pub is_symmetric: bool,
    pub has_own_rhs: bool,
}
