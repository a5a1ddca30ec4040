//! How the drivers solve their linear systems.

use crate::{Options, Result, petsc::objects::Ksp};

/// Long enough that GMRES seldom restarts. PETSc allocates the basis only as it grows.
const RESTART: usize = 100;

/// The user's choices. PETSc options, such as `-pc_type`, `-ksp_rtol` and `-ksp_max_it`, override them.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub preconditioner: Options,
    /// The true residual to reach, relative to the residual at rest.
    pub tolerance: f64,
    /// The cap on the Krylov iterations for one linear system.
    pub max_iterations: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { preconditioner: Options::default(), tolerance: 1e-9, max_iterations: 1000 }
    }
}

impl Settings {
    /// A Krylov solver with the preconditioner attached.
    pub(super) fn krylov(&self) -> Result<Ksp> {
        let mut ksp = Ksp::gmres(RESTART)?;
        ksp.set_limits(self.tolerance, self.max_iterations)?;
        ksp.set_from_options()?;
        Ok(ksp)
    }
}
