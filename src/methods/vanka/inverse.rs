//! Inverts one box's dense matrix, in single precision. With faer's LU in its place, a 3D solve takes 50% longer.

use super::tile::{PANEL, Tile};
use crate::linalg::{
    simd::{BATCH, Batch, Kernel, LANES, SingleVector, Vector, dispatch},
    sparse::grow,
};
use std::{array::from_fn, ops::Range};

/// Scaled matrices have pivots near one, so a pivot this small is a rounded zero.
const TINY_PIVOT: f32 = 1e-4;

/// A square matrix, column by column. Its size is padded to whole panels with zeros.
#[derive(Default)]
pub(super) struct Dense {
    columns: usize,
    /// The batches in a column.
    height: usize,
    /// After the matrix comes a spare column.
    batches: Vec<Batch>,
}

impl Dense {
    pub fn reset(&mut self, size: usize) {
        (self.columns, self.height) = (size.next_multiple_of(PANEL), size.div_ceil(BATCH));
        self.batches.clear();
        grow(&mut self.batches, (self.columns + 1) * self.height);
    }

    /// From one column's start to the next.
    #[inline]
    pub fn stride(&self) -> usize {
        self.height * BATCH
    }

    /// The entries from the start of a row. The last one is spare.
    #[inline]
    pub fn row(&mut self, row: usize) -> &mut [f32] {
        &mut bytemuck::cast_slice_mut(&mut self.batches)[row..]
    }

    /// Takes Gauss-Jordan steps down the diagonal, and appends some `rows` of the inverse to `tiles`, band by band.
    /// An unknown with no pivot, as the last pressure of a sealed box, is pinned.
    pub fn invert(&mut self, rows: Range<usize>, tiles: &mut Vec<Tile>) {
        dispatch(Inversion { matrix: self, rows, tiles });
    }
}

struct Inversion<'a> {
    matrix: &'a mut Dense,
    rows: Range<usize>,
    tiles: &'a mut Vec<Tile>,
}

impl Kernel for Inversion<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { matrix, rows, tiles } = self;
        // With a constant height, the loops over a column need no checks.
        match matrix.height {
            1 => invert::<V::Single>(matrix, 1),
            2 => invert::<V::Single>(matrix, 2),
            3 => invert::<V::Single>(matrix, 3),
            height => invert::<V::Single>(matrix, height),
        }
        let (entries, stride) = (bytemuck::cast_slice::<_, f32>(&matrix.batches), matrix.stride());
        for first in rows.step_by(LANES) {
            for panel in (0..matrix.columns).step_by(PANEL) {
                // The last band runs on into the next column, in lanes that are never used.
                let column = |part: usize| &entries[(panel + part) * stride + first..].as_chunks().0[0];
                tiles.push(Tile::new::<V>(from_fn(column)));
            }
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn invert<S: SingleVector>(Dense { columns, batches, .. }: &mut Dense, height: usize) {
    let (matrix, zero) = (&mut batches[..*columns * height], S::splat(0.0));
    for first in (0..*columns).step_by(PANEL) {
        let (band, group) = (first / BATCH, first % BATCH / PANEL);
        let (before, rest) = matrix.split_at_mut(first * height);
        let (panel, after) = rest.split_at_mut(PANEL * height);
        let block = pinned_inverse(from_fn(|step| panel[step * height + band].0.as_chunks().0[group]));
        // The panel becomes the change that its steps make to its unit vectors. Other columns get multiples of it.
        for part in 0..height {
            let given: [S; PANEL] = from_fn(|step| S::load(&panel[step * height + part]));
            for step in 0..PANEL {
                let mut image = zero;
                for other in 0..PANEL {
                    image = image.minus_product(given[other], S::splat(block[step][other]));
                }
                panel[step * height + part] = image.batch();
            }
        }
        for step in 0..PANEL {
            let change: [f32; PANEL] = from_fn(|row| block[step][row] - f32::from(row == step));
            panel[step * height + band].0.as_chunks_mut().0[group] = change;
        }
        // A batch of rows at a time, so that the panel's stay in registers. The band has the factors, so it goes last.
        for part in (band + 1..height).chain(0..=band) {
            let mut losses = [zero; PANEL];
            for step in 0..PANEL {
                losses[step] = zero.minus_product(S::load(&panel[step * height + part]), S::splat(1.0));
            }
            for others in [&mut *before, &mut *after] {
                for column in others.chunks_exact_mut(height) {
                    let (mut sum, factors) = (S::load(&column[part]), &column[band].0.as_chunks::<PANEL>().0[group]);
                    for step in 0..PANEL {
                        sum = sum.minus_product(losses[step], S::splat(factors[step]));
                    }
                    column[part] = sum.batch();
                }
            }
        }
        // With the unit vectors added, the panel has its own result.
        for step in 0..PANEL {
            panel[step * height + band].0.as_chunks_mut().0[group] = block[step];
        }
    }
}

/// The inverse of a panel's block on the diagonal, column by column. An unknown with no pivot gets zeros in its row and
/// in its column.
#[inline(always)]
fn pinned_inverse(mut block: [[f32; PANEL]; PANEL]) -> [[f32; PANEL]; PANEL] {
    for step in 0..PANEL {
        let pivot = std::mem::replace(&mut block[step][step], -1.0);
        let reciprocal = if pivot.abs() > TINY_PIVOT { 1.0 / pivot } else { 0.0 };
        let image = block[step].map(|entry| -entry * reciprocal);
        for column in &mut block {
            let factor = std::mem::take(&mut column[step]);
            *column = from_fn(|row| column[row] + factor * image[row]);
        }
        block[step] = image;
    }
    block
}
