//! One pass over the matrix, which finds its diagonal and the rows that couple to others.

use crate::{
    Error, Result,
    linalg::sparse::Rows,
    memory::zeros,
    parallel::{Halo, Layout, Workers},
};

pub(crate) type Role = u8;
pub(crate) const VELOCITY: Role = 0;
pub(crate) const PRESSURE: Role = 1;
/// A row that couples to nothing: a boundary value, a solid cell or a pinned pressure.
pub(crate) const FIXED: Role = 2;

pub(super) struct Inspection<'a> {
    pub matrix: &'a Rows<'a>,
    pub halo: &'a Halo<'a>,
    pub workers: &'a Workers,
    pub is_symmetric: bool,
    pub diagonal: Vec<f64>,
    pub is_coupled: Vec<bool>,
}

impl<'a> Inspection<'a> {
    pub fn new(matrix: &'a Rows<'a>, halo: &'a Halo<'a>, is_symmetric: bool, workers: &'a Workers) -> Result<Self> {
        let first = halo.layout.owned.start as usize;
        let (mut diagonal, mut is_coupled) = (zeros(matrix.len()), zeros(matrix.len()));
        workers.fill_both(&mut diagonal, &mut is_coupled, |row| {
            matrix.prefetch(row);
            // Multiplying by zero, any value that is not finite spoils the diagonal.
            matrix.entries(row).fold((0.0, false), |(diagonal, is_coupled), (column, value)| {
                let is_own = column == first + row;
                (diagonal + f64::from(is_own) * value, is_coupled | (!is_own & (value != 0.0)))
            })
        });
        if workers.any(&diagonal, |value: &f64| !value.is_finite()) {
            not_finite(matrix, &halo.layout)?;
        }
        Ok(Self { matrix, halo, workers, is_symmetric, diagonal: halo.filled(diagonal)?, is_coupled })
    }

    pub fn roles(&self, is_pressure: &[bool]) -> Result<Vec<Role>> {
        let roles = self.is_coupled.iter().zip(is_pressure);
        self.halo.filled(roles.map(|(&is_coupled, &is_pressure)| if is_coupled { is_pressure.into() } else { FIXED }))
    }
}

fn not_finite(matrix: &Rows, layout: &Layout) -> Result<()> {
    let Some(entry) = matrix.values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let row = layout.owned.start as usize + matrix.starts.partition_point(|&start| start as usize <= entry) - 1;
    let (value, column) = (matrix.values[entry], matrix.columns[entry]);
    Err(Error::Numerical(format!("the matrix is not finite: {value} in row {row}, column {column}")))
}
