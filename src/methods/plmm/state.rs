//! Builds each part of a preconditioner on one decomposition.

use super::{
    block::triangular::BlockTriangular,
    coarse::closed_level::ClosedLevel,
    decomposition::Decomposition,
    levels::Levels,
    local::{
        grid::{Bench, Grid},
        patch::{Patch, System},
    },
    smoother::{Smoother, recipes},
};
use crate::{
    Error, Kind, Options, Result,
    linalg::sparse::Rows,
    methods::{Context, Host},
    parallel::{Collective, Operator, Workers},
    saddle::Fields,
};
use std::{cmp::Reverse, rc::Rc};

/// No grid of the default size takes more bytes per unknown, so within this a forecast is not worth its time.
const MOST_BYTES_PER_UNKNOWN: usize = 4000;

pub(super) struct State {
    pub levels: Levels,
    near_rows: Vec<u32>,
    closed_builds: usize,
    pub coarse_source: &'static str,
}

impl State {
    pub fn new(
        ranks: Rc<dyn Collective>,
        matrix: (&dyn Operator, &Rows),
        fields: &Fields,
        mut parts: Decomposition,
    ) -> Result<Self> {
        let near_rows = std::mem::take(&mut parts.near_rows);
        let (patch, members) = Patch::new(ranks, matrix, fields, parts)?;
        let [mut primaries, duals] =
            [members.primaries, members.duals].map(|all| all.iter().map(Grid::new).collect::<Vec<_>>());
        primaries.sort_by_key(|grid| Reverse(grid.len()));
        Ok(Self { levels: Levels::new(patch, [primaries, duals]), near_rows, closed_builds: 0, coarse_source: "" })
    }

    /// Calls `work` with the matrix from which `kind` builds its shape vectors.
    pub fn with_coarse_matrix<T>(
        &mut self,
        host: &dyn Host,
        kind: Kind,
        work: impl FnOnce(&mut Self, &dyn Operator) -> Result<T>,
    ) -> Result<T> {
        let modified = kind.is_geometric().then(|| host.modified_jacobian(&self.near_rows)).transpose()?;
        let (source, matrix) = match (&modified, host.stokes_matrix()) {
            (Some(modified), _) => ("the modified Jacobian", &**modified),
            (_, Some(stokes)) if kind.is_stokes_based() => ("the Stokes matrix handed over", stokes),
            _ if kind.is_stokes_based() => ("the first matrix seen", host.matrix()),
            _ => ("the current matrix", host.matrix()),
        };
        self.coarse_source = source;
        work(self, matrix)
    }

    pub fn build_closed(
        &mut self,
        matrix: &dyn Operator,
        scales: &[[f64; 2]],
        settings: (&Options, &Workers),
    ) -> Result<()> {
        let Levels { patch, closed, smoother, grids: [primaries, _], fixed, .. } = &mut self.levels;
        let grids = match (closed.take(), smoother) {
            (Some(closed), _) => closed.into_grids(),
            (None, Some(smoother)) => smoother.primaries.iter().map(|own| Grid::new(&own.grid.members)).collect(),
            (None, None) if settings.0.coarse_only => std::mem::take(primaries),
            (None, None) => primaries.iter().map(|grid| Grid::new(&grid.members)).collect(),
        };
        let (own, source) = (matrix.owned_rows()?, self.coarse_source);
        if own.len() != patch.host_rows {
            return Err(Error::Input(format!(
                "{source} has {} rows, but the matrix has {}",
                own.len(),
                patch.host_rows
            )));
        }
        let system = patch.system(matrix, own, scales)?;
        if system.matrix.values.iter().any(|value| !value.is_finite()) {
            return Err(Error::Numerical(format!("{source} is not finite")));
        }
        fixed.set_columns(&system);
        // A level that is built a second time will be built a third. Until then its analyses are only memory.
        *closed = Some(ClosedLevel::new((patch, &system), grids, self.closed_builds > 0, settings)?);
        self.closed_builds += 1;
        Ok(())
    }

    /// Builds what follows the coarse level: the smoother, or a block preconditioner's cycles.
    pub fn build_smoother(
        &mut self,
        (matrix, own): (&dyn Operator, Rows),
        scales: &[[f64; 2]],
        context: &Context,
    ) -> Result<()> {
        let Levels { patch, closed, smoother, block, grids, fixed, .. } = &mut self.levels;
        let settings @ (options, workers) = (&context.options, &context.workers);
        let system = patch.system(matrix, own, scales)?;
        fixed.set_columns(&system);
        if let Some(closed) = closed.as_ref().filter(|_| options.kind.is_block()) {
            *block = None;
            *block = Some(BlockTriangular::new((patch, &system), (closed, grids), settings)?);
            return Ok(());
        }
        let mut grids = smoother.take().map_or_else(|| std::mem::take(grids), Smoother::into_grids);
        check_memory(&mut grids, (patch, &system), context)?;
        *smoother = Some(Smoother::new((patch, &system), grids, options, workers)?);
        if options.kind.is_enriched() {
            self.coarse_source = "the smoother's factors";
        }
        Ok(())
    }

    /// The grids that are solved in an application, or else those of the coarse level: primary, then dual.
    pub fn grids(&self) -> [Vec<&Grid>; 2] {
        let Levels { closed, smoother, block, .. } = &self.levels;
        match smoother.as_ref().or(block.as_ref().map(|block| &block.velocity.smoother)) {
            Some(smoother) => {
                [&smoother.primaries, &smoother.duals].map(|all| all.iter().map(|own| &own.grid).collect())
            }
            None => [closed.iter().flat_map(|closed| &closed.pores).map(|pore| &pore.grid).collect(), Vec::new()],
        }
    }

    /// The price of factoring the grids, in applications.
    pub fn price(&self) -> Result<f64> {
        let add = |a: [usize; 2], b: [f64; 2]| [a[0] + b[0] as usize, a[1] + b[1] as usize];
        let mine = self.grids().iter().flatten().map(|grid| grid.work()).fold([0; 2], add);
        let [products, entries] = self.levels.patch.ranks.sum(mine)?.map(|count| count as f64);
        // Extraction, shape vectors and the many small fronts take about as long as ten applications.
        // Large fronts multiply about six times as fast as a solve streams.
        Ok(10.0 + products / (3.0 * entries.max(1.0)))
    }
}

fn check_memory(
    grids: &mut [Vec<Grid>; 2],
    (patch, system): (&Patch, &System),
    context @ Context { options, workers, .. }: &Context,
) -> Result<()> {
    let limit = options.memory_limit;
    if limit == 0 || (patch.len() * MOST_BYTES_PER_UNKNOWN <= limit && options.max_grid_cells == 0) {
        return Ok(());
    }
    let benches = workers.per_thread(|| Bench::new(patch.len()));
    let jobs = grids.iter_mut().zip(recipes(options.kind, patch.dimensions));
    let jobs = jobs.flat_map(|(grids, recipe)| grids.iter_mut().map(move |grid| (grid, recipe)));
    let sizes = workers.map(jobs, &benches, |(grid, recipe), bench| Ok(grid.forecast(system, recipe, bench)))?;
    context.check_memory(sizes.into_iter().sum())
}
