//! Keeps a set-up within the user's limit and the memory that is free.

mod budget;
mod pages;
mod system;
mod thread_zeros;

pub(crate) use budget::{Budget, Claim, reserve, zeroed};
pub(crate) use pages::{filled, mapped, on_huge_pages, zeros};
pub(crate) use thread_zeros::ThreadZeros;
#[cfg(feature = "samples")]
pub(crate) use {
    pages::release_freed_pages,
    system::{kilobytes, room},
};
