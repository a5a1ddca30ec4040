//! Plain arrays as vectors, which the compiler vectorises for the target's baseline.

use super::vector::{Batch, LANES, Line, SingleVector, TINY, Vector};
use half::f16;

impl SingleVector for Batch {
    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}

impl Vector for Line {
    type Single = Batch;

    #[inline(always)]
    fn widen(values: &[f32; LANES]) -> Self {
        Self(values.map(f64::from))
    }

    #[inline(always)]
    fn widen_half(values: &[f16; LANES]) -> Self {
        Self(values.map(f64::from))
    }

    #[inline(always)]
    fn narrow(self) -> [f32; LANES] {
        self.0.map(|value| if value.abs() < TINY { 0.0 } else { value as f32 })
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] + a.0[lane] * b.0[lane]))
    }

    #[inline(always)]
    fn minus_product(self, a: Self, b: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] - a.0[lane] * b.0[lane]))
    }
}
