//! The default coarse solver: a few sweeps of a coarse level and its smoother, until the permeability has settled.
//!
//! A sweep is a step of Picard's iteration on the true residual, with one application of a preconditioner in place of
//! the linear solve. That is `boxes`, unless `pores` is asked for, whose coarse level has mortars. Either is built on a
//! wind with two-point differences, which keep the pattern of the Stokes matrix.

use super::output::{Adjoint, Output};
use crate::{
    Kind, Result,
    flow::{
        Settings,
        continuation::{Continuation, Corrector, Curve, Outcome},
        equations::{Equations, Linearisation, Upwind},
        settings::Krylov,
    },
    linalg::{anderson::Anderson, gmres::KrylovVector},
    mac::{Grid, Load},
    petsc::objects::{Vector, Work},
};

/// The estimated error in the permeability at which the sweeps stop: for a wanted state, and for one on the way.
const AIM: f64 = 0.02;
const ROUGH_AIM: f64 = 0.05;
/// After these sweeps a state still counts if it is within the rough aim. Else a shorter step is tried.
const MOST_SWEEPS: usize = 18;
/// The earlier sweeps that Anderson's method combines.
const DEPTH: usize = 3;

/// The parts of three signs of error that the permeability keeps: of the last step, relative to the speed; of the
/// output's last change; and of its correction. The first is the surest, as the others can vanish by chance.
const ERROR_WEIGHTS: [f64; 3] = [0.33, 0.6, 0.4];
/// A first step has none to be combined with, and falls short by about this factor.
const LONE_STEP: f64 = 1.5;

/// The wind is this many times the flow, as Newton's terms would make it. With a weaker one, jets swing between sweeps.
const WIND_FACTOR: f64 = 2.0;
/// A wind serves flows between these multiples of its speed, and beyond them by a part of the speed at which inertia
/// sets in. It is also renewed after so many sweeps at one drive.
const WIND_RANGE: [f64; 2] = [0.25, 1.2];
const WEAK_INERTIA: f64 = 0.25;
const SWEEPS_ON_A_WIND: usize = 6;

/// Steady states whose permeability is within about [`AIM`] of the fine one.
pub(crate) struct Smoothed(Continuation<Sweeps>);

impl Smoothed {
    pub fn new(grid: &Grid, load: &Load, settings: &Settings) -> Result<Self> {
        let mut settings = settings.clone();
        if settings.preconditioner.kind == Kind::Auto {
            // `auto` weighs the methods for a long solve, in which a dear set-up pays.
            settings.preconditioner.kind = Kind::Boxes;
        }
        let equations = Equations::new(grid, load, Upwind::TwoPoint)?;
        Ok(Self(Continuation::with(Sweeps {
            krylov: Krylov::on(&equations.jacobian, &settings)?,
            equations,
            adjoint: Adjoint { is_speed_given: load.velocity.is_some(), at_rest: None },
            most_creeping_sweeps: settings.max_iterations,
            wind_speed: 0.0,
            onset_speed: 0.0,
            last: None,
        })))
    }

    /// The estimated error in the permeability of another state `x` at the last drive, if that conserves mass.
    pub(super) fn error_of(&self, x: &Vector) -> Result<Option<f64>> {
        let Sweeps { equations, adjoint, last, .. } = &self.0.corrector;
        let found = equations.rhs.dot(x)?;
        Ok(last.map(|Answer { output, error }| adjoint.error(found, output.corrected).hypot(error)))
    }
}

impl Curve for Smoothed {
    fn reach(&mut self, drive: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome> {
        self.0.reach(drive, progress)
    }

    fn solution(&self) -> Option<&Vector> {
        self.0.solution()
    }

    fn estimated_error(&self) -> Option<f64> {
        self.0.corrector.last.map(|last| last.error)
    }
}

/// A state's output, and the estimate of its relative error once it is corrected.
#[derive(Clone, Copy)]
struct Answer {
    output: Output,
    error: f64,
}

struct Sweeps {
    // Dropped before the matrix that it refers to.
    krylov: Krylov,
    equations: Equations,
    adjoint: Adjoint,
    most_creeping_sweeps: usize,
    /// Of the wind that the preconditioner was built on; infinite if that must not serve again.
    wind_speed: f64,
    /// The speed at which inertia equals the viscous stress.
    onset_speed: f64,
    /// Of the last state that was reached.
    last: Option<Answer>,
}

impl Sweeps {
    /// Builds the preconditioner for flows like `x`.
    fn rebuild(&mut self, x: &Vector, drive: f64) -> Result<()> {
        let mut state = self.equations.state(x, drive)?;
        state.iter_mut().for_each(|value| *value *= WIND_FACTOR);
        let about = Linearisation { is_wind: true, ..Linearisation::exact(&state, 0.0) };
        self.equations.linearise(about, self.equations.jacobian.raw())?;
        drop(state);
        self.wind_speed = WIND_FACTOR * self.equations.speed(x)?;
        self.krylov.plmm.request_rebuild()?;
        self.krylov.ksp.set_up()
    }

