//! The operations that PETSc calls on a PC, and their installation in a shell or in the type `plmm`.

use super::{
    Preconditioner, check,
    context::PcContext,
    enter, errors,
    handle::with_arrays,
    indices,
    sys::{self, PC, PetscErrorCode},
};
use crate::{
    Error, Options, Result,
    engine::{Progress, settings},
    foreign::c_text,
};
use std::ffi::{CStr, c_char, c_void};

/// Bytes for the value of an option.
const LONGEST_VALUE: usize = 256;

static METHODS: sys::plmm_shim_methods = sys::plmm_shim_methods {
    set_from_options: Some(set_from_options),
    set_up: Some(set_up),
    begin_solve: Some(begin_solve),
    apply: Some(apply),
    multiply: Some(multiply),
    note_progress: Some(note_progress),
    view: Some(view),
    reset: Some(reset),
    destroy: Some(destroy),
    add_field: Some(add_field),
};

/// Makes `-pc_type plmm` available, as `-dll_append` does. PETSc must have been initialised.
pub fn register() -> Result<()> {
    errors::check_build()?;
    // SAFETY: PETSc is running, and copies the name.
    check(unsafe { sys::PCRegister(c"plmm".as_ptr(), Some(create)) })
}

impl Preconditioner {
    /// Makes `pc` a `PCSHELL` that applies PLMM. `-pc_plmm_*` options override `options`.
    ///
    /// # Safety
    /// `pc` is null or a live PETSc `PC`, and the handle is not used after that is destroyed.
    pub unsafe fn attach(pc: *mut c_void, options: Options) -> Result<Self> {
        // SAFETY: by the contract.
        let preconditioner = unsafe { Self::from_raw(pc.cast()) }?;
        preconditioner.set_options(options)?;
        preconditioner.make_shell()?;
        Ok(preconditioner)
    }

    pub(crate) fn make_shell(&self) -> Result<()> {
        register()?;
        self.change(|context| context.options_read = false)?;
        // SAFETY: the PC is live.
        check(unsafe { sys::plmm_shim_install(self.raw(), true, &METHODS) })
    }
}

/// # Safety
/// `pc` is live, as it is whenever PETSc calls one of its methods.
unsafe fn method(name: &CStr, pc: PC, work: impl FnOnce(Preconditioner) -> Result<()>) -> PetscErrorCode {
    // SAFETY: by the contract.
    enter(name, || work(unsafe { Preconditioner::from_raw(pc) }?))
}

unsafe extern "C" fn create(pc: PC) -> PetscErrorCode {
    // SAFETY: PETSc passes a live PC.
    unsafe { method(c"PCCreate_PLMM", pc, |_| check(sys::plmm_shim_install(pc, false, &METHODS))) }
}

unsafe extern "C" fn set_from_options(pc: PC, items: *mut c_void) -> PetscErrorCode {
    let read = |context: &mut PcContext| {
        let mut options = context.options.clone();
        for setting in settings::SETTINGS {
            let option = format!("-pc_plmm_{}", setting.name);
            let texts = [&option, setting.help, setting.setter, &(setting.get)(&options)].map(c_text);
            let [name, help, setter, current] = texts.each_ref().map(|text| text.as_ptr());
            let (mut buffer, mut given) = ([0u8; LONGEST_VALUE], false);
            let value = buffer.as_mut_ptr().cast();
            // SAFETY: PETSc passes live items, and the strings and the buffer outlive the call.
            check(unsafe {
                sys::plmm_shim_option(items, name, help, setter, current, value, buffer.len(), &mut given)
            })?;
            if given {
                let value = CStr::from_bytes_until_nul(&buffer).unwrap_or_default().to_string_lossy();
                settings::set(&mut options, setting.name, &value)
                    .map_err(|error| Error::Input(error.to_string().replacen("option ", "option -pc_plmm_", 1)))?;
            }
        }
        context.set_options(options);
        context.options_read = true;
        Ok(())
    };
    // SAFETY: PETSc passes a live PC.
    unsafe { method(c"PCSetFromOptions_PLMM", pc, |pc| pc.together(|context, _| read(context))) }
}

unsafe extern "C" fn set_up(pc: PC) -> PetscErrorCode {
    // SAFETY: PETSc passes a live PC.
    unsafe {
        method(c"PCSetUp_PLMM", pc, |ours| {
            ours.read_options_once()?;
            conclude_set_up(pc, ours.together(|context, ranks| context.set_up(ranks)))
        })
    }
}

