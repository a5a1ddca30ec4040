//! Identity rows: boundary values, solid cells and pinned pressures. They are solved first, and exactly.

use super::fields::{FIXED, Fields};
use crate::{
    Result,
    linalg::sparse::Rows,
    parallel::{Operator, Workers},
};
use bytemuck::zeroed_vec;

/// This rank's fixed rows, and one over their diagonals.
#[derive(Default)]
pub(crate) struct FixedRows(Vec<(u32, f64)>);

impl FixedRows {
    pub fn new(fields: &Fields) -> Self {
        let rows = (0..fields.halo.owned()).filter(|&row| fields.roles[row] == FIXED);
        Self(rows.map(|row| (row as u32, fields.scales[row][0])).collect())
    }

    /// Sets the fixed entries of `x`, and leaves the others.
    pub fn solve(&self, residual: &[f64], x: &mut [f64]) {
        self.0.iter().for_each(|&(row, inverse)| x[row as usize] = residual[row as usize] * inverse);
    }
}

/// Moves the fixed unknowns to the right-hand side, for a method that ignores their columns.
pub(crate) struct Lifting {
    fixed: FixedRows,
    /// The residual once the fixed rows are solved, if other rows read them.
    remainder: Option<Vec<f64>>,
}

impl Lifting {
    pub fn new(matrix: &Rows, fields: &Fields) -> Result<Self> {
        let Fields { halo, roles, .. } = fields;
        let is_fixed = |(column, value): (usize, f64)| value != 0.0 && roles[halo.local(column as u32)] == FIXED;
        let reads_fixed = |row: usize| roles[row] != FIXED && matrix.entries(row).any(is_fixed);
        let is_needed = halo.ranks.any(roles.contains(&FIXED) && (0..matrix.len()).any(reads_fixed))?;
        Ok(Self { fixed: FixedRows::new(fields), remainder: is_needed.then(|| zeroed_vec(matrix.len())) })
    }

    /// Sets the fixed entries of `x`, and lets `solve` set the others from the residual that those leave.
    pub fn solve(
        &mut self,
        matrix: &dyn Operator,
        residual: &[f64],
        x: &mut [f64],
        workers: &Workers,
        solve: impl FnOnce(&[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        if let Some(remainder) = &mut self.remainder {
            x.fill(0.0);
            self.fixed.solve(residual, x);
            matrix.multiply(x, remainder)?;
            workers.update(remainder, |row, product| *product = residual[row] - *product);
        }
        solve(self.remainder.as_deref().unwrap_or(residual), x)?;
        self.fixed.solve(residual, x);
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.remainder.as_deref().map_or(0, size_of_val)
    }
}
