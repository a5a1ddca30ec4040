//! Consecutive rows of a matrix, in slices of `LANES` rows that one vector instruction works on together.

use super::ellpack::{Bf16, Strip};
use crate::linalg::simd::{LANES, Vector};
use std::{hint::select_unpredictable, ops::Range};

/// The rows that [`interleaved`] shuffles among themselves.
pub(super) const WINDOW: usize = LANES * LANES;

/// The position of the `index`-th of `count` unknowns, and the other way round. Consecutive unknowns are usually
/// neighbours, so they go to different slices, and a sweep can use each one's new value for the next.
#[inline(always)]
pub(crate) fn interleaved(index: usize, count: usize) -> usize {
    if index | (WINDOW - 1) < count {
        index / WINDOW * WINDOW + index % LANES * LANES + index / LANES % LANES
    } else {
        index
    }
}

/// Columns count the owned ones, then the ghosts. A strip's are all inside or all ghosts. In a slice, no strip has a
/// lower base than the one before it.
pub(super) struct Slab {
    pub rows: Range<usize>,
    /// The owned columns that it reads in place, and the number of all owned ones.
    pub inside: Range<usize>,
    pub owned: usize,
    pub starts: Vec<u32>,
    pub strips: Vec<Strip>,
    /// A square matrix keeps its row sums in place of its diagonal, so that no rounding takes a constant out of its
    /// null space.
    pub sums: Vec<Bf16>,
    /// The slices that read ghosts.
    pub border: Vec<u32>,
    /// How many slices away from its own a square matrix's row reads.
    pub reach: usize,
    /// The part of `inside` in which it has entries.
    pub read: Range<usize>,
}

impl Slab {
    #[inline(always)]
    pub fn slices(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn slice(&self, slice: usize) -> &[Strip] {
        &self.strips[self.starts[slice] as usize..self.starts[slice + 1] as usize]
    }

    #[inline(always)]
    pub fn multiplier(&self) -> Multiplier<'_> {
        Multiplier { starts: &self.starts, strips: &self.strips, first: self.inside.start, owned: self.owned }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.strips[..]) + size_of_val(&self.sums[..]) + 4 * (self.starts.len() + self.border.len())
    }
}

/// What products need of a slab. A loop keeps this copy at hand, where it would read the slab again after each write.
#[derive(Clone, Copy)]
pub(super) struct Multiplier<'a> {
    starts: &'a [u32],
    strips: &'a [Strip],
    /// The first column that is inside, and the first ghost.
    first: usize,
    owned: usize,
}

impl Multiplier<'_> {
    /// The products of a slice's strips with `K` vectors, and with ones. Slices are being taken in `direction`.
    ///
    /// # Safety
    /// The slab has the `slice`. `inside` has `K` values for each column that is inside, and `ghosts` for each of the
    /// matrix's.
    #[inline(always)]
    pub unsafe fn products<V: Vector, const K: usize>(
        self,
        slice: usize,
        inside: &[f64],
        ghosts: &[f64],
        direction: isize,
    ) -> ([V; K], V) {
        let origins = [(inside, self.first), (ghosts, self.owned)]
            .map(|(values, first)| values.as_ptr().cast::<[f64; K]>().wrapping_sub(first));
        let origin = |&Strip { base, .. }: &Strip| {
            select_unpredictable((base as usize) < self.owned, origins[0], origins[1]).wrapping_add(base as usize)
        };
        let mut sums = ([V::splat(0.0); K], V::splat(0.0));
        // SAFETY: by the contract, and since the starts ascend to the number of strips.
        let strips = unsafe {
            let [start, end] = [slice, slice + 1].map(|slice| *self.starts.get_unchecked(slice) as usize);
            self.strips.get_unchecked(start..end)
        };
        match strips {
            // Loads limit this kernel. Most slices have one base, which then need not be read for each strip.
            strips @ [first, .., last] if first.base == last.base => {
                let origin = origin(first);
                for strip in strips {
                    // SAFETY: a draft keeps each strip's columns inside or among the ghosts, and their bases in order.
                    sums = unsafe { strip.plus_products(sums, origin, direction) };
                }
            }
            strips => {
                for strip in strips {
                    // SAFETY: as above.
                    sums = unsafe { strip.plus_products(sums, origin(strip), direction) };
                }
            }
        }
        sums
    }
}

/// A part of a vector, with zeros beyond its end.
#[inline(always)]
pub(super) fn load<V: Vector>(vector: &[f64], part: usize) -> V {
    #[cold]
    #[inline(never)]
    fn padded(vector: &[f64], part: usize) -> [f64; LANES] {
        std::array::from_fn(|lane| vector.get(part * LANES + lane).copied().unwrap_or(0.0))
    }
    match vector.as_chunks().0.get(part) {
        Some(lanes) => V::load(lanes),
        None => V::load(&padded(vector, part)),
    }
}

#[inline(always)]
pub(super) fn store<V: Vector>(vector: &mut [f64], part: usize, values: V) {
    #[cold]
    #[inline(never)]
    fn cut_short(vector: &mut [f64], part: usize, lanes: [f64; LANES]) {
        vector.iter_mut().skip(part * LANES).zip(lanes).for_each(|(entry, value)| *entry = value);
    }
    match vector.as_chunks_mut().0.get_mut(part) {
        Some(lanes) => *lanes = values.lanes(),
        None => cut_short(vector, part, values.lanes()),
    }
}
