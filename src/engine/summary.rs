//! What was built, for views and reports.

use crate::{Result, methods::Report, parallel::Collective};
use std::fmt;

/// Totals over all ranks, as of the last set-up. `Display` gives the lines of a view.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub description: String,
    pub bytes: usize,
    /// The busiest rank's share of the memory, over the mean share.
    pub imbalance: f64,
    /// The vector entries that ranks fetch from each other in one application, and as many go back.
    pub remote_entries: usize,
    /// Set-ups that built something, as opposed to keeping what there was.
    pub factorisations: usize,
    /// Seconds on this rank in each `Phase`, over all set-ups.
    pub seconds: [f64; 3],
}

impl Summary {
    /// Records a set-up that built something.
    pub(super) fn record(&mut self, ranks: &dyn Collective, report: Report) -> Result<()> {
        [self.bytes, self.remote_entries] = ranks.sum([report.bytes, report.remote_entries])?;
        self.imbalance = (ranks.max(report.bytes)? * ranks.size()) as f64 / self.bytes.max(1) as f64;
        self.description = report.description;
        self.factorisations += 1;
        Ok(())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        writeln!(formatter, "{}", self.description)?;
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
