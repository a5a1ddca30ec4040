//! Which parts each of the paper's types builds, and when.

use super::{
    block::triangular::BlockTriangular,
    coarse::closed_level::ClosedLevel,
    cycles::Cycles,
    decomposition::Decomposition,
    forecast::forecast,
    levels::{Levels, Step},
    local::{
        grid::{Grid, GridWorkspace},
        matrix::PatchMatrix,
        patch::Patch,
    },
    report,
    smoother::Smoother,
    subdomain::local_options,
};
use crate::{
    Error, Kind, Result,
    linalg::sparse::Rows,
    methods::{CoarseSolver, Context, Forecast, Host, Method, Phase, Problem, Report},
    parallel::Operator,
    saddle::{FixedRows, Survey},
};
use std::cmp::Reverse;

/// No grid of the default size takes more bytes for each entry of the matrix, so within this a forecast takes
/// more time than it is worth.
const MOST_BYTES_PER_ENTRY: usize = 500;

/// A solve with cycles on the trace takes about one application for this many without them.
const WORTH_OF_CYCLES: usize = 3;

/// The paper's types, and `pores`.
pub(crate) struct Plmm {
    levels: Levels,
    /// The primary and dual grids, until a smoother takes them.
    grids: [Vec<Grid>; 2],
    near_rows: Vec<u32>,
    has_built_closed: bool,
    /// What the coarse level was built from, in the words of a view.
    coarse_source: &'static str,
}

impl Plmm {
    fn decompose(
        problem @ Problem { host, rows, fields, .. }: &Problem,
        context: &Context,
        is_for_smoother: bool,
    ) -> Result<Box<Self>> {
        context.workers.budget.set_aside(Self::scratch(rows))?;
        context.timed(*host, Phase::Decompose, || {
            let mut parts = Decomposition::new(problem, context, is_for_smoother)?;
            let near_rows = std::mem::take(&mut parts.near_rows);
            let (patch, members) = Patch::new(context.ranks.clone(), host.matrix(), rows, fields, parts)?;
            let mut grids = members.map(|all| all.iter().map(Grid::new).collect::<Vec<_>>());
            grids[0].sort_by_key(|grid| Reverse(grid.len()));
            Ok(Self { levels: Levels::new(patch), grids, near_rows, has_built_closed: false, coarse_source: "" }.into())
        })
    }

    /// Builds the smoother, and before it the paper's coarse level if the type has one and `with_coarse` is set.
    fn build(
        &mut self,
        Problem { host, rows, fields, .. }: Problem,
        with_coarse: bool,
        context: &Context,
    ) -> Result<()> {
        let options = &context.options;
        self.levels.fixed.rows = FixedRows::new(&fields);
        let (is_symmetric, scales) = (fields.is_symmetric, self.levels.patch.scales(fields)?);
        let with_coarse = with_coarse && (options.kind.needs_closure() || options.coarse_only);
        // The host's callback may need its arrays back.
        let rows = Some(rows).filter(|_| !with_coarse);
        if with_coarse {
            let build = |plmm: &mut Self, matrix: &dyn Operator| plmm.build_closed(matrix, &scales, context);
            context.timed(host, Phase::Coarse, || self.with_coarse_matrix(host, context.options.kind, build))?;
        }
        if !options.coarse_only {
            let rows = rows.map_or_else(|| host.matrix().owned_rows(), Ok)?;
            let build = || self.build_smoother(host.matrix(), rows, &scales, is_symmetric, context);
            context.timed(host, Phase::Smoother, build)?;
        }
        Ok(())
    }

    /// Calls `work` with the matrix from which this type builds its shape vectors: for gPLMM and gPNM, that of Eq. 22.
    fn with_coarse_matrix(
        &mut self,
        host: &dyn Host,
        kind: Kind,
        work: impl FnOnce(&mut Self, &dyn Operator) -> Result<()>,
    ) -> Result<()> {
        let modified = kind.is_geometric().then(|| host.modified_jacobian(&self.near_rows)).transpose()?;
        let matrix;
        (self.coarse_source, matrix) = match (&modified, host.stokes_matrix()) {
            (Some(modified), _) => ("the modified Jacobian", &**modified),
            (_, Some(stokes)) if kind.is_stokes_based() => ("the Stokes matrix handed over", stokes),
            _ if kind.is_stokes_based() => ("the first matrix seen", host.matrix()),
            _ => ("the current matrix", host.matrix()),
        };
        work(self, matrix)
    }

