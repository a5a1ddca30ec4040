//! Sums sparse rows without a branch, where [`Accumulator`](crate::linalg::sparse::Accumulator) would mispredict many.

use super::row::Row;
use crate::{linalg::sparse::grow, memory::zeros};
use std::ops::Range;

/// The terms whose flags make one word.
const WORD: usize = u64::BITS as usize;

/// A column is listed whenever a term meets a sum of zero there. So it may be listed again, and then drains as zero.
// Threads' sums lie side by side, and must not share a cache line.
#[repr(align(128))]
pub(super) struct Sums {
    pub values: Vec<f64>,
    /// For each of the first `count` terms, its column, and a one if that is listed.
    columns: Vec<u32>,
    flags: Vec<u8>,
    count: usize,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self { values: zeros(width), columns: Vec::new(), flags: vec![0; WORD], count: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, factor: f64, entries: impl ExactSizeIterator<Item = (usize, f64)>) {
        self.adding(entries.len(), |adder| entries.for_each(|(column, value)| adder.add(column, factor * value)));
    }

    /// Lets `add` add up to `most` terms.
    #[inline(always)]
    pub fn adding(&mut self, most: usize, add: impl FnOnce(&mut Adder)) {
        let room = self.count + most;
        grow(&mut self.columns, room);
        grow(&mut self.flags, room + WORD);
        let (columns, flags) = (&mut self.columns[..room], &mut self.flags[..room]);
        let mut adder = Adder { values: &mut self.values, columns, flags, count: self.count };
        add(&mut adder);
        self.count = adder.count;
    }

    /// Takes the sums out.
    #[inline(always)]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let Self { values, columns, flags, count } = self;
        let (count, columns, mut kept) = (std::mem::take(count), &mut columns[..], 0);
        for (flags, first) in flags.as_chunks().0.iter().zip((0..count).step_by(WORD)) {
            let mut bits = packed(flags) & u64::MAX >> (first + WORD).saturating_sub(count);
            while bits != 0 {
                columns[kept] = columns[first + bits.trailing_zeros() as usize];
                (kept, bits) = (kept + 1, bits & (bits - 1));
            }
        }
        let values = &mut values[..];
        columns[..kept].iter().map(move |&at| (at as usize, std::mem::take(&mut values[at as usize])))
    }

    /// Takes the sums out as the entries of a square matrix's row `index`, and returns the one on its diagonal. Their
    /// columns count the `owned` ones, then the `ghosts`.
    #[inline(always)]
    pub fn drain_into(&mut self, row: &mut Row, index: usize, owned: &Range<u32>, ghosts: &[u32]) -> f64 {
        let global = |at: usize| at.checked_sub(owned.len()).map_or(owned.start + at as u32, |ghost| ghosts[ghost]);
        let diagonal = std::mem::take(&mut self.values[index]);
        row.extend_if(self.drain().map(|(column, value)| (global(column), value, value != 0.0)));
        diagonal
    }
}

/// A bit for each flag. The product moves the low bits of eight bytes into the highest one.
#[inline(always)]
fn packed(flags: &[u8; WORD]) -> u64 {
    let byte = |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, flags| bits << 8 | byte(flags))
}

/// [`Sums`] in a form that stays in registers.
pub(super) struct Adder<'a> {
    values: &'a mut [f64],
    columns: &'a mut [u32],
    flags: &'a mut [u8],
    count: usize,
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, column: usize, term: f64) {
        let old = self.values[column];
        self.values[column] = old + term;
        // Were the place to depend on the old sum, each term's loads would wait for the term before.
        (self.columns[self.count], self.flags[self.count]) = (column as u32, u8::from(old.to_bits() == 0));
        self.count += 1;
    }

    /// Adds terms in different columns, with one wait for memory. Zeros may repeat the column of the first term, which
    /// may then be listed for each.
    #[inline(always)]
    pub fn add_together<const N: usize>(&mut self, terms: [(u32, f64); N]) {
        let old = terms.map(|(column, _)| self.values[column as usize]);
        let (columns, flags) = (&mut self.columns[self.count..][..N], &mut self.flags[self.count..][..N]);
        for index in (0..N).rev() {
            let (column, term) = terms[index];
            self.values[column as usize] = old[index] + term;
            (columns[index], flags[index]) = (column, u8::from(old[index].to_bits() == 0));
        }
        self.count += N;
    }
}
