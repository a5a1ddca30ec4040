//! What the library keeps for one PC: the user's settings, and the engine once there is a matrix.

use super::{
    check, cores,
    handle::{Handle, with_arrays},
    hints::{Given, Resolved},
    matrix::{AMAT, Matrix},
    modified::Callback,
    ranks::Ranks,
    sys,
};
use crate::{
    Error, Options, Result,
    engine::Engine,
    methods::{Host, Phase},
    parallel::Operator,
    saddle::Hints,
};
use std::{cell::RefCell, ffi::c_int, rc::Rc};

#[derive(Default)]
pub(super) struct Context {
    pub options: Options,
    /// Whether PETSc's options database has been read.
    pub options_read: bool,
    pub callback: RefCell<Option<Callback>>,
    pub stokes: Option<Handle<sys::_p_Mat>>,
    given: Given,
    ranks: Option<Ranks>,
    built: Option<Built>,
    /// The log events of the set-up's phases, and of our product with the matrix.
    events: [c_int; 4],
}

/// An engine, and the host as it last saw it.
struct Built {
    engine: Engine,
    matrix: Matrix,
    matrix_name: &'static str,
    /// PETSc watches only Pmat for changes.
    amat_version: [i64; 2],
    hints: Resolved,
    /// The pattern that the engine has decomposed.
    pattern: Option<i64>,
    /// Whether the engine can be applied with no further set-up.
    ready: bool,
}

impl Context {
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
            self.options = options;
            self.built = None;
        }
    }

    /// The hints, for a change that the next set-up will start afresh from.
    pub fn given_mut(&mut self) -> &mut Given {
        self.built = None;
        &mut self.given
    }

    pub fn request_rebuild(&mut self) {
        if let Some(built) = &mut self.built {
            built.engine.request_rebuild();
            built.ready = false;
        }
    }

    /// Forgets all that depends on the matrix's size.
    pub fn reset(&mut self) {
        *self.given_mut() = Given::default();
        self.stokes = None;
    }

    /// Frees the engine, and keeps the settings for a later type.
    pub fn discard_engine(&mut self) {
        self.built = None;
    }

    pub fn engine(&self) -> Option<&Engine> {
        self.built.as_ref().map(|built| &built.engine)
    }

    /// Which of the PC's matrices the engine was built from.
    pub fn matrix_name(&self) -> Option<&'static str> {
        self.built.as_ref().map(|built| built.matrix_name)
    }

    /// Takes up the PC's current matrix, and says whether the engine has decomposed its pattern.
    ///
    /// # Safety
    /// `pc` owns this context.
    pub unsafe fn load(&mut self, pc: sys::PC, ranks: &Ranks) -> Result<bool> {
        // Taken out, so that a failure leaves nothing half updated, and so that an old copy is freed first.
        let previous = self.built.take().map(|built| (built.engine, built.hints, built.pattern));
        // SAFETY: the PC is live by the contract.
        let (matrix, matrix_name) = unsafe { Matrix::choose(pc, ranks) }?;
        let state = matrix.pattern_state()?;
        let previous = if ranks.any(previous.is_none())? { None } else { previous };
        let same_pattern = !ranks.any(previous.as_ref().is_none_or(|(_, _, pattern)| *pattern != Some(state)))?;
        let (engine, hints) = match previous {
            Some((engine, hints, _)) => (engine, same_pattern.then_some(hints)),
            None => (self.new_engine(ranks)?, None),
        };
        // SAFETY: as above.
        let hints = hints.map_or_else(|| unsafe { self.given.resolve(pc, &matrix, ranks) }, Ok)?;
        let mut amat_version = [0; 2];
        // SAFETY: as above.
        unsafe { sys::plmm_shim_amat_version(pc, amat_version.as_mut_ptr()) };
        self.built =
            Some(Built { engine, matrix, matrix_name, amat_version, hints, pattern: Some(state), ready: false });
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

    /// # Safety
    /// `pc` owns this context.
    pub unsafe fn set_up(&mut self, pc: sys::PC, ranks: &Ranks) -> Result<()> {
        // SAFETY: by the contract.
        let same_pattern = unsafe { self.load(pc, ranks) }?;
        let pattern = self.built.as_mut().and_then(|built| built.pattern.take());
        self.with_host(ranks, |engine, host| engine.set_up(host, same_pattern))?;
        ranks.meet()?;
        if let Some(built) = &mut self.built {
            (built.pattern, built.ready) = (pattern, true);
        }
        Ok(())
    }

    /// Sets up if a setter, a request, a failure or a new Amat has left that to do, which PETSc does not know of.
    ///
    /// # Safety
    /// `pc` owns this context.
    pub unsafe fn make_ready(&mut self, pc: sys::PC, ranks: &Ranks) -> Result<()> {
        let mut version = [0; 2];
        // SAFETY: by the contract.
        let follows_amat = unsafe { sys::plmm_shim_amat_version(pc, version.as_mut_ptr()) };
        let is_behind = |built: &Built| follows_amat && built.matrix_name == AMAT && built.amat_version != version;
        if ranks.any(self.built.as_ref().is_none_or(|built| !built.ready || is_behind(built)))? {
            // SAFETY: by the contract.
            unsafe { self.set_up(pc, ranks) }?;
        }
        Ok(())
    }

    pub fn engine_and_matrix(&mut self) -> Result<(&mut Engine, &Matrix)> {
        self.built.as_mut().map(|built| (&mut built.engine, &built.matrix)).ok_or_else(not_set_up)
    }

    /// Sets `y` to the product of `matrix` and `x`, if that is the engine's matrix and can be read in place.
    ///
    /// # Safety
    /// The vectors are live.
    pub unsafe fn multiply(&self, matrix: sys::Mat, x: sys::Vec, y: sys::Vec) -> Result<bool> {
        let Some(built) = self.built.as_ref().filter(|built| built.matrix.aij.raw() == matrix) else {
            return Ok(false);
        };
        let Some(rows) = built.matrix.borrowed_rows()? else { return Ok(false) };
        let [.., event] = self.events;
        // SAFETY: by the contract; the event is registered, and set-up refused a matrix that is not square.
        unsafe {
            sys::plmm_shim_log(event, true);
            let outcome = with_arrays(x, y, |x, y| built.engine.multiply(&rows, x, y));
            sys::plmm_shim_log(event, false);
            outcome.map(|()| true)
        }
    }

    pub fn with_host<T>(&mut self, ranks: &Ranks, work: impl FnOnce(&mut Engine, &dyn Host) -> Result<T>) -> Result<T> {
        let Built { engine, matrix, hints, .. } = self.built.as_mut().ok_or_else(not_set_up)?;
        let stokes = self.stokes.as_ref().filter(|_| self.options.kind.is_stokes_based());
        // SAFETY: we hold the matrix.
        let stokes = stokes.map(|stokes| unsafe { Matrix::new(stokes.raw(), ranks, "Stokes matrix") }).transpose()?;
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

fn not_set_up() -> Error {
    Error::Internal("the preconditioner is not set up".into())
}

struct PetscHost<'a> {
    matrix: &'a Matrix,
    stokes: Option<Matrix>,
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
