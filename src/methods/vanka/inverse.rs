//! Inverts one box's dense matrix, in single precision. With faer's LU in its place, a 3D solve takes 50% longer.

use crate::linalg::{
    simd::{BATCH, Batch, Kernel, LANES, SingleVector, Vector, dispatch},
    sparse::grow,
};
use half::f16;
use std::ops::Range;

/// Pivots that update the other columns in one pass.
pub(super) const PANEL: usize = 4;

/// Scaled matrices have pivots near one, so a pivot this small is a rounded zero.
const TINY_PIVOT: f32 = 1e-4;

/// A band of rows of a panel.
pub(super) type Tile = [[f16; LANES]; PANEL];

/// A square matrix, column by column. Its size is padded to whole panels with zeros.
#[derive(Default)]
pub(super) struct Dense {
    columns: usize,
    /// The batches in a column.
    height: usize,
    /// After the matrix comes a panel of spare columns.
    batches: Vec<Batch>,
}

impl Dense {
    pub fn reset(&mut self, size: usize) {
        (self.columns, self.height) = (size.next_multiple_of(PANEL), size.div_ceil(BATCH));
        self.batches.clear();
        grow(&mut self.batches, (self.columns + PANEL) * self.height);
    }

    /// The entries from the start of a row, and the stride between the row's own. The last one is spare.
    #[inline]
    pub fn row(&mut self, row: usize) -> (&mut [f32], usize) {
        (&mut bytemuck::cast_slice_mut(&mut self.batches)[row..], self.height * BATCH)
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
        // With a constant height, a column stays in registers.
        match matrix.height {
            1 => invert::<V::Single>(matrix, 1),
            2 => invert::<V::Single>(matrix, 2),
            3 => invert::<V::Single>(matrix, 3),
            height => invert::<V::Single>(matrix, height),
        }
        let (entries, stride) = (bytemuck::cast_slice::<_, f32>(&matrix.batches), matrix.height * BATCH);
        for first in rows.step_by(LANES) {
            for panel in (0..matrix.columns).step_by(PANEL) {
                let mut tile = Tile::default();
                for (halves, column) in tile.iter_mut().zip(panel..) {
                    // The last band runs on into the next column, in lanes that are never used.
                    *halves = V::to_f16(&entries[column * stride + first..].as_chunks().0[0]);
                }
                tiles.push(tile);
            }
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop)]
fn invert<S: SingleVector>(Dense { columns, batches, .. }: &mut Dense, height: usize) {
    let (matrix, spare) = batches.split_at_mut(*columns * height);
    let spare = &mut spare[..PANEL * height];
    for first in (0..*columns).step_by(PANEL) {
        let (band, top) = (first / BATCH, first % BATCH);
        let panel = &mut matrix[first * height..][..PANEL * height];
        for step in 0..PANEL {
            let (lane, unit) = (top + step, S::load(&UNITS[top + step]));
            let pivot = panel[step * height + band].0[lane];
            let reciprocal = if pivot.abs() > TINY_PIVOT { 1.0 / pivot } else { 0.0 };
            // With one taken from the pivot, and a unit column in its place, one update does all of the step.
            let mut factors = [reciprocal; PANEL];
            for other in (0..PANEL).filter(|&other| other != step) {
                factors[other] *= panel[other * height + band].0[lane];
            }
            for part in 0..height {
                let (here, zero) = (S::splat(f32::from(part == band)), S::splat(0.0));
                let pivots = S::load(&panel[step * height + part]).minus_product(unit, here);
                panel[step * height + part] =
                    zero.minus_product(unit, S::splat(-f32::from((part == band) & (reciprocal != 0.0)))).batch();
                for other in 0..PANEL {
                    let batch = &mut panel[other * height + part];
                    *batch = S::load(batch).minus_product(pivots, S::splat(factors[other])).batch();
                }
            }
            if reciprocal == 0.0 {
                (0..PANEL).for_each(|other| panel[other * height + band].0[lane] = 0.0);
            }
        }
        // The panel now holds what the steps do to its unit vectors, and the other columns get the difference.
        for step in 0..PANEL {
            for part in 0..height {
                let (image, unit) = (S::load(&panel[step * height + part]), S::load(&UNITS[top + step]));
                let unit = S::splat(0.0).minus_product(unit, S::splat(-f32::from(part == band)));
                spare[step * height + part] = unit.minus_product(image, S::splat(1.0)).batch();
            }
        }
        let (before, rest) = matrix.split_at_mut(first * height);
        for others in [before, &mut rest[PANEL * height..]] {
            for column in others.chunks_exact_mut(height) {
                let mut factors = [S::splat(0.0); PANEL];
                for step in 0..PANEL {
                    factors[step] = S::splat(column[band].0[top + step]);
                }
                for part in 0..height {
                    let mut sum = S::load(&column[part]);
                    for step in 0..PANEL {
                        sum = sum.minus_product(S::load(&spare[step * height + part]), factors[step]);
                    }
                    column[part] = sum.batch();
                }
            }
        }
    }
}

static UNITS: [Batch; BATCH] = {
    let (mut units, mut lane) = ([Batch([0.0; BATCH]); BATCH], 0);
    while lane < BATCH {
        units[lane].0[lane] = 1.0;
        lane += 1;
    }
    units
};
