//! One preconditioner's life cycle, behind every interface: what each set-up keeps and what it rebuilds.

use super::{
    Host, Kind, Options, Phase, Summary,
    fixed::FixedRows,
    reuse::{Ledger, signatures},
    state::State,
};
use crate::{
    Error, Result,
    decompose::{Decomposition, Fields, Settings},
    parallel::{Collective, Operator, Workers},
};
use std::{rc::Rc, time::Instant};

/// The subdomain of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg(any(feature = "cli", test))]
pub(crate) enum Group {
    Primary(u32),
    Interface(u32),
    /// An identity or empty row.
    Fixed,
}

/// Vectors hold this rank's rows. Methods that return a `Result` are collective.
/// After a failed set-up, the next one starts afresh.
pub(crate) struct Engine {
    ranks: Rc<dyn Collective>,
    options: Options,
    workers: Workers,
    state: Option<State>,
    is_rebuild_due: bool,
    summary: Summary,
}

impl Engine {
    /// Other options need another engine.
    pub fn new(ranks: Rc<dyn Collective>, options: Options) -> Result<Self> {
        if options.smoothing_stages == 0 {
            return Err(Error::Input("the number of smoothing stages is 0, but must be at least 1".into()));
        }
        let workers = Workers::new(options.threads)?;
        Ok(Self { ranks, options, workers, state: None, is_rebuild_due: false, summary: Summary::default() })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Builds for the host's current matrix what the type's rebuild rule asks for.
    /// With `same_pattern` (and the same size and hints) the decomposition is kept.
    pub fn set_up(&mut self, host: &dyn Host, same_pattern: bool) -> Result<()> {
        let Self { ranks, options, workers, summary, .. } = self;
        let (kind, settings, old) = (options.kind, (&*options, &*workers), self.state.take().filter(|_| same_pattern));
        let rows = host.matrix().owned_rows()?;
        let fields = Fields::new(&**ranks, workers, &rows, host.hints())?;
        let may_reuse = kind == Kind::Auto && options.reuse_factors && !options.coarse_only;
        let signatures = may_reuse.then(|| signatures(&rows, &fields));
        let is_new = ranks.any(old.as_ref().is_none_or(|old| old.roles != fields.roles[..rows.len()]))?;
        let mut state = match old.filter(|_| !is_new) {
            Some(state) => state,
            None => timed(host, Phase::Decompose, summary, || {
                let parts = Decomposition::new(&rows, &fields, host.hints(), decomposition(options), workers)?;
                State::new(ranks.clone(), (host.matrix(), &rows), &fields, parts)
            })?,
        };

        let is_due = std::mem::take(&mut self.is_rebuild_due) || is_new;
        let is_frozen = kind.is_geometric() || kind.is_stokes_based() || options.freeze_smoothers;
        let keeps_first = kind.is_stokes_based() && host.stokes_matrix().is_none() && !is_new;
        let builds_closed = (kind.needs_closure() || options.coarse_only) && (is_due || !is_frozen) && !keeps_first;
        let builds_smoother = match state.ledger.as_mut().zip(signatures.as_ref()) {
            _ if options.coarse_only || is_due || options.freeze_smoothers => is_due && !options.coarse_only,
            Some((ledger, signatures)) => ledger.is_refactoring_due(signatures, &fields)?,
            None => true,
        };
        if builds_closed || builds_smoother {
            state.levels.fixed = FixedRows::new(&fields);
            let scales = state.levels.patch.scales(fields)?;
            // The rows may be the host's own arrays, which must not be held while its callback runs.
            let rows = Some(rows).filter(|_| !builds_closed);
            if builds_closed {
                let build = |state: &mut State, matrix: &dyn Operator| state.build_closed(matrix, &scales, settings);
                timed(host, Phase::Coarse, summary, || state.with_coarse_matrix(host, kind, build))?;
            }
            if builds_smoother {
                let matrix = (host.matrix(), rows.map_or_else(|| host.matrix().owned_rows(), Ok)?);
                timed(host, Phase::Smoother, summary, || state.build_smoother(matrix, &scales, settings))?;
                let work = state.work()?;
                state.ledger = signatures.map(|signatures| Ledger::new(signatures, work));
            }
            state.summarise(summary)?;
        }
        self.state = Some(state);
        Ok(())
    }

    /// Makes the next set-up rebuild the coarse level and the smoothers, whatever the rule.
    pub fn request_rebuild(&mut self) {
        self.is_rebuild_due = true;
    }

    /// `x` = M⁻¹ `residual`, given the matrix of the last set-up.
    pub fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        let state = ready(&mut self.state, residual, x)?;
        state.ledger.iter_mut().for_each(Ledger::count_application);
        state.levels.apply(matrix, (residual, x), (&self.options, &self.workers))
    }

