//! Sums of a vector's entries that travel by way of other ranks, so that each rank sends few messages.
//!
//! This is Fox's crystal router. The ranks are cut in two, and each hands all that is bound for the other half to one
//! rank there. Each half then does the same. So a rank sends at most one message for each halving.

use super::{Collective, IndexSet, Layout, Scatter};
use crate::Result;
use std::{cell::RefCell, ops::Range};

/// An entry, and a rank that takes it.
type Route = [u32; 2];

pub(crate) struct Relay {
    hops: Vec<Hop>,
    /// Where the entries that this rank gives, and those that it takes, are among all that pass through it.
    given: Vec<u32>,
    taken: Vec<u32>,
    /// The sums so far of all those, and room for a message in each direction.
    buffers: RefCell<[Vec<f64>; 3]>,
    passing: usize,
}

/// One halving: the entries that this rank sends, and those that it receives.
struct Hop {
    sent: Vec<u32>,
    received: Vec<u32>,
    scatter: Box<dyn Scatter>,
}

/// The half of some ranks that holds `rank`, and the rank of the other half to which it sends. That is its mirror
/// image, so what crosses the cut between slabs lands near its goal, and the ranks far from the cut send nothing.
fn halve(ranks: &Range<usize>, rank: usize) -> (Range<usize>, usize) {
    let middle = ranks.start + ranks.len() / 2;
    let half = if rank < middle { ranks.start..middle } else { middle..ranks.end };
    (half, (2 * middle).saturating_sub(rank + 1).max(ranks.start))
}

impl Relay {
    /// How many messages carry an entry `from` one of so many ranks `to` another.
    pub fn hops(ranks: usize, mut from: usize, to: usize) -> usize {
        let (mut group, mut hops) = (0..ranks, 0);
        while from != to {
            let (half, partner) = halve(&group, from);
            if !half.contains(&to) {
                (from, hops) = (partner, hops + 1);
            }
            group = halve(&group, to).0;
        }
        hops
    }

    /// The entries `wanted` of vectors with a `layout`, as [`Collective::scatter`] plans them.
    pub fn from_owners(ranks: &dyn Collective, layout: &Layout, wanted: &[u32]) -> Result<Self> {
        Self::new(ranks, &layout.owned.clone().collect::<Vec<u32>>(), readers(ranks, layout, wanted)?, wanted)
    }

    /// Among all ranks that have `copies` of an entry, for [`Relay::share`].
    pub fn among_copies(ranks: &dyn Collective, layout: &Layout, copies: &[u32]) -> Result<Self> {
        let mut readers = readers(ranks, layout, copies)?;
        readers.sort_unstable();
        let holders = readers.chunk_by(|a, b| a[0] == b[0]).filter(|holders| holders.len() > 1);
        let told =
            holders.flat_map(|all| all.iter().flat_map(move |to| all.iter().map(|&route| (to[1] as usize, route))));
        Self::new(ranks, copies, ranks.route(told)?, copies)
    }

    /// `routes` say which other ranks take each of the `given` entries.
    fn new(ranks: &dyn Collective, given: &[u32], mut routes: Vec<Route>, taken: &[u32]) -> Result<Self> {
        let (mut group, mut hops) = (0..ranks.size(), Vec::new());
        for _ in 0..ranks.size().next_power_of_two().ilog2() {
            let (half, partner) = halve(&group, ranks.rank());
            let leaving: Vec<Route>;
            (routes, leaving) = routes.into_iter().partition(|&[_, rank]| half.contains(&(rank as usize)));
            let sent = IndexSet::new(leaving.iter().map(|&[entry, _]| entry)).items;
            routes.extend(ranks.route(leaving.into_iter().map(|route| (partner, route)))?);

            let numbers = Layout::new(ranks, sent.len())?.owned;
            let arrived = ranks.route(sent.iter().zip(numbers).map(|(&entry, number)| (partner, [entry, number])))?;
            let (received, numbers): (Vec<u32>, Vec<u32>) = arrived.into_iter().map(|[a, b]| (a, b)).unzip();
            hops.push(Hop { scatter: ranks.scatter(sent.len(), &numbers)?, sent, received });
            group = half;
        }
        let passing =
            IndexSet::new(given.iter().chain(taken).chain(hops.iter().flat_map(|hop| &hop.received)).copied());
        let locate = |entries: &[u32]| entries.iter().map(|&entry| passing.locate(entry) as u32).collect::<Vec<u32>>();
        hops.iter_mut().for_each(|hop| (hop.sent, hop.received) = (locate(&hop.sent), locate(&hop.received)));
        let (given, taken, passing) = (locate(given), locate(taken), passing.items.len());
        Ok(Self { hops, given, taken, buffers: RefCell::default(), passing })
    }

