//! Pseudo-transient continuation, which finds a steady state where Newton's method has none in reach, as past a fold.
//!
//! Each step is a linearised backward Euler step, (σM + J) δ = −r. A large σ follows the flow's own way to another
//! branch, and as σ falls to zero the steps become Newton's.

use super::{continuation::Outcome, newton::NewtonProblem};
use crate::{
    Result,
    petsc::objects::{Nonlinear, Vector, Work},
};

/// The search ends after so many steps in which the residual has not halved, or so many in all.
const PATIENCE: usize = 60;
const MOST_STEPS: usize = 300;
/// Or when the flow is this many times as fast as its guess.
const RUNAWAY: f64 = 2.0;
/// Beyond this Reynolds number of a cell, a flow shows the grid and not the fluid, and is not worth a search.
pub(super) const FASTEST: f64 = 1000.0;
/// The share of the residual that the linearisation should leave, and that beyond which a step is taken back.
const DEFECT: f64 = 0.5;
const LARGEST_DEFECT: f64 = 1.2;
/// The limits of a linear solve's relative tolerance, which falls with the residual.
const LOOSEST: f64 = 0.1;
const TIGHTEST: f64 = 1e-3;
/// A solve that is cut off here leaves a defect, which shortens the step and so eases the next solve.
const MOST_ITERATIONS: usize = 100;

impl NewtonProblem {
    /// Improves `x` until its residual is `tolerance` of that at rest. The caller turns inexact Newton off.
    pub fn relax(&mut self, x: &mut Vector, tolerance: f64) -> Result<Outcome> {
        let (scale, limits) = (self.drive * self.equations.rhs.norm()?, self.krylov.ksp.limits()?);
        let (mut residual, mut next_residual, mut step) = (x.zeros_like()?, x.zeros_like()?, x.zeros_like()?);
        self.residual(x, None, &mut residual)?;
        self.krylov.ksp.set_floor(0.5 * tolerance * scale)?;
        let (mut norm, mut work) = (residual.norm()?, Work::default());
        let mut shift = 0.5 * self.turnover_rate(x)?;
        let (mut record, mut deadline, fastest) = (norm, PATIENCE, FASTEST.min(RUNAWAY * self.equations.speed(x)?));
        while norm > tolerance * scale && work.newton < deadline && self.equations.speed(x)? <= fastest {
            self.linearise(x, shift)?;
            let ksp = &mut self.krylov.ksp;
            ksp.set_matrix(&self.equations.jacobian)?;
            ksp.set_limits((10.0 * norm / scale).clamp(TIGHTEST, LOOSEST), limits.1.min(MOST_ITERATIONS))?;
            let iterations = ksp.solve(&residual, &mut step, &mut |_, _| {})?;
            work += Work { newton: 1, krylov: iterations };

            let mut next = x.scaled(1.0)?;
            next.add(-1.0, &step)?;
            self.residual(&next, None, &mut next_residual)?;
            // What the linearisation left of backward Euler's equation. The steady residual itself is no guide to the
            // step, since it must rise on the way from one branch to another.
            let mut defect = next_residual.scaled(1.0)?;
            self.equations.add_acceleration(&step.scaled(-shift)?, &mut defect)?;
            let defect = defect.norm()? / norm;
            if defect < LARGEST_DEFECT {
                (*x, norm) = (next, next_residual.norm()?);
                std::mem::swap(&mut residual, &mut next_residual);
            }
            if norm < record / 2.0 {
                (record, deadline) = (norm, (work.newton + PATIENCE).min(MOST_STEPS));
            }
            shift *= if defect.is_nan() { 4.0 } else { (defect / DEFECT).powf(0.8).clamp(0.2, 4.0) };
        }
        self.krylov.ksp.set_limits(limits.0, limits.1)?;
        Ok(Outcome { converged: norm <= tolerance * scale, drive: self.drive, work, residual: norm / scale })
    }

    /// The size of u·∇u over that of u.
    fn turnover_rate(&self, x: &Vector) -> Result<f64> {
        let (state, mut inertia, mut momentum) =
            (self.equations.state(x, self.drive)?, x.zeros_like()?, x.zeros_like()?);
        self.equations.add_inertia(&state, &state, &[], &mut inertia)?;
        self.equations.add_acceleration(x, &mut momentum)?;
        Ok(inertia.norm()? / momentum.norm()?)
    }
}
