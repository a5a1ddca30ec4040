//! The local order of the unknowns in a matrix that is assembled rank by rank.

use std::ops::Range;

/// The unknowns that a rank holds, in a local order that ascends with the global one: ghosts, owned, ghosts.
#[derive(Clone, Debug)]
pub(crate) struct LocalIndices {
    /// The local indices of the owned unknowns.
    pub owned: Range<usize>,
    /// The global index of the first owned unknown.
    pub first: usize,
    /// The global indices of the others.
    pub ghosts: Vec<usize>,
    /// The unknowns of all ranks.
    pub total: usize,
}

impl LocalIndices {
    /// The number of local indices.
    pub fn held(&self) -> usize {
        self.owned.len() + self.ghosts.len()
    }

    pub fn global_of_ghost(&self, local: usize) -> usize {
        self.ghosts[if local < self.owned.start { local } else { local - self.owned.len() }]
    }
}
