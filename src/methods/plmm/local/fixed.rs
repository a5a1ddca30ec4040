//! The fixed unknowns, and their effect on a patch's residual.

use super::{matrix::PatchMatrix, patch::Patch};
use crate::{Result, linalg::sparse::Rows, saddle::FixedRows};

#[derive(Default)]
pub(crate) struct Fixed {
    pub rows: FixedRows,
    /// The patch's rows that have fixed columns, and those columns' effect.
    coupled: Vec<u32>,
    columns: Rows<'static>,
}

impl Fixed {
    pub fn set_columns(&mut self, system: &PatchMatrix) {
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
}
