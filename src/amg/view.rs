//! Reads a packed matrix by its rows, as the set-up does.

use super::{
    ellpack::{Bf16, Strip},
    slab::Slab,
};
use crate::{
    linalg::simd::{LANES, prefetch},
    parallel::Workers,
};
use std::ops::Range;

/// A matrix's rows, for threads to read. Columns count the owned ones, then the ghosts.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    slabs: &'a [Slab],
    /// 2⁶⁴ over a slab's rows, rounded up. A product with it divides exactly (Lemire, Kaser and Kurz, 2019).
    per_slab: u64,
    first: u32,
    owned: usize,
    ghosts: &'a [u32],
}

impl<'a> View<'a> {
    pub(super) fn new(slabs: &'a [Slab], slab_rows: usize, owned: &Range<u32>, ghosts: &'a [u32]) -> Self {
        Self { slabs, per_slab: u64::MAX / slab_rows as u64 + 1, first: owned.start, owned: owned.len(), ghosts }
    }

    pub(super) fn columns(self) -> usize {
        self.owned + self.ghosts.len()
    }

    #[inline(always)]
    fn slab(self, row: usize) -> &'a Slab {
        &self.slabs[((row as u128 * u128::from(self.per_slab)) >> u64::BITS) as usize]
    }

    /// The strips of a row's slice.
    #[inline(always)]
    pub(super) fn strips(self, row: usize) -> &'a [Strip] {
        let slab = self.slab(row);
        slab.slice((row - slab.rows.start) / LANES)
    }

    /// The rows of a square matrix, for a pass that looks each one up several times.
    pub(super) fn indexed(self, workers: &Workers) -> IndexedRows<'a> {
        IndexedRows(workers.tabulate(self.owned.div_ceil(LANES), |slice| {
            let slab = self.slab(slice * LANES);
            let slice = slice - slab.rows.start / LANES;
            (slab.slice(slice), slab.sums[slice])
        }))
    }

    /// A row with its padding, and without the diagonal of a square matrix.
    #[inline(always)]
    pub fn entries(self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + use<'a> {
        lane_entries(self.strips(row), row)
    }

    /// The sum of a square matrix's row, its diagonal included.
    #[inline(always)]
    pub(super) fn sum(self, row: usize) -> f64 {
        let slab = self.slab(row);
        slab.sums[(row - slab.rows.start) / LANES].get(row % LANES).into()
    }

    /// The sums of the slice that starts at the row `first`.
    #[inline(always)]
    pub(super) fn sums(self, first: usize) -> [f32; LANES] {
        let slab = self.slab(first);
        slab.sums[(first - slab.rows.start) / LANES].lanes()
    }

    #[inline(always)]
    pub fn global(self, column: usize) -> u32 {
        column.checked_sub(self.owned).map_or(self.first + column as u32, |ghost| self.ghosts[ghost])
    }
}

/// Each slice's strips and row sums.
pub(super) struct IndexedRows<'a>(Vec<(&'a [Strip], Bf16)>);

impl<'a> IndexedRows<'a> {
    #[inline(always)]
    pub fn row(&self, row: u32) -> PackedRow<'a> {
        let ((strips, sums), lane) = (&self.0[row as usize / LANES], row as usize % LANES);
        PackedRow { strips, lane, sum: sums.get(lane) }
    }

    /// Asks for some short rows at once, since they lie in many cache lines. Returns the number of their entries.
    #[inline(always)]
    pub fn prefetch(&self, rows: impl Iterator<Item = u32>) -> usize {
        rows.fold(0, |count, row| {
            let strips = self.0[row as usize / LANES].0;
            [0, 2, 3, 5].into_iter().for_each(|strip| prefetch(strips, strip));
            count + strips.len()
        })
    }
}

/// A square matrix's row that has been looked up.
pub(super) struct PackedRow<'a> {
    strips: &'a [Strip],
    lane: usize,
    sum: f32,
}

impl PackedRow<'_> {
    /// As [`View::entries`] gives them.
    #[inline(always)]
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        lane_entries(self.strips, self.lane)
    }

    /// The same in single precision, which loses nothing.
    #[inline(always)]
    pub fn singles(&self) -> impl Iterator<Item = (usize, f32)> {
        self.entries().map(|(column, value)| (column, value as f32))
    }

    #[inline(always)]
    pub fn sum(&self) -> f64 {
        self.sum.into()
    }
}

#[inline(always)]
fn lane_entries(strips: &[Strip], row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
    let lane = row % LANES;
    strips.iter().map(move |strip| (strip.column(lane) as usize, strip.values.get(lane).into()))
}
