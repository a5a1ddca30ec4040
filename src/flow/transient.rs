//! Unsteady flow, by second-order backward differences.

use super::{Settings, equations::Equations, newton::NewtonProblem, settings::Krylov};
use crate::{
    Error, Result,
    linalg::gmres::RESTART,
    mac::{Grid, Load},
    petsc::objects::{Snes, Ts, Vector, Work},
};
use serde::{Deserialize, Serialize};

/// An error that no step can exceed.
const UNLIMITED: f64 = 1e100;
/// Within this many steps of a stop, the steps are made equal.
const STEPS_TO_LAND: f64 = 4.0;
/// The share of the longest allowed step that is taken. It is a little under PETSc's 0.9, to pay for inexact solves.
const SAFETY: f64 = 0.85;
/// An inexact step's linear solve leaves this share of its residual. Newton's method may leave `SLACK` times as much.
const REDUCTION: f64 = 0.03;
const SLACK: f64 = 5.0;
/// The iterations of such a solve with a new preconditioner, and those that a rebuild is worth.
const FRESH_ITERATIONS: usize = 2;
const REBUILD_ITERATIONS: usize = 24;

/// How the steps are sized.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stepping {
    /// So that each step's error in the velocities is this fraction of their root mean square.
    Tolerance(f64),
    /// So that the largest CFL number is this.
    Cfl(f64),
    Fixed(f64),
}

/// Where a run is. With the unknowns, it is all that a run needs to go on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Clock {
    pub time: f64,
    /// The drive that the state is consistent with.
    pub drive: f64,
    /// The longest step to try next; zero if there was no step yet.
    pub next_step: f64,
}

/// An accepted time step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TimeStep {
    pub size: f64,
    pub work: Work,
    /// The true residual, relative to the steady one at rest.
    pub residual: f64,
}

/// The transient solver. Drives multiply its load. All methods that can fail are collective.
pub(crate) struct Transient<'a> {
    ts: Ts,
    snes: Snes,
    problem: NewtonProblem,
    grid: &'a Grid,
    x: Vector,
    clock: Clock,
    stepping: Stepping,
    tolerance: f64,
    /// The size of the equations' terms at the start, for a flow that only decays.
    initial_scale: f64,
    /// The steps since the drive last jumped, or since the start.
    smooth_steps: usize,
    /// The extra iterations since the preconditioner last saw a Jacobian.
    extra_iterations: usize,
}

impl<'a> Transient<'a> {
    pub fn new(
        grid: &'a Grid,
        load: &Load,
        settings: &Settings,
        stepping: Stepping,
        x: Vector,
        clock: Clock,
    ) -> Result<Self> {
        let (mut ts, mut snes) = Ts::bdf2(&x, clock.time, matches!(stepping, Stepping::Tolerance(_)))?;
        let krylov = Krylov::within(&mut snes, settings)?;
        // A loose solve needs a balanced matrix, whose residual weighs mass as it does momentum. Otherwise the
        // divergence that it leaves passes for a time error, and the steps shrink without end.
        let is_inexact = settings.inexact_steps && krylov.keeps_preconditioner()?;
        if is_inexact {
            // Flexible GMRES keeps two vectors for each iteration.
            snes.set_quick((settings.most_vectors / 2).clamp(1, RESTART))?;
        }
        ts.set_safety(SAFETY)?;
        ts.set_from_options()?;
        let mut problem = NewtonProblem::new(grid, load, krylov)?;
        if is_inexact {
            problem.balance_steps()?;
        }
        let initial_scale = problem.equations.stokes.residual(&x.zeros_like()?, &x)?.norm()?;
        Ok(Self {
            ts,
            snes,
            problem,
            grid,
            x,
            clock,
            stepping,
            tolerance: settings.tolerance,
            initial_scale,
            smooth_steps: 0,
            extra_iterations: 0,
        })
    }

    pub fn solution(&self) -> &Vector {
        &self.x
    }