    /// Writes the residual of `x`, and gives its output. At a drive of zero, `x` is the creeping flow per drive.
    fn evaluate(&self, drive: f64, x: &Vector, residual: &mut Vector) -> Result<Output> {
        if drive > 0.0 {
            self.equations.residual(x, drive, &[], residual)?;
            return self.adjoint.output(&self.equations, drive, x, residual);
        }
        self.equations.stokes.multiply(x, residual)?;
        residual.add(-1.0, &self.equations.rhs)?;
        self.adjoint.output(&self.equations, 1.0, x, residual)
    }

    /// Moves `x`, which has `residual` and the output `before`, one sweep on.
    fn sweep(
        &self,
        drive: f64,
        x: &mut Vector,
        residual: &mut Vector,
        before: Output,
        anderson: &mut Anderson<Vector>,
    ) -> Result<Answer> {
        let mut step = x.zeros_like()?;
        self.krylov.ksp.precondition(residual, &mut step)?;
        x.add(-1.0, &step)?;
        step = self.equations.rescaled(&step, 1.0, 0.0)?;
        anderson.mix(x, &mut step)?;
        let output = self.evaluate(drive, x, residual)?;
        let off = |other: f64| other / output.corrected - 1.0;
        let size = self.equations.speed(&step)? / self.equations.speed(x)?;
        let signs = [size, off(before.corrected), off(output.measured)];
        let square: f64 = signs.iter().zip(ERROR_WEIGHTS).map(|(sign, weight)| (sign * weight).powi(2)).sum();
        Ok(Answer { output, error: square.sqrt() })
    }

    /// Sweeps until the estimated error is within `aim`, and gives `x` the corrected output.
    fn settle(&mut self, drive: f64, x: &mut Vector, aim: f64) -> Result<Outcome> {
        let (scale, most) = if drive > 0.0 { (drive, MOST_SWEEPS) } else { (1.0, self.most_creeping_sweeps) };
        let (mut anderson, mut residual, mut sweeps) = (Anderson::new(DEPTH), x.zeros_like()?, 0);
        let mut answer = Answer { output: self.evaluate(drive, x, &mut residual)?, error: f64::INFINITY };
        while sweeps < most && answer.error > aim {
            if drive > 0.0 && sweeps > 0 && sweeps.is_multiple_of(SWEEPS_ON_A_WIND) {
                // Sweeps that have diverged leave nothing to build on.
                if answer.error > 1.0 {
                    break;
                }
                anderson = Anderson::new(DEPTH);
                self.rebuild(x, drive)?;
            }
            answer = self.sweep(drive, x, &mut residual, answer.output, &mut anderson)?;
            answer.error *= if sweeps == 0 { LONE_STEP } else { 1.0 };
            sweeps += 1;
        }
        drop(anderson);
        let converged = answer.error <= ROUGH_AIM;
        if converged {
            *x = self.adjoint.correct(&self.equations, x, answer.output)?;
            self.evaluate(drive, x, &mut residual)?;
            self.last = Some(answer);
        } else {
            self.wind_speed = f64::INFINITY;
        }
        let residual = residual.norm()? / (scale * self.equations.rhs.norm()?);
        Ok(Outcome { converged, drive, work: Work { newton: sweeps, krylov: 0 }, residual })
    }
}

impl Corrector for Sweeps {
    const FIRST_DRIVE: f64 = 4.0;
    const FIRST_GROWTH: f64 = 4.0;
    const IS_SMOOTH: bool = false;

    fn equations(&self) -> &Equations {
        &self.equations
    }

    fn creeping_flow(&mut self) -> Result<(Vector, Outcome)> {
        let mut x = self.equations.rhs.zeros_like()?;
        self.rebuild(&x, 0.0)?;
        let outcome = self.settle(0.0, &mut x, AIM)?;
        self.adjoint.at_rest = self.last.map(|last| last.output.corrected);
        self.onset_speed = self.equations.onset(&x)? * self.equations.speed(&x)?;
        Ok((x, outcome))
    }

    fn correct(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome> {
        let [slowest, fastest] = WIND_RANGE.map(|multiple| multiple * self.wind_speed);
        if !(slowest..=fastest + WEAK_INERTIA * self.onset_speed).contains(&self.equations.speed(x)?) {
            self.rebuild(x, drive)?;
        }
        self.settle(drive, x, if is_wanted { AIM } else { ROUGH_AIM })
    }
}
