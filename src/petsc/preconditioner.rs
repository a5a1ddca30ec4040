//! The Rust interface to the preconditioner of a raw `PC`.

use super::{
    check,
    context::PcContext,
    errors,
    handle::{Handle, with_arrays},
    modified::Callback,
    ranks::Ranks,
    sys,
};
use crate::{Error, Options, Result, error::catch};
use std::{cell::RefCell, ffi::c_void, ptr};

/// PLMM on a PETSc `PC`. The PC owns the preconditioner; this is only a handle to it.
///
/// Every method is collective over the PC's ranks, and slices hold this rank's rows.
#[derive(Clone, Copy, Debug)]
pub struct Preconditioner {
    pc: sys::PC,
    context: *const RefCell<PcContext>,
}

impl Preconditioner {
    /// The current options.
    pub fn options(&self) -> Result<Options> {
        self.edit(|context| Ok(context.options.clone()))
    }

    /// Replaces the options. If they differ, the preconditioner is built afresh when it is next used.
    pub fn set_options(&self, options: Options) -> Result<()> {
        self.change(|context| context.set_options(options))
    }

    /// Names the pressures by their global rows, for a matrix in which they cannot be recognised.
    pub fn set_pressures(&self, rows: &[usize]) -> Result<()> {
        self.change(|context| context.given_mut().pressures = Some(rows.to_vec()))
    }

    /// Replaces the watershed by the host's own pores: one label per owned row, read only on pressure rows.
    pub fn set_pore_labels(&self, labels: &[u32]) -> Result<()> {
        self.change(|context| context.given_mut().pore_labels = Some(labels.to_vec()))
    }

    /// Gives [`Kind::Gplmm`](crate::Kind::Gplmm) and [`Kind::Gpnm`](crate::Kind::Gpnm) their matrix. `fill` gets this
    /// rank's rows that must carry no inertia (global, ascending) and a zeroed `Mat` like the PC's. It sets there the
    /// Jacobian of the residual linearised on a fixed wind, and need not assemble it.
    pub fn set_modified_jacobian(
        &self,
        mut fill: impl FnMut(&[usize], *mut c_void) -> Result<()> + 'static,
    ) -> Result<()> {
        self.set_callback(Callback::Jacobian(Box::new(move |rows, _, matrix| fill(rows, matrix.cast()))))
    }

    /// As [`Self::set_modified_jacobian`], for a host that can only evaluate that residual. `evaluate` gets the rows,
    /// a `Vec` of unknowns and a zeroed `Vec` for the residual, which must be linear in them, up to a constant.
    pub fn set_modified_residual(
        &self,
        mut evaluate: impl FnMut(&[usize], *mut c_void, *mut c_void) -> Result<()> + 'static,
    ) -> Result<()> {
        self.set_callback(Callback::Residual(Box::new(move |rows, _, x, f| evaluate(rows, x.cast(), f.cast()))))
    }

    /// Hands over the matrix at which the `_s` types freeze their coarse level, and keeps a reference to it.
    ///
    /// # Safety
    /// `matrix` is null or a live PETSc object.
    pub unsafe fn set_stokes_matrix(&self, matrix: *mut c_void) -> Result<()> {
        // SAFETY: by the contract, and the class is checked first.
        let matrix = unsafe {
            if !sys::plmm_shim_is_mat(matrix) {
                return Err(Error::Input("the Stokes matrix is null or is no Mat".into()));
            }
            Handle::share(matrix.cast())?
        };
        self.change(|context| context.stokes = Some(matrix))?;
        self.request_rebuild()
    }

    /// Rebuilds the coarse level and the smoothers at the next use, even if the matrix is unchanged or lagged.
    pub fn request_rebuild(&self) -> Result<()> {
        self.change(PcContext::request_rebuild)
    }

    /// Sets `x` to the coarse approximate solution for `rhs`, on the fine grid.
    pub fn coarse_solve(&self, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        self.set_up()?;
        self.when_ready(|context, ranks| context.coarse_solve(ranks, rhs, x))
    }

    /// # Safety
    /// Each vector is null or a live PETSc object.
    pub(crate) unsafe fn coarse_solve_vectors(&self, rhs: sys::Vec, x: sys::Vec) -> Result<()> {
        self.set_up()?;
        // SAFETY: by the contract.
        self.when_ready(|context, ranks| unsafe { with_arrays(rhs, x, |rhs, x| context.coarse_solve(ranks, rhs, x)) })
    }

