//! Sums sparse rows without a branch, where [`Accumulator`](super::sparse::Accumulator) would mispredict many.

use super::{
    simd::{Kernel, LANES, Vector, dispatch},
    sparse::grow,
};
use crate::memory::ThreadZeros;

/// A column is listed whenever a term meets a sum of zero there. So it may be listed again, and then drains as zero.
// Threads' sums lie side by side, and must not share a cache line.
#[repr(align(128))]
pub(crate) struct Sums {
    pub values: ThreadZeros,
    /// For each of the first `count` terms, its column and the sum that it met. Only a drain looks at those sums.
    columns: Vec<u32>,
    met: Vec<f64>,
    count: usize,
}

impl Sums {
    /// For one of so many `threads`.
    pub fn new(width: usize, threads: usize) -> Self {
        Self { values: ThreadZeros::new(width, threads), columns: Vec::new(), met: Vec::new(), count: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, entries: impl ExactSizeIterator<Item = (usize, f64)>) {
        let mut adder = self.adder(entries.len());
        entries.for_each(|(column, value)| adder.add(column, factor * value));
    }

    /// It may add up to `most` terms.
    #[inline(always)]
    pub fn adder(&mut self, most: usize) -> Adder<'_> {
        let Self { values, columns, met, count } = self;
        let room = *count + most;
        grow(columns, room + LANES);
        grow(met, room + LANES);
        Adder { values, columns: &mut columns[..room], met: &mut met[..room], count: *count, total: count }
    }

    /// Takes the sums out.
    #[inline(always)]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let Self { values, columns, met, count } = self;
        let listed = dispatch(Listing { columns, met, count: std::mem::take(count) });
        let values = &mut values[..];
        columns[..listed].iter().map(move |&at| (at as usize, std::mem::take(&mut values[at as usize])))
    }
}

/// Moves to the front the columns of the first `count` terms that met a zero, and counts them.
struct Listing<'a> {
    columns: &'a mut [u32],
    met: &'a mut [f64],
    count: usize,
}

impl Kernel for Listing<'_> {
    type Output = usize;

    #[inline(always)]
    fn run<V: Vector>(self) -> usize {
        let Self { columns, met, count } = self;
        // Sums that never had a term have no room either.
        let Some(padding) = met.get_mut(count..count + LANES) else { return 0 };
        padding.fill(1.0);
        let (mut listed, length) = (0, count.next_multiple_of(LANES));
        let columns = &mut columns[..length];
        for (part, met) in met[..length].as_chunks().0.iter().enumerate() {
            let (kept, count) = V::load(met).where_zero(columns.as_chunks().0[part]);
            columns[listed..][..LANES].copy_from_slice(&kept);
            listed += count;
        }
        listed
    }
}

/// [`Sums`] in a form that stays in registers.
pub(crate) struct Adder<'a> {
    values: &'a mut [f64],
    columns: &'a mut [u32],
    met: &'a mut [f64],
    count: usize,
    /// Where it leaves that count.
    total: &'a mut usize,
}

impl Drop for Adder<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.total = self.count;
    }
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, column: usize, term: f64) {
        assert!(column < self.values.len() && self.count < self.columns.len());
        // SAFETY: just checked.
        unsafe { self.add_together([column as u32], [term]) }
    }

    /// Adds terms in different columns, with one wait for memory. Zeros may repeat the column of the first term, which
    /// may then be listed for each.
    ///
    /// # Safety
    /// The sums have these columns, and the adder has room for the terms. Checking makes a Galerkin product take an
    /// eighth longer.
    #[inline(always)]
    pub unsafe fn add_together<const N: usize>(&mut self, columns: [u32; N], terms: [f64; N]) {
        let Self { values, count, .. } = self;
        // SAFETY: by the contract.
        unsafe {
            let old = columns.map(|column| *values.get_unchecked(column as usize));
            self.columns.get_unchecked_mut(*count..*count + N).copy_from_slice(&columns);
            self.met.get_unchecked_mut(*count..*count + N).copy_from_slice(&old);
            for index in (0..N).rev() {
                *values.get_unchecked_mut(columns[index] as usize) = old[index] + terms[index];
            }
        }
        *count += N;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{linalg::simd::LEVEL, testing::seeded};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn sums_drain_each_column_once_and_leave_nothing(seed: u64, counts in prop::collection::vec(0..300usize, 4), level in 0..3u8, threads in 1..9usize) {
            LEVEL.set(level);
            let (mut random, mut sums) = (fastrand::Rng::with_seed(seed), Sums::new(90, threads));
            for count in counts {
                // Terms this small often cancel.
                let terms: Vec<(usize, f64)> = (0..count).map(|_| (random.usize(..90), random.i8(-2..=2).into())).collect();
                terms.chunks(37).for_each(|terms| sums.add(1.0, terms.iter().copied()));
                let mut drained: Vec<(usize, f64)> = sums.drain().filter(|sum| sum.1 != 0.0).collect();
                drained.sort_by_key(|sum| sum.0);
                let total = |column| (column, terms.iter().filter(|term| term.0 == column).map(|term| term.1).sum::<f64>());
                prop_assert_eq!(drained, (0..90).map(total).filter(|sum| sum.1 != 0.0).collect::<Vec<_>>());
                prop_assert!(sums.values.iter().all(|&value| value == 0.0));
            }
        }
    }
}
