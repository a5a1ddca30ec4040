//! The host's matrix as blocks between its velocities and its pressures, in single precision.

use super::reuse::sampled;
use crate::{
    Result,
    decompose::{FIXED, Fields, NEGLIGIBLE, PRESSURE, Role, VELOCITY},
    multigrid::{Matrix, Row, Shape, woven},
    parallel::{Layout, Workers},
    sparse::{NONE, Rows},
};

/// A momentum row's entries under this part of its sum are left out. They are most of a short time step's.
const SLIGHT: f64 = 0.03;

/// The velocities or the pressures, in units that single precision can hold and in which Stokes flow is symmetric.
pub(super) struct Field {
    role: Role,
    layout: Layout,
    /// Its first place: velocities are numbered over all ranks, then pressures.
    first: u32,
    rows: Vec<u32>,
    /// The factor of each row, over the one of all columns. Those share one, since a constant must stay a constant.
    weights: Vec<f32>,
    pub unit: f64,
}

impl Field {
    fn new(fields: &Fields, role: Role, first: u32, workers: &Workers) -> Result<Self> {
        let Fields { halo, roles, scales } = fields;
        let in_order = workers.positions(&roles[..halo.owned()], |&other| other == role);
        let rows = workers.tabulate(in_order.len(), |index| in_order[woven(index, in_order.len())]);
        let sizes = sampled(fields, role).map(|row| scales[row][1]);
        let largest = halo.ranks.gather(&[sizes.fold(0.0, f64::max)])?.into_iter().fold(0.0, f64::max);
        let unit = if largest > 0.0 { largest } else { 1.0 };
        let weights = workers.tabulate(rows.len(), |index| {
            let [row, column] = scales[rows[index] as usize];
            (row / column) as f32
        });
        Ok(Self { role, layout: Layout::new(halo.ranks, rows.len())?, first, rows, weights, unit })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn weight(&self, index: usize) -> f64 {
        self.unit * f64::from(self.weights[index])
    }

    /// One of its entries of a host's residual.
    #[inline]
    pub fn read(&self, index: usize, residual: &[f64]) -> f64 {
        self.weight(index) * residual[self.rows[index] as usize]
    }

    /// One over a velocity's diagonal, or over the diagonal of a pressure's Schur complement.
    #[inline]
    pub fn compliance(&self, index: usize, scales: &[[f64; 2]]) -> f64 {
        (scales[self.rows[index] as usize][1] / self.unit).powi(2)
    }
}

pub(super) struct Split {
    pub velocities: Field,
    pub pressures: Field,
    /// Each of the host's rows' place among the fields, or `NONE` for a fixed row. Ghosts follow the owned rows.
    places: Vec<u32>,
}

impl Split {
    pub fn new(fields: &Fields, workers: &Workers) -> Result<Self> {
        let velocities = Field::new(fields, VELOCITY, 0, workers)?;
        let pressures = Field::new(fields, PRESSURE, velocities.layout.total() as u32, workers)?;
        let mut places = workers.tabulate(fields.halo.owned(), |_| NONE);
        for Field { layout, first, rows, .. } in [&velocities, &pressures] {
            rows.iter().zip(layout.owned.clone()).for_each(|(&row, index)| places[row as usize] = first + index);
        }
        fields.halo.fill(&mut places)?;
        Ok(Self { velocities, pressures, places })
    }

    /// The block of `matrix` with the rows of `from` and the columns of `to`, whose rows have about `width` entries.
    pub fn block(
        &self,
        (matrix, Fields { halo, scales, .. }): (&Rows, &Fields),
        [from, to]: [&Field; 2],
        width: usize,
        workers: &Workers,
    ) -> Result<Matrix> {
        let (numbering, places, count) = (&**halo, &self.places, to.layout.total() as u32);
        let shape = Shape { rows: from.len(), columns: &to.layout, is_square: from.role == to.role, width };
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            let (own, factor) = (from.rows[index] as usize, from.weight(index) * to.unit);
            let (own_column, (columns, values)) = (numbering.global(own), matrix.row(own));
            matrix.prefetch(own);
            row.diagonal = if shape.is_square { from.compliance(index, scales).recip() } else { 0.0 };
            row.extend_if(columns.iter().zip(values).map(|(&column, value)| {
                let (place, value) = (places[numbering.local(column)].wrapping_sub(to.first), value * factor);
                (place, value, (place < count) & (column != own_column) & (value.abs() > NEGLIGIBLE))
            }));
            if shape.is_square {
                row.thin(SLIGHT);
            }
        };
        Matrix::new((halo.ranks, workers), shape, || (), write)
    }

    /// Writes the two fields to a host's vector, and zeros to its fixed rows.
    pub fn join(&self, [velocities, pressures]: [&[f64]; 2], x: &mut [f64], workers: &Workers) {
        let firsts = [&self.velocities, &self.pressures].map(|field| field.first + field.layout.owned.start);
        let (places, values) = (&self.places, [velocities, pressures]);
        workers.fill(x, |row| {
            let field = usize::from(places[row] >= firsts[1]);
            values[field].get((places[row] - firsts[field]) as usize).copied().unwrap_or(0.0)
        });
    }

    pub fn bytes(&self) -> usize {
        4 * self.places.len() + 8 * (self.velocities.len() + self.pressures.len())
    }
}

/// Whether a row that is not fixed has an entry in a fixed column, on any rank.
pub(super) fn reads_fixed(matrix: &Rows, Fields { halo, roles, .. }: &Fields) -> Result<bool> {
    let reads =
        |row: usize| matrix.entries(row).any(|(at, value)| value != 0.0 && roles[halo.local(at as u32)] == FIXED);
    halo.ranks.any(roles.contains(&FIXED) && (0..matrix.len()).any(|row| roles[row] != FIXED && reads(row)))
}
