//! Following the steady states from rest to any drive.

use super::equations::Equations;
use crate::{
    Result,
    petsc::objects::{Vector, Work},
};

/// The search gives up when it cannot raise the drive by this factor.
const SMALLEST_GROWTH: f64 = 1.02;
/// Or when its first drive has failed this often, each time four times lower.
const MOST_FALSE_STARTS: usize = 8;
/// After an easy step, the factor between drives is raised to this power.
const ACCELERATION: f64 = 1.3;

/// How an attempt on a steady state ended.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    pub converged: bool,
    /// The drive that was tried; for a whole search, the highest that was reached.
    pub drive: f64,
    pub work: Work,
    /// The true residual of the full equations, relative to that at rest.
    pub residual: f64,
}

/// A solver of the steady equations at rising drives. Its methods are collective.
pub(crate) trait Curve {
    /// Goes on to `drive`, which is no lower than before, and tells `progress` of each attempt on the way.
    fn reach(&mut self, drive: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome>;

    /// The flow at the highest drive that was reached. At a drive of zero it is the limit of the flow per drive.
    fn solution(&self) -> Option<&Vector>;

    /// The relative error in that flow's permeability, if the solver only approximates it.
    fn estimated_error(&self) -> Option<f64> {
        None
    }
}

/// Turns a guess into a steady state.
pub(super) trait Corrector {
    /// The first drive to try, in units of the one at which inertia equals the viscous stress.
    const FIRST_DRIVE: f64;
    /// The first factor by which to raise the drive.
    const FIRST_GROWTH: f64;
    /// Whether its states are exact enough for their shapes to be extrapolated.
    const IS_SMOOTH: bool;

    fn equations(&self) -> &Equations;

    /// The flow without inertia, for a unit drive.
    fn creeping_flow(&mut self) -> Result<(Vector, Outcome)>;

    /// A state that `is_wanted` gets the full tolerance; the others only lead to the next guess.
    fn correct(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome>;
}

/// The drive per speed at some speed. By Forchheimer's law, one is linear in the other.
#[derive(Clone, Copy)]
pub(super) struct Resistance {
    pub speed: f64,
    pub value: f64,
}

impl Resistance {
    /// The speed that `drive` gives, on the line through two resistances.
    pub fn speed_at(self, other: Self, drive: f64) -> f64 {
        let slope = (other.value - self.value) / (other.speed - self.speed);
        let slope = if slope.is_finite() { slope.max(0.0) } else { 0.0 };
        let at_rest = other.value - slope * other.speed;
        2.0 * drive / (at_rest + (at_rest * at_rest + 4.0 * slope * drive).sqrt())
    }
}

/// A steady state. The one at rest stands for the limit of small drives, and holds the flow per drive.
pub(super) struct SteadyState {
    pub drive: f64,
    pub x: Vector,
    resistance: Resistance,
    residual: f64,
}

impl SteadyState {
    /// `x` scaled to a speed and a drive.
    fn shaped(&self, equations: &Equations, speed: f64, drive: f64) -> Result<Vector> {
        let own = if self.drive == 0.0 { 1.0 } else { self.drive };
        equations.rescaled(&self.x, speed * self.resistance.value / own, drive / own)
    }
}

/// Natural continuation with a predictor and adaptive steps.
pub(crate) struct Continuation<C> {
    pub(super) corrector: C,
    pub(super) last: Option<SteadyState>,
    before: Option<SteadyState>,
    /// The drive to try when there is only the state at rest.
    first: f64,
    growth: f64,
}

impl<C> Continuation<C> {
    pub(super) fn with(corrector: C) -> Self
    where
        C: Corrector,
    {
        Self { corrector, last: None, before: None, first: 0.0, growth: C::FIRST_GROWTH }
    }
}

/// Scales the flow by Forchheimer's law, and extrapolates its shape linearly in the speed.
fn predict<C: Corrector>(
    corrector: &C,
    before: Option<&SteadyState>,
    last: &SteadyState,
    drive: f64,
) -> Result<Vector> {
    let equations = corrector.equations();
    let speed = before.unwrap_or(last).resistance.speed_at(last.resistance, drive);
    let mut guess = last.shaped(equations, speed, drive)?;
    if let Some(before) = before.filter(|_| C::IS_SMOOTH) {
        let (from, to) = (before.resistance.speed, last.resistance.speed);
        // Shapes change ever more slowly, so a long reach would overshoot.
        let reach = ((speed - to) / (to - from) * (to / speed).sqrt()).min(1.5);
        if reach > 0.0 {
            guess.scale(1.0 + reach)?;
            guess.add(-reach, &before.shaped(equations, speed, drive)?)?;
        }
    }
    Ok(guess)
}

impl<C: Corrector> Curve for Continuation<C> {
    fn reach(&mut self, target: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome> {
        let mut work = Work::default();
        let mut last = match self.last.take() {
            Some(last) => last,
            None => {
                let (x, outcome) = self.corrector.creeping_flow()?;
                if !outcome.converged {
                    return Ok(outcome);
                }
                work += outcome.work;
                let equations = self.corrector.equations();
                self.first = C::FIRST_DRIVE * equations.onset(&x)?;
                let resistance = Resistance { speed: 0.0, value: 1.0 / equations.speed(&x)? };
                SteadyState { drive: 0.0, x, resistance, residual: outcome.residual }
            }
        };
        let mut false_starts = 0;
        while last.drive < target && self.growth >= SMALLEST_GROWTH && false_starts < MOST_FALSE_STARTS {
            let drive = if last.drive == 0.0 {
                self.first.min(target)
            } else {
                // Equal factors to the target. Below the first drive, inertia is too weak to need steps.
                let steps = ((target / last.drive).ln() / self.growth.ln() - 0.1).ceil();
                let drive = if steps > 1.0 { last.drive * (target / last.drive).powf(steps.recip()) } else { target };
                drive.max(self.first).min(target)
            };
            let mut x = predict(&self.corrector, self.before.as_ref(), &last, drive)?;
            let outcome = self.corrector.correct(drive, &mut x, drive == target)?;
            progress(&outcome);
            work += outcome.work;
            if outcome.converged {
                let is_easy = outcome.work.newton <= if drive == target { 5 } else { 3 };
                self.growth =
                    if is_easy { self.growth.powf(ACCELERATION).min(C::FIRST_GROWTH.max(3.0)) } else { self.growth };
                let speed = self.corrector.equations().speed(&x)?;
                let resistance = Resistance { speed, value: drive / speed };
                let point = SteadyState { drive, x, resistance, residual: outcome.residual };
                self.before = Some(std::mem::replace(&mut last, point));
            } else if drive <= self.first {
                self.first = drive / 4.0;
                false_starts += 1;
            } else {
                self.growth = (drive / last.drive).min(self.growth).sqrt();
            }
        }
        let outcome = Outcome { converged: last.drive >= target, drive: last.drive, work, residual: last.residual };
        self.last = Some(last);
        Ok(outcome)
    }

    fn solution(&self) -> Option<&Vector> {
        self.last.as_ref().map(|last| &last.x)
    }
}
