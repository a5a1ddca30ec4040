//! Identity rows: boundary values, solid cells and pinned pressures. They are solved first, and exactly.

use super::{fields::Fields, inspection::FIXED};
use crate::{
    Result,
    linalg::sparse::{Rows, RowsBuilder},
    memory::zeros,
    parallel::{Ghosts, IndexSet, Workers},
};

/// This rank's fixed rows, and one over their diagonals.
#[derive(Default)]
pub(crate) struct FixedRows(Vec<(u32, f64)>);

impl FixedRows {
    pub fn new(fields: &Fields) -> Self {
        let candidates = if fields.roles.contains(&FIXED) { fields.halo.owned() } else { 0 };
        let rows = (0..candidates).filter(|&row| fields.roles[row] == FIXED);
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
    /// `None` if no other row reads a fixed one.
    columns: Option<FixedColumns>,
}

struct FixedColumns {
    /// The residual in the fixed rows that others read.
    read: Ghosts,
    /// Those other rows, and their entries over the fixed rows' diagonals, by position in `read`.
    rows: Vec<u32>,
    entries: Rows<'static>,
    remainder: Vec<f64>,
}

impl Lifting {
    pub fn new(matrix: &Rows, fields: &Fields) -> Result<Self> {
        let Fields { halo, roles, scales, .. } = fields;
        let fixed_entries = |row: usize| {
            let entries = matrix.entries(row).map(|(column, value)| (halo.local(column as u32), value));
            entries.filter(|&(column, value)| roles[column] == FIXED && value != 0.0)
        };
        let reads_fixed = |&row: &u32| roles[row as usize] != FIXED && fixed_entries(row as usize).next().is_some();
        let candidates = if roles.contains(&FIXED) { matrix.len() as u32 } else { 0 };
        let (fixed, rows) = (FixedRows::new(fields), (0..candidates).filter(reads_fixed).collect::<Vec<u32>>());
        if !halo.ranks.any(!rows.is_empty())? {
            return Ok(Self { fixed, columns: None });
        }
        let read =
            IndexSet::new(rows.iter().flat_map(|&row| fixed_entries(row as usize)).map(|(at, _)| halo.global(at)));
        let mut entries = RowsBuilder::default();
        for &row in &rows {
            entries.push(
                fixed_entries(row as usize).map(|(at, value)| (read.locate(halo.global(at)), value * scales[at][0])),
            );
        }
        let (read, remainder) = (Ghosts::new(halo.ranks, &halo.layout, read)?, zeros(matrix.len()));
        Ok(Self { fixed, columns: Some(FixedColumns { read, rows, entries: entries.finish(), remainder }) })
    }

    /// Sets the fixed entries of `x`, and lets `solve` set the others from the residual that those leave.
    pub fn solve(
        &mut self,
        residual: &[f64],
        x: &mut [f64],
        workers: &Workers,
        solve: impl FnOnce(&[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        match &mut self.columns {
            Some(FixedColumns { read, rows, entries, remainder }) => {
                let read = read.fetch(residual, workers)?;
                remainder.copy_from_slice(residual);
                rows.iter().enumerate().for_each(|(index, &row)| remainder[row as usize] -= entries.dot(index, read));
                solve(remainder, x)?;
            }
            None => solve(residual, x)?,
        }
        self.fixed.solve(residual, x);
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.columns.as_ref().map_or(0, |columns| columns.entries.bytes() + 8 * columns.remainder.len())
    }
}
