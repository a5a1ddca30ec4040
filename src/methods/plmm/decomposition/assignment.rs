//! Gives grids to ranks, by estimated cost and by locality.

use super::{cells::Cells, flood::Labels};
use crate::Result;

/// A grid that costs more than this part of a rank's share is placed before the small ones.
const HEAVY: f64 = 0.04;

/// Each label's rank. Ranks get runs of labels in the order of the host's rows, so that most rows stay where they are.
pub(super) fn assign(cells: &Cells, labels: &Labels) -> Result<Vec<u32>> {
    let ranks = cells.halo.ranks.size();
    if ranks == 1 {
        return Ok(vec![0; labels.count]);
    }
    let sizes = cells.totals(labels, |_| 1)?;
    let positions = cells.totals(labels, |cell| cells.halo.global(cell).into())?;
    let bulks = cells.totals(labels, |cell| (!cells.touches_wall[cell]).into())?;
    let costs: Vec<f64> =
        sizes.iter().zip(bulks).map(|(&size, bulk)| cost(size, bulk, cells.mesh.dimensions)).collect();
    let share = costs.iter().sum::<f64>() / ranks as f64;
    let mut order: Vec<usize> = (0..labels.count).collect();
    order.sort_by_key(|&label| positions[label] / sizes[label]);

    // Heavy grids go where their place in the order puts them, and the light ones even out what that leaves.
    let mut rank_of = vec![0; labels.count];
    deal(&order, &costs, &vec![share; ranks], &mut rank_of);
    let mut room = vec![share; ranks];
    let (heavy, light): (Vec<usize>, Vec<usize>) = order.iter().partition(|&&label| costs[label] > HEAVY * share);
    heavy.into_iter().for_each(|label| room[rank_of[label] as usize] -= costs[label]);
    deal(&light, &costs, &room, &mut rank_of);
    Ok(rank_of)
}

/// Cuts `order` into runs that fill each rank's `room`.
fn deal(order: &[usize], costs: &[f64], room: &[f64], rank_of: &mut [u32]) {
    let (mut rank, mut free) = (0, room[0]);
    for &label in order {
        while free < costs[label] / 2.0 && rank + 1 < room.len() {
            rank += 1;
            free += room[rank];
        }
        rank_of[label] = rank as u32;
        free -= costs[label];
    }
}

/// The work of factoring a grid and of a dozen solves with it. Separators cross only its `bulk`, the cells off the
/// walls. The powers are fitted to the factors of sandstone, sphere and disk packs.
fn cost(size: u64, bulk: u64, dimensions: usize) -> f64 {
    let (size, bulk) = (size as f64, bulk as f64);
    match dimensions {
        2 => size * (3.0 + 0.24 * bulk.powf(0.2)),
        _ => size * (4.0 + 0.22 * bulk.powf(0.4)) + 0.016 * bulk.powf(5.0 / 3.0),
    }
}
