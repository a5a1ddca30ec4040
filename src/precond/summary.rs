//! What was built, for views and reports.

use std::fmt;

/// The number of grids of one kind, and their sizes in unknowns.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sizes {
    pub count: usize,
    pub smallest: usize,
    pub largest: usize,
    pub total: usize,
}

/// Totals over all ranks, as of the last set-up. `Display` gives the lines of a view.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub primary_grids: Sizes,
    pub dual_grids: Sizes,
    pub coarse_unknowns: usize,
    pub bytes: usize,
    /// Set-ups that factored, as opposed to keeping what there was.
    pub factorisations: usize,
    /// Seconds on this rank in each `Phase`, over all set-ups.
    pub seconds: [f64; 3],
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        writeln!(formatter, "primary grids: {}", self.primary_grids.count)
    }
}
