//! The engine on a coded matrix.

use super::{
    flow::{Flow, Monitor, StokesSolver},
    gcr::{System, iterate},
    matrix::Matrix,
    settings::Settings,
};
use crate::{
    Options, Result,
    engine::{Engine, Progress},
    linalg::gmres::{add, dot},
    mac::{Grid, Load},
    memory::{release_freed_pages, zeroed},
    methods::plmm::Group,
    parallel::{Collective, Operator},
};
use std::rc::Rc;

/// A permeability of this accuracy usually takes three iterations.
const BRIEF_ACCURACY: f64 = 1e-4;

/// With fewer rows on a rank, the holes that a set-up leaves in memory are not worth the time to give them back.
const MANY_ROWS: usize = 4_000_000;

pub(crate) struct Solver<'a> {
    grid: &'a Grid,
    matrix: Matrix<'a>,
    engine: Engine,
    settings: Settings,
}

impl<'a> Solver<'a> {
    /// Assembles the matrix on the grid's `ranks`. The preconditioner is set up when it is first needed. Collective.
    pub fn new(grid: &'a Grid, ranks: Rc<dyn Collective>, settings: Settings) -> Result<Self> {
        // The matrix never changes, so no record of it need be kept to judge a later one by.
        let engine = Engine::new(ranks, Options { reuse_factors: false, ..settings.preconditioner.clone() })?;
        Ok(Self { grid, matrix: Matrix::new(grid, engine.context())?, engine, settings })
    }

    fn solve_coarsely(&mut self, load: &Load) -> Result<Flow> {
        let rows = self.grid.layout.owned.len();
        let (mut rhs, mut x) = (zeroed(rows)?, zeroed(rows)?);
        self.grid.write_rhs(load, &mut rhs);
        self.engine.coarse_solve(&self.matrix, &rhs, &mut x)?;
        let mut excess = zeroed(rows)?;
        self.matrix.multiply(&x, &mut excess)?;
        add(&mut excess, -1.0, &rhs);
        let mut squares = [dot(&excess, &excess), dot(&rhs, &rhs)];
        self.engine.context().ranks.add_up(&mut squares)?;
        Ok(Flow::coarse(x, (squares[0] / squares[1]).sqrt()))
    }
}

impl StokesSolver for Solver<'_> {
    fn solve(&mut self, load: &Load, accuracy: Option<f64>, monitor: Monitor) -> Result<Flow> {
        if self.engine.summary().is_none() {
            self.matrix.is_brief = accuracy.is_some_and(|accuracy| accuracy >= BRIEF_ACCURACY);
            self.engine.set_up(&self.matrix, false)?;
            // The holes that it leaves are too small for the vectors.
            if self.grid.layout.owned.len() > MANY_ROWS {
                release_freed_pages();
            }
        }
        if self.settings.preconditioner.coarse_only {
            return self.solve_coarsely(load);
        }
        let (context, settings) = (self.engine.context(), self.settings.clone());
        let system = &mut Loaded { solver: self, load, target: settings.target(accuracy) };
        iterate(system, &*context.ranks, &context.workers, &settings, accuracy, monitor)
    }

    fn groups(&mut self) -> Result<Vec<Group>> {
        self.engine.groups(&self.matrix)
    }
}

/// The equations under one load.
struct Loaded<'a, 'b> {
    solver: &'a mut Solver<'b>,
    load: &'a Load,
    /// The relative residual at which the solve is likely to end.
    target: f64,
}

impl System for Loaded<'_, '_> {
    fn rows(&self) -> usize {
        self.solver.grid.layout.owned.len()
    }

    fn write_rhs(&self, rhs: &mut [f64]) {
        self.solver.grid.write_rhs(self.load, rhs);
    }

    fn multiply(&self, x: &[f64], product: &mut [f64]) -> Result<()> {
        self.solver.matrix.multiply(x, product)
    }

    fn precondition(&mut self, residual: &[f64], x: &mut [f64]) -> Result<()> {
        self.solver.engine.apply(&self.solver.matrix, residual, x)
    }

    fn reconsider(&mut self, iterations: usize, reduction: f64) -> Result<()> {
        let progress = Progress { iterations, reduction, target: self.target };
        self.solver.engine.reconsider(&self.solver.matrix, progress).map(drop)
    }
}
