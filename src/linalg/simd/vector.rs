//! What a kernel can do with a vector, on any instruction set.

use bytemuck::{Pod, cast};
use half::f16;

pub(crate) const LANES: usize = 8;
pub(crate) const BATCH: usize = 2 * LANES;

pub(super) const TINY: f64 = 1e-15;
pub(super) const LARGEST_HALF: f32 = f16::MAX.to_f32_const();

/// How many more bits a double's exponent has than a half's, and where a half's sign and other bits lie in a double.
pub(super) const WIDER_EXPONENT: i32 = (f64::MAX_EXP / f16::MAX_EXP).ilog2() as i32;
pub(super) const HALF_BITS: i64 = i64::MIN | 0x7FFF << (f64::MANTISSA_DIGITS - f16::MANTISSA_DIGITS);

/// One vector in memory, on a cache line of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [f64; LANES]);

/// Sixteen values in single precision, on a cache line of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Batch(pub [f32; BATCH]);

/// Lets types be cast to and from arrays. Each must be 64 bytes of numbers, with no padding.
macro_rules! plain_numbers {
    ($($name:ty),*) => {$(
        // SAFETY: by the contract.
        unsafe impl bytemuck::Zeroable for $name {}
        unsafe impl bytemuck::Pod for $name {}
    )*};
}
#[cfg(target_arch = "x86_64")]
pub(super) use plain_numbers;
plain_numbers!(Line, Batch);

/// Picks lanes out of two lines: lane `i` takes entry `sources[i]` of the sixteen if bit `i` of `mask` is set.
#[derive(Clone, Copy, Default)]
pub(crate) struct Selection {
    pub sources: [i64; LANES],
    pub mask: u8,
}

pub(crate) trait Vector: Pod {
    /// Whether 28 vectors fit in registers.
    const MANY_REGISTERS: bool = false;
    /// Whether only four do.
    const FEW_REGISTERS: bool = false;
    type Single: SingleVector;

    fn widen(values: &[f32; LANES]) -> Self;
    fn widen_half(values: &[f16; LANES]) -> Self;
    /// Rounds to single precision. Values under `TINY` become zero, since their products would be slow subnormals.
    fn narrow(self) -> [f32; LANES];
    /// Rounds to half precision, and to no infinity.
    fn to_f16(values: &[f32; LANES]) -> [f16; LANES];
    /// `self + a b`
    fn plus_product(self, a: Self, b: Self) -> Self;
    /// `self - a b`
    fn minus_product(self, a: Self, b: Self) -> Self;

    /// Of single-precision numbers whose lower halves are zero.
    #[inline(always)]
    fn widen_upper_halves(halves: &[u16; LANES]) -> Self {
        Self::widen(&std::array::from_fn(|lane| f32::from_bits(u32::from(halves[lane]) << u16::BITS)))
    }

    /// The doubles with the signs, exponents and fractions of the halves that come after `skipped` bits from the top of
    /// some words. The exponents keep their bits, and so not their values.
    #[inline(always)]
    fn spread_half(words: &[u64; LANES], skipped: u32) -> Self {
        cast(words.map(|word| (word << skipped) as i64 >> WIDER_EXPONENT & HALF_BITS))
    }

    #[inline(always)]
    fn splat(value: f64) -> Self {
        cast([value; LANES])
    }

    #[inline(always)]
    fn load(values: &[f64; LANES]) -> Self {
        cast(*values)
    }

    #[inline(always)]
    fn lanes(self) -> [f64; LANES] {
        cast(self)
    }

    /// The `K` values at each offset, which stay side by side.
    ///
    /// # Safety
    /// There are `K` values at each offset from `base`.
    #[inline(always)]
    unsafe fn gather<const K: usize>(base: *const [f64; K], offsets: &[impl Copy + Into<u64>; LANES]) -> [Self; K] {
        let mut lanes = [[0.0; K]; LANES];
        for (lanes, &pair) in lanes.as_chunks_mut().0.iter_mut().zip(offsets.as_chunks().0) {
            let [first, second] = loaded_together(pair);
            // SAFETY: by the contract.
            *lanes = unsafe { [*base.add(first), *base.add(second)] };
        }
        std::array::from_fn(|part| Self::load(&lanes.as_flattened().as_chunks().0[part]))
    }