    /// Builds the paper's coarse level from `matrix`.
    fn build_closed(&mut self, matrix: &dyn Operator, scales: &[[f64; 2]], context: &Context) -> Result<()> {
        let Levels { patch, closed, smoother, fixed, .. } = &mut self.levels;
        let grids = match (closed.take(), smoother) {
            (Some(closed), _) => closed.pores.into_iter().map(|pore| pore.grid).collect(),
            (None, Some(smoother)) => smoother.primaries.iter().map(|own| Grid::new(&own.grid.members)).collect(),
            (None, None) if context.options.coarse_only => std::mem::take(&mut self.grids[0]),
            (None, None) => self.grids[0].iter().map(|grid| Grid::new(&grid.members)).collect(),
        };
        let (own, source, rows) = (matrix.owned_rows()?, self.coarse_source, patch.host_rows);
        if own.len() != rows {
            return Err(Error::Input(format!("{source} has {} rows, but the matrix has {rows}", own.len())));
        }
        let system = patch.matrix(matrix, own, scales)?;
        if system.rows.values.iter().any(|value| !value.is_finite()) {
            return Err(Error::Numerical(format!("{source} is not finite")));
        }
        fixed.set_columns(&system);
        // A level that is built a second time will be built a third. Until then its analyses are only memory.
        let will_rebuild = std::mem::replace(&mut self.has_built_closed, true);
        *closed = Some(ClosedLevel::new(patch, &system, grids, will_rebuild, context)?);
        Ok(())
    }

    /// Builds what follows the coarse level: the smoother, or a block preconditioner's cycles.
    fn build_smoother(
        &mut self,
        matrix: &dyn Operator,
        own: Rows,
        scales: &[[f64; 2]],
        is_symmetric: bool,
        context: &Context,
    ) -> Result<()> {
        let Levels { patch, closed, smoother, cycles, block, fixed, .. } = &mut self.levels;
        let mut system = PatchMatrix { is_symmetric, ..patch.matrix(matrix, own, scales)? };
        fixed.set_columns(&system);
        if let Some(closed) = closed.as_ref().filter(|_| context.options.kind.is_block()) {
            *block = None;
            *block = Some(BlockTriangular::new(patch, &system, closed, &self.grids, context)?);
            return Ok(());
        }
        let mut grids = smoother.take().map_or_else(|| std::mem::take(&mut self.grids), Smoother::into_grids);
        *cycles = None;
        check_memory(&mut grids, &system, context)?;
        let smoother = smoother.insert(Smoother::new(patch, &mut system, grids, context)?);
        if context.options.kind.is_enriched() {
            *cycles = Cycles::new(smoother, patch, &system, &context.workers)?;
            self.coarse_source = "the smoother's factors";
        }
        Ok(())
    }
}

/// Refuses the set-up, before any grid is factored, if their factors would not fit.
fn check_memory(grids: &mut [Vec<Grid>; 2], system: &PatchMatrix, context: &Context) -> Result<()> {
    let (Context { options, workers, .. }, unknowns) = (context, system.rows.len());
    // Grids of another size are forecast only against the user's limit. Each factor makes its own claim in any case.
    let is_bounded = options.max_grid_cells == 0 || options.memory_limit == 0;
    if is_bounded && system.rows.columns.len() * MOST_BYTES_PER_ENTRY <= workers.budget.total() {
        return Ok(());
    }
    let workspaces = workers.per_thread(|| GridWorkspace::new(unknowns, &workers.budget));
    let jobs = grids.iter_mut().zip(local_options(options.kind, system.mesh));
    let jobs = jobs.flat_map(|(grids, local)| grids.iter_mut().map(move |grid| (grid, local)));
    let sizes = workers.map(jobs, &workspaces, |(grid, local), space| grid.forecast(system, local, space))?;
    workers.budget.check(sizes.into_iter().sum(), 0)
}

