//! The prolongation from the aggregates, its transpose, and the coarse matrix that they give.

use super::{
    aggregation::Aggregates,
    galerkin::Galerkin,
    interpolation::{Entry, Weights, interpolate},
    lumped::{Lumped, lump},
    matrix::PackedMatrix,
    restriction::Restriction,
    transpose::Transpose,
};
use crate::{
    Result,
    parallel::{Collective, IndexSet, Layout, Workers},
};

pub(super) struct Transfer {
    prolongation: PackedMatrix,
    restriction: Restriction,
}

impl Transfer {
    /// The transfer to `aggregates`, and the matrix on them: Galerkin's, unless `lumping` gives a strong coupling's share.
    pub fn new(
        ranks: &dyn Collective,
        workers: &Workers,
        matrix: &PackedMatrix,
        Aggregates { of_row: mut aggregates, layout }: Aggregates,
        lumping: Option<f64>,
    ) -> Result<(Self, PackedMatrix)> {
        let (fine, ghost_rows) = (&matrix.columns, &matrix.ghosts.indices.items);
        let owner = |row: u32| fine.owner(row);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(aggregates[fine.local(row)]))?;
        aggregates.extend(of_ghosts.items);

        let (layout, view) = (&layout, matrix.view());
        let (packed, coarse) = if let Some(strength) = lumping {
            let keep = |row: usize, weights: &Weights| lump(aggregates[row], weights, layout);
            let (packed, mut lumps) = interpolate(ranks, workers, matrix, (&aggregates, layout), keep)?;
            drop(aggregates);
            let (members, ghosts) = &complete(ranks, workers, matrix, layout, &mut lumps)?;
            let lumped = Lumped { members, matrix: view, lumps: &lumps, layout, ghosts, strength };
            (packed, lumped.matrix(ranks, workers, 3 * matrix.width())?)
        } else {
            let (packed, mut weights) =
                interpolate(ranks, workers, matrix, (&aggregates, layout), |_, weights| *weights)?;
            drop(aggregates);
            let (restriction, ghosts) = &complete(ranks, workers, matrix, layout, &mut weights)?;
            let factors = Galerkin { restriction, matrix: view, prolongation: &weights, layout, ghosts };
            (packed, factors.product(ranks, workers, (2 * matrix.width() + 32).min(64))?)
        };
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
        self.prolongation.multiply(coarse, x, workers, move |_, x, product| update(x, product))
    }

    pub fn bytes(&self) -> usize {
        self.prolongation.bytes() + self.restriction.bytes()
    }
}

/// Gives `weights` the rows of the matrix's ghosts, and local columns. Returns the transpose of its owned rows, and the
/// aggregates that are ghosts.
fn complete<const N: usize>(
    ranks: &dyn Collective,
    workers: &Workers,
    matrix: &PackedMatrix,
    layout: &Layout,
    weights: &mut [[Entry; N]],
) -> Result<(Transpose, Vec<u32>)> {
    let (rows, fine, ghost_rows) = (matrix.rows(), &matrix.columns, &matrix.ghosts.indices.items);
    let of_ghosts =
        ranks.look_up(ghost_rows, |row| fine.owner(row), |row, list| list.push(weights[fine.local(row)]))?;
    weights[rows..].copy_from_slice(&of_ghosts.items);
    let ghosts = localise(ranks, layout, weights).items;
    Ok((Transpose::new(&weights[..rows], layout.owned.len() + ghosts.len(), workers), ghosts))
}

/// Turns global aggregates into local ones, and returns the ghosts among them.
fn localise<const N: usize>(ranks: &dyn Collective, layout: &Layout, prolongation: &mut [[Entry; N]]) -> IndexSet {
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
