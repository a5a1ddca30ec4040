//! One preconditioner's life cycle, behind every interface: what each set-up keeps and what it rebuilds.

use super::{
    Host, Kind, Options, Phase, Summary,
    closed_level::ClosedLevel,
    fixed::FixedRows,
    grid::{Bench, Grid},
    levels::Levels,
    patch::{Patch, System},
    smoother::Smoother,
    summary::Sizes,
};
use crate::{
    Error, Result,
    decompose::{Decomposition, Fields, Role, Settings},
    parallel::{Collective, Operator, Workers},
    sparse::{Lists, NONE, Rows},
};
use std::{rc::Rc, time::Instant};

/// No grid of the default size takes more bytes per unknown, so within this a forecast is not worth its time.
const MOST_BYTES_PER_UNKNOWN: usize = 4000;

/// The subdomain of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

struct State {
    levels: Levels,
    /// The roles that the decomposition was made for. A host may fix other rows without changing its pattern.
    roles: Vec<Role>,
    near_rows: Vec<u32>,
    remote_entries: usize,
    closed_builds: usize,
}

/// The matrix of a closed coarse level.
enum CoarseMatrix<'a> {
    Borrowed(&'a dyn Operator),
    Modified(Box<dyn Operator + 'a>),
}

impl CoarseMatrix<'_> {
    fn get(&self) -> &dyn Operator {
        match self {
            Self::Borrowed(matrix) => *matrix,
            Self::Modified(matrix) => &**matrix,
        }
    }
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
        crate::lap("before");
        let (ranks, state) = (self.ranks.clone(), self.state.take().filter(|_| same_pattern));
        let rows = host.matrix().owned_rows()?;
        let fields = Fields::new(&*ranks, &self.workers, &rows, host.hints())?;
        let roles = &fields.roles[..rows.len()];
        let is_stale = ranks.any(state.as_ref().is_none_or(|state| state.roles != roles))?;
        let mut state = match state.filter(|_| !is_stale) {
            Some(state) => state,
            None => self.timed(host, Phase::Decompose, |engine| engine.decompose(host, rows, &fields))?,
        };

        let (kind, is_due) = (self.options.kind, std::mem::take(&mut self.is_rebuild_due) || is_stale);
        let has_closed_level =
            self.options.coarse_only || !matches!(kind, Kind::Auto | Kind::Smoother | Kind::SmootherPnm);
        let is_frozen = kind.is_geometric() || kind.is_stokes_based() || self.options.freeze_smoothers;
        let keeps_first = kind.is_stokes_based() && host.stokes_matrix().is_none() && !is_stale;
        let builds_closed = has_closed_level && (is_due || !is_frozen) && !keeps_first;
        let builds_smoother = !self.options.coarse_only && (is_due || !self.options.freeze_smoothers);
        if builds_closed || builds_smoother {
            let fixed = FixedRows::new(&fields);
            let scales = state.levels.patch.scales(fields)?;
            crate::lap("patch");
            state.levels.fixed = fixed;
            if builds_closed {
                self.timed(host, Phase::Coarse, |engine| engine.build_closed(host, &mut state, &scales))?;
            }
            if builds_smoother {
                self.timed(host, Phase::Smoother, |engine| engine.build_smoother(host, &mut state.levels, &scales))?;
            }
            self.summarise(&state)?;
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
        state.levels.apply(matrix, (residual, x), (&self.options, &self.workers))
    }

    /// The coarse approximate solution for `rhs`, correction vectors included, on the fine grid.
    pub fn coarse_solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        ready(&mut self.state, rhs, x)?;
        let mut state = self.state.take().ok_or_else(not_set_up)?;
        let scales = |engine: &Self, state: &State| {
            let rows = host.matrix().owned_rows()?;
            state.levels.patch.scales(Fields::new(&*engine.ranks, &engine.workers, &rows, host.hints())?)
        };
        if state.levels.closed.is_none() {
            let scales = scales(self, &state)?;
            self.timed(host, Phase::Coarse, |engine| engine.build_closed(host, &mut state, &scales))?;
        }
        let mut inputs = None;
        if state.levels.needs_matrix(rhs)? {
            inputs = Some((self.coarse_matrix(host, &state)?, scales(self, &state)?));
        }
        let inputs = inputs.as_ref().map(|(matrix, scales)| (matrix.get(), &scales[..]));
        state.levels.coarse_solve(host.matrix(), inputs, (rhs, x), &self.workers)?;
        if state.levels.smoother.is_some()
            && matches!(self.options.kind, Kind::Auto | Kind::Smoother | Kind::SmootherPnm)
        {
            state.levels.closed = None;
        }
        self.state = Some(state);
        Ok(())
    }

    /// The bare coarse level, `x` = P (R A P)⁻¹ R `residual`: what a coarse Newton step applies.
    /// P includes the correction vectors of the last [`Engine::coarse_solve`].
    pub fn apply_coarse_level(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        ready(&mut self.state, residual, x)?.levels.apply_coarse(matrix, residual, x, &self.workers)
    }

    /// Each owned row's subdomain.
    pub fn groups(&mut self, host: &dyn Host) -> Result<Vec<Group>> {
        let rows = host.matrix().owned_rows()?;
        let fields = Fields::new(&*self.ranks, &self.workers, &rows, host.hints())?;
        let settings = Settings { needs_duals: false, near_depth: None, ..self.settings() };
        let Decomposition { groups, primaries, .. } =
            Decomposition::new(&rows, &fields, host.hints(), settings, &self.workers)?;
        let group = |group: u32| match group.checked_sub(primaries as u32) {
            _ if group == NONE => Group::Fixed,
            Some(interface) => Group::Interface(interface),
            None => Group::Primary(group),
        };
        Ok(groups.into_iter().map(group).collect())
    }

    /// `None` before the first set-up.
    pub fn summary(&self) -> Option<&Summary> {
        self.state.as_ref().map(|_| &self.summary)
    }

    fn settings(&self) -> Settings {
        let Options { kind, max_grid_cells, dual_width, coarse_only, inertia_free_depth, .. } = self.options;
        let near_depth = kind.is_geometric().then_some(inertia_free_depth);
        Settings { is_pnm: kind.is_pnm(), max_grid_cells, dual_width, needs_duals: !coarse_only, near_depth }
    }

    fn timed<T>(&mut self, host: &dyn Host, phase: Phase, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let start = Instant::now();
        host.log(phase, true);
        let result = work(self);
        host.log(phase, false);
        self.summary.seconds[phase as usize] += start.elapsed().as_secs_f64();
        result
    }

    fn decompose(&self, host: &dyn Host, rows: Rows, fields: &Fields) -> Result<State> {
        let mut decomposition = Decomposition::new(&rows, fields, host.hints(), self.settings(), &self.workers)?;
        let (roles, near_rows) = (fields.roles[..rows.len()].to_vec(), std::mem::take(&mut decomposition.near_rows));
        drop(rows);
        let (patch, members) = Patch::new(self.ranks.clone(), host.matrix(), fields, decomposition)?;
        let grids = |members: Lists| members.iter().map(Grid::new).collect();
        let duals = if self.options.coarse_only { Vec::new() } else { grids(members.duals) };
        let remote_entries = patch.remote_entries(&fields.halo.layout.owned);
        let levels = Levels::new(patch, [grids(members.primaries), duals]);
        Ok(State { levels, roles, near_rows, remote_entries, closed_builds: 0 })
    }

    fn coarse_matrix<'a>(&mut self, host: &'a dyn Host, state: &State) -> Result<CoarseMatrix<'a>> {
        let kind = self.options.kind;
        let matrix;
        (self.summary.coarse_source, matrix) = match host.stokes_matrix() {
            _ if kind.is_geometric() => {
                ("the modified Jacobian", CoarseMatrix::Modified(host.modified_jacobian(&state.near_rows)?))
            }
            Some(stokes) if kind.is_stokes_based() => ("the Stokes matrix handed over", CoarseMatrix::Borrowed(stokes)),
            None if kind.is_stokes_based() => ("the first matrix seen", CoarseMatrix::Borrowed(host.matrix())),
            _ => ("the current matrix", CoarseMatrix::Borrowed(host.matrix())),
        };
        Ok(matrix)
    }

    fn build_closed(&mut self, host: &dyn Host, state: &mut State, scales: &[[f64; 2]]) -> Result<()> {
        let matrix = self.coarse_matrix(host, state)?;
        let Levels { patch, closed, smoother, grids: [primaries, _], fixed, .. } = &mut state.levels;
        let grids = match (closed.take(), smoother) {
            (Some(closed), _) => closed.into_grids(),
            (None, Some(smoother)) => {
                smoother.primaries.iter().map(|primary| Grid::new(&primary.grid.members)).collect()
            }
            (None, None) if self.options.coarse_only => std::mem::take(primaries),
            (None, None) => primaries.iter().map(|grid| Grid::new(&grid.members)).collect(),
        };
        let system = patch.system(matrix.get(), scales)?;
        if system.matrix.len() != patch.len() {
            let (source, size) = (self.summary.coarse_source, system.matrix.len());
            return Err(Error::Input(format!("{source} has {size} rows, but the matrix has {}", patch.len())));
        }
        if system.matrix.values.iter().any(|value| !value.is_finite()) {
            return Err(Error::Numerical(format!("{} is not finite", self.summary.coarse_source)));
        }
        fixed.set_columns(&system);
        // A level that is built a second time will be built a third. Until then its analyses are only memory.
        *closed =
            Some(ClosedLevel::new((patch, &system), grids, state.closed_builds > 0, (&self.options, &self.workers))?);
        state.closed_builds += 1;
        Ok(())
    }

    fn build_smoother(&mut self, host: &dyn Host, levels: &mut Levels, scales: &[[f64; 2]]) -> Result<()> {
        let mut grids = levels.smoother.take().map_or_else(|| std::mem::take(&mut levels.grids), Smoother::into_grids);
        let system = levels.patch.system(host.matrix(), scales)?;
        self.check_memory(&mut grids, &system)?;
        levels.fixed.set_columns(&system);
        levels.smoother = Some(Smoother::new((&levels.patch, &system), grids, &self.options, &self.workers)?);
        if self.options.kind == Kind::Auto {
            self.summary.coarse_source = "the smoother's factors";
        }
        Ok(())
    }

    fn check_memory(&self, grids: &mut [Vec<Grid>; 2], system: &System) -> Result<()> {
        let (limit, unknowns) = (self.options.memory_limit, system.matrix.len());
        if limit == 0 || (unknowns * MOST_BYTES_PER_UNKNOWN <= limit && self.options.max_grid_cells == 0) {
            return Ok(());
        }
        let benches = self.workers.per_thread(|| Bench::new(unknowns));
        let sizes =
            self.workers.map(grids.iter_mut().flatten(), &benches, |grid, bench| Ok(grid.forecast(system, bench)))?;
        match sizes.into_iter().sum::<usize>() {
            bytes if bytes <= limit => Ok(()),
            bytes => Err(Error::Memory(format!(
                "the factors need {:.0} MB on one rank, but the limit is {:.0} MB: use more ranks, smaller grids or \
                 the coarse solution alone",
                bytes as f64 * 1e-6,
                limit as f64 * 1e-6
            ))),
        }
    }

    fn summarise(&mut self, State { levels, remote_entries, .. }: &State) -> Result<()> {
        let (ranks, summary) = (&*self.ranks, &mut self.summary);
        let (smoother, closed) = (levels.smoother.as_ref(), levels.closed.as_ref());
        let primaries: Vec<&Grid> = match smoother {
            Some(smoother) => smoother.primaries.iter().map(|primary| &primary.grid).collect(),
            None => closed.iter().flat_map(|closed| &closed.pores).map(|pore| &pore.grid).collect(),
        };
        let duals = smoother.iter().flat_map(|smoother| &smoother.duals).map(|dual| &dual.grid);
        summary.primary_grids = Sizes::new(ranks, primaries.iter().map(|grid| grid.len()))?;
        summary.dual_grids = Sizes::new(ranks, duals.clone().map(Grid::len))?;
        let own = smoother.and_then(|smoother| smoother.coarse.as_ref()).map(|(problem, _)| problem);
        let problem = closed.map(|closed| &closed.problem).or(own);
        summary.coarse_unknowns = problem.map_or(0, |problem| problem.size);
        summary.is_coarse_distributed = problem.is_some_and(|problem| problem.is_distributed());
        let bytes = smoother.map_or(0, Smoother::bytes) + closed.map_or(0, ClosedLevel::bytes) + 6 * levels.patch.len();
        let pivoted = primaries.into_iter().chain(duals).filter(|grid| grid.is_pivoted()).count();
        [summary.bytes, summary.pivoted_grids, summary.remote_entries] =
            ranks.sum([bytes, pivoted, *remote_entries])?;
        summary.imbalance = (ranks.max(bytes)? * ranks.size()) as f64 / summary.bytes.max(1) as f64;
        summary.factorisations += 1;
        Ok(())
    }
}

fn ready<'a>(state: &'a mut Option<State>, input: &[f64], output: &[f64]) -> Result<&'a mut State> {
    let state = state.as_mut().ok_or_else(not_set_up)?;
    match [input.len(), output.len()].into_iter().find(|&length| length != state.roles.len()) {
        Some(length) => {
            Err(Error::Input(format!("a vector has {length} entries, but the matrix has {} rows", state.roles.len())))
        }
        None => Ok(state),
    }
}

fn not_set_up() -> Error {
    Error::Input("the preconditioner has not been set up, or its set-up failed".into())
}