    pub(super) fn equations(&self) -> &Equations {
        &self.problem.equations
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// Takes one step under `drive` towards the time `until`, and lands on that exactly when it is near.
    pub fn advance(&mut self, drive: f64, until: f64) -> Result<TimeStep> {
        let is_jump = drive != self.clock.drive || self.clock.next_step == 0.0;
        let remaining = until - self.clock.time;
        let wanted = self.step_size(is_jump, remaining)?;
        // Equal steps to a near stop leave no sliver, whose ratio to the next step would be unstable.
        let steps = (remaining / wanted - 1e-6).ceil().max(1.0);
        let size = if steps <= STEPS_TO_LAND { remaining / steps } else { wanted };

        let load = drive * self.problem.equations.rhs.norm()?;
        let scale = if load > 0.0 { load } else { self.initial_scale };
        self.problem.aim_at(drive, self.tolerance * scale, &mut self.snes)?;
        if is_jump {
            self.ts.restart()?;
            self.smooth_steps = 0;
        }
        if self.is_inexact() {
            self.tie_to_time_error()?;
        }
        if let Stepping::Tolerance(tolerance) = self.stepping {
            self.limit_error(if is_jump { None } else { Some(tolerance) })?;
        }
        let (succeeded, work) = self.ts.step(&mut self.problem, size)?;
        if self.is_inexact() {
            self.ration_rebuilds(work)?;
        }
        if !succeeded && self.is_inexact() && self.smooth_steps >= 2 {
            // What earlier solves left over can pass for an error that no shorter step removes. A new start clears it.
            self.clock.next_step = 0.0;
            return self.advance(drive, until).map(|mut step| {
                step.work += work;
                step
            });
        }
        let taken = self.ts.time()? - self.clock.time;
        let residual = self.snes.residual_norm()? / scale;
        let is_solved = succeeded && (self.is_inexact() || residual <= self.tolerance);
        if !(is_solved && taken > 1e-6 * size.min(self.first_step())) {
            return Err(Error::NotConverged("a time step did not converge, however short it was made".into()));
        }

        let is_whole = taken > 0.999 * size;
        let next_step = match self.stepping {
            Stepping::Tolerance(_) if is_jump => {
                // The state before the jump would spoil the next steps' error estimates.
                self.ts.restart()?;
                taken
            }
            Stepping::Tolerance(_) => self.ts.proposed_step()?,
            _ => 2.0 * taken,
        };
        let time = if is_whole && size == remaining { until } else { self.clock.time + taken };
        self.clock = Clock { time, drive, next_step };
        self.smooth_steps += 1;
        Ok(TimeStep { size: taken, work, residual })
    }

    /// The `count` largest eigenvalues of the error-propagation matrix I − M⁻¹J (Eq. 30) of the next step, as (re, im).
    pub fn leading_eigenvalues(&mut self, count: usize) -> Result<Vec<[f64; 2]>> {
        // The derivative of second-order backward differences by their newest value.
        let shift = 1.5 / self.step_size(false, f64::INFINITY)?;
        self.problem.leading_eigenvalues(&self.x, self.clock.drive, shift, count)
    }

    /// Whether steps are solved only to a share of their own error.
    fn is_inexact(&self) -> bool {
        self.problem.balance.is_some()
    }

    /// The guess, a parabola through the last three states, is off by a few times the step's own error. So a modest
    /// reduction of its residual leaves far less than that error, and one linear solve usually gives it.
    fn tie_to_time_error(&mut self) -> Result<()> {
        // After a jump there is no such guess, and most of the residual is the pressure's.
        let reduction = match (self.stepping, self.smooth_steps) {
            (Stepping::Fixed(_), 0..3) => 1e-7,
            (Stepping::Tolerance(tolerance), 0) => 0.01 * tolerance,
            (Stepping::Tolerance(tolerance), 1) => tolerance,
            (Stepping::Cfl(_), 0..3) => 1e-4,
            _ => REDUCTION,
        };
        let (ksp, reduction) = (&mut self.problem.krylov.ksp, reduction.min(REDUCTION));
        ksp.set_floor(0.0)?;
        ksp.set_limits(reduction, ksp.limits()?.1)?;
        // The matrix need be no more exact than its solve.
        self.problem.balance.iter_mut().for_each(|balance| balance.leeway = reduction);
        self.snes.set_reduction(SLACK * reduction)
    }

    /// So loose a solve bears a much older preconditioner than a tight one does. It is shown a new Jacobian only once
    /// its age has cost about as much as a rebuild.
    fn ration_rebuilds(&mut self, work: Work) -> Result<()> {
        self.extra_iterations += work.krylov.saturating_sub(FRESH_ITERATIONS * work.newton);
        let is_held = self.extra_iterations < REBUILD_ITERATIONS;
        if !is_held {
            self.extra_iterations = 0;
        }
        self.snes.hold_preconditioner(is_held)
    }

    fn step_size(&self, is_jump: bool, remaining: f64) -> Result<f64> {
        let crossing = || self.x.read(|x| self.grid.crossing_rate(x))?.map(f64::recip);
        Ok(match (self.stepping, is_jump) {
            (Stepping::Fixed(size), true) => size,
            (Stepping::Fixed(size), false) => size.min(self.clock.next_step),
            (Stepping::Cfl(number), true) => (number * crossing()?).min(self.first_step()).min(0.1 * remaining),
            (Stepping::Cfl(number), false) => (number * crossing()?).min(self.clock.next_step),
            (Stepping::Tolerance(_), true) => (0.1 * crossing()?).min(self.first_step()).min(0.01 * remaining),
            (Stepping::Tolerance(_), false) => self.clock.next_step,
        })
    }

    /// A tenth of the time in which momentum diffuses across the smallest cell.
    fn first_step(&self) -> f64 {
        let widths = self.grid.domain.widths[..self.grid.domain.dimensions()].iter().flatten();
        0.1 * widths.fold(f64::INFINITY, |smallest, &width| smallest.min(width)).powi(2)
    }

    /// Pressures follow from the velocities, so their error is not controlled. Nor is that of a jump.
    fn limit_error(&mut self, tolerance: Option<f64>) -> Result<()> {
        let speed = self.problem.equations.speed(&self.x)?;
        let limit = tolerance.map_or(UNLIMITED, |tolerance| (tolerance * speed).max(UNLIMITED.recip()));
        let mut limits = self.x.zeros_like()?;
        let masses = self.problem.equations.masses();
        limits.write(|rows| {
            rows.iter_mut().zip(masses).for_each(|(row, &mass)| *row = if mass > 0.0 { limit } else { UNLIMITED });
        })?;
        self.ts.set_tolerances(&limits)
    }
}