    /// Replaces each of the copies by its sum over the ranks. The sums form on the way, so one pass does it.
    pub fn share(&self, values: &mut [f64]) -> Result<()> {
        self.forward(values)?;
        self.read_taken(values);
        Ok(())
    }

    fn forward(&self, given: &[f64]) -> Result<()> {
        let [sums, outgoing, incoming] = &mut *self.buffers.borrow_mut();
        add_to(zeros(sums, self.passing), &self.given, given);
        for Hop { sent, received, scatter } in &self.hops {
            scatter.gather(pick(outgoing, sums, sent), zeros(incoming, received.len()))?;
            add_to(sums, received, incoming);
        }
        Ok(())
    }

    fn read_taken(&self, values: &mut [f64]) {
        let [sums, ..] = &*self.buffers.borrow();
        values.iter_mut().zip(&self.taken).for_each(|(value, &at)| *value = sums[at as usize]);
    }
}

impl Scatter for Relay {
    fn gather(&self, owned: &[f64], wanted: &mut [f64]) -> Result<()> {
        self.forward(owned)?;
        self.read_taken(wanted);
        Ok(())
    }

    fn add_back(&self, wanted: &[f64], owned: &mut [f64]) -> Result<()> {
        let [sums, outgoing, incoming] = &mut *self.buffers.borrow_mut();
        add_to(zeros(sums, self.passing), &self.taken, wanted);
        for Hop { sent, received, scatter } in self.hops.iter().rev() {
            scatter.add_back(pick(outgoing, sums, received), zeros(incoming, sent.len()))?;
            add_to(sums, sent, incoming);
        }
        owned.iter_mut().zip(&self.given).for_each(|(value, &at)| *value += sums[at as usize]);
        Ok(())
    }
}

/// Each entry that this rank owns, with each rank that has it among the `wanted`.
fn readers(ranks: &dyn Collective, layout: &Layout, wanted: &[u32]) -> Result<Vec<Route>> {
    ranks.route(wanted.iter().map(|&entry| (layout.owner(entry), [entry, ranks.rank() as u32])))
}

fn zeros(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    buffer.clear();
    buffer.resize(length, 0.0);
    buffer
}

fn pick<'a>(buffer: &'a mut Vec<f64>, sums: &[f64], positions: &[u32]) -> &'a [f64] {
    buffer.clear();
    buffer.extend(positions.iter().map(|&at| sums[at as usize]));
    buffer
}

fn add_to(sums: &mut [f64], positions: &[u32], values: &[f64]) {
    positions.iter().zip(values).for_each(|(&at, value)| sums[at as usize] += value);
}

#[cfg(test)]
mod tests {
    use super::Relay;

    #[test]
    fn an_entry_takes_at_most_a_hop_for_each_halving_and_one_to_the_next_rank() {
        for ranks in 1..70usize {
            for (from, to) in (0..ranks).flat_map(|from| (0..ranks).map(move |to| (from, to))) {
                let hops = Relay::hops(ranks, from, to);
                assert!(hops <= ranks.next_power_of_two().ilog2() as usize, "{from} to {to} of {ranks}");
                assert!(from.abs_diff(to) > 1 || hops == from.abs_diff(to), "{from} to {to} of {ranks}");
            }
        }
    }
}
