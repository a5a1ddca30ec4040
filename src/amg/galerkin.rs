//! The coarse matrix Pᵀ A P.

use super::{
    draft::Shape,
    interpolation::{Entry, WIDTH, Weights},
    matrix::{PackedMatrix, PackedRow, View},
    row::Row,
    transpose::Transpose,
};
use crate::{
    Result,
    linalg::{simd::prefetch, sums::Sums},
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

/// What a thread needs for one coarse row.
struct Scratch<'a> {
    /// The fine rows that it sums, and the row of Pᵀ A that they give.
    members: Vec<PackedRow<'a>>,
    reached: Row,
    /// Over the fine columns, and over the coarse ones.
    sums: [Sums; 2],
}

impl<'a> Galerkin<'a> {
    pub fn product(&self, ranks: &dyn Collective, workers: &Workers, width: usize) -> Result<PackedMatrix> {
        let (layout, owned) = (self.layout, self.layout.owned.len());
        let make = || Scratch {
            sums: [self.prolongation.len(), self.restriction.rows.max(1)].map(Sums::new),
            members: Vec::new(),
            reached: Row::default(),
        };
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
    fn write_row(&self, index: usize, row: &mut Row, scratch: &mut Scratch<'a>) -> f64 {
        let (Scratch { members, reached, sums: [fine, coarse] }, weights) = (scratch, self.restriction.row(index));
        // A row's members lie in many cache lines, which arrive sooner if all are asked for at once.
        members.clear();
        members.extend(weights.iter().map(|entry| self.matrix.row(entry.column as usize)).inspect(PackedRow::prefetch));
        let mut gross = 0.0;
        fine.adding(members.iter().map(|member| member.entries().len() + 1).sum(), |fine| {
            for (member, &Entry { column: own, value: weight }) in members.iter().zip(weights) {
                let (weight, mut diagonal) = (f64::from(weight), member.sum());
                for (column, value) in member.entries() {
                    fine.add(column, weight * value);
                    diagonal -= value;
                }
                fine.add(own as usize, weight * diagonal);
                gross += weight * weight * diagonal;
            }
        });
        let sums = fine.drain().inspect(|&(column, _)| prefetch(self.prolongation, column as isize));
        reached.cleared().extend_if(sums.map(|(column, sum)| (column as u32, sum, sum.to_bits() != 0)));
        coarse.adding(WIDTH * reached.entries().len(), |coarse| {
            for &(between, sum) in reached.entries() {
                let weights = self.prolongation[between as usize];
                coarse.add_together(weights.map(|Entry { column, value }| (column, sum * f64::from(value))));
            }
        });
        row.take_sums(coarse, index, &self.layout.owned, self.ghosts);
        gross
    }
}
