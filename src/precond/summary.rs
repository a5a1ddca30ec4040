//! What was built, for views and reports.

use crate::{Result, parallel::Collective};
use std::fmt;

/// The number of grids of one kind, and their sizes in unknowns.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sizes {
    pub count: usize,
    pub smallest: usize,
    pub largest: usize,
    pub total: usize,
}

/// The grids, or the rows on each level of what took their place.
#[derive(Clone, Debug, Default)]
pub(crate) enum Method {
    #[default]
    Grids,
    Multigrid {
        velocities: Vec<usize>,
        pressures: Vec<usize>,
    },
    Boxes(Vec<usize>),
}

/// Totals over all ranks, as of the last set-up. `Display` gives the lines of a view.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub primary_grids: Sizes,
    pub dual_grids: Sizes,
    /// Grids on which a static pivot failed.
    pub pivoted_grids: usize,
    pub coarse_unknowns: usize,
    pub is_coarse_distributed: bool,
    /// Which matrix the coarse level was built from.
    pub coarse_source: &'static str,
    pub method: Method,
    pub bytes: usize,
    /// The busiest rank's share of the factors, over the mean share.
    pub imbalance: f64,
    /// The vector entries that ranks fetch from each other in one application, and as many go back.
    pub remote_entries: usize,
    /// Set-ups that factored, as opposed to keeping what there was.
    pub factorisations: usize,
    /// Seconds on this rank in each `Phase`, over all set-ups.
    pub seconds: [f64; 3],
}

impl Summary {
    /// Records a set-up that left this rank with `bytes`.
    pub(super) fn count_build(&mut self, ranks: &dyn Collective, bytes: usize) -> Result<()> {
        [self.bytes] = ranks.sum([bytes])?;
        self.imbalance = (ranks.max(bytes)? * ranks.size()) as f64 / self.bytes.max(1) as f64;
        self.factorisations += 1;
        Ok(())
    }

    fn describe_grids(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        writeln!(formatter, "primary grids: {}", self.primary_grids)?;
        writeln!(formatter, "dual grids: {}", self.dual_grids)?;
        if self.pivoted_grids > 0 {
            writeln!(formatter, "grids factored with pivoting: {}", self.pivoted_grids)?;
        }
        if !self.coarse_source.is_empty() {
            let place = if self.is_coarse_distributed { ", distributed" } else { "" };
            writeln!(formatter, "coarse unknowns: {}, from {}{place}", self.coarse_unknowns, self.coarse_source)?;
        }
        Ok(())
    }
}

impl Sizes {
    pub(super) fn new(ranks: &dyn Collective, sizes: impl Iterator<Item = usize>) -> Result<Self> {
        let join = |a: [usize; 4], b: [usize; 4]| [a[0] + b[0], a[1].min(b[1]), a[2].max(b[2]), a[3] + b[3]];
        let none = [0, usize::MAX, 0, 0];
        let mine = sizes.map(|size| [1, size, size, size]).fold(none, join);
        let [count, smallest, largest, total] = ranks.gather(&[mine])?.into_iter().fold(none, join);
        Ok(Self { count, smallest: smallest.min(largest), largest, total })
    }
}

impl fmt::Display for Sizes {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { count, smallest, largest, total } = self;
        match total.checked_div(*count) {
            Some(mean) => write!(formatter, "{count}, of {smallest} to {largest} unknowns, {mean} on average"),
            None => write!(formatter, "0"),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.method {
            Method::Multigrid { velocities, pressures } => {
                writeln!(formatter, "multigrid levels: velocities {velocities:?}, pressures {pressures:?}")?;
            }
            Method::Boxes(levels) => writeln!(formatter, "levels of boxes: {levels:?}")?,
            Method::Grids => self.describe_grids(formatter)?,
        }
        writeln!(formatter, "memory: {:.1} MB", self.bytes as f64 * 1e-6)?;
        writeln!(formatter, "factorisations: {}", self.factorisations)?;
        if self.remote_entries > 0 || self.imbalance > 1.0 {
            writeln!(formatter, "busiest rank: {:.2} times the mean load", self.imbalance)?;
        }
        if self.remote_entries > 0 {
            writeln!(formatter, "messages per application: {:.2} MB", 16e-6 * self.remote_entries as f64)?;
        }
        Ok(())
    }
}
