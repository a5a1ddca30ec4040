//! Large arrays on huge pages. Faulting in small ones takes a tenth of a factorisation's time.

/// `length` default values.
pub(super) fn filled<T: Clone + Default>(length: usize) -> Vec<T> {
    let mut values = Vec::new();
    grow(&mut values, length);
    values
}

/// Lengthens `values` to at least `length`.
#[inline(always)]
pub(super) fn grow<T: Clone + Default>(values: &mut Vec<T>, length: usize) {
    if values.capacity() < length {
        reserve(values, length);
    }
    if values.len() < length {
        values.resize(length, T::default());
    }
}

#[cold]
fn reserve<T>(values: &mut Vec<T>, length: usize) {
    values.reserve(length - values.len());
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), values.capacity() * size_of::<T>());
        let skipped = start.align_offset(HUGE_PAGE);
        let whole_pages = bytes.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if whole_pages > 0 {
            // SAFETY: the range lies in the vector's allocation, and the advice changes no content. It may be refused.
            unsafe { libc::madvise(start.add(skipped).cast(), whole_pages, libc::MADV_HUGEPAGE) };
        }
    }
}
