//! Joins neighbouring labels across their highest saddles, by Borůvka's algorithm. A rank holds only the labels that its
//! cells touch or that it owns, and the result is the same on any number of ranks.

use super::{cells::Cells, flood::Labels};
use crate::{
    Result,
    parallel::{Collective, IndexSet, Layout},
    saddle::mixed,
};
use std::cmp::Reverse;

/// Slots in the table of recent contacts.
const RECENT: usize = 1 << 12;

/// Where two labels meet: the labels, and the bits of the highest pass between them.
pub(super) type Contact = [u32; 3];

/// When a set of labels joins the neighbour beyond its highest saddle.
pub(super) trait Rule {
    /// What an owned cell adds to the weight of its set. Zero adds nothing.
    fn weight(&self, cell: usize) -> u32;
    /// The weight of the union of two sets.
    fn join(a: u32, b: u32) -> u32;
    fn yields(&self, weight: u32, saddle: f32) -> bool;
    /// Whether a set that yields waits for a round in which it draws a lower lot than that neighbour. If all joined at
    /// once, the equal pores of a regular array would make one chain, and end as one set.
    fn takes_turns(&self) -> bool {
        false
    }
}

/// What is known of a set of labels.
#[derive(Clone, Copy)]
struct Set {
    weight: u32,
    lowest_label: u32,
    /// Its highest contact, ordered as it is compared: the saddle, the two labels' precedence, and the set beyond.
    exit: [u32; 4],
}

impl Set {
    const EMPTY: Self = Self { weight: 0, lowest_label: u32::MAX, exit: [0; 4] };

    fn absorb<R: Rule>(&mut self, part: Self) {
        self.weight = R::join(self.weight, part.weight);
        self.lowest_label = self.lowest_label.min(part.lowest_label);
        self.exit = self.exit.max(part.exit);
    }
}

/// The sets whose names this rank owns.
struct Directory<'a> {
    ranks: &'a dyn Collective,
    owners: &'a Layout,
    names: IndexSet,
}

impl Directory<'_> {
    /// Looks up any sets in a `table` that has an entry for each of this rank's.
    fn look_up(&self, sets: &[u32], table: &[u32]) -> Result<Vec<u32>> {
        let answer = |set, answers: &mut Vec<u32>| answers.push(table[self.names.locate(set)]);
        Ok(self.ranks.look_up(sets, |set| self.owners.owner(set), answer)?.items)
    }

    /// The end of each set's chain of `parents`. Where two sets have chosen each other, it is the lower.
    fn roots(&self, mut parents: Vec<u32>) -> Result<Vec<u32>> {
        let grandparents = self.look_up(&parents, &parents)?;
        for ((parent, grandparent), &set) in parents.iter_mut().zip(grandparents).zip(&self.names.items) {
            if grandparent == set {
                *parent = set.min(*parent);
            }
        }
        loop {
            let grandparents = self.look_up(&parents, &parents)?;
            if !self.ranks.any(grandparents != parents)? {
                return Ok(parents);
            }
            parents = grandparents;
        }
    }
}

