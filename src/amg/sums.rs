//! Sums sparse rows without a branch, where [`Accumulator`](crate::linalg::sparse::Accumulator) would mispredict many.

use crate::{linalg::sparse::grow, memory::zeros};

/// A column is listed whenever a term meets a sum of zero there. So it may be listed again, and then drains as zero.
// Threads' sums lie side by side, and must not share a cache line.
#[repr(align(128))]
pub(super) struct Sums {
    pub values: Vec<f64>,
    /// The first `count` are the columns that have a sum.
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
        let listed = &listed[..std::mem::take(count)];
        listed.iter().map(|&at| (at as usize, std::mem::take(&mut values[at as usize])))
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
        (self.values[column], self.listed[self.count]) = (old + term, column as u32);
        self.count += usize::from(old.to_bits() == 0);
    }
}
