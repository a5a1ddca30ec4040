//! Long vectors on huge pages, where Linux gives those only on request.
//!
//! A set-up touches most of its memory just once or twice, so with small pages much of its time goes to page faults.

use bytemuck::Zeroable;
#[cfg(target_os = "linux")]
use std::ops::Range;

#[cfg(target_os = "linux")]
const HUGE_PAGE: usize = 2 << 20;
#[cfg(target_os = "linux")]
const LARGEST_SMALL_PAGE: usize = 16 << 10;

/// The C library usually serves a shorter vector from pages that it has used before.
#[cfg(target_os = "linux")]
const LEAST_MAPPED: usize = 256 << 10;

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

/// Asks for huge pages wherever a whole one fits in the room of a vector that is about to be written, and maps the
/// small pages before and after those.
pub(crate) fn on_huge_pages<T>(vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    if room(&vector).len() >= LEAST_MAPPED {
        let room = room(&vector);
        let huge = advise(room.clone(), HUGE_PAGE, libc::MADV_HUGEPAGE);
        for rest in [room.start..huge.start, huge.end..room.end] {
            advise(rest, LARGEST_SMALL_PAGE, libc::MADV_POPULATE_WRITE);
        }
    }
    vector
}

/// Maps all pages of a vector that is about to be written in one call, which is quicker than a fault for each.
pub(crate) fn mapped<T>(vector: Vec<T>) -> Vec<T> {
    #[cfg(target_os = "linux")]
    advise(room(&vector), LARGEST_SMALL_PAGE, libc::MADV_POPULATE_WRITE);
    vector
}

/// The addresses that a vector has room in.
#[cfg(target_os = "linux")]
fn room<T>(vector: &Vec<T>) -> Range<usize> {
    vector.as_ptr() as usize..vector.as_ptr() as usize + vector.capacity() * size_of::<T>()
}

/// Gives `advice` on the whole pages of `page` bytes in a part of a vector's `room`, and returns their addresses.
#[cfg(target_os = "linux")]
fn advise(room: Range<usize>, page: usize, advice: libc::c_int) -> Range<usize> {
    let first = room.start.next_multiple_of(page).min(room.end);
    let length = (room.end - first) / page * page;
    if length > 0 {
        // SAFETY: the range lies in the vector's own room, and the advice changes no contents. A refusal does no harm.
        unsafe { libc::madvise(first as *mut libc::c_void, length, advice) };
    }
    first..first + length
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
