//! The one error type, and the barrier that keeps panics from reaching a host.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Why a call failed. The message names the cause and, where there is one, the way out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument, option, file or matrix that cannot be used.
    #[error("{0}")]
    Input(String),
    /// A factorisation broke down, or a value is not finite.
    #[error("{0}")]
    Numerical(String),
    /// An iteration stopped short of its tolerance.
    #[error("{0}")]
    NotConverged(String),
    /// The job does not fit in memory.
    #[error("{0}")]
    Memory(String),
    /// PETSc or one of the host's callbacks failed.
    #[error("{0}")]
    Host(String),
    /// A fault in this library, such as a caught panic.
    #[error("{0}")]
    Internal(String),
}

/// The result of a call that can fail with an [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// The panic barrier: runs `work`, and turns a panic into an error.
/// Callers discard whatever a panic may have left half done.
pub(crate) fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        Err(Error::Internal(format!("panic: {}", text.unwrap_or("no message"))))
    })
}

/// Refuses a host's array that holds a NaN or an infinity.
pub(crate) fn check_finite(name: &str, values: &[f64]) -> Result<()> {
    let place = values.iter().position(|value| !value.is_finite());
    place.map_or(Ok(()), |place| Err(Error::Numerical(format!("the {name} holds {} at offset {place}", values[place]))))
}
