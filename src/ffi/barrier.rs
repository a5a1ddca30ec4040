//! The one place where panics stop, and the last error of each thread.

use crate::{Error, Result};
use std::{
    cell::RefCell,
    ffi::{CString, c_char},
    panic::{AssertUnwindSafe, catch_unwind},
};

thread_local! {
    static LAST_MESSAGE: RefCell<CString> = RefCell::default();
}

/// Runs `work`, turning a panic into an error. Callers discard whatever a panic may have left half done.
pub(crate) fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        Err(Error::Internal(format!("panic: {}", text.unwrap_or("no message"))))
    })
}

/// Keeps the error's message for `plmm_last_error`.
pub(crate) fn record(error: &Error) {
    LAST_MESSAGE.set(c_text(&error.to_string()));
}

/// The last recorded message, valid until the next one is recorded on this thread.
pub(crate) fn last_message() -> *const c_char {
    LAST_MESSAGE.with_borrow(|message| message.as_ptr())
}

pub(crate) fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}
