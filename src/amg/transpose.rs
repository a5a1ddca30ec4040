//! The rows of the prolongation's transpose, which only the coarse matrix is built from.

use super::interpolation::{Entry, Weights};
use crate::{linalg::sparse::Lists, parallel::Workers};

/// Fine rows whose range of coarse unknowns is noted together.
const STRETCH: usize = 4096;

/// Each thread transposes a part of the rows. A row does not depend on how they are cut.
pub(super) struct Transpose {
    parts: Vec<Lists<Entry>>,
    part_rows: u32,
    pub rows: usize,
}

impl Transpose {
    pub fn new(prolongation: &[Weights], rows: usize, workers: &Workers) -> Self {
        let stretches = prolongation.chunks(STRETCH).zip((0u32..).step_by(STRETCH));
        let reaches = workers.map_each(stretches.clone(), |(stretch, _)| {
            let columns = stretch.iter().filter(|row| row[0].value > 0.0).flatten().map(|entry| entry.column);
            columns.fold((u32::MAX, 0), |(low, high), column| (low.min(column), high.max(column)))
        });
        let part_rows = rows.div_ceil(workers.count()).max(1) as u32;
        let parts = workers.map_each((0..rows as u32).step_by(part_rows as usize), |first| {
            let count = part_rows.min(rows as u32 - first);
            let near =
                stretches.clone().zip(&reaches).filter(|&(_, &(low, high))| low < first + count && first <= high);
            let entries =
                near.flat_map(|((stretch, start), _)| stretch.iter().zip(start..)).flat_map(|(weights, column)| {
                    weights.iter().map(move |weight| (weight.column.wrapping_sub(first), Entry { column, ..*weight }))
                });
            Lists::grouped(count as usize, entries.filter(|&(row, entry)| entry.value > 0.0 && row < count))
        });
        Self { parts, part_rows, rows }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Entry] {
        &self.parts[(row as u32 / self.part_rows) as usize][(row as u32 % self.part_rows) as usize]
    }
}
