//! The rows of the prolongation's transpose, which only the coarse matrix is built from.

use super::interpolation::Entry;
use crate::{
    linalg::{simd::prefetch, sparse::Lists},
    memory::zeros,
    parallel::Workers,
};
use std::{array::from_fn, hint::select_unpredictable, mem::replace};

/// Fine rows whose range of coarse unknowns is noted together.
const STRETCH: usize = 4096;

/// Too many rows grow at once for the processor to fetch their next cache line by itself.
const LOOKAHEAD: isize = 8;

/// Each thread transposes a part of the rows. A row does not depend on how they are cut.
pub(super) struct Transpose {
    parts: Vec<Lists<Entry>>,
    part_rows: u32,
    pub rows: usize,
}

impl Transpose {
    pub fn new<const WIDTH: usize>(prolongation: &[[Entry; WIDTH]], rows: usize, workers: &Workers) -> Self {
        let stretches = prolongation.chunks(STRETCH).zip((0u32..).step_by(STRETCH));
        let threads = workers.count();
        let reaches = workers.map_each(stretches.clone(), |(stretch, _)| {
            // One thread needs every stretch.
            if threads == 1 {
                return (0, u32::MAX);
            }
            let columns = stretch.iter().filter(|row| row[0].value > 0.0).flatten().map(|entry| entry.column);
            columns.fold((u32::MAX, 0), |(low, high), column| (low.min(column), high.max(column)))
        });
        let part_rows = rows.div_ceil(threads).max(1) as u32;
        let parts = workers.map_each((0..rows as u32).step_by(part_rows as usize), |first| {
            let count = part_rows.min(rows as u32 - first);
            let near =
                stretches.clone().zip(&reaches).filter(|&(_, &(low, high))| low < first + count && first <= high);
            transposed(near.map(|(stretch, _)| stretch), first, count)
        });
        Self { parts, part_rows, rows }
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Entry] {
        &self.parts[(row as u32 / self.part_rows) as usize][(row as u32 % self.part_rows) as usize]
    }
}

/// The `count` rows from `first` on, from some stretches and their first fine rows. The weights that are not theirs go
/// to a spare place, since a branch on that would be mispredicted.
fn transposed<'a, const WIDTH: usize>(
    stretches: impl Iterator<Item = (&'a [[Entry; WIDTH]], u32)> + Clone,
    first: u32,
    count: u32,
) -> Lists<Entry> {
    let row_of = |weight: &Entry, slot: usize| {
        let row = weight.column.wrapping_sub(first);
        select_unpredictable((weight.value > 0.0) & (row < count), row as usize, count as usize + slot)
    };
    let mut starts = vec![0u32; count as usize + WIDTH + 1];
    for weights in stretches.clone().flat_map(|(stretch, _)| stretch) {
        let rows: [usize; WIDTH] = from_fn(|slot| row_of(&weights[slot], slot));
        rows.into_iter().for_each(|row| starts[row + 1] += 1);
    }
    let total = starts[1..=count as usize].iter_mut().fold(0, |start, length| start + replace(length, start));
    starts[count as usize + 1..].fill(total);
    let (mut items, next) = (zeros::<Entry>(total as usize + 1), &mut starts[1..]);
    for (stretch, start) in stretches {
        for (weights, column) in stretch.iter().zip(start..) {
            let rows: [usize; WIDTH] = from_fn(|slot| row_of(&weights[slot], slot));
            // A fine row's weights are in different rows here.
            let places = rows.map(|row| next[row]);
            places.iter().step_by(2).for_each(|&place| prefetch(&items, place as isize + LOOKAHEAD));
            for slot in 0..WIDTH {
                next[rows[slot]] = places[slot] + u32::from(rows[slot] < count as usize);
                items[places[slot] as usize] = Entry { column, ..weights[slot] };
            }
        }
    }
    starts.truncate(count as usize + 1);
    Lists::from_parts(starts, items)
}
