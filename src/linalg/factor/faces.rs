//! The pressures of a block as cells, and its velocities as the faces between them.

use super::pivots::WEAK;
use crate::linalg::sparse::{Lists, NONE, Rows};

/// A block is not staggered if more than one row in this many is a velocity with no cell or a stabilised pressure.
const STRAY_ONE_IN: usize = 100;

pub(super) struct Faces {
    /// Each cell's row, and each face's.
    pub pressures: Vec<u32>,
    pub velocities: Vec<u32>,
    /// Each face's cells. One more cell than there are stands for the outside, and comes second.
    pub cells: Vec<[u32; 2]>,
    /// Whether no velocity has more than two cells, and nearly all rows are like those of a staggered grid.
    pub is_staggered: bool,
    /// Whether some entry of the gradient is too small to join its cells.
    pub has_weak: bool,
}

impl Faces {
    pub fn new(matrix: &Rows, is_pressure: &[bool]) -> Self {
        let (pressures, velocities): (Vec<u32>, Vec<u32>) =
            (0..matrix.len() as u32).partition(|&unknown| is_pressure[unknown as usize]);
        let mut cell_of = vec![NONE; matrix.len()];
        pressures.iter().zip(0..).for_each(|(&pressure, cell)| cell_of[pressure as usize] = cell);
        let (mut cells, mut strays, mut most, mut has_weak) = (Vec::with_capacity(velocities.len()), 0, 0, false);
        for (row, &is_cell) in is_pressure.iter().enumerate() {
            let (mut first, mut second, mut count) = (pressures.len() as u32, pressures.len() as u32, 0);
            for (column, value) in matrix.entries(row) {
                if cell_of[column] != NONE {
                    (first, second, count) = (cell_of[column], first, count + 1);
                    has_weak |= value.abs() <= WEAK;
                }
            }
            strays += usize::from((count == 0) != is_cell);
            if !is_cell {
                cells.push([first, second]);
                most = most.max(count);
            }
        }
        let is_staggered = most <= 2 && strays <= matrix.len() / STRAY_ONE_IN;
        Self { pressures, velocities, cells, is_staggered, has_weak }
    }

    /// Each cell's neighbours, once for each face between them.
    pub fn neighbours(&self) -> Lists {
        let inner = self.cells.iter().filter(|cells| cells[1] as usize != self.pressures.len());
        Lists::grouped(self.pressures.len(), inner.flat_map(|&[a, b]| [(a, b), (b, a)]))
    }
}
