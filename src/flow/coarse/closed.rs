//! Approximate steady flow from the coarse level of `gplmm` or `gpnm`, with no global solve on the fine grid.

use crate::{
    Kind, Result,
    flow::{
        Settings,
        continuation::{Continuation, Corrector, Curve, Outcome, Resistance},
        equations::{Equations, Upwind},
        newton::Wind,
        settings::Krylov,
    },
    linalg::gmres,
    mac::{Grid, Load},
    petsc::objects::{Vector, Work},
};
use std::{cell::RefCell, rc::Rc};

const DEEPEST_INERTIA_FREE: usize = 5;

/// The layers of cells round an interface that carry no inertia: half the pores' volume per wall area, within limits.
/// With fewer, the closure lets inflow feed itself; with more, small pores would have no inertia left.
fn inertia_free_depth(grid: &Grid, upwind: Upwind) -> Result<usize> {
    let [pore, wall] = grid.pore_volume_and_wall_area()?;
    let stencil_reach = if upwind == Upwind::TwoPoint { 1 } else { 2 };
    Ok(((pore / wall / 2.0).ceil() as usize).clamp(stencil_reach, DEEPEST_INERTIA_FREE))
}

/// A coarse level that can be rebuilt on any wind.
struct CoarseLevel {
    // Dropped before the matrices that it refers to.
    krylov: Krylov,
    equations: Rc<Equations>,
    wind: Rc<RefCell<Wind>>,
    /// Whether the load gives velocities.
    is_speed_given: bool,
}

impl CoarseLevel {
    fn new(grid: &Grid, load: &Load, settings: &Settings, upwind: Upwind) -> Result<Self> {
        let mut settings = settings.clone();
        let options = &mut settings.preconditioner;
        options.kind = if options.kind.is_pnm() { Kind::Gpnm } else { Kind::Gplmm };
        options.coarse_only = true;
        options.inertia_free_depth = inertia_free_depth(grid, upwind)?;
        let equations = Rc::new(Equations::new(grid, load, upwind)?);
        let krylov = Krylov::on(&equations.jacobian, &settings)?;
        Ok(Self { wind: Wind::offer(&equations, &krylov)?, krylov, equations, is_speed_given: load.velocity.is_some() })
    }

    /// Rebuilds on the velocities of `wind`, and solves the modified equations for `drive` on the coarse level (Eq. 23).
    fn solve(&mut self, wind: &Vector, wind_drive: f64, drive: f64) -> Result<Vector> {
        self.wind.borrow_mut().state = self.equations.state(wind, wind_drive)?;
        self.krylov.plmm.request_rebuild()?;
        let mut rhs = self.equations.rhs.scaled(drive)?;
        if self.is_speed_given {
            // The wind carries the given velocities too.
            let (wind, given) = (self.wind.borrow(), self.equations.state(&rhs.zeros_like()?, -drive)?);
            self.equations.add_inertia(&wind.state, &given, wind.inertia_free.as_deref().unwrap_or(&[]), &mut rhs)?;
        }
        self.krylov.coarse_solve(&rhs)
    }

    fn creeping_flow(&mut self) -> Result<Vector> {
        self.solve(&self.equations.rhs.zeros_like()?, 0.0, 1.0)
    }

    fn outcome(&self, converged: bool, drive: f64, x: &Vector, newton: usize) -> Result<Outcome> {
        let mut residual = x.zeros_like()?;
        self.equations.residual(x, drive, &[], &mut residual)?;
        let residual = residual.norm()? / (drive * self.equations.rhs.norm()?);
        Ok(Outcome { converged, drive, work: Work { newton, krylov: 0 }, residual })
    }
}

/// The coarse level alone. Each sweep rebuilds the whole field on the last one's wind, so errors do not pile up.
///
/// Its wind is differenced on two points. That is cheaper to factor, and its diffusion stands in for the vortices that
/// the closure suppresses.
pub(crate) type Rebuilt = Continuation<Sweeps>;

pub(crate) struct Sweeps {
    level: CoarseLevel,
    /// `None` where the load gives velocities, so that the speed is not free.
    at_rest: Option<Resistance>,
}

impl Rebuilt {
    pub fn new(grid: &Grid, load: &Load, settings: &Settings) -> Result<Self> {
        let level = CoarseLevel::new(grid, load, settings, Upwind::TwoPoint)?;
        Ok(Self::with(Sweeps { level, at_rest: None }))
    }
}

impl Corrector for Sweeps {
    const FIRST_DRIVE: f64 = 4.0;
    const FIRST_GROWTH: f64 = 4.0;
    const IS_SMOOTH: bool = false;

    fn equations(&self) -> &Equations {
        &self.level.equations
    }

    fn creeping_flow(&mut self) -> Result<(Vector, Outcome)> {
        let x = self.level.creeping_flow()?;
        let speed = self.equations().speed(&x)?;
        self.at_rest = (!self.level.is_speed_given).then_some(Resistance { speed: 0.0, value: speed.recip() });
        Ok((x, Outcome { converged: speed.is_finite(), work: Work { newton: 1, krylov: 0 }, ..Outcome::default() }))
    }

