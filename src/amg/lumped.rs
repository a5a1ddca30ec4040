//! A stand-in for the Galerkin matrix, for diffusion between walls. It has a third of the entries, and takes a fraction
//! of the time to build.
//!
//! Each fine row is lumped into one aggregate, at the *height* t that the prolongation gives a constant there. The
//! couplings are those of such blocks, scaled down to the slope that smoothing gives them. The row sums hold the energy
//! tᵀA t of a constant, as Galerkin's do, since in a pore that drag decides the smooth error.

use super::{
    draft::Shape,
    interpolation::{Entry, Weights},
    matrix::PackedMatrix,
    row::Row,
    transpose::Transpose,
    view::{IndexedRows, View},
};
use crate::{
    Result,
    linalg::{sparse::NONE, sums::Sums},
    parallel::{Collective, Layout, Workers},
};
use std::hint::select_unpredictable;

/// The factors on a weak coupling and on a strong one, whose jump smoothing spreads over about three cells.
const SLOPES: [f32; 2] = [1.0, 1.0 / 3.0];

/// A row's part of a link's energy: all of it, or half if the other row is lumped too.
const SHARES: [f32; 2] = [1.0, 0.5];

/// A fine row's aggregate and its height, which is zero if it has none.
pub(super) type Lump = [Entry; 1];

/// The lump of a row with these `weights`. One that is in no aggregate joins that of its largest weight, if this rank
/// has it.
#[inline(always)]
pub(super) fn lump(aggregate: u32, weights: &Weights, layout: &Layout) -> Lump {
    let column = select_unpredictable(aggregate == NONE, weights[0].column, aggregate);
    let height = weights.iter().map(|weight| weight.value).sum();
    let is_kept = layout.owned.contains(&column) & (height > 0.0);
    [select_unpredictable(is_kept, Entry { column, value: height }, Entry::default())]
}

/// Coarse unknowns count those that `layout` gives this rank, then `ghosts`.
pub(super) struct Lumped<'a> {
    pub members: &'a Transpose,
    pub matrix: View<'a>,
    /// One for each column of the matrix, its ghosts included.
    pub lumps: &'a [Lump],
    pub layout: &'a Layout,
    pub ghosts: &'a [u32],
    /// A coupling is strong if it has this part of its row's strongest.
    pub strength: f64,
}

impl Lumped<'_> {
    pub fn matrix(&self, ranks: &dyn Collective, workers: &Workers, width: usize) -> Result<PackedMatrix> {
        let shape = Shape { rows: self.layout.owned.len(), columns: self.layout, is_square: true, width };
        let (matrix, make) = (&self.matrix.indexed(workers), || Sums::new(self.members.rows.max(1), workers.count()));
        PackedMatrix::new(ranks, workers, shape, make, |index, row, sums| self.write_row(matrix, index, row, sums))
    }

    fn write_row(&self, matrix: &IndexedRows, index: usize, row: &mut Row, sums: &mut Sums) {
        let (members, mut energy) = (self.members.row(index), 0.0);
        let (lumps, strength) = (self.lumps, self.strength as f32);
        let mut adder = sums.adder(matrix.prefetch(members.iter().map(|entry| entry.column)));
        for &Entry { column: own, value: height } in members {
            let member = matrix.row(own);
            // As integers, the bits of negative numbers rise with their size, and lie above all others.
            let strongest = member.singles().fold(0, |most, (_, value)| value.to_bits().max(most));
            let (strong, mut links) = (strength * f32::from_bits(strongest).min(0.0), 0.0);
            for (column, value) in member.singles() {
                let [Entry { column: aggregate, value: other }] = lumps[column];
                links += value * (other - height).powi(2) * SHARES[usize::from(other > 0.0)];
                adder.add(aggregate as usize, (value * height * other * SLOPES[usize::from(value < strong)]).into());
            }
            energy += member.sum() * f64::from(height * height) - f64::from(links);
        }
        drop(adder);
        row.take_sums(sums, index, &self.layout.owned, self.ghosts);
        row.diagonal = energy - row.entries().iter().map(|(_, value)| value).sum::<f64>();
    }
}
