//! How the drivers solve their linear systems with PETSc.

use crate::{
    Result,
    linalg::gmres::RESTART,
    petsc::{
        self, Preconditioner,
        objects::{AijMatrix, Ksp, Snes, Vector},
    },
    stokes::Settings,
};

/// Beyond this, a shorter step of the drive or of time is cheaper.
const MOST_NEWTON_STEPS: usize = 12;
/// The relative tolerances of an inexact Newton method's linear solves (Eisenstat and Walker, 1996).
const FIRST_FORCING: f64 = 0.03;
const LARGEST_FORCING: f64 = 0.1;

/// GMRES with the preconditioner attached.
pub(super) struct Krylov {
    pub ksp: Ksp,
    /// Its settings are simply unused if those options choose another preconditioner.
    pub plmm: Preconditioner,
}

impl Krylov {
    /// A solver of its own for a matrix, with the user's PETSc options applied.
    pub fn on(matrix: &AijMatrix, settings: &Settings) -> Result<Self> {
        let mut krylov = Self::new(Ksp::gmres()?, settings)?;
        krylov.ksp.set_from_options()?;
        krylov.ksp.set_matrix(matrix).map(|()| krylov)
    }

    fn new(mut ksp: Ksp, settings: &Settings) -> Result<Self> {
        ksp.set_limits(settings.tolerance, settings.max_iterations)?;
        ksp.set_restart(settings.most_vectors.min(RESTART))?;
        petsc::register()?;
        // SAFETY: the handle is kept beside the solver that owns the PC.
        let plmm = unsafe { Preconditioner::attach(ksp.pc()?.cast(), settings.preconditioner.clone()) }?;
        // The drivers plan by its type, which the words after `--` may change.
        plmm.read_options_once()?;
        Ok(Self { ksp, plmm })
    }

    /// The Krylov solver of a Newton solver, which also gets its own defaults.
    pub fn within(snes: &mut Snes, settings: &Settings) -> Result<Self> {
        snes.set_limits(0.0, Some(MOST_NEWTON_STEPS))?;
        if settings.inexact_newton {
            snes.set_inexact(FIRST_FORCING, LARGEST_FORCING)?;
        }
        // An exact Newton step is stopped by an absolute residual alone.
        Self::new(snes.gmres()?, &Settings { tolerance: f64::EPSILON, ..settings.clone() })
    }

    /// Whether the preconditioner lives on from matrix to matrix. The paper's types have their own rules.
    pub fn keeps_preconditioner(&self) -> Result<bool> {
        Ok(self.plmm.options()?.reuses_factors())
    }

    /// The coarse approximate solution, on the fine grid (Eq. 23).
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
