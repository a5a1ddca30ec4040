//! Errors on their way into and out of PETSc, and the check that it is the PETSc we were built for.

use super::sys;
use crate::{
    Error, Result,
    error::catch,
    foreign::{c_text, record_error, without_traps},
};
use std::{
    cell::Cell,
    ffi::{CStr, c_char, c_int},
    ptr,
    sync::atomic::{AtomicBool, Ordering},
};

thread_local! {
    /// The error behind the code that we last returned to PETSc.
    static RAISED: Cell<Option<(sys::PetscErrorCode, Error)>> = const { Cell::new(None) };
    /// The numerical failure behind the failed reason that we last gave a PC.
    static FAILURE: Cell<Option<Error>> = const { Cell::new(None) };
    /// Whether the error now on its way out is one that the first rank reports for all.
    static REPORTED_ELSEWHERE: Cell<bool> = const { Cell::new(false) };
}

/// The outcome of a PETSc call. If the preconditioner made it fail, that error comes back as it was.
pub(crate) fn check(code: sys::PetscErrorCode) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    if let Some(error) = take_raised(code) {
        return Err(error);
    }
    let (mut general, mut specific) = (ptr::null(), ptr::null::<c_char>());
    // SAFETY: PETSc answers with null or with static C strings. The cast bridges a `const` that newer versions add.
    let texts = unsafe {
        sys::PetscErrorMessage(code, &mut general, (&raw mut specific).cast());
        [general, specific].map(|text| (!text.is_null()).then(|| CStr::from_ptr(text)))
    };
    let texts: Vec<_> = texts.iter().flatten().filter(|text| !text.is_empty()).map(|t| t.to_string_lossy()).collect();
    let message = format!("PETSc error {code}: {}", texts.join(": "));
    Err(if i64::from(code) == i64::from(sys::PETSC_ERR_MEM) { Error::Memory(message) } else { Error::Host(message) })
}

/// The preconditioner's own error, if that is what made a PETSc call return `code`.
pub(crate) fn take_raised(code: sys::PetscErrorCode) -> Option<Error> {
    RAISED.take().filter(|(raised, _)| *raised == code).map(|(_, error)| error)
}

/// Runs `work` for a caller in C, to whom its error or panic is a PETSc error raised in `function`.
pub(crate) fn enter(function: &CStr, work: impl FnOnce() -> Result<()>) -> sys::PetscErrorCode {
    RAISED.set(None);
    REPORTED_ELSEWHERE.set(false);
    let Err(error) = without_traps(|| catch(work)) else { return 0 };
    record_error(&error);
    let code = match error {
        Error::Input(_) => sys::PETSC_ERR_ARG_WRONG,
        Error::Numerical(_) => sys::PETSC_ERR_FP,
        Error::NotConverged(_) => sys::PETSC_ERR_NOT_CONVERGED,
        Error::Memory(_) => sys::PETSC_ERR_MEM,
        Error::Host(_) => sys::PETSC_ERR_LIB,
        Error::Internal(_) => sys::PETSC_ERR_PLIB,
    } as c_int;
    let code = if running_build().is_some() {
        let message = c_text(&format!("plmm: {error}"));
        // SAFETY: PETSc is running, and both strings outlive the call.
        unsafe { sys::plmm_shim_raise(function.as_ptr(), code, message.as_ptr(), !REPORTED_ELSEWHERE.take()) }
    } else {
        eprintln!("plmm: {error}");
        code as sys::PetscErrorCode
    };
    RAISED.set(Some((code, error)));
    code
}

/// Turns a numerical failure into the PC's failed reason, from which a host can recover, unless it has asked for an
/// error. Returns whether there was one. All ranks have the same `outcome`.
///
/// # Safety
/// `pc` is live.
pub(super) unsafe fn flag_failure(pc: sys::PC, reason: sys::PCFailedReason, outcome: Result<()>) -> Result<bool> {
    // SAFETY: by the contract.
    let wants_error = unsafe { sys::plmm_shim_get_settings(pc) }.error_if_failure;
    match outcome {
        Err(error @ (Error::Numerical(_) | Error::NotConverged(_))) if !wants_error => {
            record_error(&error);
            FAILURE.set(Some(error));
            // SAFETY: by the contract.
            unsafe { sys::plmm_shim_set_failed_reason(pc, reason) };
            Ok(true)
        }
        outcome => outcome.map(|()| false),
    }
}

/// Runs PETSc's `work` for a caller that cannot recover, so that a flagged failure comes back as the error that it was.
#[cfg(feature = "cli")]
pub(super) fn without_recovery(work: impl FnOnce() -> Result<()>) -> Result<()> {
    FAILURE.set(None);
    work()?;
    FAILURE.take().map_or(Ok(()), Err)
}

/// Keeps this rank from printing the error that it is about to return.
pub(super) fn leave_report_to_first_rank() {
    REPORTED_ELSEWHERE.set(true);
}

/// Refuses a host whose PETSc would misread our arguments.
pub(super) fn check_build() -> Result<()> {
    // SAFETY: returns constants.
    let compiled = describe(unsafe { sys::plmm_shim_compiled_build() });
    let advice = "rebuild plmm with PETSC_DIR and PETSC_ARCH set to the program's PETSc";
    match running_build().map(describe) {
        Some(running) if running == compiled => Ok(()),
        Some(running) => Err(Error::Input(format!(
            "this library was built for {compiled}, but the program runs {running}: {advice}"
        ))),
        None => Err(Error::Input(format!(
            "this library was built for {compiled}, which is not initialised: call PetscInitialize first, or {advice}"
        ))),
    }
}

/// [`check_build`], for calls that are made often and only after PETSc has started.
pub(super) fn check_build_once() -> Result<()> {
    static MATCHED: AtomicBool = AtomicBool::new(false);
    if MATCHED.load(Ordering::Relaxed) {
        Ok(())
    } else {
        check_build().map(|()| MATCHED.store(true, Ordering::Relaxed))
    }
}

fn running_build() -> Option<sys::plmm_shim_build> {
    let mut build = sys::plmm_shim_build { major: 0, minor: 0, index_bytes: 0, scalar_bytes: 0 };
    // SAFETY: the shim makes only calls that any PETSc understands until it knows which one runs.
    unsafe { sys::plmm_shim_running_build(&mut build) }.then_some(build)
}

fn describe(build: sys::plmm_shim_build) -> String {
    let scalars = match build.scalar_bytes {
        8 => "real",
        16 => "complex or quadruple-precision",
        _ => "single-precision",
    };
    format!("PETSc {}.{} with {}-bit indices and {scalars} scalars", build.major, build.minor, 8 * build.index_bytes)
}
