//! One preconditioner's life cycle, behind every interface: what each set-up keeps and what it rebuilds.

use super::{
    Host, Kind, Options, Phase, Summary,
    choice::choose,
    fixed::FixedRows,
    gridless::Gridless,
    reuse::{Ledger, signatures},
    state::State,
};
use crate::{
    Error, Result,
    decompose::{Decomposition, Fields, Role, Settings},
    error::check_finite,
    parallel::{Collective, Operator, Workers},
    sparse::Rows,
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
    built: Option<Built>,
    is_rebuild_due: bool,
    summary: Summary,
}

/// What the set-ups so far have left. A gridless method has a decomposition only if a coarse solution needed one.
#[derive(Default)]
struct Built {
    /// The roles that it was made for. A host may fix other rows without changing its pattern.
    roles: Vec<Role>,
    state: Option<State>,
    gridless: Option<Gridless>,
    ledger: Option<Ledger>,
    /// The gridless methods that turned out not to suit this host.
    shunned: Vec<Kind>,
}

impl Engine {
    /// Other options need another engine.
    pub fn new(ranks: Rc<dyn Collective>, options: Options) -> Result<Self> {
        if options.smoothing_stages == 0 {
            return Err(Error::Input("the number of smoothing stages is 0, but must be at least 1".into()));
        }
        let workers = Workers::new(options.threads)?;
        Ok(Self { ranks, options, workers, built: None, is_rebuild_due: false, summary: Summary::default() })
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Builds for the host's current matrix what the type's rebuild rule asks for.
    /// With `same_pattern` (and the same size and hints) the decomposition is kept.
    pub fn set_up(&mut self, host: &dyn Host, same_pattern: bool) -> Result<()> {
        let (ranks, old) = (self.ranks.clone(), self.built.take().filter(|_| same_pattern));
        let rows = host.matrix().owned_rows()?;
        let fields = Fields::new(&*ranks, &self.workers, &rows, host.hints())?;
        let roles = &fields.roles[..rows.len()];
        let is_new = ranks.any(old.as_ref().is_none_or(|old| old.roles != roles))?;
        let mut built = old.filter(|_| !is_new).unwrap_or_else(|| Built { roles: roles.to_vec(), ..Built::default() });

        let Options { kind, reuse_factors, coarse_only, freeze_smoothers, .. } = self.options;
        let is_due = std::mem::take(&mut self.is_rebuild_due) || is_new;
        let signatures = (kind.is_enriched() && reuse_factors && !coarse_only).then(|| signatures(&rows, &fields));
        let is_slow =
            kind == Kind::Auto && built.gridless.is_some() && built.ledger.as_ref().is_some_and(Ledger::is_slow);
        built.shunned.extend(built.gridless.as_ref().filter(|_| is_slow).map(Gridless::kind));
        let builds_smoother = match built.ledger.as_mut().zip(signatures.as_ref()) {
            _ if coarse_only || is_due || freeze_smoothers => is_due && !coarse_only,
            Some((ledger, signatures)) => is_slow || ledger.is_refactoring_due(signatures, &fields)?,
            None => true,
        };
        let is_frozen = kind.is_geometric() || kind.is_stokes_based() || freeze_smoothers;
        let keeps_first = kind.is_stokes_based() && host.stokes_matrix().is_none() && !is_new;
        let builds_closed = (kind.needs_closure() || coarse_only) && (is_due || !is_frozen) && !keeps_first;
        if builds_closed || builds_smoother {
            built.gridless = None;
            let chosen = choose(&self.options, host.hints(), &rows, &fields)?;
            if let Some(chosen) = chosen.filter(|chosen| !built.shunned.contains(chosen)) {
                built.state = None;
                let build =
                    || self.workers.awake(|| Gridless::new(chosen, (&rows, &fields), &self.options, &self.workers));
                built.gridless = timed(host, Phase::Smoother, &mut self.summary, build)?;
                built.shunned.extend(built.gridless.is_none().then_some(chosen));
            }
            let price = match &built.gridless {
                Some(gridless) => gridless.summarise(&*ranks, &mut self.summary).map(|()| Gridless::PRICE)?,
                None => {
                    let state = built.state.take().map_or_else(|| self.decompose(host, &rows, &fields), Ok)?;
                    let state = built.state.insert(state);
                    self.build_grids(state, (host, rows, fields), [builds_closed, builds_smoother])?;
                    state.price()?
                }
            };
            built.ledger = signatures.map(|signatures| Ledger::new(signatures, price));
        }
        self.built = Some(built);
        Ok(())
    }

    fn decompose(&mut self, host: &dyn Host, rows: &Rows, fields: &Fields) -> Result<State> {
        timed(host, Phase::Decompose, &mut self.summary, || {
            let parts = Decomposition::new(rows, fields, host.hints(), decomposition(&self.options), &self.workers)?;
            State::new(self.ranks.clone(), (host.matrix(), rows), fields, parts)
        })
    }

    fn build_grids(
        &mut self,
        state: &mut State,
        (host, rows, fields): (&dyn Host, Rows, Fields),
        [builds_closed, builds_smoother]: [bool; 2],
    ) -> Result<()> {
        let (settings, summary) = ((&self.options, &self.workers), &mut self.summary);
        state.levels.fixed = FixedRows::new(&fields);
        let scales = state.levels.patch.scales(fields)?;
        // The rows may be the host's own arrays, which must not be held while its callback runs.
        let rows = Some(rows).filter(|_| !builds_closed);
        if builds_closed {
            let build = |state: &mut State, matrix: &dyn Operator| state.build_closed(matrix, &scales, settings);
            timed(host, Phase::Coarse, summary, || state.with_coarse_matrix(host, self.options.kind, build))?;
        }
        if builds_smoother {
            let matrix = (host.matrix(), rows.map_or_else(|| host.matrix().owned_rows(), Ok)?);
            timed(host, Phase::Smoother, summary, || state.build_smoother(matrix, &scales, settings))?;
        }
        state.summarise(summary)
    }

    /// Makes the next set-up rebuild the coarse level and the smoothers, whatever the rule.
    pub fn request_rebuild(&mut self) {
        self.is_rebuild_due = true;
    }

    /// `x` = M⁻¹ `residual`, given the matrix of the last set-up.
    pub fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        let built = Built::fitting(&mut self.built, residual, x, &self.workers)?;
        built.ledger.iter_mut().for_each(Ledger::count_application);
        let (options, workers) = (&self.options, &self.workers);
        match &mut built.gridless {
            Some(gridless) => workers.awake(|| gridless.apply(matrix, (residual, x), workers)),
            None => built.grids()?.levels.apply(matrix, (residual, x), (options, workers)),
        }
    }

