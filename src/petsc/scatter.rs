//! Planned exchanges of a vector's entries. Unlike PETSc's scatters, they end when another rank fails.

use super::ranks::Ranks;
use crate::{
    Result,
    parallel::{Collective, Layout, Scatter},
};
use mpi::{Rank, traits::Communicator};
use std::{cell::RefCell, ops::Range};

/// The entries of a vector that go to, or come from, each of some other ranks.
struct Side {
    neighbours: Vec<(Rank, Vec<u32>)>,
    /// Their values, by neighbour.
    messages: RefCell<Vec<Vec<f64>>>,
}

impl Side {
    fn new(entries_by_rank: Vec<Vec<u32>>) -> Self {
        let neighbours: Vec<_> = (0..).zip(entries_by_rank).filter(|(_, entries)| !entries.is_empty()).collect();
        let messages = RefCell::new(neighbours.iter().map(|(_, entries)| vec![0.0; entries.len()]).collect());
        Self { neighbours, messages }
    }
}

/// One message to each rank that reads entries of this one, and one from each whose entries it reads.
pub(super) struct NeighbourScatter {
    ranks: Ranks,
    lengths: [usize; 2],
    /// Positions among the owned entries, and among the wanted ones.
    owned: Side,
    wanted: Side,
    /// Both positions of each wanted entry that this rank owns itself.
    local: Vec<[u32; 2]>,
}

impl NeighbourScatter {
    /// See [`Collective::scatter`]. `collective` and `ranks` are the same ranks.
    pub fn new(collective: &dyn Collective, ranks: &Ranks, owned: usize, wanted: &[u32]) -> Result<Self> {
        let layout = Layout::new(collective, owned)?;
        let (mut requests, mut positions, mut local) = (collective.mailboxes(), collective.mailboxes(), Vec::new());
        for (position, &entry) in (0..).zip(wanted) {
            if layout.owned.contains(&entry) {
                local.push([layout.local(entry) as u32, position]);
            } else {
                requests[layout.owner(entry)].push(entry);
                positions[layout.owner(entry)].push(position);
            }
        }
        let mut read = collective.exchange(requests)?;
        read.iter_mut().flatten().for_each(|entry| *entry -= layout.owned.start);
        local.shrink_to_fit();
        let lengths = [owned, wanted.len()];
        Ok(Self { ranks: ranks.clone(), lengths, owned: Side::new(read), wanted: Side::new(positions), local })
    }

    /// Sends the entries `from` one vector, and lets `take` put those that arrive `to` the other, in rank order.
    fn send(&self, from: &Side, source: &[f64], to: &Side, mut take: impl FnMut(usize, f64)) -> Result<()> {
        let (mut sent, mut received) = (from.messages.borrow_mut(), to.messages.borrow_mut());
        let mut outgoing = Vec::with_capacity(sent.len());
        for ((rank, entries), message) in from.neighbours.iter().zip(sent.iter_mut()) {
            message.iter_mut().zip(entries).for_each(|(value, &entry)| *value = source[entry as usize]);
            outgoing.push((*rank, &message[..]));
        }
        let incoming =
            to.neighbours.iter().zip(received.iter_mut()).map(|((rank, _), message)| (*rank, &mut message[..]));
        self.ranks.trade(&outgoing, &mut incoming.collect::<Vec<_>>())?;
        for ((_, entries), message) in to.neighbours.iter().zip(received.iter()) {
            entries.iter().zip(message).for_each(|(&entry, &value)| take(entry as usize, value));
        }
        Ok(())
    }
}

impl Scatter for NeighbourScatter {
    fn gather(&self, owned: &[f64], wanted: &mut [f64]) -> Result<()> {
        assert_eq!([owned.len(), wanted.len()], self.lengths, "a scattered vector has the wrong length");
        self.local.iter().for_each(|&[from, to]| wanted[to as usize] = owned[from as usize]);
        self.send(&self.owned, owned, &self.wanted, |entry, value| wanted[entry] = value)
    }

    fn add_back(&self, wanted: &[f64], owned: &mut [f64]) -> Result<()> {
        assert_eq!([owned.len(), wanted.len()], self.lengths, "a scattered vector has the wrong length");
        self.local.iter().for_each(|&[to, from]| owned[to as usize] += wanted[from as usize]);
        self.send(&self.wanted, wanted, &self.owned, |entry, value| owned[entry] += value)
    }
}

/// An all-gather in place: the parts that begin at `starts` go up a binary tree of the ranks, and the whole comes down.
/// No rank sends more than three messages. An alarm could not interrupt `MPI_Allgatherv`, and Open MPI's nonblocking
/// form of it sends from every rank to every other.
pub(super) fn all_gather_in_place(ranks: &Ranks, starts: &[u32], whole: &mut [f64]) -> Result<()> {
    // A subtree is a range of ranks, and its first rank is its root.
    let children = |tree: &Range<Rank>| {
        let middle = (tree.start + tree.end) / 2 + 1;
        [tree.start + 1..middle, middle..tree.end].into_iter().filter(|child| !child.is_empty())
    };
    let entries = |tree: &Range<Rank>| starts[tree.start as usize] as usize..starts[tree.end as usize] as usize;
    let (me, mut tree, mut parent) = (ranks.mpi().rank(), 0..ranks.mpi().size(), None);
    while let Some(child) = children(&tree).find(|child| child.contains(&me)) {
        (parent, tree) = (Some(tree.start), child);
    }
    for child in children(&tree) {
        ranks.trade(&[], &mut [(child.start, &mut whole[entries(&child)])])?;
    }
    if let Some(parent) = parent {
        ranks.trade(&[(parent, &whole[entries(&tree)])], &mut [])?;
        ranks.trade(&[], &mut [(parent, whole)])?;
    }
    ranks.trade(&children(&tree).map(|child| (child.start, &*whole)).collect::<Vec<_>>(), &mut [])
}
