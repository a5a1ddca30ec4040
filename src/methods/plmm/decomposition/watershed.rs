//! Finds the pores: the basins of the distance from the walls.

use super::{
    cells::Cells,
    flood::{Labels, UNREACHED, distance},
};
use crate::{
    Result,
    linalg::sparse::{DisjointSets, NONE},
    parallel::Workers,
};
use std::cmp::Reverse;

const SMOOTHING_SWEEPS: usize = 8;

/// Two basins are one pore if the saddle between them is higher than this part of the lower peak.
const SADDLE_RATIO: f32 = 0.85;

/// Slots in the table of recent contacts.
const RECENT: usize = 1 << 12;

/// Where two labels meet: the labels, and the bits of the highest pass between them.
pub(super) type Contact = [u32; 3];

/// Each cell's smoothed distance from a wall, ghosts included.
pub(super) fn heights(cells: &Cells, workers: &Workers) -> Result<Vec<f32>> {
    let walls = (0..cells.len()).filter(|&cell| cells.touches_wall[cell]).map(|cell| (cell, 0));
    let height = |reach| if reach == UNREACHED { 1.0 } else { distance(reach) as f32 + 1.0 };
    let mut heights: Vec<f32> = cells.flood(walls, |_, _| true)?.into_iter().map(height).collect();
    let (mut smoothed, neighbours) = (heights.clone(), &cells.neighbours);
    for _ in 0..SMOOTHING_SWEEPS {
        workers.fill(&mut smoothed[..cells.len()], |cell| {
            let sum = neighbours[cell].iter().fold(heights[cell], |sum, &other| sum + heights[other as usize]);
            sum / (neighbours[cell].len() + 1) as f32
        });
        cells.halo.fill(&mut smoothed)?;
        std::mem::swap(&mut heights, &mut smoothed);
    }
    Ok(heights)
}

/// The basins, joined across high saddles.
pub(super) fn pores(cells: &Cells, workers: &Workers, heights: &[f32]) -> Result<Labels> {
    let peaks = climb(cells, workers, heights)?;
    let basins = cells.labels(&peaks)?;
    let peak_bits = |cell: usize| if peaks[cell] == cells.halo.global(cell) { heights[cell].to_bits() } else { 0 };
    let tops = cells.totals(&basins, |cell| peak_bits(cell).into())?;
    let mut tops: Vec<f32> = tops.into_iter().map(|bits| f32::from_bits(bits as u32)).collect();
    merge(cells, &basins, heights, |low, high, saddle| {
        let is_one_pore = saddle > SADDLE_RATIO * tops[low].min(tops[high]);
        if is_one_pore {
            tops[low] = tops[low].max(tops[high]);
        }
        is_one_pore
    })
}

/// Joins each label of fewer than `smallest` cells to a neighbour.
pub(super) fn merge_slivers(cells: &Cells, labels: &Labels, heights: &[f32], smallest: usize) -> Result<Labels> {
    let mut sizes = cells.totals(labels, |_| 1)?;
    merge(cells, labels, heights, |low, high, _| {
        let has_sliver = sizes[low].min(sizes[high]) < smallest as u64;
        if has_sliver {
            sizes[low] += sizes[high];
        }
        has_sliver
    })
}

/// Offers each contact to `accept`, highest saddle first. A merged set goes by the lower of its two labels.
fn merge(
    cells: &Cells,
    labels: &Labels,
    heights: &[f32],
    mut accept: impl FnMut(usize, usize, f32) -> bool,
) -> Result<Labels> {
    let mut contacts = contacts(cells, labels, heights)?;
    contacts.sort_unstable_by_key(|&[a, b, saddle]| (Reverse(saddle), a, b));
    let mut sets = DisjointSets::new(labels.count);
    for [a, b, saddle] in contacts {
        let (a, b) = (sets.root(a), sets.root(b));
        if a != b && accept(a.min(b) as usize, a.max(b) as usize, f32::from_bits(saddle)) {
            sets.join(a, b);
        }
    }
    let names: Vec<u32> = labels.of_cell[..cells.len()].iter().map(|&label| sets.root(label)).collect();
    cells.labels(&names)
}

/// The graph of the labels, on every rank.
pub(super) fn contacts(cells: &Cells, labels: &Labels, heights: &[f32]) -> Result<Vec<Contact>> {
    let highest = |mut contacts: Vec<Contact>| {
        contacts.sort_unstable_by_key(|&[a, b, saddle]| (u64::from(a) << 32 | u64::from(b), Reverse(saddle)));
        contacts.dedup_by_key(|&mut [a, b, _]| (a, b));
        contacts
    };
    // A small table of recent contacts absorbs nearly all the repeats, which spares sorting them.
    let (mut found, mut recent) = (Vec::<Contact>::new(), vec![0; RECENT]);
    for (cell, &own) in labels.of_cell[..cells.len()].iter().enumerate() {
        for other in cells.around(cell).filter(|&other| labels.of_cell[other] > own) {
            let (label, saddle) = (labels.of_cell[other], heights[cell].min(heights[other]).to_bits());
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
    Ok(highest(cells.halo.ranks.gather(&highest(found))?))
}

/// The peak that each owned cell reaches by always stepping to its highest neighbour.
fn climb(cells: &Cells, workers: &Workers, heights: &[f32]) -> Result<Vec<u32>> {
    let (neighbours, numbering) = (&cells.neighbours, &*cells.halo);
    let rank =
        |cell: u32| u64::from(heights[cell as usize].to_bits()) << 32 | u64::from(numbering.global(cell as usize));
    let mut ends = workers.tabulate(cells.len(), |cell| {
        let highest = neighbours[cell].iter().fold(rank(cell as u32), |best, &other| best.max(rank(other)));
        numbering.local(highest as u32) as u32
    });
    // Shorten each path to its peak, or to the ghost at which it leaves this rank.
    let mut path = Vec::new();
    for start in 0..cells.len() {
        let mut cell = start;
        while cell < cells.len() && ends[cell] as usize != cell {
            path.push(cell);
            cell = ends[cell] as usize;
        }
        path.drain(..).for_each(|step| ends[step] = cell as u32);
    }
    let known = |&end: &u32| if (end as usize) < cells.len() { cells.halo.global(end as usize) } else { NONE };
    let mut peaks: Vec<u32> = ends.iter().map(known).collect();
    let mut waiting: Vec<usize> = (0..cells.len()).filter(|&cell| peaks[cell] == NONE).collect();
    while cells.halo.ranks.any(!waiting.is_empty())? {
        cells.halo.fill(&mut peaks)?;
        waiting.retain(|&cell| {
            peaks[cell] = peaks[ends[cell] as usize];
            peaks[cell] == NONE
        });
    }
    peaks.truncate(cells.len());
    Ok(peaks)
}
