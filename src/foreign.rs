//! The border with C: text, arrays, and floating-point traps.

use crate::{Error, Result};
use std::{
    cell::RefCell,
    ffi::{CStr, CString, c_char, c_int},
};

thread_local! {
    static LAST_MESSAGE: RefCell<CString> = RefCell::default();
}

/// Keeps the error's message for `plmm_last_error`.
pub(crate) fn record_error(error: &Error) {
    LAST_MESSAGE.set(c_text(&error.to_string()));
}

/// The last recorded message, valid until the next one is recorded on this thread.
pub(crate) fn last_message() -> *const c_char {
    LAST_MESSAGE.with_borrow(|message| message.as_ptr())
}

pub(crate) fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

pub(crate) fn null(name: &str) -> Error {
    Error::Input(format!("{name} is a null pointer"))
}

/// # Safety
/// `pointer` is null or a C string that outlives `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str> {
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

/// Runs `work` with the host's floating-point traps off. Vector kernels compute lanes that they then discard, and the
/// compiler may do the same, so valid input can divide by zero. Threads that start meanwhile inherit the setting.
pub(crate) fn without_traps<T>(work: impl FnOnce() -> T) -> T {
    /// Larger than any platform's `fenv_t`.
    type Environment = [u64; 32];
    unsafe extern "C" {
        fn feholdexcept(saved: &mut Environment) -> c_int;
        fn fesetenv(saved: &Environment) -> c_int;
    }
    let mut saved = Environment::default();
    // SAFETY: C's own functions, with room for what they store.
    unsafe { feholdexcept(&mut saved) };
    let outcome = work();
    // SAFETY: as above. It also forgets the exceptions that `work` has raised.
    unsafe { fesetenv(&saved) };
    outcome
}