/// A matrix may have changed with no call of `KSPSetOperators`, and the solve must not see the old one's failure.
unsafe extern "C" fn begin_solve(pc: PC) -> PetscErrorCode {
    // SAFETY: PETSc passes a live PC.
    unsafe {
        method(c"PCSetUpOnBlocks_PLMM", pc, |ours| {
            ours.set_up()?;
            conclude_set_up(pc, ours.together(|context, ranks| context.begin_solve(ranks)))
        })
    }
}

/// Replaces the PC's failed reason, which may be from an earlier matrix or from another type.
///
/// # Safety
/// `pc` is live.
unsafe fn conclude_set_up(pc: PC, outcome: Result<()>) -> Result<()> {
    // SAFETY: by the contract.
    unsafe {
        sys::plmm_shim_set_failed_reason(pc, sys::PC_NOERROR);
        errors::flag_failure(pc, sys::PC_SETUP_ERROR, outcome).map(drop)
    }
}

unsafe extern "C" fn apply(pc: PC, residual: sys::Vec, x: sys::Vec) -> PetscErrorCode {
    // SAFETY: PETSc passes live objects.
    unsafe {
        method(c"PCApply_PLMM", pc, |ours| {
            let mut reason = sys::PC_SETUP_ERROR;
            let outcome = ours.when_ready(|context, _| {
                reason = sys::PC_SUBPC_ERROR;
                with_arrays(residual, x, |residual, x| context.apply(residual, x))
            });
            if !errors::flag_failure(pc, reason, outcome)? {
                return Ok(());
            }
            // A Krylov method learns of the failure from its next norm, as it does with PETSc's own preconditioners.
            with_arrays(residual, x, |_, x| {
                x.fill(f64::INFINITY);
                Ok(())
            })
        })
    }
}

unsafe extern "C" fn multiply(
    pc: PC,
    matrix: sys::Mat,
    x: sys::Vec,
    y: sys::Vec,
    is_done: *mut bool,
) -> PetscErrorCode {
    // SAFETY: the shim passes live objects and its own flag.
    unsafe {
        method(c"PCApplyBA_PLMM", pc, |pc| {
            pc.edit(|context| context.multiply(matrix, x, y).map(|done| *is_done = done))
        })
    }
}

unsafe extern "C" fn note_progress(
    pc: PC,
    iterations: sys::PetscInt,
    reduction: f64,
    target: f64,
    is_over: bool,
) -> PetscErrorCode {
    let progress = Progress { iterations: iterations as usize, reduction, target };
    // SAFETY: the shim passes a live PC.
    unsafe {
        method(c"PCProgress_PLMM", pc, |ours| {
            if is_over {
                // Another method is worth building only if there is another solve.
                return ours.change(|context| context.last_solve = Some(progress));
            }
            conclude_set_up(pc, ours.together(|context, ranks| context.reconsider(ranks, progress)))
        })
    }
}

unsafe extern "C" fn view(pc: PC, viewer: sys::PetscViewer) -> PetscErrorCode {
    // SAFETY: PETSc passes live objects, and each line outlives its call.
    unsafe {
        method(c"PCView_PLMM", pc, |pc| {
            let text = pc.edit(|context| Ok(context.describe()))?;
            text.lines().try_for_each(|line| check(sys::plmm_shim_view_line(viewer, c_text(line).as_ptr())))
        })
    }
}

unsafe extern "C" fn reset(pc: PC) -> PetscErrorCode {
    // SAFETY: PETSc passes a live PC.
    unsafe { method(c"PCReset_PLMM", pc, |pc| pc.change(PcContext::reset)) }
}

unsafe extern "C" fn destroy(pc: PC) -> PetscErrorCode {
    // SAFETY: PETSc passes a live PC.
    unsafe {
        method(c"PCDestroy_PLMM", pc, |ours| {
            ours.change(PcContext::discard_engine)?;
            check(sys::plmm_shim_uninstall(pc))
        })
    }
}

unsafe extern "C" fn add_field(pc: PC, name: *const c_char, field: sys::IS) -> PetscErrorCode {
    // SAFETY: PETSc passes live objects, and null or a C string.
    unsafe {
        method(c"PCFieldSplitSetIS_PLMM", pc, |pc| {
            let name = if name.is_null() { String::new() } else { CStr::from_ptr(name).to_string_lossy().into_owned() };
            let rows = indices(field)?;
            pc.change(|context| {
                let fields = &mut context.given_mut().fields;
                fields.retain(|(earlier, _)| name.is_empty() || *earlier != name);
                fields.push((name, rows));
            })
        })
    }
}
