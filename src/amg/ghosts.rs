//! Copies of the entries of a vector that belong to other ranks, or to other threads' blocks.

use crate::{
    Result,
    parallel::{Collective, IndexSet, Layout, Scatter, Workers},
};

pub(super) struct Ghosts {
    pub indices: IndexSet,
    /// A single rank needs none.
    scatter: Option<Box<dyn Scatter>>,
    pub values: Vec<f64>,
}

impl Ghosts {
    pub fn new(ranks: &dyn Collective, layout: &Layout, indices: IndexSet) -> Result<Self> {
        let scatter = (ranks.size() > 1).then(|| ranks.scatter(layout.owned.len(), &indices.items)).transpose()?;
        Ok(Self { values: vec![0.0; indices.items.len()], indices, scatter })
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

    pub fn bytes(&self) -> usize {
        12 * self.values.len()
    }
}