    fn correct(&mut self, drive: f64, x: &mut Vector, is_wanted: bool) -> Result<Outcome> {
        /// The field may differ from its wind by this fraction, which moves the permeability by far less than the
        /// coarse level's own error.
        const MISMATCH: f64 = 0.2;
        const DAMPING: f64 = 0.6;
        const MOST_SWEEPS: usize = 8;
        let equations = Rc::clone(&self.level.equations);
        for sweep in 1..=MOST_SWEEPS {
            let mut field = self.level.solve(x, drive, drive)?;
            if let Some(at_rest) = self.at_rest {
                // The resistance just found belongs to the wind's speed. Move to the speed that is its own wind.
                let speed = equations.speed(&field)?;
                let found = Resistance { speed: equations.speed(x)?, value: drive / speed };
                field = equations.rescaled(&field, at_rest.speed_at(found, drive) / speed, 1.0)?;
            }
            field.add(-1.0, x)?;
            let mismatch = equations.speed(&field)? / equations.speed(x)?;
            let is_settled = mismatch <= if is_wanted { MISMATCH } else { 2.0 * MISMATCH };
            // Jets swing from side to side between sweeps, unless the later ones go only part of the way.
            x.add(if is_settled || sweep == 1 { 1.0 } else { DAMPING }, &field)?;
            if is_settled {
                return self.level.outcome(true, drive, x, sweep);
            }
        }
        self.level.outcome(false, drive, x, MOST_SWEEPS)
    }
}

/// Algorithm 1 of the paper: the drive rises by a tenth at a time, and Newton's method on the coarse unknowns adds each
/// increment to the field so far.
pub(crate) struct Incremental {
    level: CoarseLevel,
    /// As [`Curve::solution`] gives it.
    x: Option<Vector>,
    reached: Outcome,
    /// Below this drive, inertia is too weak to need increments.
    first: f64,
}

impl Incremental {
    const GROWTH: f64 = 1.1;
    const TOLERANCE: f64 = 1e-6;
    const MOST_STEPS: usize = 50;
    /// The coarse level makes each Newton system nearly the identity, so GMRES needs few steps.
    const KRYLOV_TOLERANCE: f64 = 1e-4;
    const MOST_KRYLOV_STEPS: usize = 30;

    pub fn new(grid: &Grid, load: &Load, settings: &Settings) -> Result<Self> {
        let level = CoarseLevel::new(grid, load, settings, Upwind::ThreePoint)?;
        Ok(Self { level, x: None, reached: Outcome::default(), first: 0.0 })
    }

    /// Newton's method on R r(x) = 0 for the modified residual r, with updates in the range of P (Eqs. 24 to 26).
    fn increment(&self, drive: f64, x: &mut Vector) -> Result<Outcome> {
        let CoarseLevel { krylov, equations, wind, .. } = &self.level;
        let inertia_free = &wind.borrow().inertia_free.clone().unwrap_or_default();
        let (mut fine, mut first) = (x.zeros_like()?, None);
        for step in 0..Self::MOST_STEPS {
            // P (R J P)⁻¹ R r vanishes when R r does, and needs no coarse vectors here.
            equations.residual(x, drive, inertia_free, &mut fine)?;
            let residual = krylov.apply_coarse_level(&fine)?;
            let norm = residual.norm()?;
            if !norm.is_finite() || norm <= Self::TOLERANCE * *first.get_or_insert(norm) + 1e-12 * x.norm()? {
                return self.level.outcome(norm.is_finite(), drive, x, step);
            }
            let state = equations.state(x, drive)?;
            let jacobian = |direction: &Vector| {
                equations.derivative(&state, inertia_free, direction, &mut fine)?;
                krylov.apply_coarse_level(&fine)
            };
            let (update, _) = gmres::cycle(jacobian, residual, Self::KRYLOV_TOLERANCE, Self::MOST_KRYLOV_STEPS)?;
            x.add(-1.0, &update)?;
        }
        self.level.outcome(false, drive, x, Self::MOST_STEPS)
    }
}

impl Curve for Incremental {
    fn reach(&mut self, target: f64, progress: &mut dyn FnMut(&Outcome)) -> Result<Outcome> {
        let mut work = Work::default();
        let mut last = match self.x.take() {
            Some(last) => last,
            None => self.level.creeping_flow()?,
        };
        while self.reached.drive < target {
            let (drive, mut x) = if self.reached.drive == 0.0 {
                self.first = 0.1 * self.level.equations.onset(&last)?;
                (target.min(self.first), last.zeros_like()?)
            } else {
                let drive = (Self::GROWTH * self.reached.drive).max(self.first).min(target);
                // This solve builds the shape and correction vectors; its field is not used.
                self.level.solve(&last, self.reached.drive, drive)?;
                (drive, last.scaled(1.0)?)
            };
            let outcome = self.increment(drive, &mut x)?;
            progress(&outcome);
            work += outcome.work;
            if !outcome.converged {
                break;
            }
            (last, self.reached) = (x, outcome);
        }
        self.x = Some(last);
        Ok(Outcome { converged: self.reached.drive >= target, work, ..self.reached })
    }

    fn solution(&self) -> Option<&Vector> {
        self.x.as_ref()
    }
}
