//! Sums sparse rows without a branch, where [`Accumulator`](crate::linalg::sparse::Accumulator) would mispredict many.

use crate::{
    linalg::sparse::{NONE, grow},
    memory::zeros,
};
use std::hint::select_unpredictable;

/// A column is listed whenever a term meets a sum of zero there. So it may be listed again, and then drains as zero.
// Threads' sums lie side by side, and must not share a cache line.
#[repr(align(128))]
pub(super) struct Sums {
    pub values: Vec<f64>,
    /// For each of the first `count` terms, its column if it is listed, or else `NONE`.
    listed: Vec<u32>,
    count: usize,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self { values: zeros(width), listed: Vec::new(), count: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, entries: impl ExactSizeIterator<Item = (usize, f64)>) {
        self.adding(entries.len(), |adder| entries.for_each(|(column, value)| adder.add(column, factor * value)));
    }

    /// Lets `add` add up to `most` terms.
    #[inline(always)]
    pub fn adding(&mut self, most: usize, add: impl FnOnce(&mut Adder)) {
        grow(&mut self.listed, self.count + most);
        let mut adder = Adder { values: &mut self.values, listed: &mut self.listed, count: self.count };
        add(&mut adder);
        self.count = adder.count;
    }

    /// Takes the sums out.
    #[inline(always)]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let Self { values, listed, count } = self;
        let (listed, mut kept) = (&mut listed[..std::mem::take(count)], 0);
        for index in 0..listed.len() {
            let column = listed[index];
            listed[kept] = column;
            kept += usize::from(column != NONE);
        }
        listed[..kept].iter().map(|&at| (at as usize, std::mem::take(&mut values[at as usize])))
    }
}

/// [`Sums`] in a form that stays in registers.
pub(super) struct Adder<'a> {
    values: &'a mut [f64],
    listed: &'a mut [u32],
    count: usize,
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, column: usize, term: f64) {
        let old = self.values[column];
        self.values[column] = old + term;
        // Were the place to depend on the old sum, each term's loads would wait for the term before.
        self.listed[self.count] = select_unpredictable(old.to_bits() == 0, column as u32, NONE);
        self.count += 1;
    }

    /// Adds terms in different columns, with one wait for memory. Zeros may repeat the column of an earlier term.
    #[inline(always)]
    pub fn add_together<const N: usize>(&mut self, terms: [(u32, f64); N]) {
        let old = terms.map(|(column, _)| self.values[column as usize]);
        let listed = &mut self.listed[self.count..][..N];
        for index in (0..N).rev() {
            let (column, term) = terms[index];
            self.values[column as usize] = old[index] + term;
            let is_new = (old[index].to_bits() == 0) & (index == 0 || column != terms[0].0);
            listed[index] = select_unpredictable(is_new, column, NONE);
        }
        self.count += N;
    }
}
