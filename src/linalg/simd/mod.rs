//! Eight-lane vectors on the widest instructions that the processor has, chosen at run time.
//!
//! The x86 types are private and reach a kernel only through [`dispatch`], after their instructions were
//! detected. That is what makes each intrinsic safe to call.
//! On `pulp`'s vectors, which cannot convert between precisions or pick lanes, a 3D solve takes 10% longer.

mod portable;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use vector::{BATCH, Batch, Computed, Kernel, LANES, Line, Selection, SingleVector, Stored, Vector, opaque};

pub(crate) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        #[cfg(test)]
        let level = LEVEL.get();
        #[cfg(not(test))]
        let level = 2;
        if level >= 2 && has!("avx512f") {
            // SAFETY: the instructions were just detected.
            return unsafe { x86::with_avx512(kernel) };
        }
        if level >= 1 && has!("avx2") && has!("fma") && has!("f16c") {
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