    /// Each lane `K` times over.
    #[inline(always)]
    fn repeated<const K: usize>(self) -> [Self; K] {
        let lanes = self.lanes();
        std::array::from_fn(|part| Self::load(&std::array::from_fn(|lane| lanes[(part * LANES + lane) / K])))
    }

    /// The `items` of the lanes whose bits are all zero, followed by any others; and the number of those lanes.
    #[inline(always)]
    fn where_zero(self, items: [u32; LANES]) -> ([u32; LANES], usize) {
        let (mut kept, mut count) = ([0; LANES], 0);
        for (item, lane) in items.into_iter().zip(self.lanes()) {
            kept[count % LANES] = item;
            count += usize::from(lane.to_bits() == 0);
        }
        (kept, count)
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.lanes();
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    fn add_selected(target: &mut Line, selection: &Selection, first: &Line, second: &Line) {
        let mut mask = selection.mask;
        while mask != 0 {
            let lane = mask.trailing_zeros() as usize;
            let source = selection.sources[lane] as usize;
            target.0[lane] += if source < LANES { first } else { second }.0[source % LANES];
            mask &= mask - 1;
        }
    }
}

/// Two offsets of up to 32 bits that lie side by side, by one load. Loads are what limits a gather.
#[inline(always)]
pub(crate) fn loaded_together<T: Copy + Into<u64>>([first, second]: [T; 2]) -> [usize; 2] {
    let bits = u8::BITS as usize * size_of::<T>();
    let both = opaque(first.into() | second.into() << bits);
    [(both & !(u64::MAX << bits)) as usize, (both >> bits) as usize]
}

/// The same value, of which the compiler then knows nothing. `black_box` would pass it through memory.
#[inline(always)]
pub(crate) fn opaque(value: u64) -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: there is no instruction.
    unsafe {
        let same;
        std::arch::asm!("/* {} */", inout(reg) value => same, options(pure, nomem, nostack, preserves_flags));
        same
    }
    #[cfg(not(target_arch = "x86_64"))]
    value
}

/// A [`Batch`] in registers.
pub(crate) trait SingleVector: Pod {
    /// `self - a b`
    fn minus_product(self, a: Self, b: Self) -> Self;

    #[inline(always)]
    fn splat(value: f32) -> Self {
        cast([value; BATCH])
    }

    #[inline(always)]
    fn load(batch: &Batch) -> Self {
        cast(*batch)
    }

    #[inline(always)]
    fn batch(self) -> Batch {
        cast(self)
    }
}

/// The precision in which a factor is kept. Arithmetic is always in `f64`, so that a solve is linear in its input.
pub(crate) trait Stored: Copy + Default + Send + Sync {
    fn load<V: Vector>(values: &[Self; LANES]) -> V;
}

/// A precision that a factorisation writes to directly.
pub(crate) trait Computed: Stored + Pod {
    fn store<V: Vector>(vector: V) -> [Self; LANES];
}

impl Stored for f16 {
    #[inline(always)]
    fn load<V: Vector>(values: &[Self; LANES]) -> V {
        V::widen_half(values)
    }
}

impl Stored for f32 {
    #[inline(always)]
    fn load<V: Vector>(values: &[Self; LANES]) -> V {
        V::widen(values)
    }
}

impl Stored for f64 {
    #[inline(always)]
    fn load<V: Vector>(values: &[Self; LANES]) -> V {
        V::load(values)
    }
}

impl Computed for f32 {
    #[inline(always)]
    fn store<V: Vector>(vector: V) -> [Self; LANES] {
        vector.narrow()
    }
}

impl Computed for f64 {
    #[inline(always)]
    fn store<V: Vector>(vector: V) -> [Self; LANES] {
        vector.lanes()
    }
}

/// Work that is compiled once per instruction set. `run` and all that it calls must be `#[inline(always)]`.
pub(crate) trait Kernel {
    type Output;
    fn run<V: Vector>(self) -> Self::Output;
}
