//! Identity rows: boundary values, solid cells and pinned pressures. They are solved first, and exactly.

use super::patch::{Patch, System};
use crate::{
    Result,
    decompose::{FIXED, Fields},
    sparse::Rows,
};

#[derive(Default)]
pub(super) struct FixedRows {
    /// The host's fixed rows on this rank, and one over their diagonals.
    inverses: Vec<(u32, f64)>,
    /// The patch's rows that have fixed columns, and those columns' effect.
    coupled: Vec<u32>,
    columns: Rows<'static>,
}

impl FixedRows {
    pub fn new(fields: &Fields) -> Self {
        let rows = (0..fields.halo.owned()).filter(|&row| fields.roles[row] == FIXED);
        Self { inverses: rows.map(|row| (row as u32, fields.scales[row][0])).collect(), ..Self::default() }
    }

    pub fn set_columns(&mut self, system: &System) {
        (self.coupled, self.columns) = system.fixed_columns();
    }

    /// A host's residual on the patch, once the fixed unknowns have taken their values.
    pub fn remainder<'a>(&self, patch: &Patch, residual: &'a [f64], buffer: &'a mut Vec<f64>) -> Result<&'a [f64]> {
        if self.coupled.is_empty() {
            return patch.gather(residual, buffer);
        }
        if patch.is_distributed() {
            patch.gather(residual, buffer)?;
        } else {
            residual.clone_into(buffer);
        }
        for (index, &row) in self.coupled.iter().enumerate() {
            buffer[row as usize] -= self.columns.dot(index, buffer);
        }
        Ok(buffer)
    }

    pub fn solve(&self, residual: &[f64], x: &mut [f64]) {
        self.inverses.iter().for_each(|&(row, inverse)| x[row as usize] = residual[row as usize] * inverse);
    }
}
