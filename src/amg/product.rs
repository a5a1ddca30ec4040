//! The square matrix `left` diag(`weights`) `right`, such as a divergence times a gradient.

use super::{draft::Shape, ellpack::LOOKAHEAD, matrix::PackedMatrix, row::Row};
use crate::{
    Result,
    linalg::{simd::prefetch, sparse::Rows, sums::Sums},
    parallel::{Collective, IndexSet, Workers},
};

/// A row sum within this part of the diagonal is what the factors' rounding has left of a zero.
const ROUNDED_SUM: f64 = 1e-4;

/// The same for the host's own rounding, which may be that of single precision.
const HOSTS_ROUNDED_SUM: f64 = 1e-6;

pub(crate) struct Product<'a> {
    pub left: &'a PackedMatrix,
    pub weights: &'a [f32],
    pub right: &'a PackedMatrix,
}

impl Product<'_> {
    /// The product of stencils that overlap only on the diagonal, with rows of about `width` entries.
    pub fn compact(&self, ranks: &dyn Collective, workers: &Workers, width: usize) -> Result<PackedMatrix> {
        let (outer, inner, weights) = (self.left.view(), self.right.view(), self.weights);
        let (remote, shape) = (self.remote_rows(ranks)?, self.shape(width));
        let remote = &remote;
        let write = move |index: usize, row: &mut Row, (): &mut ()| {
            for (between, factor) in outer.entries(index) {
                if let Some(ghost) = between.checked_sub(weights.len()) {
                    row.extend_if(remote.entries(ghost).map(|(at, value)| (at as u32, factor * value, true)));
                } else {
                    let factor = factor * f64::from(weights[between]);
                    prefetch(inner.strips(between), LOOKAHEAD);
                    row.extend_if(inner.entries(between).map(|(at, value)| (inner.global(at), factor * value, true)));
                }
            }
            row.sum_diagonal(shape.columns.owned.start + index as u32);
            row.clear_sum_below(HOSTS_ROUNDED_SUM * row.diagonal.abs());
        };
        PackedMatrix::new(ranks, workers, shape, || (), write)
    }

    /// The product of any stencils, with `term` applied to each of its terms, plus this rank's rows of `addend`.
    pub fn wide(
        &self,
        ranks: &dyn Collective,
        workers: &Workers,
        term: impl Fn(f64) -> f64 + Sync,
        addend: &Rows,
    ) -> Result<PackedMatrix> {
        let (outer, inner, weights) = (self.left.view(), self.right.view(), self.weights);
        let (remote, shape) = (self.remote_rows(ranks)?, self.shape(self.left.width()));
        let (owned, count) = (&shape.columns.owned, shape.rows);
        let columns = self.right.ghosts.indices.items.iter().chain(&*remote.columns).chain(&*addend.columns);
        let ghosts = IndexSet::new(columns.copied().filter(|column| !owned.contains(column)));
        let local = |column: u32| match column.wrapping_sub(owned.start) as usize {
            offset if offset < count => offset,
            _ => count + ghosts.locate(column),
        };
        let write = |index: usize, row: &mut Row, sums: &mut Sums| {
            for (between, factor) in outer.entries(index).filter(|&(_, factor)| factor != 0.0) {
                if let Some(ghost) = between.checked_sub(weights.len()) {
                    sums.add(1.0, remote.entries(ghost).map(|(at, value)| (local(at as u32), term(factor * value))));
                } else {
                    let factor = factor * f64::from(weights[between]);
                    let renumbered = |at: usize| if at < count { at } else { local(inner.global(at)) };
                    sums.add(1.0, inner.entries(between).map(|(at, value)| (renumbered(at), term(factor * value))));
                }
            }
            let (diagonal, added) = (sums.values[index], addend.row(index).1.iter().sum::<f64>());
            sums.add(1.0, addend.entries(index).map(|(at, value)| (local(at as u32), value)));
            row.take_sums(sums, index, owned, &ghosts.items);
            let sum = row.sum() - added;
            row.diagonal -= if sum.abs() < ROUNDED_SUM * diagonal.abs() { sum } else { 0.0 };
            row.clear_sum_below(HOSTS_ROUNDED_SUM * row.diagonal.abs());
        };
        let make = || Sums::new((count + ghosts.items.len()).max(1), workers.count());
        PackedMatrix::new(ranks, workers, shape, make, write)
    }

    fn shape(&self, width: usize) -> Shape<'_> {
        Shape { rows: self.left.rows(), columns: &self.right.columns, is_square: true, width }
    }

    /// The weighted rows of `right` that other ranks hold and `left` reads, with global columns.
    fn remote_rows(&self, ranks: &dyn Collective) -> Result<Rows<'static>> {
        let (middle, inner) = (&self.left.columns, self.right.view());
        let weighted = |row: u32| {
            let (row, weight) = (middle.local(row), f64::from(self.weights[middle.local(row)]));
            inner.entries(row).map(move |(column, value)| (inner.global(column) as usize, weight * value))
        };
        ranks.fetch_rows(&self.left.ghosts.indices.items, |row| middle.owner(row), weighted)
    }
}
