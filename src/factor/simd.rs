//! Eight-lane vectors on the widest instructions that the processor has, chosen at run time.
//!
//! The vector types are private and reach a kernel only through [`dispatch`], after their instructions were
//! detected. That is what makes each intrinsic below safe to call.

use half::f16;

pub(crate) const LANES: usize = 8;

/// One vector in memory, on a cache line of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [f64; LANES]);

// SAFETY: eight floats fill the 64 bytes, so there is no padding and every bit pattern is valid.
unsafe impl bytemuck::Zeroable for Line {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Line {}

/// Picks lanes out of two lines: lane `i` takes entry `sources[i]` of the sixteen if bit `i` of `mask` is set.
#[derive(Clone, Copy, Default)]
pub(super) struct Selection {
    pub sources: [i64; LANES],
    pub mask: u8,
}

pub(crate) trait Vector: Copy {
    /// Whether 28 vectors fit in registers.
    const MANY_REGISTERS: bool = false;

    fn splat(value: f64) -> Self;
    fn load(values: &[f64; LANES]) -> Self;
    fn widen(values: &[f32; LANES]) -> Self;
    fn widen_half(values: &[f16; LANES]) -> Self;
    fn lanes(self) -> [f64; LANES];
    /// `self + a b`
    fn plus_product(self, a: Self, b: Self) -> Self;
    /// `self - a b`
    fn minus_product(self, a: Self, b: Self) -> Self;

    #[inline(always)]
    fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.lanes();
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    #[allow(private_interfaces)]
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

/// The precision in which a factor is kept. Arithmetic is always in `f64`, so that a solve is linear in its input.
pub(crate) trait Stored: Copy + Default + Send + Sync {
    fn narrow(value: f64) -> Self;
    fn load<V: Vector>(values: &[Self; LANES]) -> V;
}

impl Stored for f16 {
    fn narrow(value: f64) -> Self {
        Self::from_f64(value)
    }

    #[inline(always)]
    fn load<V: Vector>(values: &[Self; LANES]) -> V {
        V::widen_half(values)
    }
}

impl Stored for f32 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value as f32
    }

    #[inline(always)]
    fn load<V: Vector>(values: &[Self; LANES]) -> V {
        V::widen(values)
    }
}

impl Stored for f64 {
    #[inline(always)]
    fn narrow(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn load<V: Vector>(values: &[Self; LANES]) -> V {
        V::load(values)
    }
}

/// Work that is compiled once per instruction set. `run` and all that it calls must be `#[inline(always)]`.
pub(super) trait Kernel {
    type Output;
    fn run<V: Vector>(self) -> Self::Output;
}

pub(super) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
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
    pub(super) static LEVEL: std::cell::Cell<u8> = const { std::cell::Cell::new(2) };
}

/// Asks for the cache line at `values[index]`, which may lie outside the slice.
#[inline(always)]
pub(super) fn prefetch<T>(values: &[T], index: isize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_offset(index).cast());
    }
    let _ = (values, index);
}

/// Plain arrays, which the compiler vectorises for the target's baseline.
#[derive(Clone, Copy)]
struct Portable([f64; LANES]);

impl Vector for Portable {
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
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] + a.0[lane] * b.0[lane]))
    }

    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use super::{Kernel, LANES, Line, Selection, Vector, f16};
    use bytemuck::cast;
    use std::arch::x86_64::*;

    #[target_feature(enable = "avx512f")]
    pub fn with_avx512<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx512>()
    }

    #[target_feature(enable = "avx2,fma,f16c")]
    pub fn with_avx2<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx2>()
    }

    #[derive(Clone, Copy)]
    struct Avx512(__m512d);

    impl Vector for Avx512 {
        const MANY_REGISTERS: bool = true;

        #[inline(always)]
        fn splat(value: f64) -> Self {
            Self(unsafe { _mm512_set1_pd(value) })
        }

        #[inline(always)]
        fn load(values: &[f64; LANES]) -> Self {
            Self(unsafe { _mm512_loadu_pd(values.as_ptr()) })
        }

        #[inline(always)]
        fn widen(values: &[f32; LANES]) -> Self {
            Self(unsafe { _mm512_cvtps_pd(_mm256_loadu_ps(values.as_ptr())) })
        }

        #[inline(always)]
        fn widen_half(values: &[f16; LANES]) -> Self {
            Self(unsafe { _mm512_cvtps_pd(_mm256_cvtph_ps(_mm_loadu_si128(values.as_ptr().cast()))) })
        }

        #[inline(always)]
        fn lanes(self) -> [f64; LANES] {
            let mut lanes = [0.0; LANES];
            unsafe { _mm512_storeu_pd(lanes.as_mut_ptr(), self.0) };
            lanes
        }

        #[inline(always)]
        fn plus_product(self, a: Self, b: Self) -> Self {
            Self(unsafe { _mm512_fmadd_pd(a.0, b.0, self.0) })
        }

        #[inline(always)]
        fn minus_product(self, a: Self, b: Self) -> Self {
            Self(unsafe { _mm512_fnmadd_pd(a.0, b.0, self.0) })
        }

        #[inline(always)]
        fn sum(self) -> f64 {
            unsafe { _mm512_reduce_add_pd(self.0) }
        }

        #[inline(always)]
        fn add_selected(target: &mut Line, selection: &Selection, first: &Line, second: &Line) {
            let [before, first, second] = [Self::load(&target.0), Self::load(&first.0), Self::load(&second.0)];
            let picked =
                unsafe { _mm512_permutex2var_pd(first.0, _mm512_loadu_epi64(selection.sources.as_ptr()), second.0) };
            target.0 = Self(unsafe { _mm512_mask_add_pd(before.0, selection.mask, before.0, picked) }).lanes();
        }
    }

    #[derive(Clone, Copy)]
    struct Avx2([__m256d; 2]);

    impl Vector for Avx2 {
        #[inline(always)]
        fn splat(value: f64) -> Self {
            Self([unsafe { _mm256_set1_pd(value) }; 2])
        }

        #[inline(always)]
        fn load(values: &[f64; LANES]) -> Self {
            Self(cast(*values))
        }

        #[inline(always)]
        fn widen(values: &[f32; LANES]) -> Self {
            let [low, high]: [__m128; 2] = cast(*values);
            Self(unsafe { [_mm256_cvtps_pd(low), _mm256_cvtps_pd(high)] })
        }

        #[inline(always)]
        fn widen_half(values: &[f16; LANES]) -> Self {
            Self::widen(&cast(unsafe { _mm256_cvtph_ps(_mm_loadu_si128(values.as_ptr().cast())) }))
        }

        #[inline(always)]
        fn lanes(self) -> [f64; LANES] {
            cast(self.0)
        }

        #[inline(always)]
        fn plus_product(self, Self(a): Self, Self(b): Self) -> Self {
            Self(unsafe { [_mm256_fmadd_pd(a[0], b[0], self.0[0]), _mm256_fmadd_pd(a[1], b[1], self.0[1])] })
        }

        #[inline(always)]
        fn minus_product(self, Self(a): Self, Self(b): Self) -> Self {
            Self(unsafe { [_mm256_fnmadd_pd(a[0], b[0], self.0[0]), _mm256_fnmadd_pd(a[1], b[1], self.0[1])] })
        }
    }
}
