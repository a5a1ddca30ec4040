//! Copies of the entries of a vector that belong to other ranks, or to other threads' blocks.

use super::{
    collective::{Collective, Scatter},
    halo::{IndexSet, Layout},
    workers::Workers,
};
use crate::Result;

/// The copies are kept either here, or after the owned entries of a longer vector.
pub(crate) struct Ghosts {
    pub indices: IndexSet,
    pub values: Vec<f64>,
    /// The entries that this rank owns.
    pub owned: usize,
    /// The entries for each index, which lie side by side.
    depth: usize,
    /// A single rank needs none.
    scatter: Option<Box<dyn Scatter>>,
}

impl Ghosts {
    pub fn new(ranks: &dyn Collective, layout: &Layout, indices: IndexSet) -> Result<Self> {
        Self::deep(ranks, layout, indices, 1)
    }

    /// For vectors with `depth` entries at each index, which is a power of two.
    pub fn deep(ranks: &dyn Collective, layout: &Layout, indices: IndexSet, depth: usize) -> Result<Self> {
        let (owned, step) = (layout.owned.len() * depth, depth as u32);
        let wanted = || indices.items.iter().flat_map(|index| index * step..(index + 1) * step).collect::<Vec<u32>>();
        let scatter = (ranks.size() > 1).then(|| ranks.scatter(owned, &wanted())).transpose()?;
        Ok(Self { values: vec![0.0; indices.items.len() * depth], indices, owned, depth, scatter })
    }

    /// Their values in the vector of which this rank holds `owned`.
    pub fn fetch(&mut self, owned: &[f64], workers: &Workers) -> Result<&[f64]> {
        match &self.scatter {
            Some(scatter) => scatter.gather(owned, &mut self.values)?,
            None => {
                // A division for each entry would take longer than the copy.
                let (indices, shift, mask) = (&self.indices.items[..], self.depth.ilog2(), self.depth - 1);
                workers.fill(&mut self.values, move |at| owned[(indices[at >> shift] as usize) << shift | at & mask]);
            }
        }
        Ok(&self.values)
    }

    /// Adds `values`, all of which belong to other ranks, to their owners' entries.
    pub fn add_back(&self, owned: &mut [f64]) -> Result<()> {
        self.scatter.as_ref().map_or(Ok(()), |scatter| scatter.add_back(&self.values, owned))
    }

    /// Overwrites the copies at the end of `vector` with their owners' values.
    pub fn fetch_tail(&self, vector: &mut [f64]) -> Result<()> {
        let (owned, copies) = vector.split_at_mut(self.owned);
        self.scatter.as_ref().map_or(Ok(()), |scatter| scatter.gather(owned, copies))
    }

    pub fn bytes(&self) -> usize {
        12 * self.values.len()
    }
}
