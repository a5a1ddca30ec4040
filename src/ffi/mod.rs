//! The C entry points and their one panic barrier.

pub(crate) mod barrier;
#[cfg(feature = "petsc")]
mod petsc;

use crate::{Error, Result};
use std::ffi::{CStr, c_char};

/// The message of the last call that failed on this thread, valid until the next one fails. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn plmm_last_error() -> *const c_char {
    barrier::last_message()
}

fn null(name: &str) -> Error {
    Error::Input(format!("{name} is a null pointer"))
}

/// # Safety
/// `pointer` is null or a C string that outlives `'a`.
unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str> {
    if pointer.is_null() {
        return Err(null(name));
    }
    // SAFETY: not null, so a C string by the contract.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|_| Error::Input(format!("{name} is not UTF-8 text")))
}

/// # Safety
/// `pointer` is null or points to `length` values that outlive `'a`.
pub(crate) unsafe fn array<'a, T>(pointer: *const T, length: usize, name: &str) -> Result<&'a [T]> {
    match (length, pointer.is_null()) {
        (0, _) => Ok(&[]),
        (_, true) => Err(null(name)),
        // SAFETY: not null, so `length` values by the contract.
        _ => Ok(unsafe { std::slice::from_raw_parts(pointer, length) }),
    }
}

/// # Safety
/// As for [`array`], and nothing else uses the values during `'a`.
pub(crate) unsafe fn array_mut<'a, T>(pointer: *mut T, length: usize, name: &str) -> Result<&'a mut [T]> {
    match (length, pointer.is_null()) {
        (0, _) => Ok(&mut []),
        (_, true) => Err(null(name)),
        // SAFETY: not null, so `length` values of our own by the contract.
        _ => Ok(unsafe { std::slice::from_raw_parts_mut(pointer, length) }),
    }
}
