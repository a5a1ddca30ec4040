//! The multipliers of the bands of a front that are being worked on, as the left operand of its products.

use super::{dense, single};
use crate::linalg::{
    simd::{Batch, LANES, Line, Vector},
    sparse::grow,
};
use std::ops::Range;

#[derive(Default)]
pub(super) struct Multipliers {
    /// The first band, and the columns in use out of `columns.end`.
    first: usize,
    columns: Range<usize>,
    is_single: bool,
    doubles: Vec<Line>,
    singles: Vec<Batch>,
    /// The right operand, rounded.
    right_singles: Vec<[f32; LANES]>,
}

impl Multipliers {
    #[inline(always)]
    pub fn reset(&mut self, bands: &Range<usize>, columns: Range<usize>, is_single: bool) {
        if is_single {
            grow(&mut self.singles, bands.len().div_ceil(2) * columns.end);
        } else {
            grow(&mut self.doubles, bands.len() * columns.end);
        }
        (self.first, self.columns, self.is_single) = (bands.start, columns, is_single);
    }

    /// Keeps the panel from column `offset` of one band.
    #[inline(always)]
    pub fn store<V: Vector>(&mut self, band: usize, offset: usize, panel: &[V; LANES]) {
        let (band, width) = (band - self.first, self.columns.end);
        if self.is_single {
            for (batch, line) in self.singles[band / 2 * width + offset..][..LANES].iter_mut().zip(panel) {
                batch.0.as_chunks_mut().0[band % 2] = line.narrow();
            }
        } else {
            for (line, vector) in self.doubles[band * width + offset..][..LANES].iter_mut().zip(panel) {
                line.0 = vector.lanes();
            }
        }
    }

    /// Subtracts the product with the transpose of one band, `right`, from `LANES` columns of each of `bands`, from
    /// `target[start(band)]` on. The product is as deep as that band is long.
    #[inline(always)]
    pub fn subtract<V: Vector, const OVERWRITE: bool>(
        &mut self,
        target: &mut [Line],
        start: impl Fn(usize) -> usize,
        bands: Range<usize>,
        right: &[Line],
    ) {
        let (padding, stride, first) = (self.columns.start, self.columns.end, self.first);
        let right = &right[padding..];
        if self.is_single {
            self.right_singles.resize(right.len(), [0.0; LANES]);
            for (values, line) in self.right_singles.iter_mut().zip(right) {
                *values = V::load(&line.0).narrow();
            }
            let left = dense::Left { values: &self.singles[padding..], stride, first };
            single::subtract_product::<V, OVERWRITE>(target, start, bands, left, &self.right_singles);
        } else {
            let left = dense::Left { values: &self.doubles[padding..], stride, first };
            dense::subtract_product::<V, OVERWRITE>(target, start, bands, left, right);
        }
    }
}
