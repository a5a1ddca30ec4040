//! Grows each interface into its dual grid.

use super::{cells::Cells, flood::Labels};
use crate::{
    Result,
    linalg::sparse::{Lists, NONE, sorted_set},
};

/// The rows of the dual grids of `mine`, ascending: the cells within `width(size)` steps of an interface of `size`
/// cells, and every velocity that touches one of them.
pub(super) fn dual_grids(
    cells: &Cells,
    interfaces: &Labels,
    mine: &[u32],
    rank_of: &[u32],
    width: impl Fn(usize) -> usize,
) -> Result<Lists> {
    let (halo, ranks) = (&cells.halo, cells.halo.ranks);
    let owner = |cell: u32| halo.layout.owner(cell);
    let members = interfaces.of_cell[..cells.len()].iter().zip(halo.layout.owned.clone());
    let members =
        members.filter(|&(&label, _)| label != NONE).map(|(&l, cell)| (rank_of[l as usize] as usize, [l, cell]));
    let members = ranks.route(members)?;
    let index = |label: u32| mine.partition_point(|&other| other < label) as u32;
    let mut layers: Vec<Lists> = vec![Lists::grouped(mine.len(), members.iter().map(|&[l, cell]| (index(l), cell)))];
    let widths: Vec<usize> = layers[0].iter().map(|cells| width(cells.len())).collect();

    for depth in 0..ranks.max(widths.iter().copied().max().unwrap_or(0))? {
        let (front, behind) = (&layers[depth], &layers[depth.saturating_sub(1)]);
        let neighbours = ranks.look_up(&front.items, owner, |cell, list| {
            list.extend(cells.around(halo.layout.local(cell)).map(|other| halo.global(other)));
        })?;
        let mut next = Lists::default();
        for (dual, &width) in widths.iter().enumerate() {
            let reached = front.range(dual).filter(|_| depth < width).flat_map(|cell| &neighbours[cell]).copied();
            let is_new = |cell: &u32| [front, behind].iter().all(|layer| layer[dual].binary_search(cell).is_err());
            next.push(sorted_set(reached).into_iter().filter(is_new));
        }
        layers.push(next);
    }

    let mut dilated = Lists::default();
    (0..mine.len()).for_each(|dual| dilated.push(layers.iter().flat_map(|layer| &layer[dual]).copied()));
    let rows = ranks.look_up(&dilated.items, owner, |cell, list| {
        let cell = halo.layout.local(cell);
        list.extend(cells.velocities(cell).chain([cells.rows[cell]]));
    })?;
    let mut duals = Lists::default();
    (0..mine.len()).for_each(|dual| duals.push(sorted_set(dilated.range(dual).flat_map(|cell| &rows[cell]).copied())));
    Ok(duals)
}
