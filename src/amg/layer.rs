//! One entry of each of `LANES` rows, in four and a half bytes apiece. Passes over a matrix wait for memory, and a
//! cycle is too rough to notice values that are rounded to eight bits.

use crate::linalg::simd::{LANES, Vector};
use std::array::from_fn;

/// The number of consecutive columns that a layer can reach.
pub(super) const SPAN: usize = 1 << u16::BITS;

/// The upper halves of single-precision numbers.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub(super) struct Rounded([u16; LANES]);

// SAFETY: plain integers.
unsafe impl bytemuck::Zeroable for Rounded {}

impl Rounded {
    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: f64) {
        self.0[lane] = ((value as f32).to_bits().wrapping_add(1 << 15) >> 16) as u16;
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> f32 {
        f32::from_bits(u32::from(self.0[lane]) << 16)
    }

    #[inline(always)]
    pub fn lanes(&self) -> [f32; LANES] {
        from_fn(|lane| self.get(lane))
    }

    #[inline(always)]
    pub fn load<V: Vector>(&self) -> V {
        V::widen(&self.lanes())
    }
}

/// Rows that have no more entries are padded with zeros.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Layer {
    pub base: u32,
    pub offsets: [u16; LANES],
    pub values: Rounded,
}

impl Layer {
    #[inline(always)]
    pub fn column(&self, lane: usize) -> u32 {
        self.base + u32::from(self.offsets[lane])
    }

    #[inline(always)]
    pub fn columns(&self) -> [u32; LANES] {
        from_fn(|lane| self.column(lane))
    }

    /// Fixes the base of a layer whose offsets are still the low bits of its columns. Its padding is spread over the
    /// first `spread` columns, since sums into a single one would have to wait for each other.
    #[inline(always)]
    pub fn rebase(&mut self, base: u32, spread: usize) {
        let last = (spread.min(LANES) - 1) as u16;
        let offset = |lane: usize| match self.values.0[lane] {
            0 => last.min(lane as u16),
            _ => self.offsets[lane].wrapping_sub(base as u16),
        };
        (self.base, self.offsets) = (base, from_fn(offset));
    }
}
