//! The prolongation from the aggregates, its transpose, and the coarse matrix that they give.

use super::{
    aggregation::Aggregates,
    galerkin::Galerkin,
    ghosts::Ghosts,
    interpolation::{Entry, Weights, interpolate},
    matrix::Matrix,
    restriction::Restriction,
};
use crate::{
    Result,
    parallel::{Collective, IndexSet, Layout, Workers},
    simd::prefetch,
};
use bytemuck::zeroed_vec;

/// How far ahead of their use rows are fetched.
const LOOKAHEAD: isize = 64;

/// Coarse unknowns count the owned ones, then the ghosts.
pub(super) struct Transfer {
    prolongation: Vec<Weights>,
    restriction: Restriction,
    ghosts: Ghosts,
}

impl Transfer {
    /// The transfer to `aggregates`, and the Galerkin matrix on them.
    pub fn new(
        (ranks, workers): (&dyn Collective, &Workers),
        matrix: &Matrix,
        Aggregates { of_row: mut aggregates, layout }: Aggregates,
    ) -> Result<(Self, Matrix)> {
        let (rows, fine, ghost_rows) = (aggregates.len(), &matrix.columns, &matrix.ghosts.indices.items);
        let owner = |row: u32| fine.owner(row);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(aggregates[fine.local(row)]))?;
        aggregates.extend(of_ghosts.items);
        let mut prolongation = zeroed_vec::<Weights>(aggregates.len());
        interpolate(matrix.view(), &aggregates, &mut prolongation[..rows], workers);
        drop(aggregates);
        let of_ghosts = ranks.look_up(ghost_rows, owner, |row, list| list.push(prolongation[fine.local(row)]))?;
        prolongation[rows..].copy_from_slice(&of_ghosts.items);

        let numbering = localise(ranks, &layout, &mut prolongation);
        let restriction = Restriction::new(&prolongation[..rows], layout.owned.len() + numbering.items.len(), workers);
        let ghosts = &numbering.items;
        let factors = Galerkin {
            restriction: &restriction,
            matrix: matrix.view(),
            prolongation: &prolongation,
            layout: &layout,
            ghosts,
        };
        let coarse = factors.product((ranks, workers), (2 * matrix.width() + 32).min(64))?;
        prolongation.truncate(rows);
        Ok((Self { prolongation, restriction, ghosts: Ghosts::new(ranks, &layout, numbering)? }, coarse))
    }

    pub fn restrict(&mut self, residual: &[f64], coarse: &mut [f64], workers: &Workers) -> Result<()> {
        self.restriction.multiply(0, (residual, coarse), workers);
        self.restriction.multiply(coarse.len(), (residual, &mut self.ghosts.values), workers);
        self.ghosts.add_back(coarse)
    }

    /// Adds `gain` times the prolongation of `coarse` to `x`.
    pub fn prolong(&mut self, coarse: &[f64], gain: f64, x: &mut [f64], workers: &Workers) -> Result<()> {
        let (prolongation, ghosts) = (&self.prolongation, self.ghosts.fetch(coarse)?);
        let term = |&Entry { column, value }: &Entry| {
            let ghost = || ghosts.get(column as usize - coarse.len()).copied().unwrap_or(0.0);
            f64::from(value) * coarse.get(column as usize).copied().unwrap_or_else(ghost)
        };
        workers.update(x, |row, x| {
            prefetch(prolongation, row as isize + LOOKAHEAD);
            let [a, b, c, d] = &prolongation[row];
            *x += gain * ((term(a) + term(b)) + (term(c) + term(d)));
        });
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.prolongation[..]) + self.restriction.bytes() + self.ghosts.bytes()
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
