//! Tells the components of the velocity apart, where the momentum rows couple them.
//!
//! An aggregate must hold one component alone. The couplings between components, from a full stress tensor or from
//! Newton's terms, are therefore left out of the cycle. By Korn's inequality that costs only a constant factor.

use crate::{
    Result,
    linalg::sparse::{NONE, Rows},
    parallel::{Numbering, Workers},
    saddle::{Fields, Grid, PRESSURE, VELOCITY, mixed, sampled},
};

/// Two entries this near each other's negative come from the same edge.
const CANCELLING: f64 = 1e-6;

/// Lists follow the rows, ghosts included.
pub(super) enum Components {
    /// Each row's axis.
    Nodes(Vec<u8>),
    /// The two cells of each face of a staggered grid.
    Faces(Vec<[u32; 2]>),
}

impl Components {
    /// `None` if the components are not coupled, or cannot be told apart.
    pub fn new(matrix: &Rows, fields: &Fields, grid: Grid, workers: &Workers) -> Result<Option<Self>> {
        match grid {
            Grid::Staggered => Ok(None),
            Grid::StaggeredStress => cells(matrix, fields, workers).map(|cells| Some(Self::Faces(cells))),
            Grid::Other => Ok(axes(matrix, fields, workers)?.map(Self::Nodes)),
        }
    }

    /// Takes the entries in other components out of `picked`, which lists some of the entries of an owned `row`.
    pub fn keep_own(&self, row: usize, matrix: &Rows, numbering: &Numbering, picked: &mut Vec<u32>) {
        let (columns, values) = matrix.row(row);
        let column = |entry: u32| numbering.local(columns[entry as usize]);
        match self {
            Self::Nodes(axes) => picked.retain(|&entry| axes[column(entry)] == axes[row]),
            Self::Faces(cells) => {
                // Of a cell's other faces, only the opposite one is parallel. The rest come in pairs that cancel.
                let sign = matrix.entry(row, numbering.global(row)).signum();
                let is_in = |cell: u32, entry: u32| {
                    cell != NONE && column(entry) != row && cells[column(entry)].contains(&cell)
                };
                let rank = |entry: u32| {
                    let value = values[entry as usize];
                    let is_paired = values.iter().any(|other| (other + value).abs() < CANCELLING * value.abs());
                    (is_paired, sign * value)
                };
                let opposites = cells[row].map(|cell| {
                    let pulling =
                        picked.iter().filter(|&&entry| is_in(cell, entry) && sign * values[entry as usize] < 0.0);
                    let ranked = pulling.map(|&entry| (rank(entry), entry));
                    ranked.reduce(|best, next| if next.0 < best.0 { next } else { best }).map(|(_, entry)| entry)
                });
                picked.retain(|&entry| {
                    opposites.contains(&Some(entry)) || !cells[row].iter().any(|&cell| is_in(cell, entry))
                });
            }
        }
    }
}

fn cells(matrix: &Rows, Fields { halo, roles, .. }: &Fields, workers: &Workers) -> Result<Vec<[u32; 2]>> {
    let numbering = &**halo;
    halo.filled(workers.tabulate(matrix.len(), |row| {
        let is_cell =
            |&(column, value): &(usize, f64)| value != 0.0 && roles[numbering.local(column as u32)] == PRESSURE;
        let mut cells = matrix.entries(row).filter(is_cell);
        [cells.next(), cells.next()].map(|cell| cell.map_or(NONE, |(column, _)| column as u32))
    }))
}

/// Elements give the velocities of one node the same pattern, and list them in the order of the axes. Several nodes may
/// share a pattern too, such as all those that belong to just one element.
fn axes(matrix: &Rows, fields: &Fields, workers: &Workers) -> Result<Option<Vec<u8>>> {
    let (halo, numbering, roles) = (&fields.halo, &*fields.halo, &fields.roles);
    // Fixed velocities count, since they keep their place in a node. Gradients often lose their zeros, so they do not.
    let pattern = |row: usize| {
        matrix.row(row).0.iter().map(|&column| numbering.local(column)).filter(|&other| roles[other] != PRESSURE)
    };
    let twins = |row: usize| {
        let others = pattern(row).filter(|&other| other < matrix.len());
        others.filter(|&other| pattern(other).eq(pattern(row))).collect::<Vec<usize>>()
    };
    let groups: Vec<Vec<usize>> = sampled(fields, VELOCITY).step_by(8).map(twins).collect();
    let count = |test: fn(&[usize]) -> bool| groups.iter().filter(|group| test(group)).count();
    let adjacent = count(|group| matches!(group, [first, .., last] if last - first < group.len()));
    let [pairs, triples, adjacent, with_twins, all] = halo.ranks.sum([
        count(|group| group.len() == 2),
        count(|group| group.len() == 3),
        adjacent,
        count(|group| group.len() > 1),
        groups.len(),
    ])?;
    if 2 * with_twins <= all {
        return Ok(None);
    }
    let (dimensions, is_by_node) = (if triples > pairs { 3 } else { 2 }, 2 * adjacent > with_twins);
    let hash = |row: usize| pattern(row).fold(0u32, |sum, other| sum.wrapping_add(mixed(numbering.global(other))));
    let hashes = halo.filled(workers.tabulate(matrix.len(), hash))?;
    let axes = workers.tabulate(matrix.len(), |row| {
        let twins = || pattern(row).filter(|&other| hashes[other] == hashes[row]);
        let earlier = twins().take_while(|&other| other != row).count();
        (if is_by_node { earlier % dimensions } else { earlier * dimensions / twins().count().max(1) }) as u8
    });
    halo.filled(axes).map(Some)
}