impl Method for Plmm {
    fn forecast(survey: &Survey) -> Option<Forecast> {
        Some(forecast(survey))
    }

    fn set_up(problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
        let mut plmm = Self::decompose(&problem, context, !context.options.coarse_only)?;
        plmm.build(problem, true, context)?;
        Ok(Some(plmm))
    }

    fn update(
        mut self: Box<Self>,
        problem: Problem,
        is_requested: bool,
        context: &Context,
    ) -> Result<Option<Box<dyn Method>>> {
        let kind = context.options.kind;
        context.workers.budget.set_aside(Self::scratch(&problem.rows))?;
        // With no Stokes matrix handed over, the first matrix stood in for it, and that one is gone.
        let can_rebuild = !kind.is_stokes_based() || problem.host.stokes_matrix().is_some();
        self.build(problem, can_rebuild && (is_requested || !kind.freezes_coarse_level()), context)?;
        Ok(Some(self))
    }

    fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        self.levels.apply(matrix, residual, x, context)
    }

    /// Cycles would only solve the old matrix more exactly.
    fn age(&mut self) {
        if let Some((_, smoother)) = self.levels.cycles.take().zip(self.levels.smoother.as_mut()) {
            smoother.free_condensed();
        }
    }

    fn weight(&self) -> usize {
        if self.levels.cycles.is_some() { WORTH_OF_CYCLES } else { 1 }
    }

    fn cost(&self) -> Result<f64> {
        report::cost(&self.levels)
    }

    fn report(&self) -> Result<Report> {
        report::report(&self.levels, self.coarse_source)
    }

    fn coarse_solver(&mut self) -> Option<&mut dyn CoarseSolver> {
        Some(self)
    }
}

impl CoarseSolver for Plmm {
    /// Eq. 23. A type without the paper's coarse level builds one for this call alone.
    fn solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        let (workers, is_temporary) = (&context.workers, self.levels.closed.is_none());
        let prepared = if is_temporary || self.levels.needs_matrix(rhs)? {
            let scales = self.levels.patch.scales(Problem::new(host, context)?.fields)?;
            self.with_coarse_matrix(host, context.options.kind, |plmm, matrix| {
                if is_temporary {
                    plmm.build_closed(matrix, &scales, context)?;
                }
                plmm.levels.set_corrections(Some((matrix, &scales)), rhs, workers)
            })
        } else {
            self.levels.set_corrections(None, rhs, workers)
        };
        let steps = [Step::Corrections, Step::Coarse];
        let result = prepared.and_then(|()| self.levels.compose(steps, host.matrix(), rhs, x, workers));
        self.levels.closed.take_if(|_| is_temporary);
        result
    }

    /// Eq. 18, which is also the step of Eqs. 24 to 26.
    #[cfg(any(feature = "samples", test))]
    fn correct(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        self.levels.compose([Step::BalancedCorrections, Step::Coarse], matrix, residual, x, &context.workers)
    }
}

/// A coarse solver on its own, beside a method that has none. It builds its level anew for each solution.
pub(crate) fn coarse_solver(problem: Problem, context: &Context) -> Result<Box<dyn CoarseSolver>> {
    let mut plmm = Plmm::decompose(&problem, context, false)?;
    plmm.levels.fixed.rows = FixedRows::new(&problem.fields);
    Ok(plmm)
}

/// The subdomain of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg(any(feature = "samples", test))]
pub(crate) enum Group {
    Primary(u32),
    Interface(u32),
    /// An identity or empty row.
    Fixed,
}

/// Each owned row's subdomain.
#[cfg(any(feature = "samples", test))]
pub(crate) fn groups(problem: &Problem, context: &Context) -> Result<Vec<Group>> {
    context.workers.budget.set_aside(Plmm::scratch(&problem.rows))?;
    let parts = Decomposition::new(problem, context, false)?;
    let group = |&group: &u32| match group.checked_sub(parts.primaries as u32) {
        _ if group == crate::linalg::sparse::NONE => Group::Fixed,
        Some(interface) => Group::Interface(interface),
        None => Group::Primary(group),
    };
    Ok(parts.groups.iter().map(group).collect())
}
