//! The levels of boxes as a method.

use super::level::Boxes;
use crate::{
    Error, Kind, Result,
    linalg::sparse::Rows,
    methods::{Context, Forecast, Method, Phase, Problem, Report},
    parallel::Operator,
    saddle::{Fields, Grid, Lifting, Survey, VELOCITY, sampled},
};

/// A set-up takes as long as this many applications.
const COST: f64 = 10.0;

/// The memory of the levels, fitted to packs of spheres, whose boxes are fuller than those of rock.
const BYTES_PER_ROW: usize = 200;
const BYTES_PER_ENTRY: usize = 6;

/// Inertia takes this many times the walls' drag to double the iterations. In a sphere pack that is a Reynolds number
/// of about 120.
const DOUBLING_OVER_DRAG: f64 = 40.0;

/// Once a central difference outweighs viscosity, a scaled entry is positive, and its mirror image is below minus a
/// third. Newton's terms are far smaller.
const DOWNWIND: f64 = 0.02;
const UPWIND: f64 = -0.3;

pub(crate) struct Vanka {
    boxes: Boxes,
    lifting: Lifting,
}

impl Vanka {
    fn new(Problem { rows, fields, .. }: &Problem, context: &Context) -> Result<Option<Self>> {
        context.workers.budget.set_aside(Self::scratch(rows))?;
        context.check_memory(BYTES_PER_ROW * rows.len() + BYTES_PER_ENTRY * rows.columns.len())?;
        let (is_auto, workers) = (context.options.kind == Kind::Auto, &context.workers);
        let Some(boxes) = Boxes::new(rows, fields, is_central(rows, fields)?, is_auto, workers)? else {
            let cause = "the type boxes needs a staggered grid, on which a velocity enters at most two cells";
            return if is_auto { Ok(None) } else { Err(Error::Input(format!("{cause}: choose auto"))) };
        };
        Ok(Some(Self { boxes, lifting: Lifting::new(rows, fields)? }))
    }
}

impl Method for Vanka {
    fn forecast(survey @ &Survey { rows, entries, .. }: &Survey) -> Option<Forecast> {
        (survey.grid != Grid::Other && survey.dimensions == 3).then(|| Forecast {
            set_up: 1100.0 * rows + 40.0 * entries,
            iteration: 110.0 * rows + 3.0 * entries,
            iterations: 17.0 * (1.0 + survey.inertia_over_drag / DOUBLING_OVER_DRAG).min(3.0),
            bytes: BYTES_PER_ROW as f64 * rows + BYTES_PER_ENTRY as f64 * entries,
            needs_trial: true,
        })
    }

    fn set_up(problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
        let build = || context.workers.awake(|| Self::new(&problem, context));
        Ok(context.timed(problem.host, Phase::Smoother, build)?.map(|method| Box::new(method) as _))
    }

    fn update(self: Box<Self>, problem: Problem, _: bool, context: &Context) -> Result<Option<Box<dyn Method>>> {
        drop(self);
        Self::set_up(problem, context)
    }

    fn apply(&mut self, _: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        let (Self { boxes, lifting }, workers) = (self, &context.workers);
        workers.awake(|| lifting.solve(residual, x, workers, |rhs, x| boxes.solve(rhs, x, workers)))
    }

    fn cost(&self) -> Result<f64> {
        Ok(COST)
    }

    fn report(&self) -> Result<Report> {
        let description = format!("levels of boxes: {:?}", self.boxes.sizes());
        Ok(Report { description, bytes: self.boxes.bytes() + self.lifting.bytes(), remote_entries: 0 })
    }
}

/// Whether inertia is differenced so that many faces depend on one downwind of them with the diagonal's sign.
fn is_central(matrix: &Rows, fields: &Fields) -> Result<bool> {
    let looks_downwind = |&row: &usize| {
        // Where Newton's terms have turned a diagonal over, the scaling turns its row over too.
        let is_alike = |column: usize| fields.scales[column][0] * fields.scales[row][0] > 0.0;
        let mut others = fields.scaled(matrix, row).filter(|&(at, _)| fields.roles[at] == VELOCITY && is_alike(at));
        others.any(|(column, value)| {
            value > DOWNWIND && fields.mirror(matrix, row, column).is_some_and(|mirror| mirror < UPWIND)
        })
    };
    let rows = || sampled(fields, VELOCITY);
    let [found, all] = fields.halo.ranks.sum([rows().filter(looks_downwind).count(), rows().count()])?;
    Ok(100 * found > all)
}
