//! The coarse matrix Pᵀ A P.

use super::{
    draft::Shape,
    interpolation::{Entry, WIDTH, Weights},
    matrix::PackedMatrix,
    row::Row,
    transpose::Transpose,
    view::{IndexedRows, View},
};
use crate::{
    Result,
    linalg::{
        simd::{Kernel, Vector, dispatch, prefetch},
        sparse::grow,
        sums::Sums,
    },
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
struct Scratch {
    /// Over the fine columns, and over the coarse ones.
    sums: [Sums; 2],
    /// The weights of each fine column that the row of Pᵀ A reaches, times its entry there.
    terms: Vec<([u32; WIDTH], [f64; WIDTH])>,
}

impl Galerkin<'_> {
    pub fn product(&self, ranks: &dyn Collective, workers: &Workers, width: usize) -> Result<PackedMatrix> {
        let (layout, owned) = (self.layout, self.layout.owned.len());
        let make = || Scratch {
            sums: [self.matrix.columns(), self.restriction.rows.max(1)].map(|width| Sums::new(width, workers.count())),
            terms: Vec::new(),
        };
        let matrix = &self.matrix.indexed(workers);
        let write_row = |index: usize, row: &mut Row, scratch: &mut Scratch| {
            dispatch(CoarseRow { factors: self, matrix, index, row, scratch })
        };
        let (mut terms, mut row, mut sums) = (Vec::new(), Row::default(), make());
        for (ghost, &global) in self.ghosts.iter().enumerate() {
            write_row(owned + ghost, row.cleared(), &mut sums);
            let entries = row.entries().iter().copied().chain([(global, row.diagonal)]);
            terms.extend(entries.map(|(column, value)| (global, column, value)));
        }
        let received = ranks.sum_terms(layout, terms)?;
        let shape = Shape { rows: owned, columns: layout, is_square: true, width };
        PackedMatrix::new(ranks, workers, shape, make, |index, row, sums| {
            let gross = write_row(index, row, sums);
            for (column, value) in received.entries(index).map(|(column, value)| (column as u32, value)) {
                match row.entries_mut().iter_mut().find(|entry| entry.0 == column) {
                    Some(entry) => entry.1 += value,
                    None => row.add([(column, value)].into_iter(), layout.owned.start + index as u32),
                }
            }
            row.clear_sum_below(CANCELLED * gross);
        })
    }
}

/// Writes what this rank's rows add to a coarse row.
struct CoarseRow<'a> {
    factors: &'a Galerkin<'a>,
    matrix: &'a IndexedRows<'a>,
    index: usize,
    row: &'a mut Row,
    scratch: &'a mut Scratch,
}

impl Kernel for CoarseRow<'_> {
    /// The size that the diagonal has before any cancelling.
    type Output = f64;

    #[inline(always)]
    fn run<V: Vector>(self) -> f64 {
        let Self { factors, matrix, index, row, scratch: Scratch { sums: [fine, coarse], terms } } = self;
        let (members, prolongation, mut gross) = (factors.restriction.row(index), factors.prolongation, 0.0);
        let mut adder = fine.adder(matrix.prefetch(members.iter().map(|entry| entry.column)) + members.len());
        for &Entry { column: own, value: weight } in members {
            let member = matrix.row(own);
            let (weight, mut diagonal) = (f64::from(weight), member.sum());
            for (column, value) in member.entries() {
                prefetch(prolongation, column as isize);
                // SAFETY: the sums have all the matrix's columns, and each entry was counted.
                unsafe { adder.add_together([column as u32], [weight * value]) };
                diagonal -= value;
            }
            adder.add(own as usize, weight * diagonal);
            gross += weight * weight * diagonal;
        }
        drop(adder);

        // Reading all the weights before the first sum lets their cache misses overlap.
        let (reached, mut count) = (fine.drain(), 0);
        grow(terms, reached.len());
        let (terms, last) = (&mut terms[..], coarse.values.len() as u32 - 1);
        for (between, sum) in reached {
            let weights = prolongation[between];
            terms[count] =
                (weights.map(|entry| entry.column.min(last)), weights.map(|entry| sum * f64::from(entry.value)));
            count += usize::from((sum.to_bits() != 0) & (weights[0].value > 0.0));
        }
        let mut adder = coarse.adder(WIDTH * count);
        for &(columns, values) in &terms[..count] {
            // SAFETY: no column is beyond the last, and each term was counted.
            unsafe { adder.add_together(columns, values) };
        }
        drop(adder);
        row.take_sums(coarse, index, &factors.layout.owned, factors.ghosts);
        gross
    }
}
