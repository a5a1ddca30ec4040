//! Rust closures that PETSc calls back.

use super::runtime::blame;
use crate::{Result, ffi::barrier, petsc::sys};
use std::ffi::c_void;

/// The context pointer through which [`guarded`] finds `target` again.
pub(super) fn context<T>(target: &mut T) -> *mut c_void {
    std::ptr::from_mut(target).cast()
}

/// Runs a callback's body. An error or a panic goes up through PETSc as a code, and comes out of the outer call whole.
///
/// # Safety
/// `context` came from [`context`] with the same `T`, whose target is alive and not otherwise borrowed.
pub(super) unsafe fn guarded<T>(context: *mut c_void, body: impl FnOnce(&mut T) -> Result<()>) -> sys::PetscErrorCode {
    // SAFETY: the caller's promise.
    let target = unsafe { &mut *context.cast::<T>() };
    match barrier::catch(|| body(target)) {
        Ok(()) => 0,
        Err(error) => {
            blame(error);
            sys::PETSC_ERR_USER as sys::PetscErrorCode
        }
    }
}
