//! Approximate steady flow, with an estimate of its error.

mod checked;
mod closed;
mod output;
mod smoothed;

pub(crate) use checked::Checked;
pub(crate) use closed::{Incremental, Rebuilt};
pub(crate) use smoothed::Smoothed;
