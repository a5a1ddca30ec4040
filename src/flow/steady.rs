//! Steady flow on the fine grid, by Newton's method.

use super::{
    Settings,
    continuation::{Continuation, Corrector, Outcome},
    equations::Equations,
    newton::NewtonProblem,
    settings::Krylov,
};
use crate::{
    Result,
    mac::{Grid, Load},
    petsc::objects::{Nonlinear, Snes, Vector, Work},
};

/// The relative residual of a state that only leads to the next guess.
const ROUGH: f64 = 1e-3;
/// An attempt ends once its residual is this many times the guess's. A line search would creep on from there, which
/// costs more than a nearer guess does.
const LARGEST_RISE: f64 = 2.0;

/// The steady solver. Drives multiply its load.
pub(crate) type Steady = Continuation<Newton>;

pub(crate) struct Newton {
    snes: Snes,
    problem: NewtonProblem,
    tolerance: f64,
    is_inexact: bool,
}

impl Steady {
    pub fn new(grid: &Grid, load: &Load, settings: &Settings) -> Result<Self> {
        let mut snes = Snes::new()?;
        let krylov = Krylov::within(&mut snes, settings)?;
        snes.take_whole_steps()?;
        snes.set_largest_rise(LARGEST_RISE)?;
        snes.set_from_options()?;
        let problem = NewtonProblem::new(grid, load, krylov)?;
        Ok(Self::with(Newton { snes, problem, tolerance: settings.tolerance, is_inexact: settings.inexact_newton }))
    }

    /// The `count` largest eigenvalues of the error-propagation matrix I − M⁻¹J at the last state, as (re, im).
    pub fn leading_eigenvalues(&mut self, count: usize) -> Result<Vec<[f64; 2]>> {
        let Some(last) = self.last() else { return Ok(Vec::new()) };
        let (x, drive) = (last.x.scaled(1.0)?, last.drive);
        self.corrector.problem.leading_eigenvalues(&x, drive, 0.0, count)
    }
}

impl Newton {
    fn tolerance(&self, is_wanted: bool) -> f64 {
        if is_wanted || !self.is_inexact { self.tolerance } else { self.tolerance.max(ROUGH) }
    }
}

impl Corrector for Newton {
    const FIRST_DRIVE: f64 = 1.0;
    const FIRST_GROWTH: f64 = 2.0;
    const IS_SMOOTH: bool = true;
    const PASSES_FOLDS: bool = true;

    fn equations(&self) -> &Equations {
        &self.problem.equations
    }

    fn creeping_flow(&mut self) -> Result<(Vector, Outcome)> {
        let mut x = self.equations().rhs.zeros_like()?;
        self.problem.linearise(&x, 0.0)?;
        let NewtonProblem { krylov, equations, .. } = &mut self.problem;
        let (scale, limits) = (equations.rhs.norm()?, krylov.ksp.limits()?);
        krylov.ksp.set_matrix(&equations.jacobian)?;
        krylov.ksp.set_limits(self.tolerance, limits.1)?;
        let iterations = self.snes.exactly(|| krylov.ksp.solve(&equations.rhs, &mut x, &mut |_, _| {}))?;
        krylov.ksp.set_limits(limits.0, limits.1)?;
        let residual = equations.stokes.residual(&equations.rhs, &x)?.norm()? / scale;
        let work = Work { newton: 1, krylov: iterations };
        Ok((x, Outcome { converged: residual <= ROUGH.max(self.tolerance), drive: 0.0, work, residual }))
    }

    fn correct(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome> {
        let (tolerance, scale) = (self.tolerance(is_wanted), drive * self.equations().rhs.norm()?);
        self.problem.aim_at(drive, tolerance * scale, &mut self.snes)?;
        let work = self.snes.solve(&mut self.problem, x)?;
        let mut residual = x.zeros_like()?;
        self.problem.residual(x, None, &mut residual)?;
        let residual = residual.norm()? / scale;
        Ok(Outcome { converged: residual <= tolerance, drive, work, residual })
    }

    fn relax(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome> {
        let tolerance = self.tolerance(is_wanted);
        self.problem.drive = drive;
        self.snes.exactly(|| self.problem.relax(x, tolerance))
    }

    fn forget(&mut self) -> Result<()> {
        let krylov = &self.problem.krylov;
        if krylov.keeps_preconditioner()? { krylov.plmm.request_rebuild() } else { Ok(()) }
    }
}
