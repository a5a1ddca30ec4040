//! Folds the far point of a three-point upwind stencil into the two near ones, in the local factors of `pores`.
//!
//! The far point doubles the thickness of a separator, which costs up to eight times the work. Replacing it by linear
//! extrapolation adds numerical diffusion; where the stencil crosses a separator alone, that costs few iterations.

use crate::linalg::sparse::{Accumulator, Rows, RowsBuilder};

/// An entry of a scaled block, and the unknown between its row and its column.
pub(crate) struct FarPoint {
    row: usize,
    column: usize,
    near: usize,
}

impl FarPoint {
    /// A far point has the sign of the diagonal. The near one is a stronger entry of the other sign, and a velocity
    /// that couples to the far one both ways.
    pub fn at(block: &Rows, row: usize, column: usize) -> Option<Self> {
        let couples = |row: usize, column: usize| block.row(row).0.contains(&(column as u32));
        let (_, value) = block.entries(row).find(|&(other, value)| other == column && other != row && value > 0.0)?;
        let is_near = |&(near, other): &(usize, f64)| {
            other < -value && couples(near, near) && couples(near, column) && couples(column, near)
        };
        let (near, _) = block.entries(row).filter(is_near).min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Self { row, column, near })
    }
}

/// The far points for which a factor has no room, by ascending row.
pub(crate) fn stray_points(block: &Rows, has_room: impl Fn(usize, usize) -> bool) -> Vec<FarPoint> {
    let entries = (0..block.len()).flat_map(|row| block.entries(row).map(move |(column, value)| (row, column, value)));
    let strays = entries.filter(|&(row, column, value)| value > 0.0 && !has_room(row, column));
    strays.filter_map(|(row, column, _)| FarPoint::at(block, row, column)).collect()
}

/// `block` without `points`, which ascend by row. `scale` gives each unknown's column scale.
pub(crate) fn fold(block: &Rows, mut points: &[FarPoint], scale: impl Fn(usize) -> f64) -> Rows<'static> {
    let mut folded = RowsBuilder::with_capacity(block.len(), block.columns.len());
    let mut sums = Accumulator::new(block.len());
    for row in 0..block.len() {
        let here;
        (here, points) = points.split_at(points.iter().take_while(|point| point.row == row).count());
        if here.is_empty() {
            folded.push(block.entries(row));
            continue;
        }
        for (column, value) in block.entries(row) {
            match here.iter().find(|point| point.column == column) {
                Some(&FarPoint { near, .. }) => {
                    sums.add(near, 2.0 * value * scale(near) / scale(column));
                    sums.add(row, -value * scale(row) / scale(column));
                }
                None => sums.add(column, value),
            }
        }
        folded.push(sums.drain());
    }
    folded.finish()
}
