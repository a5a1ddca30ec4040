//! Eight-lane vectors on the widest instructions that the processor has, chosen at run time.
//!
//! The vector types are private and reach a kernel only through [`dispatch`], after their instructions were
//! detected. That is what makes each intrinsic below safe to call.

#[cfg(target_arch = "x86_64")]
mod x86;

use half::f16;

pub(crate) const LANES: usize = 8;
pub(crate) const BATCH: usize = 2 * LANES;

const TINY: f64 = 1e-15;
const LARGEST_HALF: f32 = f16::MAX.to_f32_const();

/// One vector in memory, on a cache line of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [f64; LANES]);

/// Sixteen values in single precision, on a cache line of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Batch(pub [f32; BATCH]);

// SAFETY: a batch is sixteen numbers and no padding.
unsafe impl bytemuck::Zeroable for Batch {}
unsafe impl bytemuck::Pod for Batch {}

/// Picks lanes out of two lines: lane `i` takes entry `sources[i]` of the sixteen if bit `i` of `mask` is set.
#[derive(Clone, Copy, Default)]
pub(crate) struct Selection {
    pub sources: [i64; LANES],
    pub mask: u8,
}

pub(crate) trait Vector: Copy {
    /// Whether 28 vectors fit in registers.
    const MANY_REGISTERS: bool = false;
    type Single: SingleVector;

    fn splat(value: f64) -> Self;
    fn load(values: &[f64; LANES]) -> Self;
    fn widen(values: &[f32; LANES]) -> Self;
    fn widen_half(values: &[f16; LANES]) -> Self;
    fn lanes(self) -> [f64; LANES];
    /// Rounds to single precision. Values under `TINY` become zero, since their products would be slow subnormals.
    fn narrow(self) -> [f32; LANES];
    /// `self + a b`
    fn plus_product(self, a: Self, b: Self) -> Self;
    /// `self - a b`
    fn minus_product(self, a: Self, b: Self) -> Self;

    /// Rounds to half precision, and to no infinity.
    #[inline(always)]
    fn to_f16(values: &[f32; LANES]) -> [f16; LANES] {
        values.map(|value| f16::from_f32(value.clamp(-LARGEST_HALF, LARGEST_HALF)))
    }

    /// # Safety
    /// There is a value at each offset from `base`.
    #[inline(always)]
    unsafe fn gather(base: *const f64, offsets: &[impl Copy + Into<u32>; LANES]) -> Self {
        let mut lanes = [0.0; LANES];
        for (lane, &offset) in lanes.iter_mut().zip(offsets) {
            // SAFETY: by the contract.
            *lane = unsafe { *base.add(offset.into() as usize) };
        }
        Self::load(&lanes)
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

/// A [`Batch`] in registers.
pub(crate) trait SingleVector: Copy {
    fn splat(value: f32) -> Self;
    fn load(batch: &Batch) -> Self;
    fn batch(self) -> Batch;
    /// `self - a b`
    fn minus_product(self, a: Self, b: Self) -> Self;
}

/// The precision in which a factor is kept. Arithmetic is always in `f64`, so that a solve is linear in its input.
pub(crate) trait Stored: Copy + Default + Send + Sync {
    fn load<V: Vector>(values: &[Self; LANES]) -> V;
}

/// A precision that a factorisation writes to directly.
pub(crate) trait Computed: Stored {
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

pub(crate) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(test)]
    let allowed = |level: u8| level <= LEVEL.get();
    #[cfg(all(not(test), target_arch = "x86_64"))]
    let allowed = |_: u8| true;
    #[cfg(target_arch = "x86_64")]
    {
        if allowed(2) && is_x86_feature_detected!("avx512f") {
            // SAFETY: the instructions were just detected.
            return unsafe { x86::with_avx512(kernel) };
        }
        if allowed(1)
            && is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("f16c")
        {
            // SAFETY: as above.
            return unsafe { x86::with_avx2(kernel) };
        }
    }
    kernel.run::<Portable>()
}

#[cfg(test)]
thread_local! {
    /// Lets tests reach the narrower instruction sets: 0 portable, 1 AVX2, 2 AVX-512.
    pub(crate) static LEVEL: std::cell::Cell<u8> = const { std::cell::Cell::new(2) };
}

/// Asks for the cache line at `values[index]`, which may lie outside the slice.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], index: isize) {
    prefetch_at(values.as_ptr().wrapping_offset(index));
}

#[inline(always)]
pub(crate) fn prefetch_at<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    let _ = address;
}

/// Plain arrays, which the compiler vectorises for the target's baseline.
#[derive(Clone, Copy)]
struct Portable([f64; LANES]);

impl SingleVector for Batch {
    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; BATCH])
    }

    #[inline(always)]
    fn load(batch: &Batch) -> Self {
        *batch
    }

    #[inline(always)]
    fn batch(self) -> Batch {
        self
    }

    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}

impl Vector for Portable {
    type Single = Batch;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load(values: &[f64; LANES]) -> Self {
        Self(*values)
    }

    #[inline(always)]
    fn widen(values: &[f32; LANES]) -> Self {
        Self(values.map(f64::from))
    }

    #[inline(always)]
    fn widen_half(values: &[f16; LANES]) -> Self {
        Self(values.map(f64::from))
    }

    #[inline(always)]
    fn lanes(self) -> [f64; LANES] {
        self.0
    }

    #[inline(always)]
    fn narrow(self) -> [f32; LANES] {
        self.0.map(|value| if value.abs() < TINY { 0.0 } else { value as f32 })
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] + a.0[lane] * b.0[lane]))
    }

    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}
