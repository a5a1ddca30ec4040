//! Which parts each of the paper's types builds, and when.

use super::{
    decomposition::{Decomposition, Settings},
    report::report,
    state::State,
};
use crate::{
    Options, Result,
    methods::{CoarseSolver, Context, Host, Method, Phase, Problem, Report},
    parallel::Operator,
    saddle::FixedRows,
};

/// The paper's types, and `pores`.
pub(crate) struct Plmm(State);

impl Plmm {
    fn decompose(Problem { host, rows, fields }: &Problem, context: &Context) -> Result<Box<Self>> {
        context.timed(*host, Phase::Decompose, || {
            let parts = Decomposition::new(rows, fields, host.hints(), settings(&context.options), &context.workers)?;
            State::new(context.ranks.clone(), (host.matrix(), rows), fields, parts).map(|state| Self(state).into())
        })
    }

    /// Builds the smoother, and before it the paper's coarse level if the type has one and `with_coarse` is set.
    fn build(&mut self, Problem { host, rows, fields }: Problem, with_coarse: bool, context: &Context) -> Result<()> {
        let (Self(state), Context { options, workers, .. }) = (self, context);
        state.levels.fixed.rows = FixedRows::new(&fields);
        let scales = state.levels.patch.scales(fields)?;
        let with_coarse = with_coarse && (options.kind.needs_closure() || options.coarse_only);
        let rows = Some(rows).filter(|_| !with_coarse);
        if with_coarse {
            let build =
                |state: &mut State, matrix: &dyn Operator| state.build_closed(matrix, &scales, (options, workers));
            context.timed(host, Phase::Coarse, || state.with_coarse_matrix(host, options.kind, build))?;
        }
        if !options.coarse_only {
            let matrix = (host.matrix(), rows.map_or_else(|| host.matrix().owned_rows(), Ok)?);
            context.timed(host, Phase::Smoother, || state.build_smoother(matrix, &scales, context))?;
        }
        Ok(())
    }
}

impl Method for Plmm {
    fn set_up(problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
        let mut plmm = Self::decompose(&problem, context)?;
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
        // With no Stokes matrix handed over, the first matrix stood in for it, and that one is gone.
        let can_rebuild = !kind.is_stokes_based() || problem.host.stokes_matrix().is_some();
        self.build(problem, can_rebuild && (is_requested || !kind.freezes_coarse_level()), context)?;
        Ok(Some(self))
    }

    fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        self.0.levels.apply(matrix, (residual, x), (&context.options, &context.workers))
    }

    fn cost(&self) -> Result<f64> {
        self.0.price()
    }

    fn report(&self) -> Result<Report> {
        report(&self.0)
    }

    fn coarse_solver(&mut self) -> Option<&mut dyn CoarseSolver> {
        Some(self)
    }
}

impl CoarseSolver for Plmm {
    fn solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        let (Self(state), Context { options, workers, .. }) = (self, context);
        let is_temporary = state.levels.closed.is_none();
        if !is_temporary && !state.levels.needs_matrix(rhs)? {
            return state.levels.coarse_solve(host.matrix(), None, (rhs, x), workers);
        }
        let scales = state.levels.patch.scales(Problem::new(host, context)?.fields)?;
        let result = state.with_coarse_matrix(host, options.kind, |state, matrix| {
            if is_temporary {
                state.build_closed(matrix, &scales, (options, workers))?;
            }
            state.levels.coarse_solve(host.matrix(), Some((matrix, &scales)), (rhs, x), workers)
        });
        state.levels.closed.take_if(|_| is_temporary);
        result
    }

    #[cfg(any(feature = "cli", test))]
    fn correct(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()> {
        self.0.levels.apply_coarse(matrix, residual, x, &context.workers)
    }
}

/// A coarse solver on its own, beside a method that has none. It builds its level anew for each solution.
pub(crate) fn coarse_solver(problem: Problem, context: &Context) -> Result<Box<dyn CoarseSolver>> {
    let mut plmm = Plmm::decompose(&problem, context)?;
    plmm.0.levels.fixed.rows = FixedRows::new(&problem.fields);
    Ok(plmm)
}

fn settings(&Options { kind, max_grid_cells, dual_width, coarse_only, inertia_free_depth, .. }: &Options) -> Settings {
    let near_depth = kind.is_geometric().then_some(inertia_free_depth);
    Settings { is_pnm: kind.is_pnm(), max_grid_cells, dual_width, needs_duals: !coarse_only, near_depth }
}

/// The subdomain of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg(any(feature = "cli", test))]
pub(crate) enum Group {
    Primary(u32),
    Interface(u32),
    /// An identity or empty row.
    Fixed,
}

/// Each owned row's subdomain.
#[cfg(any(feature = "cli", test))]
pub(crate) fn groups(Problem { host, rows, fields }: &Problem, context: &Context) -> Result<Vec<Group>> {
    let settings = Settings { needs_duals: false, near_depth: None, ..settings(&context.options) };
    let parts = Decomposition::new(rows, fields, host.hints(), settings, &context.workers)?;
    let group = |&group: &u32| match group.checked_sub(parts.primaries as u32) {
        _ if group == crate::linalg::sparse::NONE => Group::Fixed,
        Some(interface) => Group::Interface(interface),
        None => Group::Primary(group),
    };
    Ok(parts.groups.iter().map(group).collect())
}
