//! Several vectors side by side, which share each pass over a matrix. A gather then costs about the same for them all.

use crate::linalg::simd::{Kernel, Vector, dispatch};
use std::ops::Range;

/// How many values a vector has for each row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Depth {
    One = 1,
    Two = 2,
    Four = 4,
}

/// A [`Kernel`] that is also compiled once for each depth `K`.
pub(super) trait DeepKernel {
    fn run<V: Vector, const K: usize>(self);
}

struct AtDepth<T, const K: usize>(T);

impl<T: DeepKernel, const K: usize> Kernel for AtDepth<T, K> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        self.0.run::<V, K>();
    }
}

impl Depth {
    pub fn count(self) -> usize {
        self as usize
    }

    /// Where the values of some rows lie in a vector.
    pub(super) fn of(self, rows: &Range<usize>) -> Range<usize> {
        rows.start * self.count()..rows.end * self.count()
    }

    pub(super) fn dispatch<T: DeepKernel>(self, kernel: T) {
        match self {
            Self::One => dispatch(AtDepth::<T, 1>(kernel)),
            Self::Two => dispatch(AtDepth::<T, 2>(kernel)),
            Self::Four => dispatch(AtDepth::<T, 4>(kernel)),
        }
    }
}
