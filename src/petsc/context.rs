//! What the library keeps for one PC: the user's settings, and the engine once there is a matrix.

use super::{
    check, cores,
    handle::{Handle, with_arrays},
    hints::{GivenHints, RowHints},
    matrix::{AMAT, Change, HostMatrix, version},
    modified::Callback,
    ranks::Ranks,
    sys,
};
use crate::{
    Error, Kind, Options, Result,
    engine::{Engine, Progress, settings},
    methods::{Host, Phase},
    parallel::Operator,
    saddle::Hints,
};
use std::{cell::RefCell, ffi::c_int, rc::Rc};

#[derive(Default)]
pub(super) struct PcContext {
    pub options: Options,
    /// Whether PETSc's options database has been read.
    pub options_read: bool,
    pub callback: RefCell<Option<Callback>>,
    pub stokes: Option<Handle<sys::_p_Mat>>,
    given: GivenHints,
    ranks: Option<Ranks>,
    loaded: Option<Loaded>,
    /// The versions of Amat and Pmat at the last set-up. PETSc watches only Pmat, and not the blocks of a nest.
    versions: [i64; 2],
    /// Why the last set-up broke down. It is not tried again until something changes.
    pub breakdown: Option<Error>,
    /// How the last solve went, if there has been one since the last set-up.
    pub last_solve: Option<Progress>,
    /// The log events of the set-up's phases, and of our product with the matrix.
    events: [c_int; 4],
}

/// An engine, and the host as it last saw it.
struct Loaded {
    engine: Engine,
    matrix: HostMatrix,
    matrix_name: &'static str,
    hints: RowHints,
    /// The pattern that the engine has decomposed.
    pattern: Option<[i64; 2]>,
    /// Whether the engine can be applied with no further set-up.
    ready: bool,
}

/// What must be done before an application. The rank that needs the most decides for all.
enum Need {
    Nothing,
    PlanProducts,
    ReportBreakdown,
    SetUp,
}

impl PcContext {
    pub fn new() -> Result<Self> {
        let mut context = Self::default();
        for (name, event) in
            [c"PLMMDecompose", c"PLMMSmoother", c"PLMMCoarse", c"PLMMMatMult"].iter().zip(&mut context.events)
        {
            // SAFETY: PETSc copies the name.
            check(unsafe { sys::plmm_shim_register_event(name.as_ptr(), event) })?;
        }
        Ok(context)
    }

    /// # Safety
    /// `pc` owns this context.
    pub unsafe fn ranks(&mut self, pc: sys::PC) -> Ranks {
        // SAFETY: the PC outlives its context.
        self.ranks.get_or_insert_with(|| unsafe { Ranks::of(pc) }).clone()
    }

    pub fn set_options(&mut self, options: Options) {
        if options != self.options {
            (self.options, self.loaded, self.breakdown) = (options, None, None);
        }
    }

    /// The hints, for a change that the next set-up will start afresh from.
    pub fn given_mut(&mut self) -> &mut GivenHints {
        self.loaded = None;
        &mut self.given
    }

    pub fn request_rebuild(&mut self) {
        if let Some(loaded) = &mut self.loaded {
            loaded.engine.request_rebuild();
            loaded.ready = false;
        }
    }

    /// Forgets all that depends on the matrix's size.
    pub fn reset(&mut self) {
        *self.given_mut() = GivenHints::default();
        self.stokes = None;
    }

    /// Frees the engine, and keeps the settings for a later type.
    pub fn discard_engine(&mut self) {
        self.loaded = None;
    }

    pub fn engine(&self) -> Option<&Engine> {
        self.loaded.as_ref().map(|loaded| &loaded.engine)
    }

    /// The lines of a view.
    pub fn describe(&self) -> String {
        let source = self.loaded.as_ref().map(|loaded| format!("built from {}\n", loaded.matrix_name));
        source.unwrap_or_default() + &settings::describe(&self.options, self.engine())
    }

