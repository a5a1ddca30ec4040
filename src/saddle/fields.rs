//! The role and the scale of each unknown.

use super::{
    hints::Hints,
    inspection::{FIXED, Inspection, Role, VELOCITY},
    sample::sample,
    scaling::diagonal_scales,
};
use crate::{
    Error, Result,
    linalg::sparse::Rows,
    parallel::{Collective, Halo, Layout, Numbering, Workers},
};

/// A scaled entry below this is the rounding error of a zero.
pub(crate) const NEGLIGIBLE: f64 = 1e-13;

/// What each unknown is. Lists follow `halo`.
pub(crate) struct Fields<'a> {
    pub halo: Halo<'a>,
    pub roles: Vec<Role>,
    /// Factors for each row and column. They give velocities a diagonal of one and pressures a Schur complement near
    /// minus one, and they restore the symmetry that a host's signs and units hide.
    pub scales: Vec<[f64; 2]>,
    /// Whether the host's matrix equals its transpose exactly.
    pub is_symmetric: bool,
}

impl<'a> Fields<'a> {
    pub fn new(ranks: &'a dyn Collective, workers: &Workers, matrix: &Rows, hints: Hints) -> Result<Self> {
        let layout = Layout::new(ranks, matrix.len())?;
        check(matrix, hints)?;
        let halo = Halo::new(ranks, layout, matrix.columns.iter().copied())?;
        let inspection = Inspection::new(matrix, &halo, hints.is_symmetric, workers)?;
        let mut roles = inspection.roles(&inspection.find_pressures(hints)?)?;
        let mut scales = inspection.scales(&roles)?;
        for row in workers.positions(&scales, |scales| scales[1] == 0.0).into_iter().map(|row| row as usize) {
            // A pressure whose velocities are all fixed takes no part in the flow.
            let diagonal = inspection.diagonal[row];
            if diagonal == 0.0 && roles[row] == VELOCITY {
                let row = halo.global(row);
                return Err(Error::Input(format!("row {row} is given as a velocity, but its diagonal is zero")));
            }
            (roles[row], scales[row]) = (FIXED, diagonal_scales(FIXED, diagonal));
        }
        halo.fill(&mut roles)?;
        halo.fill(&mut scales)?;
        Ok(Self { is_symmetric: inspection.is_symmetric, halo, roles, scales })
    }

    /// An owned row's entries in the scaled matrix, by local column, less the rounded zeros.
    pub fn scaled(&self, matrix: &Rows, row: usize) -> impl Iterator<Item = (usize, f64)> {
        scaled(matrix, &self.halo, &self.scales, row)
    }

    /// The scaled entry across the diagonal from one, unless it is on another rank.
    pub fn mirror(&self, matrix: &Rows, row: usize, column: usize) -> Option<f64> {
        let entry = || matrix.entry(column, self.halo.global(row)) * self.scales[column][0] * self.scales[row][1];
        (column < matrix.len()).then(entry)
    }
}

/// [`Fields::scaled`], from the parts that threads may share.
pub(crate) fn scaled(
    matrix: &Rows,
    numbering: &Numbering,
    scales: &[[f64; 2]],
    row: usize,
) -> impl Iterator<Item = (usize, f64)> {
    let entries = matrix.entries(row).map(|(column, value)| (numbering.local(column as u32), value));
    let entries = entries.map(move |(column, value)| (column, value * scales[row][0] * scales[column][1]));
    entries.filter(|&(_, value)| value.abs() > NEGLIGIBLE)
}

/// The rows of the sample that have one role.
pub(crate) fn sampled<'a>(fields: &'a Fields, role: Role) -> impl Iterator<Item = usize> + 'a {
    sample(&fields.halo.layout).filter(move |&row| fields.roles[row] == role)
}

fn check(matrix: &Rows, hints: Hints) -> Result<()> {
    let lengths = [hints.pressures.map(<[_]>::len), hints.fields.map(<[_]>::len), hints.pore_labels.map(<[_]>::len)];
    if let Some(length) = lengths.into_iter().flatten().find(|&length| length != matrix.len()) {
        let rows = matrix.len();
        return Err(Error::Input(format!("fields or pore labels are given for {length} rows, but there are {rows}")));
    }
    Ok(())
}
