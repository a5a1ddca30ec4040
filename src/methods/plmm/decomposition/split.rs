//! Cuts giant pores and open regions down to size, all at once and wherever their cells are.

use super::{
    cells::Cells,
    flood::{Labels, UNREACHED, distance},
};
use crate::{
    Result,
    linalg::sparse::{NONE, sorted_set},
};

/// Searches per cut. Each starts where the last one ended.
const SWEEPS: usize = 3;

/// Halves the labels until none has more than `largest` cells. The results are connected.
pub(super) fn split_giants(cells: &Cells, mut labels: Labels, largest: usize) -> Result<Labels> {
    let before = labels.count;
    loop {
        let sizes = cells.totals(&labels, |_| 1)?;
        let giants: Vec<usize> = (0..labels.count).filter(|&label| sizes[label] > largest.max(1) as u64).collect();
        if giants.is_empty() {
            break;
        }
        let mut index = vec![NONE; labels.count];
        giants.iter().zip(0..).for_each(|(&label, giant)| index[label] = giant);
        let giant_of: Vec<u32> = labels.of_cell.iter().map(|&label| index[label as usize]).collect();
        let sizes: Vec<u64> = giants.iter().map(|&label| sizes[label]).collect();
        for cell in far_halves(cells, &giant_of, &sizes)? {
            labels.of_cell[cell] = labels.count as u32 + giant_of[cell];
        }
        labels.count += giants.len();
        cells.halo.fill(&mut labels.of_cell)?;
    }
    if labels.count == before {
        return Ok(labels);
    }
    cells.labels(&cells.pieces(|_| true, |a, b| labels.of_cell[a] == labels.of_cell[b])?)
}

/// The owned cells beyond each giant's best cut between two breadth-first levels.
fn far_halves(cells: &Cells, giant_of: &[u32], sizes: &[u64]) -> Result<Vec<usize>> {
    let ranks = cells.halo.ranks;
    let members: Vec<usize> = (0..cells.len()).filter(|&cell| giant_of[cell] != NONE).collect();
    let mut is_far = vec![false; members.len()];
    let mut best = vec![f64::INFINITY; sizes.len()];
    // Each giant's farthest cell so far, as its distance and its number.
    let farthest = |level: &dyn Fn(usize) -> Option<u32>| -> Result<Vec<[u32; 2]>> {
        let mut ends = vec![None; sizes.len()];
        for &cell in &members {
            let end = &mut ends[giant_of[cell] as usize];
            *end = level(cell).map(|level| [level, cells.halo.global(cell)]).max(*end);
        }
        let mine: Vec<[u32; 3]> = (0..).zip(ends).filter_map(|(giant, end)| end.map(|[l, c]| [giant, l, c])).collect();
        let mut ends = vec![[0, 0]; sizes.len()];
        for [giant, level, cell] in sorted_set(ranks.gather(&mine)?) {
            ends[giant as usize] = [level, cell];
        }
        Ok(ends)
    };
    let mut ends = farthest(&|_| Some(0))?;
    for _ in 0..SWEEPS {
        let sources = ends.iter().filter(|[_, cell]| cells.halo.layout.owned.contains(cell));
        let sources = sources.map(|&[_, cell]| (cells.halo.layout.local(cell), 0));
        let reach = cells.flood(sources, |a, b| giant_of[a] == giant_of[b])?;
        let level = |cell: usize| (reach[cell] != UNREACHED).then(|| distance(reach[cell]));
        ends = farthest(&level)?;

        let mut starts = vec![0];
        ends.iter().for_each(|&[last, _]| starts.push(starts[starts.len() - 1] + last as usize + 1));
        let mut histogram = vec![0; starts[sizes.len()]];
        for &cell in &members {
            level(cell).inspect(|&level| histogram[starts[giant_of[cell] as usize] + level as usize] += 1);
        }
        let histogram = ranks.sum_each(histogram)?;
        let cuts: Vec<Option<u32>> = (0..sizes.len())
            .map(|giant| {
                let (cost, level) = best_cut(&histogram[starts[giant]..starts[giant + 1]], sizes[giant]);
                (cost < best[giant]).then(|| best[giant] = cost).map(|()| level)
            })
            .collect();
        for (&cell, is_far) in members.iter().zip(&mut is_far) {
            cuts[giant_of[cell] as usize].inspect(|&cut| *is_far = distance(reach[cell]) > cut);
        }
    }
    Ok(members.into_iter().zip(is_far).filter(|&(_, is_far)| is_far).map(|(cell, _)| cell).collect())
}

/// The cost and the last near level of the cut with the fewest cells for its balance.
/// Cells that the search did not reach lie beyond the last level, at nearly no cost.
fn best_cut(levels: &[u64], size: u64) -> (f64, u32) {
    let (mut best, mut near) = ((f64::INFINITY, 0), 0);
    for (level, &count) in levels.iter().enumerate() {
        near += count;
        let width = levels.get(level + 1).map_or(1, |&next| next + count);
        let cost = width as f64 / (near as f64 * (size - near) as f64).powi(2);
        if cost < best.0 {
            best = (cost, level as u32);
        }
    }
    best
}
