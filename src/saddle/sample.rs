//! A few rows that stand for the whole matrix. They are scattered, and the same on any number of ranks.

use crate::parallel::Layout;

const SAMPLED_ROWS: usize = 2000;

/// This rank's part of about [`SAMPLED_ROWS`] rows: one drawn from each stretch of the matrix.
pub(crate) fn sample(layout: &Layout) -> impl Iterator<Item = usize> {
    let (stretch, owned) = ((layout.total() / SAMPLED_ROWS).max(1) as u32, &layout.owned);
    let drawn = (owned.start / stretch..owned.end.div_ceil(stretch))
        .map(move |index| (index * stretch).saturating_add((scrambled(index) >> 8) % stretch));
    drawn.filter(|row| owned.contains(row)).map(|row| layout.local(row))
}

/// Knuth's multiplicative hash.
pub(crate) fn scrambled(index: u32) -> u32 {
    index.wrapping_mul(0x9E37_79B9)
}

/// A hash that is not linear, so that sums of it do not cancel as sums of the indices do.
pub(crate) fn mixed(index: u32) -> u32 {
    scrambled(scrambled(index) ^ scrambled(index) >> 15)
}
