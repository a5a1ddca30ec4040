//! How the drivers solve their linear systems.

use crate::{
    Options, Result,
    petsc::{
        self, Preconditioner,
        objects::{Ksp, Vector},
    },
};

/// Long enough that GMRES seldom restarts. PETSc allocates the basis only as it grows.
const RESTART: usize = 100;

/// The user's choices. PETSc options, such as `-pc_type` and `-ksp_max_it`, override them.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub preconditioner: Options,
    /// The true residual to reach, relative to the residual at rest.
    pub tolerance: f64,
    /// The cap on the Krylov iterations for one linear system.
    pub max_iterations: usize,
    /// Whether Newton's method may solve its systems, and the states on the way to a wanted one, only roughly.
    pub inexact_newton: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { preconditioner: Options::default(), tolerance: 1e-9, max_iterations: 1000, inexact_newton: true }
    }
}

/// GMRES with the preconditioner attached. It has not read the user's PETSc options yet.
pub(super) struct Krylov {
    pub ksp: Ksp,
    /// Its settings are simply unused if those options choose another preconditioner.
    pub plmm: Preconditioner,
}

impl Krylov {
    pub fn new(settings: &Settings) -> Result<Self> {
        let mut ksp = Ksp::gmres(RESTART)?;
        ksp.set_limits(settings.tolerance, settings.max_iterations)?;
        petsc::register()?;
        // SAFETY: the handle is kept beside the solver that owns the PC.
        let plmm = unsafe { Preconditioner::attach(ksp.pc()?.cast(), settings.preconditioner.clone()) }?;
        Ok(Self { ksp, plmm })
    }

    /// The coarse approximate solution, on the fine grid.
    pub fn coarse_solve(&self, rhs: &Vector) -> Result<Vector> {
        mapped(rhs, |rhs, x| self.plmm.coarse_solve(rhs, x))
    }

    /// P (R A P)⁻¹ R `residual`.
    pub fn apply_coarse_level(&self, residual: &Vector) -> Result<Vector> {
        mapped(residual, |residual, x| self.plmm.apply_coarse_level(residual, x))
    }
}

fn mapped(input: &Vector, map: impl FnOnce(&[f64], &mut [f64]) -> Result<()>) -> Result<Vector> {
    let mut output = input.zeros_like()?;
    input.read(|input| output.write(|output| map(input, output)))???;
    Ok(output)
}
