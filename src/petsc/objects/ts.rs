//! Implicit time stepping.

use super::{
    Nonlinear, Snes, Vector, Work, World,
    runtime::{context, guarded},
};
use crate::{
    Result,
    petsc::{handle::Handle, sys},
};
use std::{ffi::c_void, ops::Range, ptr::null_mut};

/// A time that no run reaches.
const NEVER: f64 = 1e300;

/// The least and the most that a step may be of the one before.
const STEP_RATIOS: Range<f64> = 0.1..2.0;

/// A PETSc `TS` that is driven one step at a time.
pub(crate) struct Ts(Handle<sys::_p_TS>);

impl Ts {
    /// Second-order backward differences that advance `x` from `time`, and their Newton solver.
    pub fn bdf2(x: &Vector, time: f64, is_adaptive: bool) -> Result<(Self, Snes)> {
        let raw = get!(TSCreate(World.raw()))?;
        let ts = Self(Handle::adopt(raw));
        call!(TSSetType(raw, c"bdf".as_ptr()))?;
        call!(TSBDFSetOrder(raw, 2))?;
        call!(TSSetSolution(raw, x.raw()))?;
        call!(TSSetTime(raw, time))?;
        // The caller fits the steps to its own stops.
        call!(TSSetMaxTime(raw, NEVER))?;
        call!(TSSetExactFinalTime(raw, sys::TS_EXACTFINALTIME_STEPOVER))?;
        // A failed solve is retried with a shorter step, up to the cap on one step's rejections.
        call!(TSSetMaxSNESFailures(raw, i32::MAX as _))?;
        call!(TSSetErrorIfStepFails(raw, false.into()))?;
        let adapt = get!(TSGetAdapt(raw))?;
        call!(TSAdaptSetType(adapt, if is_adaptive { c"basic" } else { c"none" }.as_ptr()))?;
        call!(TSAdaptSetClip(adapt, STEP_RATIOS.start, STEP_RATIOS.end))?;
        let snes = get!(TSGetSNES(raw))?;
        call!(PetscObjectReference(snes.cast()))?;
        Ok((ts, Snes::configure(snes)?))
    }

    /// Lets the user's PETSc options override what has been set, here and in the inner solvers.
    pub fn set_from_options(&mut self) -> Result<()> {
        call!(TSSetFromOptions(self.0.raw()))
    }

    /// The share of the longest step that error control takes.
    pub fn set_safety(&mut self, share: f64) -> Result<()> {
        let adapt = get!(TSGetAdapt(self.0.raw()))?;
        call!(TSAdaptSetSafety(adapt, share, sys::PETSC_DEFAULT.into()))
    }

    /// The error that a step may make in each unknown.
    pub fn set_tolerances(&mut self, absolute: &Vector) -> Result<()> {
        call!(TSSetTolerances(self.0.raw(), 0.0, absolute.raw(), 0.0, null_mut()))
    }

    /// Forgets the earlier steps, as after a jump in the equations.
    pub fn restart(&mut self) -> Result<()> {
        call!(TSRestartStep(self.0.raw()))
    }

    pub fn time(&self) -> Result<f64> {
        get!(TSGetTime(self.0.raw()))
    }

    /// The size that error control proposes for the next step.
    pub fn proposed_step(&self) -> Result<f64> {
        get!(TSGetTimeStep(self.0.raw()))
    }

    /// Takes one step of at most `size`. Returns whether that succeeded, and the work, rejected attempts included.
    pub fn step(&mut self, mut equations: &mut dyn Nonlinear, size: f64) -> Result<(bool, Work)> {
        let (jacobian, is_scaled) = (equations.jacobian().raw(), equations.scaling().is_some());
        let equations = context(&mut equations);
        if is_scaled {
            let snes = get!(TSGetSNES(self.0.raw()))?;
            let ksp = get!(SNESGetKSP(snes))?;
            call!(KSPSetPreSolve(ksp, Some(scale), equations))?;
            call!(KSPSetPostSolve(ksp, Some(unscale), equations))?;
        }
        call!(TSSetIFunction(self.0.raw(), null_mut(), Some(residual), equations))?;
        call!(TSSetIJacobian(self.0.raw(), jacobian, jacobian, Some(linearise), equations))?;
        call!(TSSetTimeStep(self.0.raw(), size))?;
        let before = self.work()?;
        call!(TSStep(self.0.raw()))?;
        let after = self.work()?;
        let (number, time, x) =
            (get!(TSGetStepNumber(self.0.raw()))?, self.time()?, get!(TSGetSolution(self.0.raw()))?);
        call!(TSMonitor(self.0.raw(), number, time, x))?;
        let work = Work { newton: after.newton - before.newton, krylov: after.krylov - before.krylov };
        Ok((get!(TSGetConvergedReason(self.0.raw()))? >= 0, work))
    }

    fn work(&self) -> Result<Work> {
        Ok(Work {
            newton: get!(TSGetSNESIterations(self.0.raw()))? as usize,
            krylov: get!(TSGetKSPIterations(self.0.raw()))? as usize,
        })
    }
}

unsafe extern "C" fn residual(
    _: sys::TS,
    _time: f64,
    x: sys::Vec,
    rate: sys::Vec,
    f: sys::Vec,
    equations: *mut c_void,
) -> sys::PetscErrorCode {
    let [x, rate, mut f] = [x, rate, f].map(Vector::borrowed);
    // SAFETY: `step` registers its own equations just before PETSc can call back.
    unsafe { guarded(equations, |equations: &mut &mut dyn Nonlinear| equations.residual(&x, Some(&rate), &mut f)) }
}

unsafe extern "C" fn linearise(
    _: sys::TS,
    _time: f64,
    x: sys::Vec,
    _rate: sys::Vec,
    shift: f64,
    _: sys::Mat,
    _: sys::Mat,
    equations: *mut c_void,
) -> sys::PetscErrorCode {
    // SAFETY: as in `residual`.
    unsafe { guarded(equations, |equations: &mut &mut dyn Nonlinear| equations.linearise(&Vector::borrowed(x), shift)) }
}

/// Before a linear solve, scales the right-hand side as the rows of the matrix are.
unsafe extern "C" fn scale(_: sys::KSP, rhs: sys::Vec, _: sys::Vec, equations: *mut c_void) -> sys::PetscErrorCode {
    let scale = |equations: &mut &mut dyn Nonlinear| {
        equations.scaling().map_or(Ok(()), |[rows, _]| call!(VecPointwiseMult(rhs, rhs, rows.raw())))
    };
    // SAFETY: as in `residual`.
    unsafe { guarded(equations, scale) }
}

/// After a linear solve, gives both vectors the units that Newton's method knows.
unsafe extern "C" fn unscale(_: sys::KSP, rhs: sys::Vec, x: sys::Vec, equations: *mut c_void) -> sys::PetscErrorCode {
    let unscale = |equations: &mut &mut dyn Nonlinear| {
        let Some([rows, columns]) = equations.scaling() else { return Ok(()) };
        call!(VecPointwiseDivide(rhs, rhs, rows.raw()))?;
        call!(VecPointwiseMult(x, x, columns.raw()))
    };
    // SAFETY: as in `residual`.
    unsafe { guarded(equations, unscale) }
}