    /// The coarse approximate solution for `rhs`, correction vectors included, on the fine grid.
    pub fn coarse_solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        let Self { ranks, options, workers, state, .. } = self;
        let state = ready(state, rhs, x)?;
        let is_temporary = state.levels.closed.is_none();
        if !is_temporary && !state.levels.needs_matrix(rhs)? {
            return state.levels.coarse_solve(host.matrix(), None, (rhs, x), workers);
        }
        let fields = Fields::new(&**ranks, workers, &host.matrix().owned_rows()?, host.hints())?;
        let scales = state.levels.patch.scales(fields)?;
        let result = state.with_coarse_matrix(host, options.kind, |state, matrix| {
            if is_temporary {
                state.build_closed(matrix, &scales, (options, workers))?;
            }
            state.levels.coarse_solve(host.matrix(), Some((matrix, &scales)), (rhs, x), workers)
        });
        state.levels.closed.take_if(|_| is_temporary);
        result
    }

    /// The bare coarse level, `x` = P (R A P)⁻¹ R `residual`: what a coarse Newton step applies.
    /// P includes the correction vectors of the last [`Engine::coarse_solve`].
    #[cfg(any(feature = "cli", test))]
    pub fn apply_coarse_level(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        ready(&mut self.state, residual, x)?.levels.apply_coarse(matrix, residual, x, &self.workers)
    }

    /// Each owned row's subdomain. It decomposes, and factors nothing.
    #[cfg(any(feature = "cli", test))]
    pub fn groups(&mut self, host: &dyn Host) -> Result<Vec<Group>> {
        let rows = host.matrix().owned_rows()?;
        let fields = Fields::new(&*self.ranks, &self.workers, &rows, host.hints())?;
        let settings = Settings { needs_duals: false, near_depth: None, ..decomposition(&self.options) };
        let parts = Decomposition::new(&rows, &fields, host.hints(), settings, &self.workers)?;
        let group = |&group: &u32| match group.checked_sub(parts.primaries as u32) {
            _ if group == crate::sparse::NONE => Group::Fixed,
            Some(interface) => Group::Interface(interface),
            None => Group::Primary(group),
        };
        Ok(parts.groups.iter().map(group).collect())
    }

    /// `None` before the first set-up.
    pub fn summary(&self) -> Option<&Summary> {
        self.state.as_ref().map(|_| &self.summary)
    }
}

fn decomposition(
    &Options { kind, max_grid_cells, dual_width, coarse_only, inertia_free_depth, .. }: &Options,
) -> Settings {
    let near_depth = kind.is_geometric().then_some(inertia_free_depth);
    Settings { is_pnm: kind.is_pnm(), max_grid_cells, dual_width, needs_duals: !coarse_only, near_depth }
}

fn timed<T>(host: &dyn Host, phase: Phase, summary: &mut Summary, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    host.log(phase, true);
    let result = work();
    host.log(phase, false);
    summary.seconds[phase as usize] += start.elapsed().as_secs_f64();
    result
}

fn ready<'a>(state: &'a mut Option<State>, input: &[f64], output: &[f64]) -> Result<&'a mut State> {
    let state = state.as_mut().ok_or_else(|| Error::Input("the preconditioner is not set up".into()))?;
    let rows = state.roles.len();
    match [input.len(), output.len()].into_iter().find(|&length| length != rows) {
        Some(length) => Err(Error::Input(format!("a vector has {length} entries for this rank's {rows} rows"))),
        None => Ok(state),
    }
}