    /// The handle of a PC of any type: settings wait there until it becomes ours.
    ///
    /// # Safety
    /// As for [`Self::attach`].
    pub(crate) unsafe fn from_raw(pc: sys::PC) -> Result<Self> {
        unsafe extern "C" fn free(context: *mut c_void) {
            // SAFETY: the box below, freed once. A panic in a closure's destructor has nowhere to be reported.
            let _ = catch(|| {
                drop(unsafe { Box::from_raw(context.cast::<RefCell<PcContext>>()) });
                Ok(())
            });
        }
        errors::check_build_once()?;
        let mut context = ptr::null_mut();
        // SAFETY: the class is checked first, and the PC takes over the box.
        unsafe {
            if !sys::plmm_shim_is_pc(pc.cast()) {
                return Err(Error::Input("the preconditioner is null or is no PC".into()));
            }
            check(sys::plmm_shim_get_context(pc, &mut context))?;
            if context.is_null() {
                context = Box::into_raw(Box::new(RefCell::new(PcContext::new()?))).cast();
                check(sys::plmm_shim_set_context(pc, context, Some(free)))?;
            }
        }
        Ok(Self { pc, context: context.cast() })
    }

    pub(crate) fn raw(&self) -> sys::PC {
        self.pc
    }

    pub(crate) fn set_callback(&self, callback: Callback) -> Result<()> {
        self.change(|context| {
            context.callback.replace(Some(callback));
            if context.options.kind.is_geometric() {
                context.request_rebuild();
            }
        })
    }

    /// Options reach a shell that was made after `KSPSetFromOptions` only in this way.
    pub(crate) fn read_options_once(&self) -> Result<()> {
        // SAFETY: the PC is live, and has our methods if it is installed.
        unsafe {
            if !sys::plmm_shim_is_installed(self.pc) {
                return Err(Error::Input("the PC is not PLMM: call PCShellSetPLMM, or give -pc_type plmm".into()));
            }
            if self.edit(|context| Ok(context.options_read))? {
                Ok(())
            } else {
                check(sys::plmm_shim_read_options(self.pc))
            }
        }
    }

    /// Lets PETSc set up, if its matrix has changed and is not lagged.
    pub(super) fn set_up(&self) -> Result<()> {
        self.read_options_once()?;
        // SAFETY: the PC is live.
        check(unsafe { sys::PCSetUp(self.pc) })
    }

    pub(super) fn edit<T>(&self, work: impl FnOnce(&mut PcContext) -> Result<T>) -> Result<T> {
        // SAFETY: the PC is live, and so is its context.
        let context = unsafe { &*self.context }.try_borrow_mut();
        work(&mut *context.map_err(|_| Error::Input("a callback must not use the PC that called it".into()))?)
    }

    pub(super) fn change(&self, change: impl FnOnce(&mut PcContext)) -> Result<()> {
        self.edit(|context| {
            change(context);
            context.breakdown = None;
            Ok(())
        })
    }

    /// Runs collective work, which fails on all ranks or on none.
    pub(super) fn together<T>(&self, work: impl FnOnce(&mut PcContext, &Ranks) -> Result<T>) -> Result<T> {
        self.edit(|context| {
            // SAFETY: the PC owns the context.
            let ranks = unsafe { context.ranks(self.pc) };
            let outcome = ranks.together(|| work(context, &ranks));
            if matches!(outcome, Err(Error::Internal(_))) {
                context.discard_engine();
            }
            outcome
        })
    }

    pub(super) fn when_ready<T>(&self, work: impl FnOnce(&mut PcContext, &Ranks) -> Result<T>) -> Result<T> {
        self.together(|context, ranks| {
            context.make_ready(ranks)?;
            work(context, ranks)
        })
    }
}

/// What only the command needs.
#[cfg(feature = "cli")]
impl Preconditioner {
    /// The bare coarse level, `x` = P (R A P)⁻¹ R `residual`.
    pub(crate) fn apply_coarse_level(&self, residual: &[f64], x: &mut [f64]) -> Result<()> {
        self.set_up()?;
        self.when_ready(|context, _| {
            let (engine, matrix) = context.engine_and_matrix()?;
            engine.apply_coarse_level(matrix, residual, x)
        })
    }

    /// Each owned row's subdomain. Before the first set-up this decomposes, and factors nothing.
    pub(crate) fn groups(&self) -> Result<Vec<crate::methods::plmm::Group>> {
        self.read_options_once()?;
        self.together(|context, ranks| {
            if ranks.any(context.engine().is_none())? {
                context.load(ranks)?;
            }
            context.with_host(ranks, |engine, host| engine.groups(host))
        })
    }

    /// `None` before the first set-up.
    pub(crate) fn summary(&self) -> Option<crate::engine::Summary> {
        self.edit(|context| Ok(context.engine().and_then(|engine| engine.summary().cloned()))).ok().flatten()
    }
}
