//! Corrects the permeability of a solve that stopped early, with its residual. `stokes::gcr` has the reason.

use super::{measurement::AxisSolve, passage::Mesh};
use crate::{Result, linalg::gmres::dot, memory::zeroed};

impl Mesh<'_> {
    /// Corrects the last of `solves`, which left `residual`. `flows` are the solutions so far, along the first `axes`.
    ///
    /// Entry `i` of column `j` gains xᵢᵀrⱼ, which serves the entry across the tensor's diagonal too. Collective.
    pub fn correct(
        &self,
        solves: &mut [AxisSolve],
        axes: &[usize],
        flows: &[Vec<f64>],
        residual: &[f64],
    ) -> Result<()> {
        let (domain, Some((last, earlier))) = (&self.grid.domain, solves.split_last_mut()) else { return Ok(()) };
        let (Some(column), own) = (&mut last.column, axes[earlier.len()]) else { return Ok(()) };
        let mut rhs = zeroed(residual.len())?;
        self.grid.write_rhs(&self.load(own), &mut rhs);
        for (&axis, x) in axes.iter().zip(flows) {
            let parts = self.sample.workers.map_ranges(x.len(), |rows| {
                [&rhs[rows.clone()], &residual[rows.clone()]].map(|vector| dot(vector, &x[rows.clone()]))
            });
            let mut works = [0, 1].map(|which| parts.iter().map(|part| part[which]).sum::<f64>());
            self.grid.ranks.add_up(&mut works)?;
            let per_work = domain.length(axis) * domain.length(own) / domain.volume() / self.refine.pow(2) as f64;
            if axis == own {
                // Until the flow conserves mass, bᵀx is not the mean of what enters and what leaves.
                column[axis] = per_work * works[0];
            }
            column[axis] += per_work * works[1];
        }
        // What an iterate moves along a blocked axis is only its error.
        (0..3).filter(|axis| !axes.contains(axis)).for_each(|axis| column[axis] = 0.0);
        for (&axis, solve) in axes.iter().zip(earlier) {
            solve.column.iter_mut().for_each(|other| other[own] = column[axis]);
        }
        Ok(())
    }
}