    /// The product of a whole matrix with `x`, on the engine's threads.
    ///
    /// # Safety
    /// The matrix is square: each column is one of its rows.
    #[cfg(feature = "petsc")]
    pub unsafe fn multiply(&self, matrix: &Rows, x: &[f64], product: &mut [f64]) -> Result<()> {
        check_lengths([x, product], matrix.len())?;
        self.workers.fill(product, |row| {
            matrix.prefetch(row);
            // SAFETY: `x` has an entry for each row. Checks would take up to a quarter of the product's time.
            matrix.entries(row).fold(0.0, |sum, (column, value)| sum + value * unsafe { x.get_unchecked(column) })
        });
        Ok(())
    }

    /// The coarse approximate solution for `rhs`, correction vectors included, on the fine grid.
    pub fn coarse_solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        let ranks = self.ranks.clone();
        if Built::fitting(&mut self.built, rhs, x, &self.workers)?.state.is_none() {
            let rows = host.matrix().owned_rows()?;
            let fields = Fields::new(&*ranks, &self.workers, &rows, host.hints())?;
            let mut state = self.decompose(host, &rows, &fields)?;
            state.levels.fixed = FixedRows::new(&fields);
            self.built.as_mut().ok_or_else(not_set_up)?.state = Some(state);
        }
        let Self { options, workers, built, .. } = self;
        let state = built.as_mut().ok_or_else(not_set_up)?.grids()?;
        let is_temporary = state.levels.closed.is_none();
        if !is_temporary && !state.levels.needs_matrix(rhs)? {
            return state.levels.coarse_solve(host.matrix(), None, (rhs, x), workers);
        }
        let fields = Fields::new(&*ranks, workers, &host.matrix().owned_rows()?, host.hints())?;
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
        let state = Built::fitting(&mut self.built, residual, x, &self.workers)?.grids()?;
        state.levels.apply_coarse(matrix, residual, x, &self.workers)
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
        self.built.as_ref().map(|_| &self.summary)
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

impl Built {
    /// What was built, once two vectors are seen to fit it.
    fn fitting<'a>(
        built: &'a mut Option<Self>,
        input: &[f64],
        output: &[f64],
        workers: &Workers,
    ) -> Result<&'a mut Self> {
        let built = built.as_mut().ok_or_else(not_set_up)?;
        check_lengths([input, output], built.roles.len())?;
        if workers.any(input, |value| !value.is_finite()) {
            check_finite("right-hand side", input)?;
        }
        Ok(built)
    }

    fn grids(&mut self) -> Result<&mut State> {
        self.state
            .as_mut()
            .ok_or_else(|| Error::Input("this method has no coarse level that can be applied alone".into()))
    }
}

fn check_lengths(vectors: [&[f64]; 2], rows: usize) -> Result<()> {
    match vectors.into_iter().map(<[_]>::len).find(|&length| length != rows) {
        Some(length) => Err(Error::Input(format!("a vector has {length} entries for this rank's {rows} rows"))),
        None => Ok(()),
    }
}

fn not_set_up() -> Error {
    Error::Input("the preconditioner is not set up".into())
}
