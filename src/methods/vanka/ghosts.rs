//! A rank's part of a vector, followed by copies of other ranks' entries.

use crate::{
    Result,
    parallel::{Halo, Scatter},
};

pub(super) struct Ghosts {
    pub owned: usize,
    /// A single rank needs none.
    scatter: Option<Box<dyn Scatter>>,
}

impl Ghosts {
    pub fn new(halo: &Halo) -> Result<Self> {
        let scatter = (halo.ranks.size() > 1).then(|| halo.ranks.scatter(halo.owned(), halo.ghosts()));
        Ok(Self { owned: halo.owned(), scatter: scatter.transpose()? })
    }

    /// Overwrites the copies with their owners' values.
    pub fn fetch(&self, values: &mut [f64]) -> Result<()> {
        let (owned, copies) = values.split_at_mut(self.owned);
        self.scatter.as_ref().map_or(Ok(()), |scatter| scatter.gather(owned, copies))
    }

    /// Adds the copies to their owners' values.
    pub fn add_back(&self, values: &mut [f64]) -> Result<()> {
        let (owned, copies) = values.split_at_mut(self.owned);
        self.scatter.as_ref().map_or(Ok(()), |scatter| scatter.add_back(copies, owned))
    }
}
