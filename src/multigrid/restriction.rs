//! The transpose of the prolongation.

use super::interpolation::{Entry, Weights};
use crate::{Result, parallel::Workers, simd::prefetch, sparse::Lists};

/// Fine rows whose range of coarse unknowns is noted together.
const STRETCH: usize = 4096;

/// Each thread transposes a part of the rows. A row does not depend on how they are cut.
pub(super) struct Restriction {
    parts: Vec<Lists<Entry>>,
    part_rows: u32,
    pub rows: usize,
}

impl Restriction {
    pub fn new(prolongation: &[Weights], rows: usize, workers: &Workers) -> Result<Self> {
        let (stretches, nothing) = (prolongation.chunks(STRETCH), workers.per_thread(|| ()));
        let reaches = workers.map(stretches.clone(), &nothing, |stretch, ()| {
            let columns = stretch.iter().filter(|row| row[0].value > 0.0).flatten().map(|entry| entry.column);
            Ok(columns.fold((u32::MAX, 0), |(low, high), column| (low.min(column), high.max(column))))
        })?;
        let part_rows = rows.div_ceil(workers.count()).max(1) as u32;
        let parts = workers.map((0..rows as u32).step_by(part_rows as usize), &nothing, |first, ()| {
            let count = part_rows.min(rows as u32 - first);
            let near = stretches.clone().zip(0u32..).zip(&reaches);
            let near = near.filter(|&(_, &(low, high))| low < first + count && first <= high);
            let weights = near.flat_map(|((stretch, index), _)| stretch.iter().zip(index * STRETCH as u32..));
            let entries = weights.flat_map(|(weights, column)| {
                weights
                    .iter()
                    .map(move |entry| (entry.column.wrapping_sub(first), Entry { column, value: entry.value }))
            });
            Ok(Lists::grouped(count as usize, entries.filter(|&(row, entry)| entry.value > 0.0 && row < count)))
        })?;
        Ok(Self { parts, part_rows, rows })
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Entry] {
        &self.parts[(row as u32 / self.part_rows) as usize][(row as u32 % self.part_rows) as usize]
    }

    #[inline(always)]
    pub fn dot(&self, row: usize, fine: &[f64]) -> f64 {
        let (entries, term) = (self.row(row), |entry: &Entry| f64::from(entry.value) * fine[entry.column as usize]);
        [256, 264, 272].into_iter().for_each(|ahead| prefetch(entries, ahead));
        let last = entries.last().map_or(0, |entry| entry.column as isize);
        [512, 520].into_iter().for_each(|ahead| prefetch(fine, last + ahead));
        let (pairs, rest) = entries.as_chunks::<2>();
        let [even, odd] = pairs.iter().fold([0.0; 2], |[even, odd], [a, b]| [even + term(a), odd + term(b)]);
        even + odd + rest.first().map_or(0.0, term)
    }

    pub fn bytes(&self) -> usize {
        self.parts.iter().map(|part| size_of_val(&part.items[..])).sum::<usize>() + 4 * self.rows
    }
}
