//! The boxes' inverses in half precision, laid out so that shifts and a mask widen them. With the processor's own
//! conversions, a sweep takes a tenth longer.

use crate::linalg::simd::{LANES, Vector};
use half::f16;
use std::array::from_fn;

/// The columns of a tile, which are also the pivots that update the other columns in one pass.
pub(super) const PANEL: usize = 4;

/// Entries are stored times this. That keeps those from 8e-6 to 8,000, which is about one over the least pivot.
const GAIN: f32 = 8.0;

/// Widening keeps the bits of the exponent, whose bias is larger in a double. So an entry comes out too small by the
/// square of this, 2⁵⁰⁴.
const ROOT_OF_LOSS: f64 = {
    let exponent = (f64::MAX_EXP - f16::MAX_EXP) / 2;
    f64::from_bits(((exponent + f64::MAX_EXP - 1) as u64) << (f64::MANTISSA_DIGITS - 1))
};

/// A product makes up for both in two steps, so that nothing overflows: in the vector, and then in the result.
pub(super) const VECTOR_FACTOR: f64 = ROOT_OF_LOSS;
pub(super) const RESULT_FACTOR: f64 = ROOT_OF_LOSS / GAIN as f64;

/// A band of rows of a panel, with a word for each row.
#[derive(Clone, Copy)]
pub(super) struct Tile([u64; LANES]);

impl Tile {
    /// Subnormal halves become zero, since they would widen to subnormal doubles, which are slow.
    #[inline(always)]
    pub fn new<V: Vector>(columns: [&[f32; LANES]; PANEL]) -> Self {
        let mut words = [0; LANES];
        for (column, values) in columns.into_iter().enumerate() {
            let halves = V::to_f16(&from_fn(|row| GAIN * values[row])).map(f16::to_bits);
            let halves: [u16; LANES] =
                from_fn(|row| halves[row] * u16::from(halves[row] & f16::INFINITY.to_bits() != 0));
            words = from_fn(|row| words[row] | u64::from(halves[row]) << ((PANEL - 1 - column) as u32 * u16::BITS));
        }
        Self(words)
    }

    /// One of its columns, over [`VECTOR_FACTOR`] and [`RESULT_FACTOR`].
    #[inline(always)]
    pub fn column<V: Vector>(&self, column: usize) -> V {
        V::spread_half(&self.0, column as u32 * u16::BITS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::simd::Line;

    #[test]
    fn every_normal_half_comes_back_from_any_place_and_a_subnormal_one_as_zero() {
        let halves: Vec<f16> = (0..=u16::MAX).map(f16::from_bits).filter(|half| half.is_finite()).collect();
        let mut random = fastrand::Rng::with_seed(1);
        for (index, &half) in halves.iter().enumerate() {
            let mut columns = [(); PANEL].map(|()| from_fn(|_| random.choice(&halves).unwrap().to_f32()));
            let (column, row) = (index % PANEL, random.usize(..LANES));
            columns[column][row] = half.to_f32() / GAIN;
            let found = Tile::new::<Line>(columns.each_ref()).column::<Line>(column).0[row];
            assert!(!found.is_subnormal());
            assert_eq!(
                found * VECTOR_FACTOR * RESULT_FACTOR * f64::from(GAIN),
                if half.is_normal() { half.to_f64() } else { 0.0 }
            );
        }
    }
}
