//! Cuts an image into one block for each rank, by recursive coordinate bisection (Berger and Bokhari, 1987).

use super::extent::Extent;
use crate::{Result, parallel::Collective};
use std::{cmp::Reverse, ops::Range};

/// A cut across the longest axis is preferred unless it misplaces more than one pore voxel in this many.
const BALANCE: usize = 20;

/// Blocks with about equal numbers of pore voxels, which may be none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Blocks {
    shape: [usize; 3],
    /// The axis and the place of each cut, under the first rank above it. The first entry is not used.
    cuts: Vec<[usize; 2]>,
}

/// Consecutive ranks, and the box that they share.
struct Group {
    ranks: Range<usize>,
    extent: Extent,
}

impl Group {
    fn middle(&self) -> usize {
        self.ranks.start.midpoint(self.ranks.end)
    }

    fn halves(&self, [axis, place]: [usize; 2]) -> [Self; 2] {
        let ranks = [self.ranks.start..self.middle(), self.middle()..self.ranks.end];
        let [mut low, mut high] = ranks.map(|ranks| Self { ranks, extent: self.extent.clone() });
        (low.extent.0[axis].end, high.extent.0[axis].start) = (place, place);
        [low, high]
    }

    /// The cut that gives each half its due, from the `[axis, layer, pore voxels]` that the ranks have counted.
    fn best_cut(&self, counted: &[[usize; 3]]) -> [usize; 2] {
        let cuts = self.extent.0.iter().enumerate().map(|(axis, range)| {
            let mut counts = vec![0; range.len()];
            counted
                .iter()
                .filter(|entry| entry[0] == axis)
                .for_each(|entry| counts[entry[1] - range.start] += entry[2]);
            let total: usize = counts.iter().sum();
            let due = total * (self.ranks.len() / 2) / self.ranks.len();
            let below = counts.iter().scan(0, |sum, count| Some(*sum + count).inspect(|&next| *sum = next));
            let misses = [0].into_iter().chain(below).map(|below: usize| below.abs_diff(due));
            let (miss, place) = misses.zip(range.start..).min().unwrap_or_default();
            let length = counts.iter().filter(|&&count| count > 0).count();
            (miss.max(total / BALANCE), Reverse([length, axis]), place)
        });
        cuts.min().map(|(_, Reverse([_, axis]), place)| [axis, place]).unwrap_or_default()
    }
}

impl Blocks {
    /// `count` gives the pore voxels that this rank knows of in a box, as `[axis, layer, voxels]` for all three axes.
    /// Each cut is found by the first rank of its group, so no rank hears of every layer of every box. Collective.
    pub fn balanced(
        shape: [usize; 3],
        count: impl Fn(&Extent) -> Vec<[usize; 3]>,
        ranks: &dyn Collective,
    ) -> Result<Self> {
        let mut blocks = Self { shape, cuts: vec![[0; 2]; ranks.size()] };
        let mut groups = vec![blocks.all()];
        loop {
            groups.retain(|group| group.ranks.len() > 1);
            if groups.is_empty() {
                return Ok(blocks);
            }
            let mut outgoing = ranks.mailboxes();
            groups.iter().for_each(|group| outgoing[group.ranks.start] = count(&group.extent));
            let counted = ranks.exchange(outgoing)?.concat();
            let led = groups.iter().find(|group| group.ranks.start == ranks.rank());
            let cuts = ranks.gather(led.map(|group| group.best_cut(&counted)).as_slice())?;
            groups.iter().zip(&cuts).for_each(|(group, &cut)| blocks.cuts[group.middle()] = cut);
            groups = groups.iter().zip(cuts).flat_map(|(group, cut)| group.halves(cut)).collect();
        }
    }

    pub fn of_rank(&self, rank: usize) -> Extent {
        self.descend(|high| high.ranks.contains(&rank)).extent
    }

    pub fn owner(&self, voxel: [usize; 3]) -> usize {
        self.descend(|high| high.extent.contains(voxel)).ranks.start
    }

    fn all(&self) -> Group {
        Group { ranks: 0..self.cuts.len(), extent: Extent::whole(self.shape) }
    }

    fn descend(&self, is_in: impl Fn(&Group) -> bool) -> Group {
        let mut group = self.all();
        while group.ranks.len() > 1 {
            let [low, high] = group.halves(self.cuts[group.middle()]);
            group = if is_in(&high) { high } else { low };
        }
        group
    }
}
