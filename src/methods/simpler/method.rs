//! The projection step as a method.

use super::projection::Projection;
use crate::{
    Result,
    methods::{Context, Method, Phase, Problem, Report},
    parallel::Operator,
    saddle::Lifting,
};

/// A set-up takes as long as this many applications.
const COST: f64 = 10.0;

/// The memory of the levels, fitted to rock. A time step needs less, since it has no coarse velocity level.
const BYTES_PER_ROW: usize = 105;
const BYTES_PER_ENTRY: usize = 4;

pub(crate) struct Simpler {
    projection: Projection,
    lifting: Lifting,
}

impl Method for Simpler {
    fn set_up(Problem { host, rows, fields }: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
        context.check_memory(BYTES_PER_ROW * rows.len() + BYTES_PER_ENTRY * rows.columns.len())?;
        let Context { options, workers, .. } = context;
        let build = || workers.awake(|| Projection::new(&rows, &fields, options, workers));
        let Some(projection) = context.timed(host, Phase::Smoother, build)? else { return Ok(None) };
        Ok(Some(Box::new(Self { projection, lifting: Lifting::new(&rows, &fields)? })))
    }

    fn update(self: Box<Self>, problem: Problem, _: bool, context: &Context) -> Result<Option<Box<dyn Method>>> {
        drop(self);
        Self::set_up(problem, context)
    }

    fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        let (Self { projection, lifting }, workers) = (self, &context.workers);
        workers.awake(|| lifting.solve(matrix, residual, x, workers, |rhs, x| projection.solve(rhs, x, workers)))
    }

    fn cost(&self) -> Result<f64> {
        Ok(COST)
    }

    fn report(&self) -> Result<Report> {
        let bytes = self.projection.bytes() + self.lifting.bytes();
        Ok(Report { description: self.projection.describe(), bytes, remote_entries: 0 })
    }
}
