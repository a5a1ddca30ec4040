//! Long vectors on huge pages, where Linux gives those only on request.
//!
//! A set-up touches most of its memory just once or twice, so with small pages much of its time goes to page faults.

use bytemuck::Zeroable;

const HUGE_PAGE: usize = 2 << 20;

/// `count` zeros.
pub(crate) fn zeros<T: Zeroable>(count: usize) -> Vec<T> {
    on_huge_pages(bytemuck::zeroed_vec(count))
}

/// Asks for huge pages wherever a whole one fits in the room of a vector that has not been written yet.
pub(crate) fn on_huge_pages<T>(vector: Vec<T>) -> Vec<T> {
    let start = vector.as_ptr() as usize;
    let (first, end) = (start.next_multiple_of(HUGE_PAGE), start + vector.capacity() * size_of::<T>());
    let length = end.saturating_sub(first) / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the range lies in the vector's own room, and the advice changes no contents. A refusal does no harm.
        unsafe {
            libc::madvise(first as *mut libc::c_void, length, libc::MADV_HUGEPAGE);
        }
    }
    vector
}

/// Gives the system back the pages of what has been freed, which the C library may hold on to.
#[cfg(feature = "samples")]
pub(crate) fn release_freed_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches no memory that is in use.
    unsafe {
        libc::malloc_trim(0);
    }
}
