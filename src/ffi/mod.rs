//! The C entry points.

mod csr;
#[cfg(feature = "petsc")]
mod petsc;

use crate::{Error, Result};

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
