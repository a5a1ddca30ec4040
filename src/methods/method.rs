//! What the engine asks of a method, and what it gives one.

use super::{
    host::{Host, Phase},
    options::Options,
};
use crate::{
    Result,
    linalg::sparse::Rows,
    memory::Budget,
    parallel::{Collective, Operator, Workers},
    saddle::{Fields, Survey},
};
use std::{
    cell::{Cell, OnceCell},
    rc::Rc,
    time::Instant,
};

/// What the fields take.
const FIELD_BYTES_PER_ROW: usize = 30;

/// What a set-up usually builds on the way to its factors or levels, such as a decomposition.
const SCRATCH_BYTES_PER_ROW: usize = 70;
const SCRATCH_BYTES_PER_ENTRY: usize = 4;

/// A preconditioner for matrices of one pattern. Every call is collective, and vectors hold this rank's rows.
pub(crate) trait Method {
    /// What it would cost, or `None` if it cannot serve such a matrix.
    fn forecast(survey: &Survey) -> Option<Forecast>
    where
        Self: Sized;

    /// The bytes that a set-up on this rank's `rows` takes beside its factors or levels, less any that it frees.
    fn scratch(rows: &Rows) -> isize
    where
        Self: Sized,
    {
        (SCRATCH_BYTES_PER_ROW * rows.len() + SCRATCH_BYTES_PER_ENTRY * rows.columns.len()) as isize
    }

    /// Builds it for a new pattern. It is `None` if `auto` chose it, and the first steps show that it cannot serve.
    fn set_up(problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>>
    where
        Self: Sized;

    /// Takes new values on the same pattern. With `is_requested`, the parts that its type freezes are rebuilt too.
    /// It gives itself up, so that what it does not keep is freed before the new parts are built.
    fn update(
        self: Box<Self>,
        problem: Problem,
        is_requested: bool,
        context: &Context,
    ) -> Result<Option<Box<dyn Method>>>;

    /// `x` = M⁻¹ `residual`, given the host's current matrix.
    fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()>;

    /// Says that it is kept for a matrix other than the one that it was built for.
    fn age(&mut self) {}

    /// How many plain applications one of its applications is worth.
    fn weight(&self) -> usize {
        1
    }

    /// What an update costs, in plain applications.
    fn cost(&self) -> Result<f64>;

    /// What it has built.
    fn report(&self) -> Result<Report>;

    /// Its coarse level, if that can stand in for the whole problem.
    fn coarse_solver(&mut self) -> Option<&mut dyn CoarseSolver> {
        None
    }
}

/// The paper's coarse level, used on its own as an approximate solver.
pub(crate) trait CoarseSolver {
    /// The coarse solution for `rhs`, correction vectors included, on the fine grid.
    fn solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64], context: &Context) -> Result<()>;

    /// `x` = P (R A P)⁻¹ R `residual`, where P includes the correction vectors of the last [`CoarseSolver::solve`].
    #[cfg(any(feature = "samples", test))]
    fn correct(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64], context: &Context) -> Result<()>;
}

/// The host's current matrix, as a set-up reads it.
pub(crate) struct Problem<'a> {
    pub host: &'a dyn Host,
    /// This rank's rows. They may be the host's own arrays, which must not be held while its callback runs.
    pub rows: Rows<'a>,
    pub fields: Fields<'a>,
    survey: OnceCell<Survey>,
}

impl<'a> Problem<'a> {
    pub fn new(host: &'a dyn Host, context: &'a Context) -> Result<Self> {
        let rows = host.matrix().owned_rows()?;
        context.open_budget(&rows)?;
        let fields = Fields::new(&*context.ranks, &context.workers, &rows, host.hints())?;
        Ok(Self { host, rows, fields, survey: OnceCell::new() })
    }

    /// It is made at the first call, which is collective.
    pub fn survey(&self) -> Result<Survey> {
        if let Some(&survey) = self.survey.get() {
            return Ok(survey);
        }
        let survey = Survey::new(&self.rows, &self.fields)?;
        Ok(*self.survey.get_or_init(|| survey))
    }
}

/// What stays the same over an engine's life.
pub(crate) struct Context {
    pub ranks: Rc<dyn Collective>,
    pub options: Options,
    pub workers: Workers,
    /// Seconds on this rank in each [`Phase`], over all set-ups.
    pub seconds: Cell<[f64; 3]>,
}

impl Context {
    pub fn new(ranks: Rc<dyn Collective>, options: Options) -> Result<Self> {
        Ok(Self {
            ranks,
            workers: Workers::new(options.threads)?.with_budget(Budget::new(options.memory_limit)),
            options,
            seconds: Cell::default(),
        })
    }

    /// Does `work` as a part of `phase`, for our own clock and for the host's profiler.
    pub fn timed<T>(&self, host: &dyn Host, phase: Phase, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let start = Instant::now();
        crate::stage::announce(match phase {
            Phase::Decompose => "set-up: finding the pores and throats",
            Phase::Smoother => "set-up: building the smoothers",
            Phase::Coarse => "set-up: building the coarse level",
        });
        host.log(phase, true);
        let result = work();
        host.log(phase, false);
        let mut seconds = self.seconds.get();
        seconds[phase as usize] += start.elapsed().as_secs_f64();
        self.seconds.set(seconds);
        result
    }

    /// Finds this rank's share of the free memory, for a set-up on its `rows`. Collective.
    fn open_budget(&self, rows: &Rows) -> Result<()> {
        let node = std::fs::read("/proc/sys/kernel/hostname").unwrap_or_default();
        let ranks_on_node = self.ranks.all_gather(&node)?.iter().filter(|&other| *other == node).count();
        self.workers.budget.open(ranks_on_node, FIELD_BYTES_PER_ROW * rows.len())
    }

    /// Refuses levels of this many `bytes` on this rank, if they would pass the limit or the free memory.
    pub fn check_memory(&self, bytes: usize) -> Result<()> {
        self.workers.budget.claim_levels(bytes)
    }
}

/// What a method is expected to cost over all ranks. A unit of work is about a nanosecond of one core.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Forecast {
    pub set_up: f64,
    /// The work of one iteration of GMRES, and their number.
    pub iteration: f64,
    pub iterations: f64,
    pub bytes: f64,
    /// Whether it might not converge at all.
    pub needs_trial: bool,
}

impl Forecast {
    pub fn work(&self) -> f64 {
        self.set_up + self.iterations * self.iteration
    }
}

/// What a method has built.
#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    /// The lines of a view that give its grids or levels.
    pub description: String,
    /// Its memory on this rank.
    pub bytes: usize,
    /// The vector entries that this rank fetches from others in one application, where they are counted.
    pub remote_entries: usize,
}
