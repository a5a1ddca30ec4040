//! Following the steady states from rest to any drive.

use super::{
    average::{Average, Marching},
    equations::Equations,
};
use crate::{
    Result,
    petsc::objects::{Vector, Work},
};
use std::rc::Rc;

/// The search gives up when it cannot raise the drive by this factor.
const SMALLEST_GROWTH: f64 = 1.02;
/// Or when its first drive has failed this often, each time four times lower.
const MOST_FALSE_STARTS: usize = 8;
/// After an easy step, the factor between drives is raised to this power.
const ACCELERATION: f64 = 1.3;
/// A failure at this factor or less is put down to a fold, and not to a poor guess.
const FOLD_GROWTH: f64 = 1.8;
/// A rung within this factor of a wanted drive is left out.
const NEAR: f64 = 1.15;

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

    /// Follows the flow in time at a `drive` that was just tried, for at most `most_steps`. `None` if this solver
    /// cannot.
    fn average(
        &mut self,
        _drive: f64,
        _most_steps: usize,
        _progress: &mut dyn FnMut(&Marching),
    ) -> Result<Option<Average>> {
        Ok(None)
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
    /// Whether it has a [`Corrector::relax`] that passes folds.
    const PASSES_FOLDS: bool = false;

    fn equations(&self) -> &Equations;

    /// The flow without inertia, for a unit drive.
    fn creeping_flow(&mut self) -> Result<(Vector, Outcome)>;

    /// A state that `is_wanted` gets the full tolerance; the others only lead to the next guess.
    fn correct(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome>;

    /// As [`Corrector::correct`], but slower and surer, for a guess that may have no steady state near it.
    fn relax(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome> {
        self.correct(drive, x, is_wanted)
    }

    /// Makes the next attempt independent of the earlier ones.
    fn forget(&mut self) -> Result<()> {
        Ok(())
    }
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

/// The end of a chain of steady states, and how to go on from it.
#[derive(Clone)]
struct Route {
    last: Rc<SteadyState>,
    before: Option<Rc<SteadyState>>,
    /// The drive to try when there is only the state at rest.
    first: f64,
    false_starts: usize,
    growth: f64,
    /// Whether `last` was found by relaxing, so that it may be on another branch than `before`.
    has_jumped: bool,
    is_blocked: bool,
}

impl Route {
    /// The next drive, where none is wanted. Below the first drive, inertia is too weak to need steps.
    fn rung(&self) -> f64 {
        (self.growth * self.last.drive).max(self.first)
    }

    /// The next of equal factors to `target`.
    fn towards(&self, target: f64) -> f64 {
        let from = self.last.drive;
        if from == 0.0 {
            return if NEAR * self.first < target { self.first } else { target };
        }
        let steps = ((target / from / NEAR.min(self.growth.sqrt())).ln() / self.growth.ln()).ceil();
        let drive = if steps > 1.0 { from * (target / from).powf(steps.recip()) } else { target };
        drive.max(self.first).min(target)
    }

    /// Scales the flow by Forchheimer's law, and extrapolates its shape linearly in the speed.
    fn predict<C: Corrector>(&self, corrector: &C, drive: f64) -> Result<Vector> {
        let (equations, last) = (corrector.equations(), &self.last);
        let speed = self.before.as_ref().unwrap_or(last).resistance.speed_at(last.resistance, drive);
        let mut guess = last.shaped(equations, speed, drive)?;
        if let Some(before) = self.before.as_ref().filter(|_| C::IS_SMOOTH && !self.has_jumped) {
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
}

/// All that a search has found.
pub(super) struct Routes {
    /// Climbs from rest by drives of its own, so that it is the same whichever drives are wanted.
    ladder: Route,
    /// Led to the last wanted drive, or as near as it could.
    latest: Route,
    /// Until an attempt fails, each wanted state leads to the next, and the ladder waits.
    has_failed: bool,
}

/// Natural continuation with a predictor and adaptive steps.
pub(crate) struct Continuation<C> {
    pub(super) corrector: C,
    pub(super) routes: Option<Routes>,
}

impl<C> Continuation<C> {
    pub(super) fn with(corrector: C) -> Self {
        Self { corrector, routes: None }
    }

    pub(super) fn last(&self) -> Option<&SteadyState> {
        self.routes.as_ref().map(|routes| &*routes.latest.last)
    }

    /// A flow to march from, under a drive no lower than the last state's. It is never a steady state itself.
    pub(super) fn start(&self, drive: f64) -> Result<Option<Vector>>
    where
        C: Corrector,
    {
        let start = |Routes { latest, .. }: &Routes| match &latest.before {
            Some(before) if latest.last.drive >= drive => {
                before.shaped(self.corrector.equations(), latest.last.resistance.speed, drive)
            }
            _ => latest.predict(&self.corrector, drive),
        };
        self.routes.as_ref().map(start).transpose()
    }
}

/// The attempts on the way to one wanted drive.
struct Search<'a, C> {
    corrector: &'a mut C,
    target: f64,
    progress: &'a mut dyn FnMut(&Outcome),
    work: Work,
    has_failed: bool,
}

impl<C: Corrector> Search<'_, C> {
    fn follow(&mut self, Routes { ladder, latest, .. }: &mut Routes) -> Result<()> {
        while (f64::MIN_POSITIVE..self.target).contains(&latest.last.drive) && !self.has_failed {
            self.attempt(latest, latest.towards(self.target), false)?;
        }
        if latest.last.drive >= self.target {
            return Ok(());
        }
        while !ladder.is_blocked && NEAR * ladder.rung() < self.target {
            self.step(ladder, ladder.rung())?;
        }
        *latest = ladder.clone();
        if latest.is_blocked && latest.last.drive > 0.0 && C::PASSES_FOLDS {
            self.corrector.forget()?;
            self.attempt(latest, self.target, true)?;
        }
        while !latest.is_blocked && latest.last.drive < self.target {
            self.step(latest, latest.towards(self.target))?;
        }
        Ok(())
    }

    /// Moves a route to `drive`, or else makes its steps shorter, or blocks it.
    fn step(&mut self, route: &mut Route, drive: f64) -> Result<()> {
        let factor = drive / route.last.drive;
        let may_relax = C::PASSES_FOLDS && factor <= FOLD_GROWTH;
        self.corrector.forget()?;
        // Folds come in crowds, so past one a plain attempt is mostly wasted.
        if !(may_relax && route.has_jumped) && self.attempt(route, drive, false)? {
            return Ok(());
        }
        if may_relax {
            route.is_blocked = !self.attempt(route, drive, true)?;
        } else if route.last.drive == 0.0 {
            (route.first, route.false_starts) = (drive / 4.0, route.false_starts + 1);
            route.is_blocked = route.false_starts >= MOST_FALSE_STARTS;
        } else {
            route.growth = factor.min(route.growth).sqrt();
            route.is_blocked = route.growth < SMALLEST_GROWTH;
        }
        Ok(())
    }

    /// Moves a route to `drive`, if the corrector converges there.
    fn attempt(&mut self, route: &mut Route, drive: f64, relaxes: bool) -> Result<bool> {
        let (mut x, is_wanted) = (route.predict(self.corrector, drive)?, drive == self.target);
        let outcome = match relaxes {
            true => self.corrector.relax(drive, &mut x, is_wanted)?,
            false => self.corrector.correct(drive, &mut x, is_wanted)?,
        };
        (self.progress)(&outcome);
        self.work += outcome.work;
        self.has_failed |= !outcome.converged;
        if outcome.converged {
            if outcome.work.newton <= if is_wanted { 5 } else { 3 } {
                route.growth = route.growth.powf(ACCELERATION).min(C::FIRST_GROWTH.max(3.0));
            }
            let speed = self.corrector.equations().speed(&x)?;
            let resistance = Resistance { speed, value: drive / speed };
            let state = Rc::new(SteadyState { drive, x, resistance, residual: outcome.residual });
            route.before = Some(std::mem::replace(&mut route.last, state));
            route.has_jumped = relaxes;
        }
        Ok(outcome.converged)
    }
}

impl<C: Corrector> Curve for Continuation<C> {
    fn reach(&mut self, target: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome> {
        let mut work = Work::default();
        let routes = match &mut self.routes {
            Some(routes) => routes,
            none => {
                let (x, outcome) = self.corrector.creeping_flow()?;
                if !outcome.converged {
                    return Ok(outcome);
                }
                work += outcome.work;
                let equations = self.corrector.equations();
                let first = C::FIRST_DRIVE * equations.onset(&x)?;
                let resistance = Resistance { speed: 0.0, value: 1.0 / equations.speed(&x)? };
                let last = Rc::new(SteadyState { drive: 0.0, x, resistance, residual: outcome.residual });
                let (before, growth) = (None, C::FIRST_GROWTH);
                let ladder =
                    Route { last, before, first, false_starts: 0, growth, has_jumped: false, is_blocked: false };
                none.insert(Routes { latest: ladder.clone(), ladder, has_failed: false })
            }
        };
        let mut search =
            Search { corrector: &mut self.corrector, target, progress, work, has_failed: routes.has_failed };
        search.follow(routes)?;
        routes.has_failed = search.has_failed;
        let last = &routes.latest.last;
        Ok(Outcome { converged: last.drive >= target, drive: last.drive, work: search.work, residual: last.residual })
    }

    fn solution(&self) -> Option<&Vector> {
        self.last().map(|last| &last.x)
    }
}
