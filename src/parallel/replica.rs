//! The vector of a small problem that every rank solves whole, since spreading it would cost more in messages.

use super::{
    collective::{Collective, Scatter},
    halo::Layout,
};
use crate::Result;
use std::ops::Range;

pub(crate) struct Replica {
    /// All the entries.
    pub whole: Vec<f64>,
    /// Where this rank's own are among them.
    pub owned: Range<usize>,
    gather: Option<Box<dyn Scatter>>,
}

impl Replica {
    pub fn new(ranks: &dyn Collective, layout: &Layout) -> Result<Self> {
        let (size, owned) = (layout.total(), layout.owned.start as usize..layout.owned.end as usize);
        let gather = (ranks.size() > 1).then(|| ranks.scatter(owned.len(), &(0..size as u32).collect::<Vec<u32>>()));
        Ok(Self { whole: vec![0.0; size], owned, gather: gather.transpose()? })
    }

    /// Fills it from every rank's `owned` entries.
    pub fn gather(&mut self, owned: &[f64]) -> Result<&mut [f64]> {
        match &self.gather {
            Some(gather) => gather.gather(owned, &mut self.whole)?,
            None => self.whole.copy_from_slice(owned),
        }
        Ok(&mut self.whole)
    }
}
