//! Substitution for sixteen right-hand sides at once, in single precision. It serves the set-up only: an application
//! must be linear to double precision.

use super::{
    numeric::Numeric,
    solve::{panels, with_width},
    symbolic::Symbolic,
};
use crate::linalg::simd::{Batch, Kernel, LANES, SingleVector, Vector, dispatch};

impl Numeric<f32> {
    /// Overwrites the right-hand side in each lane of `x` with its solution, on the unknowns that are `needed`.
    pub fn solve_batch(&self, symbolic: &Symbolic, x: &mut [Batch], needed: &[bool]) {
        dispatch(SolveBatch { symbolic, factor: self, x, needed });
    }
}

struct SolveBatch<'a> {
    symbolic: &'a Symbolic,
    factor: &'a Numeric<f32>,
    x: &'a mut [Batch],
    needed: &'a [bool],
}

impl Kernel for SolveBatch<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { symbolic, factor, x, needed } = self;
        let (mut front, mut needed) = (Vec::with_capacity(symbolic.largest_front), needed.to_vec());
        let (mut inverses, mut lower) = (&factor.inverses[..], &factor.sides[0][..]);
        let (mut first, mut later_rows) = (0, &symbolic.rows[..]);
        for &supernode in &symbolic.supernodes {
            let (rows, rest) = later_rows.split_at(supernode.rows as usize);
            let end = first + supernode.pivots as usize;
            // Shape vectors are driven from the rim and read there, so much of the tree is idle in each sweep.
            needed[first] = needed[first..end].contains(&true);
            if let Some(&parent) = rows.first() {
                needed[parent as usize] |= needed[first];
            }
            if x[first..end].iter().all(|batch| batch.0.iter().fold(0, |bits, value| bits | value.to_bits()) == 0) {
                let (diagonal, below) = supernode.entries();
                (inverses, lower) = (&inverses[diagonal..], &lower[below..]);
            } else {
                list_front(&mut front, first, end, rows);
                for (start, width) in panels(supernode) {
                    let below = &front[start + width..];
                    with_width!(width, forward::<V::Single>(inverses, lower, x, first + start, below));
                    (inverses, lower) = (&inverses[width * width..], &lower[width * below.len()..]);
                }
            }
            (first, later_rows) = (end, rest);
        }

        let (mut end, mut earlier_rows) = (symbolic.lower_entries, &symbolic.rows[..]);
        for &supernode in symbolic.supernodes.iter().rev() {
            let (rest, rows) = earlier_rows.split_at(earlier_rows.len() - supernode.rows as usize);
            (first, earlier_rows) = (first - supernode.pivots as usize, rest);
            if !needed[first] {
                end -= supernode.entries().1;
                continue;
            }
            list_front(&mut front, first, first + supernode.pivots as usize, rows);
            for (start, width) in panels(supernode).rev() {
                let below = &front[start + width..];
                end -= width * below.len();
                with_width!(width, backward::<V::Single>(&factor.upper()[end..], x, first + start, below));
            }
        }
    }
}

#[inline(always)]
fn list_front(front: &mut Vec<u32>, first: usize, end: usize, rows: &[u32]) {
    front.clear();
    front.extend(first as u32..end as u32);
    front.extend_from_slice(rows);
}

/// The columns of a band of `rows` rows.
#[inline(always)]
fn band_columns<const WIDTH: usize>(values: &[f32], rows: usize) -> [&[f32]; WIDTH] {
    let mut columns = [values; WIDTH];
    for (index, column) in columns.iter_mut().enumerate() {
        *column = &values[index * rows..][..rows];
    }
    columns
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn forward<S: SingleVector, const WIDTH: usize>(
    inverse: &[f32],
    lower: &[f32],
    x: &mut [Batch],
    first: usize,
    below: &[u32],
) {
    let (mut pivots, inverse) = ([S::splat(0.0); WIDTH], band_columns::<WIDTH>(inverse, WIDTH));
    for column in 0..WIDTH {
        pivots[column] = S::load(&x[first + column]);
    }
    for row in 0..WIDTH {
        let mut sum = S::splat(0.0);
        for column in 0..WIDTH {
            sum = sum.minus_product(S::splat(-inverse[column][row]), pivots[column]);
        }
        x[first + row] = sum.batch();
    }
    for (band, rows) in below.chunks(LANES).enumerate() {
        let columns = band_columns::<WIDTH>(&lower[band * LANES * WIDTH..], rows.len());
        for (lane, &row) in rows.iter().enumerate() {
            let mut sum = S::load(&x[row as usize]);
            for column in 0..WIDTH {
                sum = sum.minus_product(S::splat(columns[column][lane]), pivots[column]);
            }
            x[row as usize] = sum.batch();
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn backward<S: SingleVector, const WIDTH: usize>(upper: &[f32], x: &mut [Batch], first: usize, below: &[u32]) {
    let mut sums = [S::splat(0.0); WIDTH];
    for column in 0..WIDTH {
        sums[column] = S::load(&x[first + column]);
    }
    for (band, rows) in below.chunks(LANES).enumerate() {
        let columns = band_columns::<WIDTH>(&upper[band * LANES * WIDTH..], rows.len());
        for (lane, &row) in rows.iter().enumerate() {
            let value = S::load(&x[row as usize]);
            for column in 0..WIDTH {
                sums[column] = sums[column].minus_product(S::splat(columns[column][lane]), value);
            }
        }
    }
    for column in 0..WIDTH {
        x[first + column] = sums[column].batch();
    }
}
