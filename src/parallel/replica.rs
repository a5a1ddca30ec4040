//! The vector of a small problem that every rank solves whole, since spreading it would cost more in messages.

use super::{
    collective::{Collective, Replicator},
    halo::Layout,
};
use crate::Result;
use std::ops::Range;

pub(crate) struct Replica {
    /// All the entries.
    pub whole: Vec<f64>,
    /// Where this rank's own are among them.
    pub owned: Range<usize>,
    /// A single rank needs none.
    replicator: Option<Replicator>,
}

impl Replica {
    pub fn new(ranks: &dyn Collective, layout: &Layout) -> Result<Self> {
        let (size, owned) = (layout.total(), layout.owned.start as usize..layout.owned.end as usize);
        let replicator = (ranks.size() > 1).then(|| ranks.replicator(&layout.starts)).transpose()?;
        Ok(Self { whole: vec![0.0; size], owned, replicator })
    }

    /// Fills it from every rank's `owned` entries.
    pub fn gather(&mut self, owned: &[f64]) -> Result<&mut [f64]> {
        self.whole[self.owned.clone()].copy_from_slice(owned);
        if let Some(replicate) = &self.replicator {
            replicate(&mut self.whole)?;
        }
        Ok(&mut self.whole)
    }
}
