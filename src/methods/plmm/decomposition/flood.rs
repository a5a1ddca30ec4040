//! Searches on the distributed cell graph. Each works locally, then trades ghosts until nothing changes, so its
//! result does not depend on where the cells are cut into ranks.

use super::cells::Cells;
use crate::{
    Result,
    linalg::sparse::{DisjointSets, NONE},
    memory::filled,
    parallel::IndexSet,
};

/// How far a cell is from the nearest source, and the smallest tag among the nearest: ordered in that way.
pub(super) type Reach = u64;

pub(super) const UNREACHED: Reach = u64::MAX;
const STEP: Reach = 1 << 32;

pub(super) fn distance(reach: Reach) -> u32 {
    (reach >> 32) as u32
}

pub(super) fn tag(reach: Reach) -> u32 {
    reach as u32
}

/// Labels `0..count` for the owned cells and the ghosts, or `NONE`.
pub(super) struct Labels {
    pub of_cell: Vec<u32>,
    pub count: usize,
}

impl Cells<'_> {
    /// Spreads from the `(cell, tag)` sources along the edges that are `passable`, in both directions.
    pub fn flood(
        &self,
        sources: impl Iterator<Item = (usize, u32)>,
        passable: impl Fn(usize, usize) -> bool,
    ) -> Result<Vec<Reach>> {
        let mut reach = filled(UNREACHED, self.len());
        let mut seeds: Vec<u32> = Vec::new();
        for (cell, tag) in sources {
            reach[cell] = Reach::from(tag);
            seeds.push(cell as u32);
        }
        loop {
            self.spread(&mut reach, &seeds, &passable);
            self.halo.fill(&mut reach)?;
            seeds.clear();
            for &cell in &self.border {
                let cell = cell as usize;
                let ghosts = self.around(cell).filter(|&other| other >= self.len() && passable(cell, other));
                let offer = ghosts.map(|ghost| reach[ghost].saturating_add(STEP)).min().unwrap_or(UNREACHED);
                if offer < reach[cell] {
                    reach[cell] = offer;
                    seeds.push(cell as u32);
                }
            }
            if !self.halo.ranks.any(!seeds.is_empty())? {
                return Ok(reach);
            }
            seeds.sort_unstable_by_key(|&cell| reach[cell as usize]);
        }
    }

    /// A breadth-first search of the owned cells, which takes in each of the sorted `seeds` at its distance.
    fn spread(&self, reach: &mut [Reach], seeds: &[u32], passable: impl Fn(usize, usize) -> bool) {
        let levels: Vec<u32> = seeds.iter().map(|&cell| distance(reach[cell as usize])).collect();
        let (mut front, mut next, mut taken, mut level) = (Vec::new(), Vec::new(), 0, 0);
        while !front.is_empty() || taken < seeds.len() {
            level = if front.is_empty() { levels[taken] } else { level + 1 };
            let due = levels[taken..].partition_point(|&other| other <= level);
            front.extend(&seeds[taken..taken + due]);
            taken += due;
            for cell in front.drain(..).map(|cell: u32| cell as usize) {
                let offer = reach[cell] + STEP;
                for other in self.around(cell) {
                    if offer < reach.get(other).copied().unwrap_or(0) && other < self.len() && passable(cell, other) {
                        if distance(reach[other]) != distance(offer) {
                            next.push(other as u32);
                        }
                        reach[other] = offer;
                    }
                }
            }
            std::mem::swap(&mut front, &mut next);
        }
    }

    /// Names each owned cell by the first cell of its piece, when cells are `joined` along some edges. Only
    /// cells that `may_join` are asked about.
    pub fn pieces(&self, may_join: impl Fn(usize) -> bool, joined: impl Fn(usize, usize) -> bool) -> Result<Vec<u32>> {
        let (mut sets, mut crossings) = (DisjointSets::new(self.len()), Vec::new());
        for cell in (0..self.len()).filter(|&cell| may_join(cell)) {
            for other in self.around(cell).filter(|&other| other > cell && joined(cell, other)) {
                if other < self.len() { sets.join(cell as u32, other as u32) } else { crossings.push((cell, other)) }
            }
        }
        let roots: Vec<u32> = (0..self.len() as u32).map(|cell| sets.root(cell)).collect();
        let mut names: Vec<u32> = roots.iter().map(|&root| self.halo.global(root as usize)).collect();
        while self.halo.ranks.size() > 1 {
            self.halo.fill(&mut names)?;
            let mut has_changed = false;
            for &(cell, ghost) in &crossings {
                let root = roots[cell] as usize;
                has_changed |= names[ghost] < names[root];
                names[root] = names[root].min(names[ghost]);
            }
            (0..self.len()).for_each(|cell| names[cell] = names[roots[cell] as usize]);
            if !self.halo.ranks.any(has_changed)? {
                break;
            }
        }
        names.truncate(self.len());
        Ok(names)
    }

    /// Renumbers the owned cells' names from zero, in their order.
    pub fn labels(&self, names: &[u32]) -> Result<Labels> {
        let mine = IndexSet::new(names.iter().copied().filter(|&name| name != NONE));
        let all = IndexSet::new(self.halo.ranks.gather(&mine.items)?.into_iter());
        let labels = names.iter().map(|&name| if name == NONE { NONE } else { all.locate(name) as u32 });
        Ok(Labels { of_cell: self.halo.filled(labels)?, count: all.items.len() })
    }

    /// The sum of `weight` over each label's cells.
    pub fn totals(&self, labels: &Labels, weight: impl Fn(usize) -> u64) -> Result<Vec<u64>> {
        let mut totals = vec![0; labels.count];
        for (cell, &label) in labels.of_cell[..self.len()].iter().enumerate().filter(|&(_, &label)| label != NONE) {
            totals[label as usize] += weight(cell);
        }
        self.halo.ranks.sum_each(totals)
    }
}
