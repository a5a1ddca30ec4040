//! What kind of discretisation a matrix holds, judged from a sample of its rows.

use super::{
    fields::{Fields, sampled},
    inspection::{PRESSURE, Role, VELOCITY},
};
use crate::{
    Result,
    linalg::sparse::{Lists, Rows, sorted_set},
};

/// The faces of a cell of a staggered grid, in 2D and in 3D.
const FLAT_FACES: usize = 4;
const MOST_FACES: usize = 6;

/// The part of the couplings between velocities that has the diagonal's sign both ways in a full stress tensor is a
/// quarter, and in a Laplacian none.
const LEAST_REVERSED: f64 = 0.05;

/// No common element gives a cell more neighbours in 2D.
const MOST_FLAT_NEIGHBOURS: usize = 30;

/// The cells two steps from one, over those one step away. With few neighbours that is 2 in 2D and at least 2.5 in 3D.
/// With many it is up to 2.5 in 2D, and near 4 in 3D.
const MOST_FLAT_GROWTH: [f64; 2] = [2.4, 3.3];
const MANY_NEIGHBOURS: usize = 6;

/// How the pressures are tied to the velocities.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Grid {
    /// One velocity on each face between two cells, with a Laplacian for the viscous term.
    Staggered,
    /// The same with the full stress tensor, which couples the components.
    StaggeredStress,
    /// Finite elements, or volumes with all their unknowns in the centre.
    Other,
}

/// The unknowns of one role that an owned row couples to.
fn neighbours(matrix: &Rows, fields: &Fields, row: usize, role: Role) -> impl Iterator<Item = usize> {
    let columns = fields.scaled(matrix, row).map(|(column, _)| column);
    columns.filter(move |&column| column != row && fields.roles[column] == role)
}

/// For each of some global `cells`, the other cells of each of its velocities, with repeats. It is collective, since a
/// host may keep each field on other ranks.
fn across(matrix: &Rows, fields: &Fields, cells: &[u32]) -> Result<Lists> {
    let halo = &fields.halo;
    let look_up = |rows: &[u32], role: Role| {
        let answer = |row: u32, list: &mut Vec<u32>| {
            list.extend(neighbours(matrix, fields, halo.layout.local(row), role).map(|other| halo.global(other)));
        };
        halo.ranks.look_up(rows, |row| halo.layout.owner(row), answer)
    };
    let faces = look_up(cells, VELOCITY)?;
    let (beyond, mut others) = (look_up(&faces.items, PRESSURE)?, Lists::default());
    for (index, &cell) in cells.iter().enumerate() {
        others.push(faces.range(index).flat_map(|face| &beyond[face]).copied().filter(|&other| other != cell));
    }
    Ok(others)
}

impl Grid {
    pub fn of(matrix: &Rows, fields: &Fields) -> Result<Self> {
        let count = |row: usize, role: Role| neighbours(matrix, fields, row, role).count();
        let (cells, ranks) = (|| sampled(fields, PRESSURE), fields.halo.ranks);
        let is_other = cells().any(|cell| count(cell, VELOCITY) > MOST_FACES || count(cell, PRESSURE) > 0)
            || sampled(fields, VELOCITY).any(|face| count(face, PRESSURE) > 2);
        if ranks.any(is_other)? {
            return Ok(Self::Other);
        }
        // Crouzeix-Raviart elements have two cells at each velocity too, but several velocities between them.
        let others = across(matrix, fields, &cells().map(|cell| fields.halo.global(cell)).collect::<Vec<u32>>())?;
        let twins = others.iter().filter(|others| others.len() > sorted_set(others.iter()).len()).count();
        let (mut reversed, mut couplings) = (0.0, 0.0);
        for row in sampled(fields, VELOCITY) {
            for (column, value) in
                fields.scaled(matrix, row).filter(|&(at, _)| at != row && fields.roles[at] == VELOCITY)
            {
                reversed += if value > 0.0 {
                    fields.mirror(matrix, row, column).unwrap_or(value).clamp(0.0, value)
                } else {
                    0.0
                };
                couplings += value.abs();
            }
        }
        let mine = [twins as f64, cells().count() as f64, reversed, couplings];
        let all = ranks.gather(&[mine])?;
        let [twins, cells, reversed, couplings] =
            [0, 1, 2, 3].map(|part| all.iter().map(|sums| sums[part]).sum::<f64>());
        Ok(if 2.0 * twins > cells {
            Self::Other
        } else if reversed > LEAST_REVERSED * couplings {
            Self::StaggeredStress
        } else {
            Self::Staggered
        })
    }

    /// 2 or 3.
    pub fn dimensions(self, matrix: &Rows, fields: &Fields) -> Result<usize> {
        let (cells, ranks) = (|| sampled(fields, PRESSURE), fields.halo.ranks);
        let faces = || cells().map(|cell| neighbours(matrix, fields, cell, VELOCITY).count());
        if self != Self::Other {
            return Ok(if ranks.max(faces().max().unwrap_or(0))? > FLAT_FACES { 3 } else { 2 });
        }
        let [few, all] = ranks.sum([faces().filter(|&count| count <= FLAT_FACES).count(), cells().count()])?;
        if 2 * few > all {
            return Ok(2);
        }
        // Walls only take neighbours away, so the largest counts are those of the mesh itself.
        let centres: Vec<u32> = cells().step_by(8).map(|cell| fields.halo.global(cell)).collect();
        let mut rings = Lists::default();
        across(matrix, fields, &centres)?.iter().for_each(|others| rings.push(sorted_set(others.iter().copied())));
        let near = ranks.max(rings.iter().map(<[u32]>::len).max().unwrap_or(0))?;
        if !(1..=MOST_FLAT_NEIGHBOURS).contains(&near) {
            return Ok(3);
        }
        let beyond = across(matrix, fields, &rings.items)?;
        let second_ring = |(index, centre): (usize, &u32)| {
            let reached = rings.range(index).flat_map(|other| &beyond[other]);
            sorted_set(reached.filter(|&other| other != centre && rings[index].binary_search(other).is_err())).len()
        };
        let far = ranks.max(centres.iter().enumerate().map(second_ring).max().unwrap_or(0))?;
        let growth = MOST_FLAT_GROWTH[usize::from(near > MANY_NEIGHBOURS)];
        Ok(if far as f64 <= growth * near as f64 { 2 } else { 3 })
    }
}
