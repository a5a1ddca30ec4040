//! What the user asks of the solvers.

use crate::{Options, linalg::gmres::RESTART};

/// The user's choices. PETSc options, such as `-pc_type` and `-ksp_max_it`, override them.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub preconditioner: Options,
    /// The true residual to reach, relative to the residual at rest.
    pub tolerance: f64,
    /// The cap on the Krylov iterations for one linear system.
    pub max_iterations: usize,
    /// The most vectors that a Krylov method may keep of its earlier iterations.
    pub most_vectors: usize,
    /// Whether Newton's method may solve its systems, and the states on the way to a wanted one, only roughly.
    pub inexact_newton: bool,
    /// Whether a time step is solved only to a share of its own error, and not to the tolerance.
    pub inexact_steps: bool,
}

impl Settings {
    /// The relative residual at which a solve is likely to end, if it stops on this `accuracy` of the permeability.
    /// That one's error goes as the square of the residual.
    pub fn target(&self, accuracy: Option<f64>) -> f64 {
        accuracy.map_or(self.tolerance, f64::sqrt)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            preconditioner: Options::default(),
            tolerance: 1e-9,
            max_iterations: 1000,
            most_vectors: 2 * RESTART,
            inexact_newton: true,
            inexact_steps: true,
        }
    }
}
