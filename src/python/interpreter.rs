//! Long work beside the interpreter: it runs without the GIL, stops on Ctrl-C, and fails with Python's exceptions.

use crate::{Error, Result, interrupt};
use pyo3::{
    create_exception,
    exceptions::{PyMemoryError, PyRuntimeError, PyValueError},
    prelude::*,
};
use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::{Duration, Instant},
};

/// How often to look for a signal. Each look may wait 5 ms for a busy thread to give up the GIL.
const PAUSE: Duration = Duration::from_millis(100);

create_exception!(
    plmm,
    ConvergenceError,
    PyRuntimeError,
    "A solve stopped short of its tolerance, so there is no answer."
);

thread_local! {
    /// What a signal handler or a callback has raised during the work on this thread.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Runs `work` while other Python threads go on.
pub(super) fn without_gil<T: Send>(py: Python, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let outcome = py.detach(|| {
        let last_look = Cell::new(Instant::now());
        let check = move || {
            if last_look.get().elapsed() < PAUSE && RAISED.with_borrow(Option::is_none) {
                return Ok(());
            }
            last_look.set(Instant::now());
            with_gil(|py| py.check_signals())
        };
        interrupt::watched(Rc::new(check), work)
    });
    RAISED.take().map_or_else(|| outcome.map_err(exception), Err)
}

/// Calls Python from within [`without_gil`]. An exception ends that work, and is raised from it.
pub(super) fn with_gil<T>(call: impl FnOnce(Python) -> PyResult<T>) -> Result<T> {
    let stopped = || Error::Host("stopped by Python".into());
    if RAISED.with_borrow(Option::is_some) {
        return Err(stopped());
    }
    Python::try_attach(call).ok_or_else(stopped)?.map_err(|raised| {
        RAISED.set(Some(raised));
        stopped()
    })
}

pub(super) fn exception(error: Error) -> PyErr {
    match error {
        Error::Input(message) | Error::Numerical(message) => PyValueError::new_err(message),
        Error::NotConverged(message) => ConvergenceError::new_err(message),
        Error::Memory(message) => PyMemoryError::new_err(message),
        Error::Host(message) | Error::Internal(message) => PyRuntimeError::new_err(message),
    }
}
