//! Dense kernels on fronts, the small dense matrices in which a sparse factorisation does its arithmetic.
//!
//! A front is stored in bands of `LANES` rows, each band one line per column. That is the layout which a matrix
//! product would pack its operands into, so the many small fronts of a pore need no packing.
//! With faer's product on these bands, a 3D solve with `pores` takes 15% longer.

use crate::linalg::simd::{LANES, Line, Selection, Vector};
use std::ops::Range;

/// Scaled matrices have pivots near one, so a pivot this small is a rounded zero.
pub(super) const TINY_PIVOT: f64 = 1e-9;

/// What takes the place of a pivot that is too small. Its size balances the change to the matrix against the growth
/// of the rounding errors of single precision.
pub(super) const PERTURBED_PIVOT: f64 = 1e-4;

/// Where a band starts in a lower triangle, whose bands end with their diagonal block.
#[inline(always)]
pub(super) fn triangle_start(band: usize) -> usize {
    LANES * band * (band + 1) / 2
}

/// The left operand of a product: the bands from `first` on, each `stride` columns long.
pub(super) struct Left<'a, T> {
    pub values: &'a [T],
    pub stride: usize,
    pub first: usize,
}

/// Subtracts `left` `right`ᵀ from `LANES` columns of each of `bands`, which is updated from `target[start(band)]` on.
/// `right` is one band, and matches the first columns of `left`.
#[inline(always)]
pub(super) fn subtract_product<V: Vector, const OVERWRITE: bool>(
    target: &mut [Line],
    start: impl Fn(usize) -> usize,
    mut bands: Range<usize>,
    Left { values: left, stride, first }: Left<Line>,
    right: &[Line],
) {
    while !bands.is_empty() {
        let (band, left) = (bands.start, &left[(bands.start - first) * stride..]);
        bands.start += if V::MANY_REGISTERS && bands.len() >= 3 && bands.len() != 4 {
            let starts = [start(band), start(band + 1), start(band + 2)];
            tile::<V, 3, 8, OVERWRITE>(target, starts, 0, left, stride, right)
        } else if V::MANY_REGISTERS && bands.len() >= 2 {
            tile::<V, 2, 8, OVERWRITE>(target, [start(band), start(band + 1)], 0, left, stride, right)
        } else if V::MANY_REGISTERS {
            tile::<V, 1, 8, OVERWRITE>(target, [start(band)], 0, left, stride, right)
        } else if V::FEW_REGISTERS {
            for first in (0..LANES).step_by(2) {
                tile::<V, 1, 2, OVERWRITE>(target, [start(band)], first, left, stride, right);
            }
            1
        } else {
            tile::<V, 1, 4, OVERWRITE>(target, [start(band)], 0, left, stride, right);
            tile::<V, 1, 4, OVERWRITE>(target, [start(band)], 4, left, stride, right)
        };
    }
}

/// The part of the product that fits in registers. Returns the bands that it covers.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn tile<V: Vector, const BANDS: usize, const COLUMNS: usize, const OVERWRITE: bool>(
    target: &mut [Line],
    starts: [usize; BANDS],
    first: usize,
    left: &[Line],
    stride: usize,
    right: &[Line],
) -> usize {
    let mut sums = [[V::splat(0.0); COLUMNS]; BANDS];
    let mut lefts = [right; BANDS];
    for band in 0..BANDS {
        lefts[band] = &left[band * stride..][..right.len()];
        if !OVERWRITE {
            let before = &target[starts[band] + first..][..COLUMNS];
            for column in 0..COLUMNS {
                sums[band][column] = V::load(&before[column].0);
            }
        }
    }
    for step in 0..right.len() {
        let mut lines = [V::splat(0.0); BANDS];
        for band in 0..BANDS {
            lines[band] = V::load(&lefts[band][step].0);
        }
        for column in 0..COLUMNS {
            let factor = V::splat(right[step].0[first + column]);
            for band in 0..BANDS {
                sums[band][column] = sums[band][column].minus_product(lines[band], factor);
            }
        }
    }
    for band in 0..BANDS {
        let after = &mut target[starts[band] + first..][..COLUMNS];
        for column in 0..COLUMNS {
            after[column].0 = sums[band][column].lanes();
        }
    }
    BANDS
}

/// Inverts the block of rows and columns `first..` in place, by Gauss-Jordan steps down the diagonal.
/// A pivot under `floor` is perturbed (Li and Demmel 1998). If the last is tiny and `may_be_singular`, its unknown is
/// pinned to zero. Returns the smallest magnitude of the other pivots, or zero if one is not finite.
#[inline(always)]
#[allow(clippy::needless_range_loop)]
pub(super) fn invert<V: Vector>(block: &mut [Line; LANES], first: usize, floor: f64, may_be_singular: bool) -> f64 {
    let mut smallest = f64::INFINITY;
    for step in first..LANES {
        let pivot = &mut block[step].0[step];
        let reciprocal = if may_be_singular && step == LANES - 1 && pivot.abs() <= TINY_PIVOT {
            0.0
        } else {
            smallest = smallest.min(if pivot.is_finite() { pivot.abs() } else { 0.0 });
            if pivot.abs() < floor {
                // A rounded zero has no sign to keep. It is taken for a pressure's, whose pivots are negative.
                *pivot = if *pivot > TINY_PIVOT { PERTURBED_PIVOT } else { -PERTURBED_PIVOT };
            }
            1.0 / *pivot
        };
        // Subtracting one from the pivot lets a single update also scale the pivot's own row.
        let unit = V::load(&UNITS[LANES - 1 - step..].as_chunks().0[0]);
        let column = V::load(&block[step].0).minus_product(unit, V::splat(1.0));
        for other in first..LANES {
            let factor = V::splat(block[other].0[step] * reciprocal);
            block[other].0 = V::load(&block[other].0).minus_product(column, factor).lanes();
        }
        block[step].0 = unit.minus_product(column, V::splat(reciprocal)).lanes();
        if reciprocal == 0.0 {
            block.iter_mut().for_each(|line| line.0[step] = 0.0);
        }
    }
    smallest
}

/// Each window of `LANES` of these is a unit vector.
static UNITS: [f64; 2 * LANES - 1] = [0., 0., 0., 0., 0., 0., 0., 1., 0., 0., 0., 0., 0., 0., 0.];

/// Adds the `columns` of a child's lower triangle to a front. Its row and column `i` go to `places[i] - shift`,
/// and the front's band `b` starts at `target[start(b)]`.
#[inline(always)]
pub(super) fn extend_add<V: Vector>(
    target: &mut [Line],
    start: impl Fn(usize) -> usize,
    child: &[Line],
    places: &[u32],
    shift: usize,
    columns: Range<usize>,
) {
    let mut row = columns.start;
    while row < places.len() && !columns.is_empty() {
        let (band, first_band) = ((places[row] as usize - shift) / LANES, row / LANES);
        let mut selection = Selection::default();
        while row < places.len() && (places[row] as usize - shift) / LANES == band {
            let lane = places[row] as usize % LANES;
            selection.sources[lane] = (row - first_band * LANES) as i64;
            selection.mask |= 1 << lane;
            row += 1;
        }
        // This also carries stray values to above the diagonal, where nothing reads them.
        let reach = columns.start..columns.end.min(row);
        let first = &child[triangle_start(first_band)..][reach.clone()];
        let second = &child[triangle_start((row - 1) / LANES)..][reach.clone()];
        let target = &mut target[start(band)..];
        for ((&place, first), second) in places[reach].iter().zip(first).zip(second) {
            V::add_selected(&mut target[place as usize - shift], &selection, first, second);
        }
    }
}
