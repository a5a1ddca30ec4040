//! The block step as a method.

use super::step::Step;
use crate::{
    Result,
    linalg::sparse::Rows,
    methods::{Context, Forecast, Method, Phase, Problem, Report},
    parallel::Operator,
    saddle::{Grid, Lifting, Survey},
};
use std::borrow::Cow;

/// A set-up takes as long as this many applications.
const COST: f64 = 10.0;

/// The memory of the levels, fitted to rock. A time step needs less, since it has no coarse velocity level.
const BYTES_PER_ROW: usize = 90;
const BYTES_PER_ENTRY: usize = 4;

/// The iterations double where inertia is this many times the walls' drag, or this many times a mass term. In a sphere
/// pack the latter is a largest CFL number of about 5. The triangular step starts higher, and rises more slowly.
const DOUBLING_OVER_DRAG: f64 = 1.5;
const DOUBLING_OVER_MASS: f64 = 18.0;
const TRIANGULAR_PATIENCE: f64 = 4.0;

/// With inertia under this part of the above, the velocity block is as good as definite, so its sweeps converge.
const CREEPING: f64 = 0.1;

pub(crate) struct Simpler {
    step: Step,
    lifting: Lifting,
}

impl Method for Simpler {
    fn forecast(
        &Survey { grid, dimensions, rows, entries, inertia_over_drag, inertia_over_mass, .. }: &Survey,
    ) -> Option<Forecast> {
        let inertia = (inertia_over_drag / DOUBLING_OVER_DRAG).min(inertia_over_mass / DOUBLING_OVER_MASS);
        let (passes, iterations) = match (grid, dimensions) {
            (Grid::Staggered, 2) => (2.0, 16.0 * (1.0 + inertia * inertia)),
            (Grid::Staggered, _) => (2.0, 9.0 * (1.0 + inertia * inertia)),
            _ => (1.0, 27.0 * (1.0 + inertia / TRIANGULAR_PATIENCE)),
        };
        Some(Forecast {
            set_up: 750.0 * rows + 40.0 * entries,
            iteration: passes * (50.0 * rows + 2.5 * entries),
            iterations,
            bytes: BYTES_PER_ROW as f64 * rows + BYTES_PER_ENTRY as f64 * entries,
            needs_trial: inertia > CREEPING,
        })
    }

    /// Its own scratch space is gone before the last levels and the vectors are made, and so is a copy of the rows.
    fn scratch(rows: &Rows) -> isize {
        if matches!(rows.values, Cow::Owned(_)) { -(rows.bytes() as isize) } else { 0 }
    }

    fn set_up(problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
        let (survey, Problem { host, rows, fields, .. }) = (problem.survey()?, problem);
        context.workers.budget.set_aside(Self::scratch(&rows))?;
        context.check_memory(BYTES_PER_ROW * rows.len() + BYTES_PER_ENTRY * rows.columns.len())?;
        let workers = &context.workers;
        let lifting = Lifting::new(&rows, &fields)?;
        let build = || Step::new(rows, fields, survey, host.hints().is_brief, workers);
        let step = context.timed(host, Phase::Smoother, || workers.awake(build))?;
        Ok(Some(Box::new(Self { step, lifting })))
    }

    fn update(self: Box<Self>, problem: Problem, _: bool, context: &Context) -> Result<Option<Box<dyn Method>>> {
        drop(self);
        Self::set_up(problem, context)
    }

    fn apply(&mut self, _: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        let (Self { step, lifting }, workers) = (self, &context.workers);
        workers.awake(|| lifting.solve(residual, x, workers, |rhs, x| step.solve(rhs, x, workers)))
    }

    fn cost(&self) -> Result<f64> {
        Ok(COST)
    }

    fn report(&self) -> Result<Report> {
        Ok(Report {
            description: self.step.describe(),
            bytes: self.step.bytes() + self.lifting.bytes(),
            remote_entries: 0,
        })
    }
}
