//! The product of [`dense`](super::dense) in single precision, which doubles its speed on large fronts.
//! Two bands share each batch of the left operand.

use super::dense::Left;
use crate::linalg::simd::{Batch, LANES, Line, SingleVector, Vector};
use std::ops::Range;

/// As [`super::dense::subtract_product`].
#[inline(always)]
pub(super) fn subtract_product<V: Vector, const OVERWRITE: bool>(
    target: &mut [Line],
    start: impl Fn(usize) -> usize,
    bands: Range<usize>,
    Left { values: left, stride, first }: Left<Batch>,
    right: &[[f32; LANES]],
) {
    let mut pairs = (bands.start - first) / 2..(bands.end - first).div_ceil(2);
    let mut products = [[Batch::default(); LANES]; 3];
    while !pairs.is_empty() {
        let left = &left[pairs.start * stride..];
        let count = if V::MANY_REGISTERS && pairs.len() >= 3 && pairs.len() != 4 {
            tile::<V::Single, 3, 8>(&mut products, 0, left, stride, right)
        } else if V::MANY_REGISTERS && pairs.len() >= 2 {
            tile::<V::Single, 2, 8>(&mut products, 0, left, stride, right)
        } else if V::MANY_REGISTERS {
            tile::<V::Single, 1, 8>(&mut products, 0, left, stride, right)
        } else if V::FEW_REGISTERS {
            for first in (0..LANES).step_by(2) {
                tile::<V::Single, 1, 2>(&mut products, first, left, stride, right);
            }
            1
        } else {
            tile::<V::Single, 1, 4>(&mut products, 0, left, stride, right);
            tile::<V::Single, 1, 4>(&mut products, 4, left, stride, right)
        };
        let top = first + 2 * pairs.start;
        for band in top.max(bands.start)..bands.end.min(top + 2 * count) {
            let (batches, half) = (&products[(band - top) / 2], (band - top) % 2);
            for (line, batch) in target[start(band)..][..LANES].iter_mut().zip(batches) {
                let change = V::widen(&batch.0.as_chunks().0[half]);
                line.0 = if OVERWRITE { change } else { V::load(&line.0).plus_product(change, V::splat(1.0)) }.lanes();
            }
        }
        pairs.start += count;
    }
}

/// The negated part of the product that fits in registers. Returns the pairs of bands that it covers.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn tile<S: SingleVector, const PAIRS: usize, const COLUMNS: usize>(
    products: &mut [[Batch; LANES]; 3],
    first: usize,
    left: &[Batch],
    stride: usize,
    right: &[[f32; LANES]],
) -> usize {
    let (mut sums, mut lefts) = ([[S::splat(0.0); COLUMNS]; PAIRS], [left; PAIRS]);
    for pair in 0..PAIRS {
        lefts[pair] = &left[pair * stride..][..right.len()];
    }
    for step in 0..right.len() {
        // In this order the sums, the batches and one factor fit in the registers.
        let mut batches = [S::splat(0.0); PAIRS];
        for pair in 0..PAIRS {
            batches[pair] = S::load(&lefts[pair][step]);
        }
        for column in 0..COLUMNS {
            let factor = S::splat(right[step][first + column]);
            for pair in 0..PAIRS {
                sums[pair][column] = sums[pair][column].minus_product(batches[pair], factor);
            }
        }
    }
    for pair in 0..PAIRS {
        for column in 0..COLUMNS {
            products[pair][first + column] = sums[pair][column].batch();
        }
    }
    PAIRS
}
