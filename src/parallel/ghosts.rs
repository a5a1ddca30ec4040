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
    /// A single rank needs none.
    scatter: Option<Box<dyn Scatter>>,
}

impl Ghosts {
    pub fn new(ranks: &dyn Collective, layout: &Layout, indices: IndexSet) -> Result<Self> {
        let owned = layout.owned.len();
        let scatter = (ranks.size() > 1).then(|| ranks.scatter(owned, &indices.items)).transpose()?;
        Ok(Self { values: vec![0.0; indices.items.len()], indices, owned, scatter })
    }

    /// Their values in the vector of which this rank holds `owned`.
    pub fn fetch(&mut self, owned: &[f64], workers: &Workers) -> Result<&[f64]> {
        match &self.scatter {
            Some(scatter) => scatter.gather(owned, &mut self.values)?,
            None => {
                let indices = &self.indices.items;
                workers.fill(&mut self.values, |ghost| owned[indices[ghost] as usize]);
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

    /// Adds the copies at the end of `vector` to their owners' values.
    pub fn add_back_tail(&self, vector: &mut [f64]) -> Result<()> {
        let (owned, copies) = vector.split_at_mut(self.owned);
        self.scatter.as_ref().map_or(Ok(()), |scatter| scatter.add_back(copies, owned))
    }

    pub fn bytes(&self) -> usize {
        12 * self.values.len()
    }
}
