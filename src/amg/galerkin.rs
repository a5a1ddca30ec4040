//! The coarse matrix Pᵀ A P.

use super::{
    draft::Shape,
    interpolation::{Entry, Weights},
    matrix::{PackedMatrix, View},
    row::Row,
    slab::interleaved,
    sums::Sums,
    transpose::Transpose,
};
use crate::{
    Result,
    linalg::simd::prefetch,
    parallel::{Collective, Layout, Workers},
};

/// A row sum that cancels to this part of its terms is a rounded zero. Made exact, it lets the last level recognise a
/// closed sample, and leaves a sealed pore's last row empty. Any larger one may be all that ties a pore to the
/// inlet through a tight material.
const CANCELLED: f64 = 1e-12;

/// The three factors. Coarse unknowns count those that `layout` gives this rank, then `ghosts`.
pub(super) struct Galerkin<'a> {
    pub restriction: &'a Transpose,
    pub matrix: View<'a>,
    /// A row for each column of the matrix, its ghosts included.
    pub prolongation: &'a [Weights],
    pub layout: &'a Layout,
    pub ghosts: &'a [u32],
}

impl Galerkin<'_> {
    pub fn product(&self, ranks: &dyn Collective, workers: &Workers, width: usize) -> Result<PackedMatrix> {
        let (layout, owned) = (self.layout, self.layout.owned.len());
        let make = || [self.prolongation.len(), self.restriction.rows.max(1)].map(Sums::new);
        let (mut terms, mut row, mut sums) = (Vec::new(), Row::default(), make());
        for (ghost, &global) in self.ghosts.iter().enumerate() {
            self.write_row(owned + ghost, row.cleared(), &mut sums);
            let entries = row.entries().iter().copied().chain([(global, row.diagonal)]);
            terms.extend(entries.map(|(column, value)| (global, column, value)));
        }
        let received = ranks.sum_terms(layout, terms)?;
        let shape = Shape { rows: owned, columns: layout, is_square: true, width };
        PackedMatrix::new(ranks, workers, shape, make, |index, row, sums| {
            let gross = self.write_row(index, row, sums);
            for (column, value) in received.entries(index).map(|(column, value)| (column as u32, value)) {
                match row.entries_mut().iter_mut().find(|entry| entry.0 == column) {
                    Some(entry) => entry.1 += value,
                    None => row.add([(column, value)].into_iter(), layout.owned.start + index as u32),
                }
            }
            row.clear_sum_below(CANCELLED * gross);
        })
    }

    /// Writes what this rank's rows add to a coarse row. Returns the size that its diagonal has before any cancelling.
    fn write_row(&self, index: usize, row: &mut Row, [fine, coarse]: &mut [Sums; 2]) -> f64 {
        // A row's members lie in many cache lines, which arrive sooner if all are asked for at once.
        let next = interleaved(interleaved(index, self.restriction.rows) + 1, self.restriction.rows)
            .min(self.restriction.rows - 1);
        self.restriction.row(next).iter().for_each(|entry| self.matrix.prefetch_row(entry.column as usize));
        let mut gross = 0.0;
        for &Entry { column: member, value } in self.restriction.row(index) {
            let (member, weight) = (member as usize, f64::from(value));
            let mut diagonal = self.matrix.sum(member);
            fine.add(weight, self.matrix.entries(member).inspect(|(_, value)| diagonal -= value));
            fine.add(weight, [(member, diagonal)].into_iter());
            gross += weight * weight * diagonal;
        }
        for (member, sum) in fine.drain(|member| prefetch(self.prolongation, member as isize)) {
            coarse.add(sum, self.prolongation[member].iter().map(|entry| (entry.column as usize, entry.value.into())));
        }
        let owned = &self.layout.owned;
        let global = |at: usize| at.checked_sub(owned.len()).map_or(owned.start + at as u32, |at| self.ghosts[at]);
        row.diagonal = std::mem::take(&mut coarse.values[index]);
        row.extend_if(coarse.drain(|_| {}).map(|(column, value)| (global(column), value, value != 0.0)));
        gross
    }
}
