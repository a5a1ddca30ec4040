//! Tells the pressures from the velocities.

use super::{
    hints::Hints,
    inspection::{FIXED, Inspection, PRESSURE, Role, VELOCITY},
    sample::sample,
};
use crate::{Error, Result};

/// A difference between the two fields' shares of rows that add up to zero, which tells the gradient for sure.
const CLEAR_LEAD: f64 = 0.25;

impl Inspection<'_> {
    pub(super) fn find_pressures(&self, hints: Hints) -> Result<Vec<bool>> {
        let (ranks, rows) = (self.halo.ranks, 0..self.matrix.len());
        let select = |test: &dyn Fn(usize) -> bool| rows.clone().map(test).collect::<Vec<bool>>();
        let is_used = |marks: &[bool]| ranks.any(marks.iter().zip(&self.is_coupled).any(|(&a, &b)| a && b));
        let has_no_diagonal = || {
            let diagonal = &self.diagonal;
            self.workers.tabulate(rows.len(), |row| diagonal[row] == 0.0)
        };
        let given = hints.pressures.map_or_else(has_no_diagonal, <[bool]>::to_vec);
        if is_used(&given)? {
            return Ok(given);
        }
        if ranks.any(hints.pressures.is_some())? {
            return Err(Error::Input("the matrix is no saddle point: no given pressure couples to a velocity".into()));
        }

        // A stabilised or penalised matrix: try each field, each component, each sign, then the tiny diagonals.
        let field = |row: usize| hints.fields.map_or(0, |fields| fields[row] as usize);
        let fields = ranks.max(rows.clone().map(|row| field(row) + 1).max().unwrap_or(0))?;
        let components = ranks.max(hints.block_size)?;
        let tiny = self.gap_in_diagonal()?;
        let candidates = (0..fields)
            .rev()
            .map(|wanted| select(&|row| field(row) == wanted))
            .chain((0..components).rev().map(|c| select(&|row| self.halo.global(row) as usize % components == c)))
            .chain([false, true].map(|is_positive| select(&|row| (self.diagonal[row] > 0.0) == is_positive)))
            .chain([select(&|row| self.diagonal[row].abs() < tiny)]);
        for candidate in candidates {
            if self.is_saddle_point(&candidate)? {
                return Ok(candidate);
            }
        }
        // Its constraints may all be void, as in a channel one periodic voxel long, or all its rows fixed.
        if ranks.any(given.contains(&true))? || !ranks.any(self.is_coupled.contains(&true))? {
            return Ok(given);
        }
        Err(Error::Input(
            "the matrix is no saddle point, or its pressures cannot be told from its velocities: no diagonal entry is \
             zero and no field acts as a constraint. Name the pressures with PCPLMMSetPressures, or \
             plmm_set_pressures without PETSc"
                .into(),
        ))
    }

    /// A magnitude inside the widest gap among the coupled rows' diagonal entries.
    fn gap_in_diagonal(&self) -> Result<f64> {
        let mut counts = vec![0; 2048];
        for (diagonal, _) in self.diagonal.iter().zip(&self.is_coupled).filter(|&(_, &is_coupled)| is_coupled) {
            counts[(diagonal.abs().to_bits() >> 52) as usize] = 1;
        }
        let counts = self.halo.ranks.sum_each(counts)?;
        let exponents: Vec<u64> = (0..).zip(counts).filter(|&(_, count)| count > 0).map(|(bits, _)| bits).collect();
        let widest = exponents.windows(2).max_by_key(|pair| pair[1] - pair[0]);
        Ok(widest.map_or(0.0, |pair| f64::from_bits(pair[1] << 52)))
    }

    /// Whether eliminating the other rows adds to these rows' diagonals, where a definite matrix would subtract. No
    /// scaling of rows or columns changes that. It holds for both fields, of which the pressures are usually the fewer.
    fn is_saddle_point(&self, is_pressure: &[bool]) -> Result<bool> {
        let roles = self.roles(is_pressure)?;
        let count = |role: Role| roles[..self.matrix.len()].iter().filter(|&&other| other == role).count();
        let [pressures, velocities] = self.halo.ranks.sum([count(PRESSURE), count(VELOCITY)])?;
        // Equal-order elements keep their pressures on the walls, and in narrow pores those outnumber the velocities.
        // A gradient still vanishes on a constant, where the divergence beside a wall does not.
        let mut are_pressures = pressures < velocities;
        if pressures.max(velocities) < 2 * pressures.min(velocities) {
            let lead = self.cancelling_share(&roles, VELOCITY)? - self.cancelling_share(&roles, PRESSURE)?;
            are_pressures = if lead.abs() > CLEAR_LEAD { lead > 0.0 } else { are_pressures };
        }
        if !are_pressures {
            return Ok(false);
        }
        let coupling = self.coupling(&roles)?;
        let rows = sample(&self.halo.layout).filter(|&row| roles[row] == PRESSURE);
        // A pressure in a corner may have no velocity at all, and tells nothing.
        let signs: Vec<f64> =
            rows.map(|row| coupling(row).product * self.diagonal[row]).filter(|&sign| sign != 0.0).collect();
        let [constraints, all] =
            self.halo.ranks.sum([signs.iter().filter(|&&sign| sign < 0.0).count(), signs.len()])?;
        Ok(4 * constraints > 3 * all)
    }

    /// The part of the rows of one role whose entries for the other field add up to zero.
    fn cancelling_share(&self, roles: &[Role], role: Role) -> Result<f64> {
        let rows = || sample(&self.halo.layout).filter(|&row| roles[row] == role);
        let cancels = |&row: &usize| {
            let is_other =
                |&(column, _): &(usize, f64)| ![role, FIXED].contains(&roles[self.halo.local(column as u32)]);
            let values = || self.matrix.entries(row).filter(is_other).map(|(_, value)| value);
            values().sum::<f64>().abs() < 1e-6 * values().map(f64::abs).sum::<f64>()
        };
        let [cancelling, all] = self.halo.ranks.sum([rows().filter(cancels).count(), rows().count()])?;
        Ok(cancelling as f64 / all.max(1) as f64)
    }
}
