//! Sums sparse rows without a branch, where [`Accumulator`](crate::linalg::sparse::Accumulator) would mispredict many.

use crate::{
    linalg::sparse::{NONE, grow},
    memory::zeros,
};
use std::hint::select_unpredictable;

/// A sum that passes through zero is listed twice, and the second time drains as zero.
// Threads' sums lie side by side, and must not share a cache line.
#[repr(align(128))]
pub(super) struct Sums {
    pub values: Vec<f64>,
    /// For each term, its column if it was the first there.
    listed: Vec<u32>,
    count: usize,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self { values: zeros(width), listed: Vec::new(), count: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, entries: impl ExactSizeIterator<Item = (usize, f64)>) {
        let end = self.count + entries.len();
        grow(&mut self.listed, end);
        let values = &mut self.values[..];
        for ((column, value), listed) in entries.zip(&mut self.listed[self.count..end]) {
            let is_first = (values[column] == 0.0) & (value != 0.0);
            *listed = select_unpredictable(is_first, column as u32, NONE);
            values[column] += factor * value;
        }
        self.count = end;
    }

    /// Takes the sums out, after announcing all their columns.
    #[inline(always)]
    pub fn drain(&mut self, announce: impl Fn(u32)) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let Self { values, listed, count } = self;
        let (listed, mut kept) = (&mut listed[..std::mem::take(count)], 0);
        for at in 0..listed.len() {
            let column = listed[at];
            listed[kept] = column;
            kept += usize::from(column != NONE);
        }
        listed[..kept].iter().copied().for_each(announce);
        listed[..kept].iter().map(|&at| (at as usize, std::mem::take(&mut values[at as usize])))
    }
}
