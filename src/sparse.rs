//! Compressed sparse rows.

use std::borrow::Cow;

/// Rows of a sparse matrix. They may borrow a host's arrays, so that a serial run copies nothing.
#[derive(Clone, Debug)]
pub(crate) struct Rows<'a> {
    pub starts: Cow<'a, [u32]>,
    pub columns: Cow<'a, [u32]>,
    pub values: Cow<'a, [f64]>,
}
