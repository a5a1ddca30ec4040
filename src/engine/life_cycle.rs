//! What each set-up keeps, and what it rebuilds.

use super::{choice::choose, reuse::ReusePolicy, summary::Summary};
use crate::{
    Error, Kind, Options, Result,
    error::check_finite,
    methods::{CoarseSolver, Context, Host, Method, Problem, plmm, simpler, vanka},
    parallel::{Collective, Operator},
    saddle::Role,
};
use std::rc::Rc;

/// Builds the method of a type, for a new pattern.
fn set_up_method(kind: Kind, problem: Problem, context: &Context) -> Result<Option<Box<dyn Method>>> {
    match kind {
        Kind::Multigrid => simpler::Simpler::set_up(problem, context),
        Kind::Boxes => vanka::Vanka::set_up(problem, context),
        _ => plmm::Plmm::set_up(problem, context),
    }
}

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
    kind: Kind,
    method: Box<dyn Method>,
    reuse: Option<ReusePolicy>,
    /// The types that `auto` has found not to suit this pattern.
    rejected: Vec<Kind>,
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
        let has_fallback = self.options().kind == Kind::Auto && old.kind != Kind::Pores;
        let is_slow = has_fallback && old.reuse.as_ref().is_some_and(ReusePolicy::was_slow);
        old.rejected.extend(is_slow.then_some(old.kind));
        let is_stale = match &mut old.reuse {
            _ if is_requested => true,
            _ if self.context.options.freezes_everything() => false,
            Some(reuse) => is_slow || reuse.is_rebuild_due(&problem)?,
            None => true,
        };
        if !is_stale {
            return Ok(old);
        }
        self.build(problem, Some((old.kind, old.method, is_requested)), old.rejected)
    }

    /// Chooses a method and builds it, from the `old` one if that is of the same type.
    fn build(
        &mut self,
        problem: Problem,
        old: Option<(Kind, Box<dyn Method>, bool)>,
        mut rejected: Vec<Kind>,
    ) -> Result<Built> {
        let (context, host) = (self.context.clone(), problem.host);
        let kind = Some(choose(&problem, &context.options)?).filter(|kind| !rejected.contains(kind));
        let kind = kind.unwrap_or(Kind::Pores);
        let roles = problem.fields.roles[..problem.rows.len()].to_vec();
        let mut reuse = context.options.reuses_factors().then(|| ReusePolicy::new(&problem));
        let method = match old.filter(|old| old.0 == kind) {
            Some((_, method, is_requested)) => method.update(problem, is_requested, &context)?,
            None => set_up_method(kind, problem, &context)?,
        };
        let Some(method) = method else {
            rejected.push(kind);
            return self.build(Problem::new(host, &context)?, None, rejected);
        };
        if let Some(reuse) = &mut reuse {
            reuse.cost = method.cost()?;
        }
        self.summary.record(&*context.ranks, method.report()?)?;
        self.summary.seconds = context.seconds.get();
        Ok(Built { roles, kind, method, reuse, rejected, coarse_solver: None })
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
        built.reuse.iter_mut().for_each(ReusePolicy::count_application);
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
            matrix.entries(row).fold(0.0, |sum, (column, value)| sum + value * unsafe { x.get_unchecked(column) })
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
    #[cfg(any(feature = "cli", test))]
    pub fn apply_coarse_level(&mut self, matrix: &dyn Operator, residual: &[f64], x: &mut [f64]) -> Result<()> {
        let (built, context) = self.ready_for(residual, x)?;
        built.coarse_solver()?.correct(matrix, residual, x, context)
    }

    /// Each owned row's subdomain. It decomposes, and factors nothing.
    #[cfg(any(feature = "cli", test))]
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
        self.built.as_ref().map(|built| built.kind)
    }

    /// What was built, once two vectors are seen to fit it.
    fn ready_for(&mut self, input: &[f64], output: &[f64]) -> Result<(&mut Built, &Context)> {
        let built = self.built.as_mut().ok_or_else(|| Error::Input("the preconditioner is not set up".into()))?;
        check_lengths([input, output], built.roles.len())?;
        if self.context.workers.any(input, |value| !value.is_finite()) {
            check_finite("right-hand side", input)?;
        }
        Ok((built, &self.context))
    }
}

impl Built {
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
