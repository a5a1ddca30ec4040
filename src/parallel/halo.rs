//! Who owns an index, and copies of other ranks' entries.

use super::Collective;
use crate::{Error, Result};
use bytemuck::Pod;
use std::ops::{Deref, Range};

/// Indices dealt out to the ranks in consecutive ranges.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    pub(super) starts: Vec<u32>,
    pub owned: Range<u32>,
}

impl Layout {
    /// The layout in which this rank has `count` indices.
    pub fn new(ranks: &dyn Collective, count: usize) -> Result<Self> {
        let mut starts = vec![0];
        for count in ranks.gather(&[count])? {
            starts.push(starts[starts.len() - 1] + count);
        }
        match starts[ranks.size()] {
            total if total < u32::MAX as usize => Ok(Self::from_starts(ranks, starts)),
            total => Err(Error::Input(format!("{total} unknowns are more than the limit of {}", u32::MAX - 1))),
        }
    }

    pub fn even(ranks: &dyn Collective, total: usize) -> Self {
        Self::from_starts(ranks, (0..=ranks.size()).map(|rank| total * rank / ranks.size()).collect())
    }

    fn from_starts(ranks: &dyn Collective, starts: Vec<usize>) -> Self {
        let starts: Vec<u32> = starts.into_iter().map(|start| start as u32).collect();
        Self { owned: starts[ranks.rank()]..starts[ranks.rank() + 1], starts }
    }

    #[inline]
    pub fn total(&self) -> usize {
        self.starts[self.starts.len() - 1] as usize
    }

    #[inline]
    pub fn owner(&self, index: u32) -> usize {
        self.starts[1..].partition_point(|&end| end <= index)
    }

    /// The position of an owned index on this rank.
    #[inline]
    pub fn local(&self, index: u32) -> usize {
        (index - self.owned.start) as usize
    }
}

/// A set of indices that finds an index's position at once, at a quarter of a byte per index of its span.
#[derive(Clone, Default)]
pub(crate) struct IndexSet {
    pub items: Vec<u32>,
    first: u32,
    /// For each 32 indices, which are present and how many come before.
    words: Vec<(u32, u32)>,
}

impl IndexSet {
    pub fn new(indices: impl Iterator<Item = u32> + Clone) -> Self {
        let (first, last) = indices.clone().fold((u32::MAX, 0), |(low, high), at| (low.min(at), high.max(at)));
        let mut words = vec![(0u32, 0); last.checked_sub(first).map_or(0, |span| span as usize / 32 + 1)];
        indices.for_each(|index| words[(index - first) as usize / 32].0 |= 1 << ((index - first) % 32));
        let mut items = Vec::new();
        for ((bits, before), word) in words.iter_mut().zip(0..) {
            *before = items.len() as u32;
            let mut left = *bits;
            while left != 0 {
                items.push(first + 32 * word + left.trailing_zeros());
                left &= left - 1;
            }
        }
        Self { items, first, words }
    }

    #[inline]
    pub fn position(&self, index: u32) -> Option<usize> {
        let offset = index.checked_sub(self.first)?;
        let (&(bits, before), bit) = (self.words.get(offset as usize / 32)?, 1 << (offset % 32));
        (bits & bit != 0).then(|| (before + (bits & (bit - 1)).count_ones()) as usize)
    }

    /// The position of an index that is known to be present.
    #[inline]
    pub fn locate(&self, index: u32) -> usize {
        self.position(index).expect("the set was made from this index")
    }
}

/// Numbers a rank's own indices, then the ghosts that it reads from other ranks.
#[derive(Clone)]
pub(crate) struct Numbering {
    pub layout: Layout,
    ghosts: IndexSet,
}

/// A [`Numbering`] that can fetch its ghosts' values. Unlike that, it stays on the main thread.
pub(crate) struct Halo<'a> {
    pub ranks: &'a dyn Collective,
    numbering: Numbering,
    /// For each rank, the owned indices that it reads.
    readers: Vec<Vec<u32>>,
}

impl Deref for Halo<'_> {
    type Target = Numbering;

    fn deref(&self) -> &Numbering {
        &self.numbering
    }
}

impl Numbering {
    pub fn owned(&self) -> usize {
        self.layout.owned.len()
    }

    pub fn ghosts(&self) -> &[u32] {
        &self.ghosts.items
    }

    #[inline]
    pub fn local(&self, index: u32) -> usize {
        let offset = index.wrapping_sub(self.layout.owned.start) as usize;
        if offset < self.owned() { offset } else { self.owned() + self.ghosts.locate(index) }
    }

    /// As [`Numbering::local`], for an index that this rank may not hold.
    pub fn find(&self, index: u32) -> Option<usize> {
        let owned = self.layout.owned.contains(&index).then(|| self.layout.local(index));
        owned.or_else(|| Some(self.owned() + self.ghosts.position(index)?))
    }

    #[inline]
    pub fn global(&self, local: usize) -> u32 {
        local.checked_sub(self.owned()).map_or(self.layout.owned.start + local as u32, |ghost| self.ghosts.items[ghost])
    }
}

impl<'a> Halo<'a> {
    pub fn new(ranks: &'a dyn Collective, layout: Layout, read: impl Iterator<Item = u32>) -> Result<Self> {
        let remote: Vec<u32> =
            if ranks.size() == 1 { Vec::new() } else { read.filter(|index| !layout.owned.contains(index)).collect() };
        let ghosts = IndexSet::new(remote.iter().copied());
        let mut requests = ranks.mailboxes();
        ghosts.items.iter().for_each(|&ghost| requests[layout.owner(ghost)].push(ghost));
        Ok(Self { readers: ranks.exchange(requests)?, ranks, numbering: Numbering { layout, ghosts } })
    }

    /// Puts the ghosts' current values after the owned ones.
    pub fn fill<T: Pod>(&self, values: &mut Vec<T>) -> Result<()> {
        values.truncate(self.owned());
        let read = |indices: &Vec<u32>| indices.iter().map(|&index| values[self.layout.local(index)]).collect();
        let incoming = self.ranks.exchange(self.readers.iter().map(read).collect())?;
        values.reserve_exact(self.ghosts.items.len());
        values.extend(incoming.into_iter().flatten());
        Ok(())
    }

    /// The owned values, then the ghosts'.
    pub fn filled<T: Pod>(&self, owned: impl IntoIterator<Item = T>) -> Result<Vec<T>> {
        let mut values = owned.into_iter().collect();
        self.fill(&mut values)?;
        Ok(values)
    }
}
