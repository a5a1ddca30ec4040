//! From a matrix to primary grids, interfaces and dual grids: the permutation W of Eq. 6. No geometry is needed, and
//! the result does not depend on how the rows are dealt out to the ranks.

mod assignment;
mod balances;
mod cells;
mod duals;
mod faces;
mod flood;
mod interfaces;
mod merging;
mod mesh;
mod sizes;
mod split;
#[cfg(test)]
mod tests;
mod watershed;

use crate::{
    Options, Result,
    linalg::sparse::{Lists, NONE, sorted_set},
    memory::filled,
    methods::{Context, Problem},
    saddle::{FIXED, Fields},
};

use assignment::assign;
pub(super) use balances::feels_constant;
use cells::Cells;
use flood::{Labels, distance};
use interfaces::Partition;
pub(super) use mesh::Mesh;
use watershed::Small;

/// A pore of fewer cells joins a neighbour.
const SLIVER_CELLS: usize = 60;

/// Primary grids are the groups `0..primaries`, and interfaces the groups after them.
pub(crate) struct Decomposition {
    pub primaries: usize,
    /// The group of each owned row; `NONE` for a fixed one.
    pub groups: Vec<u32>,
    /// The rank that works on each group.
    pub rank_of: Vec<u32>,
    /// This rank's interfaces, and the rows of their dual grids.
    pub interfaces: Vec<u32>,
    pub duals: Lists,
    /// For each interface, whether its pressure stands for that of a cluster with no opening.
    pub is_floating: Vec<bool>,
    /// For the geometric types, the owned velocities near an interface, whose rows carry no inertia in Eq. 22.
    pub near_rows: Vec<u32>,
    pub mesh: Mesh,
}

impl Decomposition {
    /// Unless it `is_for_smoother`, there are no dual grids, and each pore is a grid of its own.
    pub fn new(
        Problem { host, rows: matrix, fields, .. }: &Problem,
        context: &Context,
        is_for_smoother: bool,
    ) -> Result<Self> {
        let Context { options, workers, .. } = context;
        let (rows, ranks) = (&fields.halo.layout, fields.halo.ranks);
        let cells = Cells::new(matrix, fields, host.hints().pore_labels, workers)?;
        let heights = watershed::heights(&cells)?;
        let pores = find_pores(&cells, &heights, options, is_for_smoother)?;
        let partition =
            if options.kind.is_pnm() { Partition::of_throats } else { Partition::of_pores }(&cells, &pores)?;

        let mut rank_of = assign(&cells, &partition.primary)?;
        let interface_ranks = assign(&cells, &partition.interface)?;
        let is_mine = |&interface: &u32| interface_ranks[interface as usize] as usize == ranks.rank();
        let mine: Vec<u32> = (0..partition.interface.count as u32).filter(is_mine).collect();
        let width = |size: usize| if is_for_smoother { sizes::dual_width(&cells, options, size) } else { 0 };
        let duals = duals::dual_grids(&cells, &partition.interface, &mine, &interface_ranks, width)?;

        // Unknowns that no cell reaches make one more primary grid.
        let mut groups = group_rows(&cells, &partition, fields)?;
        let is_left_over = |row: usize, group: u32| group == NONE && fields.roles[row] != FIXED;
        let extra = u32::from(ranks.any(groups.iter().enumerate().any(|(row, &group)| is_left_over(row, group)))?);
        let pores = partition.primary.count as u32;
        for (row, group) in groups.iter_mut().enumerate() {
            match *group {
                NONE if is_left_over(row, NONE) => *group = pores,
                NONE => {}
                _ => *group += if *group >= pores { extra } else { 0 },
            }
        }
        rank_of.extend((0..extra).chain(interface_ranks));

        let mut near_rows = Vec::new();
        if options.kind.is_geometric() {
            let sources = (0..cells.len()).filter(|&cell| partition.interface.of_cell[cell] != NONE);
            let reach = cells.flood(sources.map(|cell| (cell, 0)), |_, _| true)?;
            let near = (0..cells.len()).filter(|&cell| distance(reach[cell]) as usize <= options.inertia_free_depth);
            let near = near.flat_map(|cell| cells.velocities(cell));
            near_rows = sorted_set(ranks.route(near.map(|row| (rows.owner(row), row)))?);
        }
        Ok(Self {
            primaries: (pores + extra) as usize,
            groups,
            rank_of,
            interfaces: mine.iter().map(|&interface| pores + extra + interface).collect(),
            duals,
            is_floating: partition.floating_interfaces(&cells, &heights)?,
            near_rows,
            mesh: cells.mesh,
        })
    }
}

fn find_pores(cells: &Cells, heights: &[f32], options: &Options, is_for_smoother: bool) -> Result<Labels> {
    if let Some(given) = &cells.given_labels {
        let given = cells.halo.filled(given.iter().copied())?;
        return cells.labels(&cells.pieces(|_| true, |a, b| given[a] == given[b])?);
    }
    let largest = sizes::largest_grid(cells, options);
    let pores = watershed::pores(cells, heights)?;
    let pores = split::split_giants(cells, pores, largest)?;
    let sliver = SLIVER_CELLS.min(largest / 4);
    let smallest = if is_for_smoother { sizes::smallest_grid(cells, options) } else { 0 };
    let rule = Small { smallest: smallest.max(sliver), are_many: smallest > sliver };
    watershed::merge_small(cells, &pores, heights, rule)
}

/// Each owned row's group. A velocity belongs to the primary grid whose pressure it touches, else to an interface.
fn group_rows(cells: &Cells, partition: &Partition, fields: &Fields) -> Result<Vec<u32>> {
    let (rows, ranks) = (&fields.halo.layout, fields.halo.ranks);
    let pressures = (0..cells.len()).map(|cell| [cells.rows[cell], partition.group(cell)]);
    let faces = cells.face_rows.iter().zip(cells.face_cells.iter());
    let velocities = faces.map(|(&row, around)| {
        [row, around.iter().fold(NONE, |group, &cell| group.min(partition.group(cell as usize)))]
    });
    let (mut groups, mut remote) = (filled(NONE, rows.owned.len()), Vec::new());
    for [row, group] in pressures.chain(velocities) {
        if rows.owned.contains(&row) { groups[rows.local(row)] = group } else { remote.push([row, group]) }
    }
    for [row, group] in ranks.route(remote.into_iter().map(|pair| (rows.owner(pair[0]), pair)))? {
        groups[rows.local(row)] = group;
    }
    Ok(groups)
}
