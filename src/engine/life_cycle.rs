//! What each set-up keeps, and what it rebuilds.

use super::{
    catalogue,
    choice::{Choice, Progress, Setbacks},
    reuse::{ReusePolicy, SLOW_SOLVE},
    summary::Summary,
};
use crate::{
    Error, Kind, Options, Result,
    error::check_finite,
    interrupt,
    methods::{CoarseSolver, Context, Host, Method, Problem, plmm},
    parallel::{Collective, Operator},
    saddle::Role,
};
use std::rc::Rc;

/// Vectors hold this rank's rows. Methods that return a `Result` are collective.
/// After a failed set-up, the next one starts afresh.
pub(crate) struct Engine {
    context: Rc<Context>,
    built: Option<Built>,
    is_rebuild_requested: bool,
    summary: Summary,
}

/// What the set-ups on one pattern have left.
struct Built {
    /// The roles that it was made for. A host may fix other rows without changing its pattern.
    roles: Vec<Role>,
    choice: Choice,
    method: Box<dyn Method>,
    reuse: Option<ReusePolicy>,
    setbacks: Setbacks,
    /// Made when a coarse solution is asked of a method that has none.
    coarse_solver: Option<Box<dyn CoarseSolver>>,
}

impl Engine {
    /// Other options need another engine.
    pub fn new(ranks: Rc<dyn Collective>, options: Options) -> Result<Self> {
        if options.smoothing_stages == 0 {
            return Err(Error::Input("the number of smoothing stages is 0, but must be at least 1".into()));
        }
        let context = Context::new(ranks, options)?.into();
        Ok(Self { context, built: None, is_rebuild_requested: false, summary: Summary::default() })
    }

    pub fn options(&self) -> &Options {
        &self.context.options
    }

    /// Its ranks and threads, for a host that shares them.
    #[cfg(feature = "samples")]
    pub fn context(&self) -> Rc<Context> {
        self.context.clone()
    }

    /// Builds for the host's current matrix. It has the `same_pattern` only if the size and the hints are the same too.
    pub fn set_up(&mut self, host: &dyn Host, same_pattern: bool) -> Result<()> {
        let (context, old) = (self.context.clone(), self.built.take().filter(|_| same_pattern));
        let problem = Problem::new(host, &context)?;
        let roles = &problem.fields.roles[..problem.rows.len()];
        let has_same_roles = !context.ranks.any(old.as_ref().is_none_or(|old| old.roles != roles))?;
        let is_requested = std::mem::take(&mut self.is_rebuild_requested);
        self.built = Some(match old {
            // The same pattern: what is there takes the new values.
            Some(old) if has_same_roles => self.update(old, problem, is_requested)?,
            // Other fixed rows make a new pattern.
            Some(old) => {
                drop(old);
                self.build(problem, None, Vec::new())?
            }
            // The first call, or the host has a new pattern.
            None => self.build(problem, None, Vec::new())?,
        });
        Ok(())
    }

    /// Keeps the method as it is while that is cheaper than rebuilding it.
    fn update(&mut self, mut old: Built, problem: Problem, is_requested: bool) -> Result<Built> {
        let is_slow = old.reuse.as_ref().is_some_and(ReusePolicy::was_slow)
            && old.suffers_setback(Progress { iterations: SLOW_SOLVE, reduction: 0.0, target: 0.0 });
        let is_stale = match &mut old.reuse {
            _ if is_requested => true,
            _ if self.context.options.freezes_everything() => false,
            Some(reuse) => {
                is_slow || reuse.is_rebuild_due(&problem)? || old.choice.is_outdated(&problem, reuse.cost)?
            }
            None => true,
        };
        if !is_stale {
            if old.reuse.as_ref().is_none_or(|reuse| !reuse.is_fresh()) {
                old.method.age();
            }
            return Ok(old);
        }
        self.build(problem, Some((old.choice.kind, old.method, is_requested)), old.setbacks)
    }

    /// Chooses a method and builds it, from the `old` one if that is of the same type.
    fn build(
        &mut self,
        problem: Problem,
        old: Option<(Kind, Box<dyn Method>, bool)>,
        mut setbacks: Setbacks,
    ) -> Result<Built> {
        let (context, host) = (self.context.clone(), problem.host);
        let choice = Choice::new(&problem, &context, &setbacks)?;
        let kind = choice.kind;
        let roles = problem.fields.roles[..problem.rows.len()].to_vec();
        let mut reuse = context.options.reuses_factors().then(|| ReusePolicy::new(&problem));
        let method = match old.filter(|old| old.0 == kind) {
            Some((_, method, is_requested)) => method.update(problem, is_requested, &context)?,
            None => catalogue::set_up(kind, problem, &context)?,
        };
        let Some(method) = method else {
            setbacks.insert(0, (kind, f64::INFINITY));
            return self.build(Problem::new(host, &context)?, None, setbacks);
        };
        if let Some(reuse) = &mut reuse {
            reuse.cost = method.cost()?;
        }
        self.summary.record(&*context.ranks, method.report()?)?;
        self.summary.description.insert_str(0, &choice.reason);
        self.summary.seconds = context.seconds.get();
        Ok(Built { roles, choice, method, reuse, setbacks, coarse_solver: None })
    }

