//! The prolongation from the aggregates, its transpose, and the coarse matrix that they give.

use super::{
    aggregation::Aggregates,
    draft::Shape,
    galerkin::Galerkin,
    interpolation::{Entry, WIDTH, Weights, interpolate},
    matrix::PackedMatrix,
    restriction::Restriction,
    row::Row,
    transpose::Transpose,
};
use crate::{
    Result,
    memory::zeros,
    parallel::{Collective, IndexSet, Layout, Workers},
};

pub(super) struct Transfer {
    prolongation: PackedMatrix,
    restriction: Restriction,
}

impl Transfer {
    /// The transfer to `aggregates`, and the Galerkin matrix on them.
    pub fn new(
        ranks: &dyn Collective,
        workers: &Workers,
        matrix: &PackedMatrix,
        Aggregates { of_row: mut aggregates, layout }: Aggregates,
    ) -> Result<(Self, PackedMatrix)> {
        let (rows, fine, ghost_rows) = (aggregates.len(), &matrix.columns, &matrix.ghosts.indices.items);
        let owner = |row: u32| fine.owner(row);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(aggregates[fine.local(row)]))?;
        aggregates.extend(of_ghosts.items);
        let mut prolongation = zeros::<Weights>(aggregates.len());
        interpolate(matrix.view(), &aggregates, &mut prolongation[..rows], workers);
        drop(aggregates);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(prolongation[fine.local(row)]))?;
        prolongation[rows..].copy_from_slice(&of_ghosts.items);

        let write = |index: usize, row: &mut Row, (): &mut ()| {
            let entries = prolongation[index].iter();
            row.extend_if(entries.map(|&Entry { column, value }| (column, value.into(), value > 0.0)));
        };
        let shape = Shape { rows, columns: &layout, is_square: false, width: WIDTH };
        let packed = PackedMatrix::new(ranks, workers, shape, || (), write)?.at_depth(ranks, matrix.depth)?;

        let numbering = localise(ranks, &layout, &mut prolongation);
        let restriction = Transpose::new(&prolongation[..rows], layout.owned.len() + numbering.items.len(), workers);
        let ghosts = &numbering.items;
        let factors = Galerkin {
            restriction: &restriction,
            matrix: matrix.view(),
            prolongation: &prolongation,
            layout: &layout,
            ghosts,
        };
        let coarse = factors.product(ranks, workers, (2 * matrix.width() + 32).min(64))?;
        Ok((Self { restriction: Restriction::new(&packed), prolongation: packed }, coarse))
    }

    pub fn restrict(&mut self, fine: &[f64], coarse: &mut [f64], workers: &Workers) -> Result<()> {
        self.restriction.multiply(&mut self.prolongation, fine, coarse, workers)
    }

    /// Calls `update` with each entry of `x` and the prolongation of `coarse` there.
    pub fn prolong(
        &mut self,
        coarse: &[f64],
        x: &mut [f64],
        workers: &Workers,
        update: impl Fn(&mut f64, f64) + Sync,
    ) -> Result<()> {
        self.prolongation.multiply(coarse, x, workers, |_, x, product| update(x, product))
    }

    pub fn bytes(&self) -> usize {
        self.prolongation.bytes() + self.restriction.bytes()
    }
}

/// Turns global aggregates into local ones, and returns the ghosts among them.
fn localise(ranks: &dyn Collective, layout: &Layout, prolongation: &mut [Weights]) -> IndexSet {
    if ranks.size() == 1 {
        return IndexSet::default();
    }
    let columns = prolongation.iter().flatten().filter(|entry| entry.value > 0.0).map(|entry| entry.column);
    let ghosts: Vec<u32> = columns.filter(|column| !layout.owned.contains(column)).collect();
    let ghosts = IndexSet::new(ghosts.iter().copied());
    for Entry { column, .. } in prolongation.iter_mut().filter(|row| row[0].value > 0.0).flatten() {
        let is_owned = layout.owned.contains(column);
        *column = if is_owned { layout.local(*column) } else { layout.owned.len() + ghosts.locate(*column) } as u32;
    }
    ghosts
}
