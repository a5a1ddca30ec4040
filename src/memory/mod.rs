//! Keeps a set-up within the user's limit and the memory that is free.

mod budget;
mod system;

pub(crate) use budget::{Budget, Claim, reserve, zeroed};
#[cfg(feature = "samples")]
pub(crate) use system::{kilobytes, room};
