//! Zeros for a whole level, of which each thread has its own and uses only a part.

use super::pages::zeros;
use bytemuck::{cast_slice, cast_slice_mut};
use memmap2::MmapMut;
use std::ops::{Deref, DerefMut};

/// Up to this many threads use so much of their zeros that huge pages waste little, and they are quicker.
const FEW_THREADS: usize = 4;

pub(crate) enum ThreadZeros {
    Whole(Vec<f64>),
    /// Small pages, which take memory only once they are used.
    Sparse(MmapMut),
}

impl ThreadZeros {
    /// `count` zeros for one of so many `threads`.
    pub fn new(count: usize, threads: usize) -> Self {
        let Some(Ok(pages)) = (threads > FEW_THREADS).then(|| MmapMut::map_anon(count * size_of::<f64>())) else {
            return Self::Whole(zeros(count));
        };
        // A refusal does no harm.
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::NoHugePage);
        Self::Sparse(pages)
    }
}

impl Deref for ThreadZeros {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        match self {
            Self::Whole(values) => values,
            Self::Sparse(pages) => cast_slice(pages),
        }
    }
}

impl DerefMut for ThreadZeros {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        match self {
            Self::Whole(values) => values,
            Self::Sparse(pages) => cast_slice_mut(pages),
        }
    }
}
