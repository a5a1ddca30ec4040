//! One bit for each voxel of a block and its halo.

use super::extent::Extent;
use std::ops::Range;

/// Consecutive pore voxels in a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PoreRun {
    pub x: Range<usize>,
    pub y: usize,
    pub z: usize,
}

/// The held voxels in image order, with a set bit for a pore.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Bits {
    /// Along each axis, what a held coordinate adds to the index of a voxel's bit.
    offsets: [Vec<Option<usize>>; 3],
    /// They grow as they are filled, so that a false header costs no memory. [`Self::complete`] adds the rest.
    pub words: Vec<u64>,
    length: usize,
    /// From one voxel's bit to the next one's, along each axis.
    pub strides: [usize; 3],
}

impl Bits {
    /// All solid.
    pub fn new(shape: [usize; 3], block: &Extent) -> Self {
        let (held, mut stride) = (block.with_halo(shape, [true; 3]), 1);
        let mut strides = [0; 3];
        let offsets = [0, 1, 2].map(|axis| {
            let (step, mut count) = (stride, 0);
            strides[axis] = step;
            let offset = |at: usize| {
                let is_held = held.iter().any(|part| part.0[axis].contains(&at));
                count += usize::from(is_held);
                is_held.then(|| (count - 1) * step)
            };
            let offsets = (0..shape[axis]).map(offset).collect();
            stride *= count;
            offsets
        });
        Self { offsets, words: Vec::new(), length: stride, strides }
    }

    /// Call it once all pores are filled in, and before reading any.
    pub fn complete(&mut self) {
        self.words.resize(self.length.div_ceil(64), 0);
        self.words.shrink_to_fit();
    }

    /// The index of a voxel's bit, if it is held.
    #[inline]
    pub fn index(&self, [x, y, z]: [usize; 3]) -> Option<usize> {
        Some(self.offsets[0][x]? + self.offsets[1][y]? + self.offsets[2][z]?)
    }

    #[inline]
    pub fn first_bit(&self, voxel: [usize; 3]) -> usize {
        self.index(voxel).expect("a rank reads and writes only the voxels that it holds")
    }

    pub fn is_set(&self, voxel: [usize; 3]) -> bool {
        let index = self.first_bit(voxel);
        self.words[index / 64] >> (index % 64) & 1 == 1
    }

    pub fn fill(&mut self, run: PoreRun) {
        let start = self.first_bit([run.x.start, run.y, run.z]);
        self.words.resize(self.words.len().max((start + run.x.len()).div_ceil(64)), 0);
        set_bits(&mut self.words, start..start + run.x.len());
    }

    /// The runs within a box that is held, in image order.
    pub fn runs(&self, extent: &Extent) -> impl Iterator<Item = PoreRun> + use<'_> {
        let xs = extent.0[0].clone();
        extent.rows().flat_map(move |[y, z]| {
            let (first, left) = (self.first_bit([xs.start, y, z]), xs.start);
            let (mut end, limit) = (first, first + xs.len());
            std::iter::from_fn(move || {
                let start = self.next(end..limit, 0)?;
                end = self.next(start..limit, u64::MAX).unwrap_or(limit);
                Some(PoreRun { x: left + start - first..left + end - first, y, z })
            })
        })
    }

    /// The first bit in a range that is set once its word is flipped by `flip`.
    fn next(&self, bits: Range<usize>, flip: u64) -> Option<usize> {
        let found = (bits.start / 64..bits.end.div_ceil(64)).find_map(|word| {
            let mask = if word == bits.start / 64 { u64::MAX << (bits.start % 64) } else { u64::MAX };
            let set = (self.words[word] ^ flip) & mask;
            (set != 0).then(|| 64 * word + set.trailing_zeros() as usize)
        });
        found.filter(|&bit| bit < bits.end)
    }
}

pub(super) fn set_bits(words: &mut [u64], mut bits: Range<usize>) {
    while !bits.is_empty() {
        let length = (64 - bits.start % 64).min(bits.len());
        words[bits.start / 64] |= u64::MAX >> (64 - length) << (bits.start % 64);
        bits.start += length;
    }
}
