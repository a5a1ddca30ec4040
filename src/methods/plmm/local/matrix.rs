//! A matrix on a rank's patch, with what the set-up needs to know of each unknown. Threads may share it.

use crate::{
    linalg::sparse::{NONE, Rows, RowsBuilder},
    methods::plmm::decomposition::{Mesh, feels_constant},
    saddle::{FIXED, NEGLIGIBLE, PRESSURE, Role, VELOCITY},
};

pub(crate) struct PatchMatrix<'a> {
    /// Unscaled. Rows that no grid needs are empty.
    pub rows: Rows<'a>,
    /// Each unknown's row scale and column scale.
    pub scales: &'a [[f64; 2]],
    pub groups: &'a [u32],
    pub roles: &'a [Role],
    pub primaries: usize,
    pub mesh: Mesh,
    /// Whether the rows are known to be those of a symmetric matrix.
    pub is_symmetric: bool,
}

impl PatchMatrix<'_> {
    #[inline]
    pub fn is_on_interface(&self, unknown: usize) -> bool {
        self.groups[unknown] != NONE && self.groups[unknown] as usize >= self.primaries
    }

    /// The entries of a row that count: no stored zeros, and no fixed columns.
    #[inline]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let row_scale = self.scales[row][0];
        self.rows.entries(row).filter(move |&(column, value)| {
            (value * row_scale * self.scales[column][1]).abs() > NEGLIGIBLE && self.roles[column] != FIXED
        })
    }

    /// Whether a constant pressure exerts a force in this row, as it does at an inlet or an outlet.
    pub fn is_open(&self, row: usize) -> bool {
        feels_constant(
            self.rows.entries(row).filter(|&(column, _)| self.roles[column] == PRESSURE).map(|(_, value)| value),
        )
    }

    /// What the closure (Eqs. 7 and 11) adds to a momentum row's diagonal: its entries for the velocities `outside`.
    pub fn closure(&self, row: usize, outside: impl Fn(usize) -> bool) -> f64 {
        let lumped = self.rows.entries(row).filter(|&(column, _)| outside(column) && self.roles[column] == VELOCITY);
        if self.roles[row] == VELOCITY { lumped.map(|(_, value)| value).sum() } else { 0.0 }
    }

    /// The entries in fixed columns, divided by those columns' diagonals, and the rows that have any.
    pub fn fixed_columns(&self) -> (Vec<u32>, Rows<'static>) {
        let (mut rows, mut entries) = (Vec::new(), RowsBuilder::default());
        let has_fixed = self.roles.contains(&FIXED);
        for row in (0..self.rows.len()).filter(|&row| has_fixed && self.roles[row] != FIXED) {
            let fixed = self.rows.entries(row).filter(|&(column, value)| self.roles[column] == FIXED && value != 0.0);
            if fixed.clone().next().is_some() {
                rows.push(row as u32);
                entries.push(fixed.map(|(column, value)| (column, value * self.scales[column][0])));
            }
        }
        (rows, entries.finish())
    }
}
