//! The C entry points and their one panic barrier.

pub(crate) mod barrier;
mod csr;
#[cfg(feature = "petsc")]
mod petsc;

use crate::{Error, Result};
use std::ffi::{CStr, c_char};

/// A label that is negative, as one on a velocity row may be, is no pore.
fn pore_labels<T: Copy + TryInto<u32>>(labels: &[T]) -> Vec<u32> {
    labels.iter().map(|&label| label.try_into().unwrap_or(u32::MAX)).collect()
}

fn callback_outcome(code: impl Into<i64>) -> Result<()> {
    match code.into() {
        0 => Ok(()),
        code => Err(Error::Host(format!("the host's gPLMM callback failed with error code {code}"))),
    }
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
