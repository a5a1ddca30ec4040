//! Long vectors on huge pages, where Linux gives those only on request.
//!
//! A set-up touches most of its memory just once or twice, so with small pages much of its time goes to page faults.

use bytemuck::Zeroable;

#[cfg(target_os = "linux")]
const HUGE_PAGE: usize = 2 << 20;
#[cfg(target_os = "linux")]
const LARGEST_SMALL_PAGE: usize = 16 << 10;

/// `count` zeros.
pub(crate) fn zeros<T: Zeroable>(count: usize) -> Vec<T> {
    on_huge_pages(bytemuck::zeroed_vec(count))
}

/// `count` copies of `value`.
pub(crate) fn filled<T: Clone>(value: T, count: usize) -> Vec<T> {
    let mut values = on_huge_pages(Vec::with_capacity(count));
    values.resize(count, value);
    values
}

/// Asks for huge pages wherever a whole one fits in the room of a vector that has not been written yet.
pub(crate) fn on_huge_pages<T>(vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    advise(&vector, HUGE_PAGE, libc::MADV_HUGEPAGE);
    vector
}

/// Maps all pages of a vector that is about to be written in one call, which is quicker than a fault for each.
pub(crate) fn mapped<T>(vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    advise(&vector, LARGEST_SMALL_PAGE, libc::MADV_POPULATE_WRITE);
    vector
}

/// Gives `advice` on the whole pages of `page` bytes in a vector's room.
#[cfg(target_os = "linux")]
fn advise<T>(vector: &Vec<T>, page: usize, advice: libc::c_int) {
    let start = vector.as_ptr() as usize;
    let (first, end) = (start.next_multiple_of(page), start + vector.capacity() * size_of::<T>());
    let length = end.saturating_sub(first) / page * page;
    if length > 0 {
        // SAFETY: the range lies in the vector's own room, and the advice changes no contents. A refusal does no harm.
        unsafe { libc::madvise(first as *mut libc::c_void, length, advice) };
    }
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
