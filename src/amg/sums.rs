//! Sums sparse rows without a branch, where [`Accumulator`](crate::linalg::sparse::Accumulator) would mispredict many.

use crate::{linalg::sparse::grow, memory::zeros};

/// A sum that passes through zero is listed twice, and the second time drains as zero.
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
        grow(&mut self.listed, self.count + entries.len());
        let (values, listed, mut count) = (&mut self.values[..], &mut self.listed[..], self.count);
        for (column, value) in entries {
            let (old, new) = (values[column], values[column] + factor * value);
            (values[column], listed[count]) = (new, column as u32);
            count += usize::from((old.to_bits() == 0) & (new.to_bits() != 0));
        }
        self.count = count;
    }

    /// Takes the sums out, after announcing all their columns.
    #[inline(always)]
    pub fn drain(&mut self, announce: impl Fn(u32)) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let Self { values, listed, count } = self;
        let listed = &listed[..std::mem::take(count)];
        listed.iter().copied().for_each(announce);
        listed.iter().map(|&at| (at as usize, std::mem::take(&mut values[at as usize])))
    }
}
