//! What a forecast of a method's cost needs to know of a matrix, from a sample of its rows.

use super::{
    fields::{Fields, sampled},
    grid::Grid,
    inspection::{PRESSURE, VELOCITY},
    sample::scrambled,
};
use crate::{Result, linalg::sparse::Rows};
use std::fmt;

/// With hardly any wall, the sampled rows' drag is a rounded zero.
const LEAST_DRAG: f64 = 1e-9;

/// A row whose sum is this part of its diagonal takes no part in the flow: it is a penalised solid's, or a bubble's.
const INERT: f64 = 0.9;

/// Each entry's mirror image takes a search. Of rows longer than this on average, fewer are measured in proportion.
const WIDE: f64 = 40.0;

/// It is the same on every rank.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    pub grid: Grid,
    pub dimensions: usize,
    /// Over all ranks.
    pub rows: f64,
    pub entries: f64,
    /// The unsymmetric part of the scaled momentum rows, which grows with the cells' Reynolds number.
    pub inertia: f64,
    /// The same over the walls' drag, which grows with the pores' Reynolds number.
    pub inertia_over_drag: f64,
    /// The same over the mass term, which grows with the CFL number. It is very large for a steady flow.
    pub inertia_over_mass: f64,
    /// The part of the momentum rows that take no part in the flow.
    pub inert: f64,
    /// The sampled momentum row with the most inertia.
    pub fastest_row: u32,
}

impl Survey {
    pub fn new(matrix: &Rows, fields: &Fields) -> Result<Self> {
        let (ranks, grid) = (fields.halo.ranks, Grid::of(matrix, fields)?);
        let [rows, entries] = ranks.sum([matrix.len(), matrix.columns.len()])?.map(|count| count as f64);
        let stride = (entries / rows / WIDE).ceil().max(1.0) as u32;
        let is_taken = |&row: &usize| (scrambled(fields.halo.global(row)) >> 16).is_multiple_of(stride);
        let taken = sampled(fields, VELOCITY).filter(is_taken);
        let mine: Vec<[f64; 3]> = taken.map(|row| measure(matrix, fields, row)).collect();
        let mut all = ranks.gather(&mine)?;
        let fastest = all.iter().filter(|[.., row]| *row >= 0.0).max_by(|a, b| a[1].total_cmp(&b[1]));
        let fastest_row = fastest.map_or(0, |&[.., row]| row as u32);
        all.sort_by(|a, b| a[0].total_cmp(&b[0]));
        // Rows at walls have large sums with no mass term, so the small sums are the ones that show it.
        let mass = all.get(all.len() / 20).map_or(0.0, |&[sum, ..]| sum);
        let count = all.len();
        all.retain(|&[sum, ..]| sum < INERT || 2.0 * mass > INERT);
        let mean = |of: fn(&[f64; 3]) -> f64| all.iter().map(of).sum::<f64>() / all.len().max(1) as f64;
        // The fastest throats decide, so inertia is a root mean square.
        let (drag, inertia) = (mean(|&[sum, ..]| sum), mean(|&[_, skew, _]| skew * skew).sqrt());
        Ok(Self {
            grid,
            dimensions: grid.dimensions(matrix, fields)?,
            rows,
            entries,
            inertia,
            inertia_over_drag: inertia / drag.max(LEAST_DRAG),
            inertia_over_mass: inertia / mass.max(LEAST_DRAG),
            inert: (count - all.len()) as f64 / count.max(1) as f64,
            fastest_row,
        })
    }
}

/// A scaled momentum row's sum, its distance from its column, and its global index, or −1 if it feels no pressure.
/// An entry whose mirror image is on another rank counts as symmetric.
fn measure(matrix: &Rows, fields: &Fields, row: usize) -> [f64; 3] {
    let Fields { halo, roles, scales, .. } = fields;
    let (mut sum, mut skew) = (1.0, 0.0);
    let neighbours = matrix.row(row).0.iter().map(|&column| halo.local(column));
    neighbours.filter(|&column| column < matrix.len()).for_each(|column| matrix.prefetch_row(column));
    for (column, value) in fields.scaled(matrix, row).filter(|&(at, _)| roles[at] == VELOCITY && at != row) {
        sum += value * scales[row][1] / scales[column][1];
        skew += (value - fields.mirror(matrix, row, column).unwrap_or(value)).abs();
    }
    let has_cell = fields.scaled(matrix, row).any(|(column, _)| roles[column] == PRESSURE);
    [sum, skew, if has_cell { halo.global(row).into() } else { -1.0 }]
}

impl fmt::Display for Survey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let grid = match self.grid {
            Grid::Staggered => "a staggered grid",
            Grid::StaggeredStress => "a staggered grid with the full stress tensor",
            Grid::Other => "elements or collocated volumes",
        };
        write!(formatter, "{grid} in {}D, with inertia {:.2} times the drag", self.dimensions, self.inertia_over_drag)
    }
}
