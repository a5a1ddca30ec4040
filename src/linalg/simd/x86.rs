//! The vectors of AVX-512 and AVX2. The parent module says why their intrinsics are safe to call.

use super::vector::{
    HALF_BITS, Kernel, LANES, LARGEST_HALF, Line, Selection, SingleVector, TINY, Vector, WIDER_EXPONENT, plain_numbers,
};
use bytemuck::cast;
use half::f16;
use std::arch::x86_64::*;

plain_numbers!(Avx512, Avx2, SingleAvx512, SingleAvx2);

#[target_feature(enable = "avx512f,popcnt")]
pub fn with_avx512<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Avx512>()
}

#[target_feature(enable = "avx2,fma,f16c,popcnt")]
pub fn with_avx2<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Avx2>()
}

#[inline(always)]
fn to_f16(values: &[f32; LANES]) -> [f16; LANES] {
    let bits: [u16; LANES] = cast(unsafe {
        let capped = _mm256_min_ps(_mm256_set1_ps(LARGEST_HALF), cast(*values));
        _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm256_max_ps(_mm256_set1_ps(-LARGEST_HALF), capped))
    });
    bits.map(f16::from_bits)
}

/// For each byte, the places of its set bits, followed by any others.
static SET_BITS: [[u8; LANES]; 1 << LANES] = {
    let (mut places, mut index) = ([[0; LANES]; 1 << LANES], 0);
    while index < LANES << LANES {
        let (byte, bit) = (index / LANES, index % LANES);
        // A later bit takes the place of one that is not set.
        places[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
        index += 1;
    }
    places
};

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Avx512(__m512d);

impl Vector for Avx512 {
    const MANY_REGISTERS: bool = true;
    type Single = SingleAvx512;

    #[inline(always)]
    fn widen(values: &[f32; LANES]) -> Self {
        Self(unsafe { _mm512_cvtps_pd(_mm256_loadu_ps(values.as_ptr())) })
    }

    #[inline(always)]
    fn widen_half(values: &[f16; LANES]) -> Self {
        Self(unsafe { _mm512_cvtps_pd(_mm256_cvtph_ps(_mm_loadu_si128(values.as_ptr().cast()))) })
    }

    #[inline(always)]
    fn spread_half(words: &[u64; LANES], skipped: u32) -> Self {
        Self(unsafe {
            let top = _mm512_sll_epi64(_mm512_loadu_epi64(words.as_ptr().cast()), _mm_cvtsi32_si128(skipped as i32));
            let spread = _mm512_srai_epi64::<{ WIDER_EXPONENT as u32 }>(top);
            _mm512_castsi512_pd(_mm512_and_si512(spread, _mm512_set1_epi64(HALF_BITS)))
        })
    }

    #[inline(always)]
    fn to_f16(values: &[f32; LANES]) -> [f16; LANES] {
        to_f16(values)
    }

    #[inline(always)]
    fn narrow(self) -> [f32; LANES] {
        cast(unsafe {
            let is_kept = _mm512_cmp_pd_mask::<_CMP_NLT_UQ>(_mm512_abs_pd(self.0), _mm512_set1_pd(TINY));
            _mm512_maskz_cvtpd_ps(is_kept, self.0)
        })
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
    fn where_zero(self, items: [u32; LANES]) -> ([u32; LANES], usize) {
        cast::<_, Avx2>(self).where_zero(items)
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
#[repr(transparent)]
struct Avx2([__m256d; 2]);

impl Vector for Avx2 {
    type Single = SingleAvx2;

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
    fn spread_half(words: &[u64; LANES], skipped: u32) -> Self {
        let mut parts: [__m256i; 2] = cast(*words);
        for part in &mut parts {
            // No shift of 64 bits keeps the sign, but only the upper 32 are needed.
            *part = unsafe {
                let top = _mm256_sll_epi64(*part, _mm_cvtsi32_si128(skipped as i32));
                _mm256_and_si256(_mm256_srai_epi32::<WIDER_EXPONENT>(top), _mm256_set1_epi64x(HALF_BITS))
            };
        }
        cast(parts)
    }

    #[inline(always)]
    fn widen_upper_halves(halves: &[u16; LANES]) -> Self {
        let [zeros, halves]: [__m128i; 2] = cast([[0; LANES], *halves]);
        Self::widen(&cast(unsafe { [_mm_unpacklo_epi16(zeros, halves), _mm_unpackhi_epi16(zeros, halves)] }))
    }

    #[inline(always)]
    fn to_f16(values: &[f32; LANES]) -> [f16; LANES] {
        to_f16(values)
    }

    #[inline(always)]
    fn narrow(self) -> [f32; LANES] {
        cast(unsafe {
            let values = _mm256_set_m128(_mm256_cvtpd_ps(self.0[1]), _mm256_cvtpd_ps(self.0[0]));
            let magnitudes = _mm256_andnot_ps(_mm256_set1_ps(-0.0), values);
            _mm256_and_ps(values, _mm256_cmp_ps::<_CMP_NLT_UQ>(magnitudes, _mm256_set1_ps(TINY as f32)))
        })
    }

    #[inline(always)]
    fn plus_product(self, Self(a): Self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_fmadd_pd(a[0], b[0], self.0[0]), _mm256_fmadd_pd(a[1], b[1], self.0[1])] })
    }

    #[inline(always)]
    fn minus_product(self, Self(a): Self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_fnmadd_pd(a[0], b[0], self.0[0]), _mm256_fnmadd_pd(a[1], b[1], self.0[1])] })
    }

    #[inline(always)]
    fn where_zero(self, items: [u32; LANES]) -> ([u32; LANES], usize) {
        let mut bits = 0;
        for half in self.0.into_iter().rev() {
            let zeros = unsafe { _mm256_movemask_pd(cast(_mm256_cmpeq_epi64(cast(half), _mm256_setzero_si256()))) };
            bits = bits << (LANES / 2) | zeros as u8;
        }
        let kept = unsafe {
            let sources = _mm256_cvtepu8_epi32(_mm_loadl_epi64(SET_BITS[usize::from(bits)].as_ptr().cast()));
            _mm256_permutevar8x32_epi32(cast(items), sources)
        };
        (cast(kept), bits.count_ones() as usize)
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct SingleAvx512(__m512);

impl SingleVector for SingleAvx512 {
    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(unsafe { _mm512_fnmadd_ps(a.0, b.0, self.0) })
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct SingleAvx2([__m256; 2]);

impl SingleVector for SingleAvx2 {
    #[inline(always)]
    fn minus_product(self, Self(a): Self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_fnmadd_ps(a[0], b[0], self.0[0]), _mm256_fnmadd_ps(a[1], b[1], self.0[1])] })
    }
}
