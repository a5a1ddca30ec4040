//! Krylov solvers.

use super::{
    AijMatrix, Vector, World,
    runtime::{context, guarded},
};
use crate::{
    Result,
    petsc::{errors::without_recovery, handle::Handle, sys},
};
use std::{cell::Cell, ffi::c_void, ptr::null_mut};

/// Told each iteration's number and residual norm.
type Monitor<'a> = &'a mut dyn FnMut(usize, f64);

/// A PETSc `KSP`.
pub(crate) struct Ksp {
    handle: Handle<sys::_p_KSP>,
    /// The [`Monitor`] of the solve that is under way, or null.
    monitor: Box<Cell<*mut c_void>>,
}

impl Ksp {
    /// Right-preconditioned GMRES, whose residual norm is the true one up to rounding.
    pub fn gmres() -> Result<Self> {
        Self::configure(get!(KSPCreate(World.raw()))?)
    }

    /// Takes over one reference to `raw`.
    pub(super) fn configure(raw: sys::KSP) -> Result<Self> {
        let ksp = Self { handle: Handle::adopt(raw), monitor: Box::new(Cell::new(null_mut())) };
        call!(KSPSetType(raw, c"gmres".as_ptr()))?;
        call!(KSPSetPCSide(raw, sys::PC_RIGHT))?;
        call!(KSPMonitorSet(raw, Some(report), std::ptr::from_ref(&*ksp.monitor).cast_mut().cast(), None))?;
        Ok(ksp)
    }

    /// The solver's preconditioner, which lives as long as the solver.
    pub fn pc(&self) -> Result<sys::PC> {
        get!(KSPGetPC(self.handle.raw()))
    }

    pub fn set_restart(&mut self, iterations: usize) -> Result<()> {
        call!(KSPGMRESSetRestart(self.handle.raw(), iterations as sys::PetscInt))
    }

    pub fn set_matrix(&mut self, matrix: &AijMatrix) -> Result<()> {
        call!(KSPSetOperators(self.handle.raw(), matrix.raw(), matrix.raw()))
    }

    /// Lets the user's PETSc options override what has been set.
    pub fn set_from_options(&mut self) -> Result<()> {
        call!(KSPSetFromOptions(self.handle.raw()))
    }

    pub fn set_up(&mut self) -> Result<()> {
        without_recovery(|| call!(KSPSetUp(self.handle.raw())))
    }

    /// The relative tolerance and the iteration cap.
    pub fn limits(&self) -> Result<(f64, usize)> {
        let mut tolerance = 0.0;
        let iterations = get!(KSPGetTolerances(self.handle.raw(), &mut tolerance, null_mut(), null_mut()))?;
        Ok((tolerance, iterations as usize))
    }

    pub fn set_limits(&mut self, tolerance: f64, iterations: usize) -> Result<()> {
        let (keep, iterations) = (sys::PETSC_DEFAULT.into(), iterations.min(i32::MAX as usize));
        call!(KSPSetTolerances(self.handle.raw(), tolerance, keep, keep, iterations as _))
    }

    /// Also stops a solve once its residual norm is below `norm`.
    pub fn set_floor(&mut self, norm: f64) -> Result<()> {
        let keep = sys::PETSC_DEFAULT.into();
        call!(KSPSetTolerances(self.handle.raw(), keep, norm, keep, sys::PETSC_DEFAULT as _))
    }

    /// Applies the preconditioner alone.
    pub fn precondition(&self, residual: &Vector, x: &mut Vector) -> Result<()> {
        let pc = self.pc()?;
        without_recovery(|| call!(PCApply(pc, residual.raw(), x.raw())))
    }

    /// Solves from a zero guess, and returns the number of iterations. The caller judges the result.
    pub fn solve(&mut self, rhs: &Vector, x: &mut Vector, mut monitor: Monitor) -> Result<usize> {
        self.monitor.set(context(&mut monitor));
        let outcome = without_recovery(|| call!(KSPSolve(self.handle.raw(), rhs.raw(), x.raw())));
        self.monitor.set(null_mut());
        outcome.and_then(|()| Ok(get!(KSPGetIterationNumber(self.handle.raw()))? as usize))
    }
}

unsafe extern "C" fn report(
    _: sys::KSP,
    iteration: sys::PetscInt,
    norm: f64,
    slot: *mut c_void,
) -> sys::PetscErrorCode {
    // SAFETY: `slot` is the wrapper's box, which outlives the solver.
    let monitor = unsafe { &*slot.cast::<Cell<*mut c_void>>() }.get();
    if monitor.is_null() {
        return 0;
    }
    // SAFETY: `solve` put a live monitor there, and clears it before returning.
    unsafe {
        guarded(monitor, |monitor: &mut Monitor| {
            monitor(iteration as usize, norm);
            Ok(())
        })
    }
}
