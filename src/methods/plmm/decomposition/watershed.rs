//! Finds the pores: the basins of the distance from the walls.

use super::{
    cells::Cells,
    flood::{Labels, UNREACHED, distance},
    merging::{Rule, merge},
};
use crate::{Result, linalg::sparse::NONE, parallel::Layout};

const SMOOTHING_SWEEPS: usize = 8;

/// Two basins are one pore if the saddle between them is higher than this part of the lower peak.
const SADDLE_RATIO: f32 = 0.85;

/// Each cell's smoothed distance from a wall, ghosts included.
pub(super) fn heights(cells: &Cells) -> Result<Vec<f32>> {
    let walls = (0..cells.len()).filter(|&cell| cells.touches_wall[cell]).map(|cell| (cell, 0));
    let height = |reach| if reach == UNREACHED { 1.0 } else { distance(reach) as f32 + 1.0 };
    let mut heights: Vec<f32> = cells.flood(walls, |_, _| true)?.into_iter().map(height).collect();
    // Heights go on falling into a solid, so that each of its cells joins the nearest pore.
    if cells.halo.ranks.any(cells.is_solid.contains(&true))? {
        let fluid = (0..cells.len()).filter(|&cell| !cells.is_solid[cell]).map(|cell| (cell, 0));
        let depths = cells.flood(fluid, |_, _| true)?;
        heights.iter_mut().zip(depths).for_each(|(height, depth)| *height /= 1.0 + distance(depth) as f32);
    }
    let (mut smoothed, neighbours) = (heights.clone(), &cells.neighbours);
    for _ in 0..SMOOTHING_SWEEPS {
        cells.workers.fill(&mut smoothed[..cells.len()], |cell| {
            let sum = neighbours[cell].iter().fold(heights[cell], |sum, &other| sum + heights[other as usize]);
            sum / (neighbours[cell].len() + 1) as f32
        });
        cells.halo.fill(&mut smoothed)?;
        std::mem::swap(&mut heights, &mut smoothed);
    }
    Ok(heights)
}

/// The basins, joined across high saddles.
pub(super) fn pores(cells: &Cells, heights: &[f32]) -> Result<Labels> {
    let peaks = cells.halo.filled(climb(cells, heights)?)?;
    merge(cells, &peaks, &cells.halo.layout, heights, HighSaddles { heights })
}

/// A set's weight is the height of its peak, whose bits are ordered as the heights are.
struct HighSaddles<'a> {
    heights: &'a [f32],
}

impl Rule for HighSaddles<'_> {
    fn weight(&self, cell: usize) -> u32 {
        self.heights[cell].to_bits()
    }

    fn join(a: u32, b: u32) -> u32 {
        a.max(b)
    }

    fn yields(&self, peak: u32, saddle: f32) -> bool {
        saddle > SADDLE_RATIO * f32::from_bits(peak)
    }
}

/// Joins each small label to a neighbour.
pub(super) fn merge_small(cells: &Cells, labels: &Labels, heights: &[f32], rule: Small) -> Result<Labels> {
    merge(cells, &labels.of_cell, &Layout::even(cells.halo.ranks, labels.count), heights, rule)
}

/// A set's weight is its number of cells.
pub(super) struct Small {
    pub smallest: usize,
    /// Whether most labels may be small, and not just some slivers.
    pub are_many: bool,
}

impl Rule for Small {
    fn weight(&self, _: usize) -> u32 {
        1
    }

    fn join(a: u32, b: u32) -> u32 {
        a + b
    }

    fn yields(&self, size: u32, _: f32) -> bool {
        (size as usize) < self.smallest
    }

    fn takes_turns(&self) -> bool {
        self.are_many
    }
}

/// The peak that each owned cell reaches by always stepping to its highest neighbour.
fn climb(cells: &Cells, heights: &[f32]) -> Result<Vec<u32>> {
    let (neighbours, numbering) = (&cells.neighbours, &*cells.halo);
    let rank =
        |cell: u32| u64::from(heights[cell as usize].to_bits()) << 32 | u64::from(numbering.global(cell as usize));
    let mut ends = cells.workers.tabulate(cells.len(), |cell| {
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
