//! Lets the program that started long work stop it, as on Ctrl-C.
//!
//! The work calls [`check`] wherever it can fail anyway: at each collective call of a single rank, each claim of memory
//! and each application of the preconditioner.

use crate::Result;
use std::{cell::RefCell, rc::Rc};

type Check = Rc<dyn Fn() -> Result<()>>;

thread_local! {
    static CHECK: RefCell<Option<Check>> = const { RefCell::new(None) };
}

/// Fails if the work on this thread is to stop.
pub(crate) fn check() -> Result<()> {
    CHECK.with_borrow(Clone::clone).map_or(Ok(()), |check| check())
}

/// Runs `work`, which stops when `check` fails. A panic in it becomes an error.
#[cfg(all(feature = "python", not(feature = "cli")))]
pub(crate) fn watched<T>(check: Check, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = CHECK.replace(Some(check));
    let outcome = crate::error::catch(work);
    CHECK.set(outer);
    outcome
}
