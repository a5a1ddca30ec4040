//! Sums sparse rows without a branch, where [`Accumulator`](super::sparse::Accumulator) would mispredict many.

use super::{
    simd::equal_bits,
    sparse::{NONE, grow},
};
use crate::memory::zeros;
use std::hint::select_unpredictable;

/// The terms whose bits make one word.
const WORD: usize = u64::BITS as usize;

/// A column is listed whenever a term meets a sum of zero there. So it may be listed again, and then drains as zero.
// Threads' sums lie side by side, and must not share a cache line.
#[repr(align(128))]
pub(crate) struct Sums {
    pub values: Vec<f64>,
    /// For each of the first `count` terms, its column if that is listed, and else `NONE`.
    columns: Vec<u32>,
    count: usize,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self { values: zeros(width), columns: Vec::new(), count: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, entries: impl ExactSizeIterator<Item = (usize, f64)>) {
        self.adding(entries.len(), |adder| entries.for_each(|(column, value)| adder.add(column, factor * value)));
    }

    /// Lets `add` add up to `most` terms.
    #[inline(always)]
    pub fn adding(&mut self, most: usize, add: impl FnOnce(&mut Adder)) {
        let room = self.count + most;
        grow(&mut self.columns, room + WORD);
        let mut adder = Adder { values: &mut self.values, columns: &mut self.columns[..room], count: self.count };
        add(&mut adder);
        self.count = adder.count;
    }

    /// Takes the sums out.
    #[inline(always)]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let Self { values, columns, count } = self;
        let (count, columns, mut kept) = (std::mem::take(count), &mut columns[..], 0);
        for first in (0..count).step_by(WORD) {
            let mut bits = listed(&columns[first..]) & u64::MAX >> (first + WORD).saturating_sub(count);
            while bits != 0 {
                columns[kept] = columns[first + bits.trailing_zeros() as usize];
                (kept, bits) = (kept + 1, bits & (bits - 1));
            }
        }
        let values = &mut values[..];
        columns[..kept].iter().map(move |&at| (at as usize, std::mem::take(&mut values[at as usize])))
    }
}

/// A bit for each of the first `WORD` terms, which is set if the term lists its column.
#[inline(always)]
fn listed(columns: &[u32]) -> u64 {
    let parts = columns[..WORD].as_chunks().0.iter().rev();
    !parts.fold(0, |bits, part| bits << u16::BITS | u64::from(equal_bits(part, NONE)))
}

/// [`Sums`] in a form that stays in registers.
pub(crate) struct Adder<'a> {
    values: &'a mut [f64],
    columns: &'a mut [u32],
    count: usize,
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, column: usize, term: f64) {
        let old = self.values[column];
        self.values[column] = old + term;
        // Were the place to depend on the old sum, each term's loads would wait for the term before.
        self.columns[self.count] = select_unpredictable(old.to_bits() == 0, column as u32, NONE);
        self.count += 1;
    }

    /// Adds terms in different columns, with one wait for memory. Zeros may repeat the column of the first term, which
    /// may then be listed for each.
    #[inline(always)]
    pub fn add_together<const N: usize>(&mut self, terms: [(u32, f64); N]) {
        let old = terms.map(|(column, _)| self.values[column as usize]);
        let columns = &mut self.columns[self.count..][..N];
        for index in (0..N).rev() {
            let (column, term) = terms[index];
            self.values[column as usize] = old[index] + term;
            columns[index] = select_unpredictable(old[index].to_bits() == 0, column, NONE);
        }
        self.count += N;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn sums_drain_each_column_once_and_leave_nothing(seed: u64, counts in prop::collection::vec(0..300usize, 4)) {
            let (mut random, mut sums) = (fastrand::Rng::with_seed(seed), Sums::new(90));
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
