//! A level's matrix as one rank's boxes read it: scaled, and with the rows of all the faces of its cells.

use crate::{
    Result,
    linalg::{
        simd::prefetch,
        sparse::{Rows, RowsBuilder, sorted_set},
    },
    parallel::{Halo, Numbering, Workers},
    saddle::{FIXED, Fields, NEGLIGIBLE, PRESSURE, Role},
};

/// Lists follow `numbering`.
pub(super) struct ScaledRows<'a> {
    pub numbering: Numbering,
    owned: &'a Rows<'a>,
    /// A row for each ghost, which is empty unless that is a face of a cell here.
    ghosts: Rows<'static>,
    /// The local index of each of the owned rows' columns, where that is not the global one.
    columns: Option<Vec<u32>>,
    pub roles: Vec<Role>,
    /// The factors of the rows and of the columns. Those of a fixed unknown are zero.
    pub row_scales: Vec<f32>,
    pub column_scales: Vec<f32>,
}

impl<'a> ScaledRows<'a> {
    pub fn new(matrix: &'a Rows<'a>, fields: &Fields<'a>, workers: &Workers) -> Result<(Self, Halo<'a>)> {
        let (ranks, layout) = (fields.halo.ranks, &fields.halo.layout);
        let candidates = if ranks.size() > 1 { matrix.len() } else { 0 };
        let cells = (0..candidates).filter(|&row| fields.roles[row] == PRESSURE);
        let faces = cells.flat_map(|cell| matrix.row(cell).0).filter(|face| !layout.owned.contains(face));
        let faces = sorted_set(faces.copied());
        let fetched = ranks.fetch_rows(&faces, |face| layout.owner(face), |face| matrix.entries(layout.local(face)))?;
        let read = fields.halo.ghosts().iter().chain(&*fetched.columns).copied();
        let halo = Halo::new(ranks, layout.clone(), read)?;

        let mut ghosts = RowsBuilder::default();
        for ghost in halo.ghosts() {
            let entries = faces.binary_search(ghost).into_iter().flat_map(|face| fetched.entries(face));
            ghosts.push(entries.map(|(column, value)| (halo.local(column as u32), value)));
        }
        let localised = || matrix.columns.iter().map(|&column| halo.local(column) as u32).collect();
        let Fields { roles, scales, .. } = fields;
        let [row_scales, column_scales] = [0, 1].map(|side| {
            workers.tabulate(matrix.len(), |row| if roles[row] == FIXED { 0.0 } else { scales[row][side] as f32 })
        });
        let system = Self {
            numbering: (*halo).clone(),
            owned: matrix,
            ghosts: ghosts.finish(),
            columns: (ranks.size() > 1).then(localised),
            roles: halo.filled(fields.roles[..matrix.len()].to_vec())?,
            row_scales: halo.filled(row_scales)?,
            column_scales: halo.filled(column_scales)?,
        };
        Ok((system, halo))
    }

    /// The owned unknowns and the ghosts.
    pub fn len(&self) -> usize {
        self.roles.len()
    }

    pub fn owned(&self) -> usize {
        self.owned.len()
    }

    /// A row's local columns and unscaled values.
    #[inline(always)]
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        match (row.checked_sub(self.owned()), &self.columns) {
            (Some(ghost), _) => self.ghosts.row(ghost),
            (None, None) => self.owned.row(row),
            (None, Some(columns)) => {
                let values = self.owned.row(row).1;
                (&columns[self.owned.starts[row] as usize..][..values.len()], values)
            }
        }
    }

    /// A row's scaled entries in the columns of one role.
    #[inline(always)]
    pub fn couplings(&self, row: usize, role: Role) -> impl Iterator<Item = (usize, f64)> {
        let ((columns, values), row_scale) = (self.row(row), f64::from(self.row_scales[row]));
        let entries = columns.iter().zip(values).map(|(&column, &value)| (column as usize, value));
        let scaled =
            entries.map(move |(column, value)| (column, value * row_scale * f64::from(self.column_scales[column])));
        scaled.filter(move |&(column, value)| self.roles[column] == role && value.abs() > NEGLIGIBLE)
    }

    /// Asks for a row that is needed soon.
    #[inline(always)]
    pub fn prefetch(&self, row: usize) {
        if row < self.owned() {
            self.owned.prefetch_row(row);
            prefetch(&self.row_scales, row as isize);
        }
    }
}
