//! Eight-lane vectors on the widest instructions that the processor has, chosen at run time.
//!
//! The x86 types are private and reach a kernel only through [`dispatch`], after their instructions were
//! detected. That is what makes each intrinsic safe to call.
//! On `pulp`'s vectors, which cannot convert between precisions or pick lanes, a 3D solve takes 10% longer.

mod portable;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use vector::{
    BATCH, Batch, Computed, Kernel, LANES, Line, Selection, SingleVector, Stored, Vector, loaded_together, opaque,
};

pub(crate) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        #[cfg(test)]
        let level = LEVEL.get();
        #[cfg(not(test))]
        let level = 2;
        if level >= 2 && has!("avx512f") && has!("popcnt") {
            // SAFETY: the instructions were just detected.
            return unsafe { x86::with_avx512(kernel) };
        }
        if level >= 1 && has!("avx2") && has!("fma") && has!("f16c") && has!("popcnt") {
            // SAFETY: as above.
            return unsafe { x86::with_avx2(kernel) };
        }
    }
    kernel.run::<Line>()
}

#[cfg(test)]
thread_local! {
    /// Lets tests reach the narrower instruction sets: 0 portable, 1 AVX2, 2 AVX-512.
    pub(crate) static LEVEL: std::cell::Cell<u8> = const { std::cell::Cell::new(2) };
}

/// A bit for each value, from the lowest, which is set if it is the `wanted` one.
#[inline(always)]
pub(crate) fn equal_bits(values: &[u32; 16], wanted: u32) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has these instructions, which the compiler does not find by itself.
    unsafe {
        use std::arch::x86_64::*;
        let parts: [__m128i; 4] = bytemuck::cast(*values);
        let [a, b, c, d] = parts.map(|part| _mm_cmpeq_epi32(part, _mm_set1_epi32(wanted as i32)));
        _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d))) as u16
    }
    #[cfg(not(target_arch = "x86_64"))]
    values.iter().zip(0..).fold(0, |bits, (&value, index)| bits | u16::from(value == wanted) << index)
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