    /// Takes up the PC's current matrix, and says whether the engine has decomposed its pattern.
    pub fn load(&mut self, ranks: &Ranks) -> Result<bool> {
        // Taken out, so that a failure leaves nothing half updated, and so that an old copy is freed first.
        let previous = self.loaded.take().map(|old| (old.engine, old.hints, old.pattern));
        let (matrix, matrix_name) = HostMatrix::choose(ranks)?;
        let state = matrix.pattern_state()?;
        let previous = if ranks.any(previous.is_none())? { None } else { previous };
        let same_pattern = !ranks.any(previous.as_ref().is_none_or(|(_, _, pattern)| *pattern != Some(state)))?;
        let (engine, hints) = match previous {
            Some((engine, hints, _)) => (engine, same_pattern.then_some(hints)),
            None => (self.new_engine(ranks)?, None),
        };
        let hints = hints.map_or_else(|| self.given.resolve(&matrix, ranks), Ok)?;
        self.loaded = Some(Loaded { engine, matrix, matrix_name, hints, pattern: Some(state), ready: false });
        Ok(same_pattern)
    }

    fn new_engine(&self, ranks: &Ranks) -> Result<Engine> {
        let mut options = self.options.clone();
        let share = cores::share(ranks)?;
        if options.threads == 0 {
            options.threads = share;
        }
        Engine::new(Rc::new(ranks.clone()), options)
    }

    pub fn set_up(&mut self, ranks: &Ranks) -> Result<()> {
        let outcome = self.build(ranks);
        self.breakdown = outcome.clone().err().filter(|error| matches!(error, Error::Numerical(_)));
        (self.versions, self.last_solve) = (versions(ranks)?, None);
        outcome
    }

    fn build(&mut self, ranks: &Ranks) -> Result<()> {
        let same_pattern = self.load(ranks)?;
        let pattern = self.loaded.as_mut().and_then(|loaded| loaded.pattern.take());
        if !self.is_empty() {
            self.with_host(ranks, |engine, host| engine.set_up(host, same_pattern))?;
        }
        ranks.meet()?;
        if let Some(loaded) = &mut self.loaded {
            (loaded.pattern, loaded.ready) = (pattern, true);
        }
        Ok(())
    }

    /// Whether the matrix has no rows at all, as the block of an empty rank under `bjacobi`.
    fn is_empty(&self) -> bool {
        self.loaded.as_ref().is_some_and(|loaded| loaded.matrix.size == 0)
    }

    /// Sets up again after a change that PETSc does not see: a setter, a request, a failure, a new Amat or block.
    pub fn make_ready(&mut self, ranks: &Ranks) -> Result<()> {
        match ranks.max(self.need(ranks)? as usize)? {
            most if most == Need::SetUp as usize => self.set_up(ranks),
            most if most == Need::ReportBreakdown as usize => Err(self.breakdown.clone().unwrap_or_else(not_set_up)),
            most if most == Need::PlanProducts as usize => {
                self.loaded.as_mut().ok_or_else(not_set_up)?.matrix.plan_products()
            }
            _ => Ok(()),
        }
    }

    fn need(&self, ranks: &Ranks) -> Result<Need> {
        let versions = versions(ranks)?;
        let Some(loaded) = self.loaded.as_ref().filter(|loaded| loaded.ready) else {
            let is_unchanged = self.breakdown.is_some() && versions == self.versions;
            return Ok(if is_unchanged { Need::ReportBreakdown } else { Need::SetUp });
        };
        let source = usize::from(loaded.matrix_name != AMAT);
        if versions[source] != self.versions[source] && !ranks.settings().reuse_preconditioner {
            return Ok(Need::SetUp);
        }
        Ok(if loaded.matrix.has_new_pattern()? { Need::PlanProducts } else { Need::Nothing })
    }

    /// Between two solves, a method that was kept for new values and has proved slow can be rebuilt.
    pub fn begin_solve(&mut self, ranks: &Ranks) -> Result<()> {
        if let Some(loaded) = &mut self.loaded {
            loaded.ready &= !loaded.engine.begin_solve() || ranks.settings().reuse_preconditioner;
        }
        self.make_ready(ranks)?;
        self.last_solve.take().map_or(Ok(()), |progress| self.reconsider(ranks, progress))
    }

    /// Lets `auto` replace a method with which solves go too slowly, unless the host has asked to keep it.
    pub fn reconsider(&mut self, ranks: &Ranks, progress: Progress) -> Result<()> {
        if self.options.kind != Kind::Auto || ranks.settings().reuse_preconditioner {
            return Ok(());
        }
        let outcome =
            self.with_host(ranks, |engine, host| engine.reconsider(host, progress)).and_then(|_| ranks.meet());
        outcome.inspect_err(|_| self.discard_engine())
    }

