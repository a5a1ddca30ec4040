//! Sliced ELLPACK storage: a slice of `LANES` rows is a list of strips, each with one entry of every row.
//!
//! An entry takes four and a half bytes. Passes over a matrix wait for memory, and a cycle is too rough to notice
//! values that are rounded to eight bits.

use crate::linalg::simd::{LANES, Vector, prefetch};
use std::array::from_fn;

/// The number of consecutive columns that a strip can reach.
pub(super) const SPAN: usize = 1 << u16::BITS;

/// How far ahead of a pass its strips are fetched.
pub(super) const LOOKAHEAD: isize = 72;

/// The offsets of padding that may be spread over one column, two columns, and so on.
static PADDINGS: [[u16; LANES]; LANES] = {
    let (mut paddings, mut index) = ([[0; LANES]; LANES], 0);
    while index < LANES * LANES {
        let (last, lane) = (index / LANES, index % LANES);
        paddings[last][lane] = if lane < last { lane } else { last } as u16;
        index += 1;
    }
    paddings
};

/// Numbers in the bfloat16 format: the upper halves of single-precision ones. They are finite, so the conversions
/// go without the tests for NaN that `half::bf16` would put into every sweep.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub(super) struct Bf16([u16; LANES]);

// SAFETY: plain integers.
unsafe impl bytemuck::Zeroable for Bf16 {}

impl Bf16 {
    #[inline(always)]
    pub fn new(values: [f64; LANES]) -> Self {
        let mut stored = Self::default();
        (0..LANES).for_each(|lane| stored.set(lane, values[lane]));
        stored
    }

    /// What is stored of a value.
    #[inline(always)]
    pub fn rounded(value: f64) -> f64 {
        let mut stored = Self::default();
        stored.set(0, value);
        stored.get(0).into()
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: f64) {
        let bits = (value as f32).to_bits();
        // To the nearest, and to the even one in a tie.
        self.0[lane] = (bits.wrapping_add(0x7FFF + (bits >> 16 & 1)) >> 16) as u16;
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
        V::widen_upper_halves(&self.0)
    }
}

/// Rows that have no more entries are padded with zeros.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Strip {
    pub base: u32,
    pub offsets: [u16; LANES],
    pub values: Bf16,
}

impl Strip {
    /// Asks for a strip that a pass in `direction` will soon reach.
    #[inline(always)]
    pub fn fetch_ahead(&self, direction: isize) {
        prefetch(std::slice::from_ref(self), direction * LOOKAHEAD);
    }

    /// Adds its products with `K` vectors, and with ones, in a pass in `direction`.
    ///
    /// # Safety
    /// There are `K` values at each of its offsets from `origin`. Checking would double the work.
    #[inline(always)]
    pub unsafe fn plus_products<V: Vector, const K: usize>(
        &self,
        (mut products, sums): ([V; K], V),
        origin: *const [f64; K],
        direction: isize,
    ) -> ([V; K], V) {
        self.fetch_ahead(direction);
        // SAFETY: by the contract.
        let (x, values) = (unsafe { V::gather(origin, &self.offsets) }, self.values.load::<V>());
        let factors = values.repeated::<K>();
        for part in 0..K {
            products[part] = products[part].plus_product(factors[part], x[part]);
        }
        (products, sums.plus_product(values, V::splat(1.0)))
    }

    #[inline(always)]
    pub fn column(&self, lane: usize) -> u32 {
        self.base + u32::from(self.offsets[lane])
    }

    #[inline(always)]
    pub fn columns(&self) -> [u32; LANES] {
        from_fn(|lane| self.column(lane))
    }

    /// Fixes the base of a strip whose offsets are still the low bits of its columns. Its padding is spread over the
    /// first `spread` columns, since sums into a single one would have to wait for each other.
    #[inline(always)]
    pub fn rebase(&mut self, base: u32, spread: usize) {
        // From a table, since the compiler would not put a lane that it knows to be zero in a vector with the others.
        let padding = PADDINGS[spread.min(LANES) - 1];
        // Masks make it a few vector instructions, where a choice in each lane would be a branch.
        let masks: [u16; LANES] = from_fn(|lane| u16::from(self.values.0[lane] == 0).wrapping_neg());
        let offset =
            |lane: usize| padding[lane] & masks[lane] | self.offsets[lane].wrapping_sub(base as u16) & !masks[lane];
        (self.base, self.offsets) = (base, from_fn(offset));
    }
}

/// All ones or zero. The compiler vectorises masks of integers.
#[inline(always)]
pub(super) fn mask(condition: bool) -> u32 {
    u32::from(condition).wrapping_neg()
}

/// `value` or zero, in a form that the compiler vectorises.
#[inline(always)]
pub(super) fn only_if(condition: bool, value: f32) -> f32 {
    f32::from_bits(value.to_bits() & mask(condition))
}