/// Merges until no set yields. `labels` covers the ghosts too, and `owners` deals the labels out to the ranks.
pub(super) fn merge<R: Rule>(
    cells: &Cells,
    labels: &[u32],
    owners: &Layout,
    heights: &[f32],
    rule: R,
) -> Result<Labels> {
    let (ranks, held) = (cells.halo.ranks, IndexSet::new(labels.iter().copied()));
    let mut weights = vec![0; held.items.len()];
    for (cell, &label) in labels[..cells.len()].iter().enumerate() {
        let weight = &mut weights[held.locate(label)];
        *weight = R::join(*weight, rule.weight(cell));
    }
    // Each held label's set, which goes by the name of one of its labels.
    let (mut set_of, mut contacts) = (held.items.clone(), contacts(cells, labels, heights));
    // Among equal saddles, a fixed order would send all sets the same way.
    let precedence = |label: u32| if rule.takes_turns() { mixed(label) } else { !label };
    let mut round = 0;
    loop {
        let set = |label: u32| set_of[held.locate(label)];
        contacts.retain(|&[a, b, _]| set(a) != set(b));
        let seen = IndexSet::new(set_of.iter().copied());
        let mut parts = vec![Set::EMPTY; seen.items.len()];
        for (&label, &weight) in held.items.iter().zip(&weights) {
            parts[seen.locate(set(label))].absorb::<R>(Set { weight, lowest_label: label, ..Set::EMPTY });
        }
        for &[a, b, saddle] in &contacts {
            for [near, far] in [[a, b], [b, a]] {
                parts[seen.locate(set(near))]
                    .absorb::<R>(Set { exit: [saddle, precedence(a), precedence(b), set(far)], ..Set::EMPTY });
            }
        }
        let (names, sets) = assemble::<R>(ranks, owners, &seen.items, parts)?;
        let directory = Directory { ranks, owners, names };
        let parent = |(&name, set): (&u32, &Set)| match set.exit {
            [saddle, .., beyond] if set.exit != Set::EMPTY.exit && rule.yields(set.weight, f32::from_bits(saddle)) => {
                beyond
            }
            _ => name,
        };
        let mut parents: Vec<u32> = directory.names.items.iter().zip(&sets).map(parent).collect();
        if !ranks.any(parents != directory.names.items)? {
            let lowest = directory.look_up(&set_of, &sets.iter().map(|set| set.lowest_label).collect::<Vec<u32>>())?;
            return cells
                .labels(&labels[..cells.len()].iter().map(|&label| lowest[held.locate(label)]).collect::<Vec<u32>>());
        }
        round += 1;
        let lot = |set: u32| mixed(set.wrapping_add(mixed(round)));
        for (parent, &name) in parents.iter_mut().zip(&directory.names.items).filter(|_| rule.takes_turns()) {
            *parent = if lot(name) < lot(*parent) { *parent } else { name };
        }
        set_of = directory.look_up(&set_of, &directory.roots(parents)?)?;
    }
}

/// Sends this rank's `parts` of the sets with these `names` to their owners, and puts together those that it owns.
fn assemble<R: Rule>(
    ranks: &dyn Collective,
    owners: &Layout,
    names: &[u32],
    parts: Vec<Set>,
) -> Result<(IndexSet, Vec<Set>)> {
    let parts = names
        .iter()
        .zip(parts)
        .map(|(&name, part)| (owners.owner(name), [[name, part.weight, part.lowest_label, 0], part.exit]));
    let parts = ranks.route(parts)?;
    let names = IndexSet::new(parts.iter().map(|[[name, ..], _]| *name));
    let mut sets = vec![Set::EMPTY; names.items.len()];
    for [[name, weight, lowest_label, _], exit] in parts {
        sets[names.locate(name)].absorb::<R>(Set { weight, lowest_label, exit });
    }
    Ok((names, sets))
}

/// The contacts of this rank's cells with higher labels.
pub(super) fn contacts(cells: &Cells, labels: &[u32], heights: &[f32]) -> Vec<Contact> {
    let neighbours = &cells.neighbours;
    let parts = cells.workers.map_ranges(cells.len(), |part| {
        // A small table of recent contacts absorbs nearly all the repeats, which spares sorting them.
        let (mut found, mut recent) = (Vec::<Contact>::new(), vec![0; RECENT]);
        for (cell, own) in part.map(|cell| (cell, labels[cell])) {
            for other in neighbours[cell].iter().map(|&other| other as usize).filter(|&other| labels[other] > own) {
                let (label, saddle) = (labels[other], heights[cell].min(heights[other]).to_bits());
                let slot = &mut recent[(own as usize * 61 + label as usize) % RECENT];
                match found.get_mut(*slot) {
                    Some([a, b, best]) if (*a, *b) == (own, label) => *best = saddle.max(*best),
                    _ => {
                        *slot = found.len();
                        found.push([own, label, saddle]);
                    }
                }
            }
        }
        found
    });
    let mut found = parts.concat();
    found.sort_unstable_by_key(|&[a, b, saddle]| (u64::from(a) << 32 | u64::from(b), Reverse(saddle)));
    found.dedup_by_key(|&mut [a, b, _]| (a, b));
    found
}