    pub fn apply(&mut self, residual: &[f64], x: &mut [f64]) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let (engine, matrix) = self.engine_and_matrix()?;
        engine.apply(matrix, residual, x)
    }

    pub fn engine_and_matrix(&mut self) -> Result<(&mut Engine, &HostMatrix)> {
        self.loaded.as_mut().map(|loaded| (&mut loaded.engine, &loaded.matrix)).ok_or_else(not_set_up)
    }

    /// Sets `y` to the product of `matrix` and `x`, if that is the engine's matrix and can be read in place.
    ///
    /// # Safety
    /// The vectors are live.
    pub unsafe fn multiply(&self, matrix: sys::Mat, x: sys::Vec, y: sys::Vec) -> Result<bool> {
        let Some(loaded) = self.loaded.as_ref().filter(|loaded| loaded.matrix.aij.raw() == matrix) else {
            return Ok(false);
        };
        let Some(rows) = loaded.matrix.borrowed_rows()? else { return Ok(false) };
        let [.., event] = self.events;
        // SAFETY: by the contract; the event is registered, and set-up refused a matrix that is not square.
        unsafe {
            sys::plmm_shim_log(event, true);
            let outcome = with_arrays(x, y, |x, y| loaded.engine.multiply(&rows, x, y));
            sys::plmm_shim_log(event, false);
            outcome.map(|()| true)
        }
    }

    pub fn coarse_solve(&mut self, ranks: &Ranks, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        self.with_host(ranks, |engine, host| engine.coarse_solve(host, rhs, x))
    }

    pub fn with_host<T>(&mut self, ranks: &Ranks, work: impl FnOnce(&mut Engine, &dyn Host) -> Result<T>) -> Result<T> {
        let Loaded { engine, matrix, hints, .. } = self.loaded.as_mut().ok_or_else(not_set_up)?;
        let stokes = self.stokes.as_ref().filter(|_| self.options.kind.is_stokes_based());
        // SAFETY: we hold the matrix.
        let stokes =
            stokes.map(|stokes| unsafe { HostMatrix::new(stokes.raw(), ranks, "Stokes matrix") }).transpose()?;
        if let Some(stokes) =
            stokes.as_ref().filter(|stokes| (stokes.size, &stokes.owned) != (matrix.size, &matrix.owned))
        {
            let [given, needed] = [stokes, &*matrix].map(|m| format!("rows {:?} of {}", m.owned, m.size));
            return Err(Error::Input(format!("the Stokes matrix has {given} on this rank, and the matrix {needed}")));
        }
        let hints = self.given.hints(hints);
        work(engine, &PetscHost { matrix, stokes, hints, callback: &self.callback, events: self.events, ranks })
    }
}

fn versions(ranks: &Ranks) -> Result<[i64; 2]> {
    let sys::plmm_shim_settings { amat, pmat, .. } = ranks.settings();
    Ok([version(amat, Change::Values)?, version(pmat, Change::Values)?])
}

fn not_set_up() -> Error {
    Error::Internal("the preconditioner is not set up".into())
}

struct PetscHost<'a> {
    matrix: &'a HostMatrix,
    stokes: Option<HostMatrix>,
    hints: Hints<'a>,
    callback: &'a RefCell<Option<Callback>>,
    events: [c_int; 4],
    ranks: &'a Ranks,
}

impl Host for PetscHost<'_> {
    fn matrix(&self) -> &dyn Operator {
        self.matrix
    }

    fn hints(&self) -> Hints<'_> {
        self.hints
    }

    fn stokes_matrix(&self) -> Option<&dyn Operator> {
        self.stokes.as_ref().map(|stokes| stokes as _)
    }

    fn modified_jacobian(&self, inertia_free_rows: &[u32]) -> Result<Box<dyn Operator + '_>> {
        let advice = "gplmm and gpnm need the host's modified Jacobian: \
            call PCPLMMSetModifiedJacobian or PCPLMMSetModifiedResidual, or choose another type";
        let mut callback = self.callback.borrow_mut();
        let callback = callback.as_mut().ok_or_else(|| Error::Input(advice.into()))?;
        Ok(Box::new(callback.matrix(self.matrix, inertia_free_rows, self.ranks)?))
    }

    fn log(&self, phase: Phase, begins: bool) {
        // SAFETY: a registered event. A profiler's failure is no reason to stop the solve.
        unsafe { sys::plmm_shim_log(self.events[phase as usize], begins) };
    }
}
