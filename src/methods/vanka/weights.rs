//! The entries of an interpolation. They are a plain list, since most rows have one or two, and a loop over each row's
//! would be mispredicted.

use crate::parallel::Workers;
use std::ops::Range;

#[derive(Default)]
pub(super) struct Weights {
    pub fine: Vec<u32>,
    pub coarse: Vec<u32>,
    pub values: Vec<f32>,
}

impl Weights {
    pub fn with_capacity(capacity: usize) -> Self {
        let [fine, coarse] = [0, 1].map(|_| Vec::with_capacity(capacity));
        Self { fine, coarse, values: Vec::with_capacity(capacity) }
    }

    pub fn len(&self) -> usize {
        self.fine.len()
    }

    #[inline]
    pub fn push(&mut self, fine: u32, coarse: u32, value: f32) {
        self.fine.push(fine);
        self.coarse.push(coarse);
        self.values.push(value);
    }

    pub fn append(&mut self, other: Self) {
        self.fine.extend(other.fine);
        self.coarse.extend(other.coarse);
        self.values.extend(other.values);
    }

    /// Cuts the list short, or pads it with zeros.
    pub fn resize(&mut self, length: usize) {
        self.fine.resize(length, 0);
        self.coarse.resize(length, 0);
        self.values.resize(length, 0.0);
    }

    /// The fine unknown, the coarse unknown and the value of some entries.
    fn entries(&self, range: Range<usize>) -> impl Iterator<Item = (usize, usize, f64)> {
        let pairs = self.fine[range.clone()].iter().zip(&self.coarse[range.clone()]);
        pairs.zip(&self.values[range]).map(|((&fine, &coarse), &value)| (fine as usize, coarse as usize, value.into()))
    }
}

/// The most threads that a transfer uses. The number of parts depends on the matrix alone, and so do the sums.
const MOST_PARTS: usize = 8;
const SMALLEST_PART: usize = 1 << 15;

/// The weights, cut between fine unknowns into parts that threads can share.
pub(super) struct Transfer {
    pub weights: Weights,
    parts: Vec<Part>,
}

struct Part {
    entries: Range<usize>,
    /// Its own sums for the coarse unknowns from `first` on, since neighbouring parts share some of those.
    first: usize,
    sums: Vec<f64>,
}

/// The fine vector, as the parts share it.
struct Shared(*mut f64);

// SAFETY: no two parts have the same fine unknown.
unsafe impl Sync for Shared {}

impl Transfer {
    /// Each fine unknown's `weights` must be in a row.
    pub fn new(weights: Weights) -> Self {
        let (length, fine) = (weights.len(), &weights.fine);
        let count = (length / SMALLEST_PART).clamp(1, MOST_PARTS);
        let is_between = |&at: &usize| at == 0 || fine[at] != fine[at - 1];
        let cut = |part: usize| (length * part / count..length).find(is_between).unwrap_or(length);
        let part = |part: usize| {
            let entries = cut(part)..cut(part + 1);
            let coarse = weights.coarse[entries.clone()].iter();
            let first = coarse.clone().min().map_or(0, |&first| first as usize);
            Part { entries, first, sums: vec![0.0; coarse.max().map_or(0, |&last| last as usize + 1) - first] }
        };
        Self { parts: (0..count).map(part).collect(), weights }
    }

    pub fn bytes(&self) -> usize {
        12 * self.weights.len() + self.parts.iter().map(|part| size_of_val(&part.sums[..])).sum::<usize>()
    }

    pub fn interpolate(&self, coarse: &[f64], fine: &mut [f64], workers: &Workers) {
        workers.fill(fine, |_| 0.0);
        let (length, shared) = (fine.len(), &Shared(fine.as_mut_ptr()));
        workers.for_each(self.parts.iter(), |part| {
            let target = { shared }.0;
            for (to, from, value) in self.weights.entries(part.entries.clone()) {
                assert!(to < length);
                // SAFETY: it is inside the vector, and no other part has this unknown.
                unsafe { *target.add(to) += value * coarse[from] };
            }
        });
    }

    pub fn restrict(&mut self, fine: &[f64], coarse: &mut [f64], workers: &Workers) {
        let Self { weights, parts } = self;
        workers.for_each(parts.iter_mut(), |Part { entries, first, sums }| {
            let (first, sums) = (*first, &mut sums[..]);
            sums.fill(0.0);
            weights.entries(entries.clone()).for_each(|(from, to, value)| sums[to - first] += value * fine[from]);
        });
        coarse.fill(0.0);
        for Part { first, sums, .. } in &*parts {
            coarse[*first..].iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_and_threads_change_neither_transfer() {
        let (mut random, mut weights, size) = (fastrand::Rng::with_seed(1), Weights::default(), 2 * SMALLEST_PART);
        // Small integers, so that sums are exact in any order.
        for fine in 0..size as u32 {
            (0..random.u8(0..5)).for_each(|_| weights.push(fine, fine / 8 + random.u32(0..50), random.i8(..).into()));
        }
        let source: Vec<f64> = (0..size).map(|_| random.i8(..).into()).collect();
        let mut expected = [vec![0.0; size], vec![0.0; size]];
        for (fine, coarse, value) in weights.entries(0..weights.len()) {
            expected[0][fine] += value * source[coarse];
            expected[1][coarse] += value * source[fine];
        }
        let (mut transfer, workers) = (Transfer::new(weights), Workers::new(3).unwrap());
        let mut found = [vec![1.0; size], vec![1.0; size]];
        transfer.interpolate(&source, &mut found[0], &workers);
        transfer.restrict(&source, &mut found[1], &workers);
        assert!(transfer.parts.len() > 2 && found == expected);
    }
}