    /// Lets `auto` give up a method with which a solve goes too slowly. True if it has built another, so the host may
    /// call this only where its Krylov method can take a new preconditioner.
    pub fn reconsider(&mut self, host: &dyn Host, progress: Progress) -> Result<bool> {
        let Some(old) = self.built.take_if(|built| built.suffers_setback(progress)) else { return Ok(false) };
        drop(old.method);
        let context = self.context.clone();
        self.built = Some(self.build(Problem::new(host, &context)?, None, old.setbacks)?);
        Ok(true)
    }

    /// Makes the next set-up rebuild the coarse level and the smoothers, whatever the rule.
    pub fn request_rebuild(&mut self) {
        self.is_rebuild_requested = true;
    }

    /// Marks the start of a solve. True if iterations have risen so far that a set-up would now rebuild.
    pub fn begin_solve(&mut self) -> bool {
        self.built.as_mut().and_then(|built| built.reuse.as_mut()).is_some_and(ReusePolicy::count_solve)
    }

    /// `x` = M⁻¹ `residual`, given the matrix of the last set-up.
    pub fn apply(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        let (built, context) = self.ready_for(residual, x)?;
        built.reuse.iter_mut().for_each(|reuse| reuse.count_applications(built.method.weight()));
        built.method.apply(matrix, residual, x, context)
    }

    /// The product of a whole matrix with `x`, on the engine's threads.
    ///
    /// # Safety
    /// The matrix is square: each column is one of its rows.
    #[cfg(feature = "petsc")]
    pub unsafe fn multiply(&self, matrix: &crate::linalg::sparse::Rows, x: &[f64], product: &mut [f64]) -> Result<()> {
        check_lengths([x, product], matrix.len())?;
        self.context.workers.fill(product, |row| {
            matrix.prefetch(row);
            // SAFETY: `x` has an entry for each row. Checks would take up to a quarter of the product's time.
            matrix.long_dot(row, |column| unsafe { *x.get_unchecked(column) })
        });
        Ok(())
    }

    /// The coarse approximate solution for `rhs`, correction vectors included, on the fine grid.
    pub fn coarse_solve(&mut self, host: &dyn Host, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        let (built, context) = self.ready_for(rhs, x)?;
        if built.coarse_solver().is_err() {
            built.coarse_solver = Some(plmm::coarse_solver(Problem::new(host, context)?, context)?);
        }
        built.coarse_solver()?.solve(host, rhs, x, context)
    }

    /// The bare coarse level, which a coarse Newton step applies. See [`CoarseSolver::correct`].
    #[cfg(any(feature = "samples", test))]
    pub fn apply_coarse_level(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        let (built, context) = self.ready_for(residual, x)?;
        built.coarse_solver()?.correct(matrix, residual, x, context)
    }

    /// Each owned row's subdomain. It decomposes, and factors nothing.
    #[cfg(any(feature = "samples", test))]
    pub fn groups(&mut self, host: &dyn Host) -> Result<Vec<plmm::Group>> {
        plmm::groups(&Problem::new(host, &self.context)?, &self.context)
    }

    /// `None` before the first set-up.
    pub fn summary(&self) -> Option<&Summary> {
        self.built.as_ref().map(|_| &self.summary)
    }

    /// The type of the method in use, which is never `auto`.
    #[cfg(test)]
    pub fn method(&self) -> Option<Kind> {
        self.built.as_ref().map(|built| built.choice.kind)
    }

    /// What was built, once two vectors are seen to fit it.
    fn ready_for(&mut self, input: &[f64], output: &[f64]) -> Result<(&mut Built, &Context)> {
        interrupt::check()?;
        let built = self.built.as_mut().ok_or_else(|| Error::Input("the preconditioner is not set up".into()))?;
        check_lengths([input, output], built.roles.len())?;
        if self.context.workers.any(input, |value| !value.is_finite()) {
            check_finite("right-hand side", input)?;
        }
        Ok((built, &self.context))
    }
}

impl Built {
    /// Whether this solve shows that another method is the better one. That is recorded, once for each method.
    fn suffers_setback(&mut self, progress: Progress) -> bool {
        let kind = self.choice.kind;
        let setback = self.choice.setback(progress).filter(|_| self.setbacks.iter().all(|known| known.0 != kind));
        self.setbacks.extend(setback.map(|iterations| (kind, iterations)));
        setback.is_some()
    }

    fn coarse_solver(&mut self) -> Result<&mut dyn CoarseSolver> {
        match &mut self.coarse_solver {
            Some(solver) => Some(&mut **solver as _),
            None => self.method.coarse_solver(),
        }
        .ok_or_else(|| Error::Input("this method has no coarse level that can be applied alone".into()))
    }
}

fn check_lengths(vectors: [&[f64]; 2], rows: usize) -> Result<()> {
    match vectors.into_iter().map(<[_]>::len).find(|&length| length != rows) {
        Some(length) => Err(Error::Input(format!("a vector has {length} entries for this rank's {rows} rows"))),
        None => Ok(()),
    }
}
