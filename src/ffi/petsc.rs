//! The entry points of `plmm_petsc.h`, which documents them.
//!
//! Each is unsafe in the same way: its handles are null or live PETSc objects, and its arrays are as long as it is told.

use super::{callback_outcome, pore_labels};
use crate::{
    Error, Result,
    engine::settings,
    foreign::{array, null, text},
    petsc::{self, Callback, Preconditioner, enter, sys},
};
use std::ffi::{CStr, c_char, c_void};
use sys::{IS, Mat, PC, PetscBool, PetscErrorCode, PetscInt, Vec};

type JacobianFn = unsafe extern "C" fn(PC, IS, Mat, *mut c_void) -> PetscErrorCode;
type ResidualFn = unsafe extern "C" fn(PC, IS, Vec, Vec, *mut c_void) -> PetscErrorCode;
type FortranJacobianFn = unsafe extern "C" fn(&PC, &IS, &Mat, *mut c_void, &mut PetscErrorCode);
type FortranResidualFn = unsafe extern "C" fn(&PC, &IS, &Vec, &Vec, *mut c_void, &mut PetscErrorCode);

/// Defines an entry point whose body gets the preconditioner behind its first argument.
macro_rules! entry_point {
    ($name:ident($pc:ident $(, $argument:ident: $type:ty)*) $body:expr) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($pc: PC $(, $argument: $type)*) -> PetscErrorCode {
            let name = CStr::from_bytes_until_nul(concat!(stringify!($name), "\0").as_bytes()).unwrap_or_default();
            // SAFETY: the contract at the top of this file.
            enter(name, || unsafe {
                let $pc = Preconditioner::from_raw($pc)?;
                $body
            })
        }
    };
}

/// What `-dll_append` calls.
#[unsafe(no_mangle)]
extern "C" fn PetscDLLibraryRegister_plmm() -> PetscErrorCode {
    PCPLMMRegister()
}

#[unsafe(no_mangle)]
extern "C" fn PCPLMMRegister() -> PetscErrorCode {
    enter(c"PCPLMMRegister", petsc::register)
}

entry_point!(PCShellSetPLMM(pc) pc.make_shell());
entry_point!(PCPLMMSetOption(pc, name: *const c_char, value: *const c_char) {
    set(pc, text(name, "the option's name")?, text(value, "the option's value")?)
});
entry_point!(PCPLMMSetType(pc, name: *const c_char) set(pc, "type", text(name, "the type")?));
entry_point!(PCPLMMSetThreads(pc, count: PetscInt) set(pc, "threads", count));
entry_point!(PCPLMMSetSmoothingStages(pc, count: PetscInt) set(pc, "smoothing_stages", count));
entry_point!(PCPLMMSetFreezeSmoothers(pc, on: PetscBool) set(pc, "freeze_smoothers", is_true(on)));
entry_point!(PCPLMMSetReuseFactors(pc, on: PetscBool) set(pc, "reuse_factors", is_true(on)));
entry_point!(PCPLMMSetDualWidth(pc, layers: PetscInt) set(pc, "dual_width", layers));
entry_point!(PCPLMMSetMaxGridCells(pc, cells: PetscInt) set(pc, "max_grid_cells", cells));
entry_point!(PCPLMMSetInertiaFreeDepth(pc, layers: PetscInt) set(pc, "inertia_free_depth", layers));
entry_point!(PCPLMMSetRedundantCoarseLimit(pc, unknowns: PetscInt) set(pc, "redundant_coarse_limit", unknowns));
entry_point!(PCPLMMSetCoarseOnly(pc, on: PetscBool) set(pc, "coarse_only", is_true(on)));
entry_point!(PCPLMMSetMemoryLimit(pc, bytes: f64) set(pc, "memory_limit", bytes));

entry_point!(PCPLMMSetPressures(pc, pressures: IS) pc.set_pressures(&petsc::indices(pressures)?));
entry_point!(PCPLMMSetStokesMatrix(pc, stokes: Mat) pc.set_stokes_matrix(stokes.cast()));
entry_point!(PCPLMMRequestRebuild(pc) pc.request_rebuild());
entry_point!(PCPLMMCoarseSolve(pc, rhs: Vec, x: Vec) pc.coarse_solve_vectors(rhs, x));

entry_point!(PCPLMMSetPoreLabels(pc, count: PetscInt, labels: *const PetscInt) {
    let count = usize::try_from(count).map_err(|_| Error::Input(format!("the number of labels is {count}")))?;
    pc.set_pore_labels(&pore_labels(array(labels, count, "the array of labels")?))
});

entry_point!(PCPLMMSetModifiedJacobian(pc, callback: Option<JacobianFn>, context: *mut c_void) {
    let callback = callback.ok_or_else(|| null("the callback"))?;
    let fill = move |_: &_, rows, matrix| callback_outcome(callback(pc.raw(), rows, matrix, context));
    pc.set_callback(Callback::Jacobian(Box::new(fill)))
});

entry_point!(PCPLMMSetModifiedResidual(pc, callback: Option<ResidualFn>, context: *mut c_void) {
    let callback = callback.ok_or_else(|| null("the callback"))?;
    let evaluate = move |_: &_, rows, x, f| callback_outcome(callback(pc.raw(), rows, x, f, context));
    pc.set_callback(Callback::Residual(Box::new(evaluate)))
});

// For the Fortran module alone, whose callbacks take everything by reference.
entry_point!(PCPLMMSetModifiedJacobianFortran(pc, callback: Option<FortranJacobianFn>, context: *mut c_void) {
    let callback = callback.ok_or_else(|| null("the callback"))?;
    pc.set_callback(Callback::Jacobian(Box::new(move |_, rows, matrix| {
        let mut code = 0;
        callback(&pc.raw(), &rows, &matrix, context, &mut code);
        callback_outcome(code)
    })))
});

entry_point!(PCPLMMSetModifiedResidualFortran(pc, callback: Option<FortranResidualFn>, context: *mut c_void) {
    let callback = callback.ok_or_else(|| null("the callback"))?;
    pc.set_callback(Callback::Residual(Box::new(move |_, rows, x, f| {
        let mut code = 0;
        callback(&pc.raw(), &rows, &x, &f, context, &mut code);
        callback_outcome(code)
    })))
});

fn set(pc: Preconditioner, name: &str, value: impl ToString) -> Result<()> {
    let mut options = pc.options()?;
    settings::set(&mut options, name, &value.to_string())?;
    pc.set_options(options)
}

/// `PetscBool` is an enum in some versions of PETSc and a `bool` in others.
fn is_true(flag: PetscBool) -> bool {
    flag != PetscBool::default()
}
