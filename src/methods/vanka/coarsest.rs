//! The last level, which every rank factors.

use crate::{
    Error, Result,
    linalg::{
        factor::Direct,
        sparse::{DisjointSets, Rows, RowsBuilder},
    },
    memory::Budget,
    parallel::{Collective, Layout, Replica, Serial, Workers},
    saddle::{FIXED, Fields, Hints, NEGLIGIBLE, PRESSURE, Role, VELOCITY},
};
use std::mem::take;

/// A scaled matrix this near its transpose is symmetric, as far as its single-precision factor can tell.
const ASYMMETRY: f64 = 1e-8;

pub(super) struct CoarsestSolver {
    pub system: Coarsest,
    replica: Replica,
}

/// Factoring takes one thread, so it waits until the others have the finest level's boxes to build.
pub(super) enum Coarsest {
    Gathered { matrix: Rows<'static>, is_pressure: Vec<bool> },
    Factored(Direct<f32>),
}

impl CoarsestSolver {
    /// Gathers the matrix of which this rank has `rows`.
    pub fn new(ranks: &dyn Collective, rows: Rows<'static>, is_pressure: &[bool]) -> Result<Self> {
        let replica = Replica::new(ranks, &Layout::new(ranks, rows.len())?)?;
        let matrix = ranks.gather_rows(rows)?;
        let marks = ranks.gather(&is_pressure.iter().map(|&mark| u8::from(mark)).collect::<Vec<u8>>())?;
        let is_pressure = marks.into_iter().map(|mark| mark != 0).collect();
        Ok(Self { system: Coarsest::Gathered { matrix, is_pressure }, replica })
    }

    pub fn len(&self) -> usize {
        self.replica.whole.len()
    }

    pub fn solve(&mut self, rhs: &[f64], x: &mut [f64]) -> Result<()> {
        let Coarsest::Factored(direct) = &mut self.system else {
            return Err(Error::Internal("the last level of boxes is not factored".into()));
        };
        direct.solve(self.replica.gather(rhs)?);
        x.copy_from_slice(&self.replica.whole[self.replica.owned.clone()]);
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        let factor = if let Coarsest::Factored(direct) = &self.system { direct.bytes() } else { 0 };
        factor + size_of_val(&self.replica.whole[..])
    }
}

impl Coarsest {
    pub fn factor(&mut self, budget: &Budget) -> Result<()> {
        let Self::Gathered { matrix, is_pressure: pressures } = self else { return Ok(()) };
        let (size, matrix, workers) = (matrix.len(), take(matrix), &Workers::default());
        let hints = Hints { pressures: Some(pressures), ..Hints::default() };
        // With no face, every box is sealed, and there is nothing to solve for.
        let fields = pressures.contains(&false).then(|| Fields::new(&Serial, workers, &matrix, hints)).transpose()?;
        let (mut roles, mut scales) =
            fields.map_or_else(|| (vec![FIXED; size], vec![[0.0; 2]; size]), |all| (all.roles, all.scales));
        pin_closed_clusters(&matrix, &mut roles);
        scales.iter_mut().zip(&roles).filter(|&(_, &role)| role == FIXED).for_each(|(scales, _)| *scales = [0.0; 2]);

        let mut scaled = RowsBuilder::with_capacity(size, matrix.columns.len());
        for row in 0..size {
            let entries = matrix.entries(row).map(|(at, value)| (at, value * scales[row][0] * scales[at][1]));
            let entries = entries.filter(|entry| entry.1.abs() > NEGLIGIBLE);
            scaled.push(entries.chain((roles[row] == FIXED).then_some((row, 1.0))));
        }
        let (matrix, is_pressure) = (scaled.finish(), roles.iter().map(|&role| role == PRESSURE).collect::<Vec<_>>());
        *self = Self::Factored(Direct::saddle_point(&matrix, &is_pressure, &scales, ASYMMETRY, budget)?);
        Ok(())
    }
}

/// Fixes one pressure in each cluster of cells that has no open side.
fn pin_closed_clusters(matrix: &Rows, roles: &mut [Role]) {
    // The outside is the first item, so that it is the root of all that it reaches.
    let mut clusters = DisjointSets::new(matrix.len() + 1);
    for face in (0..matrix.len()).filter(|&row| roles[row] == VELOCITY) {
        let mut cells = matrix.row(face).0.iter().filter(|&&column| roles[column as usize] == PRESSURE);
        let [first, second] = [cells.next(), cells.next()].map(|cell| cell.map_or(0, |cell| cell + 1));
        clusters.join(first, second);
    }
    for (role, cell) in roles.iter_mut().zip(1..) {
        if *role == PRESSURE && clusters.root(cell) == cell {
            *role = FIXED;
        }
    }
}
