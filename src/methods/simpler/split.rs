//! The host's matrix as blocks between its velocities and its pressures.

use super::{
    components::Components,
    sifting::{PlacedRow, Sifted},
};
use crate::{
    Result,
    amg::{PackedMatrix, Row, Shape, interleaved},
    linalg::{
        simd::prefetch,
        sparse::{NONE, Rows, RowsBuilder, grow},
    },
    parallel::{Layout, Numbering, Workers},
    saddle::{Fields, NEGLIGIBLE, PRESSURE, Role, VELOCITY, sampled},
};
use std::hint::select_unpredictable;

/// A momentum row's entries under this part of its sum are left out. They are most of a short time step's.
/// They must be as slight beside their column's diagonal, since a velocity next to a wall follows its free neighbours.
const SLIGHT: f64 = 0.05;

/// A survey's inertia below this is too slight to make any momentum block indefinite.
const CREEPING: f64 = 1e-5;

/// How far ahead of their use a field's rows are fetched.
const LOOKAHEAD: usize = 64;

/// The velocities or the pressures, in units that single precision can hold and in which Stokes flow is symmetric.
pub(super) struct Field {
    pub layout: Layout,
    /// Its first place: velocities are numbered over all ranks, then pressures.
    first: u32,
    /// Its rows of the host's matrix.
    pub rows: Vec<u32>,
    /// The factor of each row, over the one of all columns. Those share one, since a constant must stay a constant.
    /// If all are equal, as in a symmetric matrix, only one is kept.
    row_scales: Vec<f32>,
    unit: f64,
}

impl Field {
    fn new(fields: &Fields, role: Role, first: u32, in_order: Vec<u32>, workers: &Workers) -> Result<Self> {
        let Fields { halo, scales, .. } = fields;
        let rows = workers.tabulate(in_order.len(), |index| in_order[interleaved(index, in_order.len())]);
        let column_scales = sampled(fields, role).map(|row| scales[row][1]);
        let largest = halo.ranks.gather(&[column_scales.fold(0.0, f64::max)])?.into_iter().fold(0.0, f64::max);
        let unit = if largest > 0.0 { largest } else { 1.0 };
        let mut row_scales = workers.tabulate(rows.len(), |index| {
            let [row, column] = scales[rows[index] as usize];
            (row / column) as f32
        });
        if let Some(&common) = row_scales.first().filter(|&first| !workers.any(&row_scales, |other| other != first)) {
            row_scales = vec![common];
        }
        Ok(Self { layout: Layout::new(halo.ranks, rows.len())?, first, rows, row_scales, unit })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn row_scale(&self, index: usize) -> f64 {
        self.unit * f64::from(self.row_scales[index.min(self.row_scales.len() - 1)])
    }

    /// One of its rows of a host's matrix, in a pass over them all.
    #[inline(always)]
    fn row<'a>(&self, index: usize, matrix: &'a Rows) -> (&'a [u32], &'a [f64]) {
        self.rows.get(index + LOOKAHEAD).into_iter().for_each(|&ahead| matrix.prefetch_row(ahead as usize));
        matrix.row(self.rows[index] as usize)
    }

    #[inline(always)]
    fn columns(&self) -> Columns {
        Columns { first: self.first, count: self.layout.total() as u32 }
    }

    /// A function from an index to its entry of a host's residual, for a pass over them all.
    #[inline]
    pub fn reader(&self, residual: &[f64]) -> impl Fn(usize) -> f64 + Copy + Sync {
        let (rows, row_scales, unit) = (&self.rows[..], &self.row_scales[..], self.unit);
        move |index| {
            rows.get(index + 2 * LOOKAHEAD).into_iter().for_each(|&ahead| prefetch(residual, ahead as isize));
            unit * f64::from(row_scales[index.min(row_scales.len() - 1)]) * residual[rows[index] as usize]
        }
    }

    /// One over each velocity's diagonal, or over the diagonal of each pressure's Schur complement.
    pub fn compliances(&self, scales: &[[f64; 2]], workers: &Workers) -> Vec<f32> {
        workers.tabulate(self.len(), |index| (scales[self.rows[index] as usize][1] / self.unit).powi(2) as f32)
    }
}

/// A field's places. A loop keeps this copy in registers, where it would read the field again after each write.
#[derive(Clone, Copy)]
struct Columns {
    first: u32,
    count: u32,
}

impl Columns {
    /// An entry at a place among all fields as one in these columns, and whether there is one.
    #[inline(always)]
    fn entry(self, place: u32, value: f64) -> (u32, f64, bool) {
        let column = place.wrapping_sub(self.first);
        (column, value, (column < self.count) & (value.abs() > NEGLIGIBLE))
    }
}

pub(super) struct Split {
    pub velocities: Field,
    pub pressures: Field,
    /// Each of the host's rows' place among the fields, or `NONE` for a fixed row. Ghosts follow the owned rows.
    places: Vec<u32>,
}

impl Split {
    /// The fields of these rows, in this order. It leaves out any others, as it does the fixed ones.
    pub fn new(fields: &Fields, [velocities, pressures]: [Vec<u32>; 2], workers: &Workers) -> Result<Self> {
        let velocities = Field::new(fields, VELOCITY, 0, velocities, workers)?;
        let pressures = Field::new(fields, PRESSURE, velocities.layout.total() as u32, pressures, workers)?;
        let mut places = workers.tabulate(fields.halo.owned(), |_| NONE);
        for Field { layout, first, rows, .. } in [&velocities, &pressures] {
            rows.iter().zip(layout.owned.clone()).for_each(|(&row, index)| places[row as usize] = first + index);
        }
        fields.halo.fill(&mut places)?;
        Ok(Self { velocities, pressures, places })
    }

    /// The index among this rank's velocities of one of the host's rows.
    pub fn velocity(&self, row: u32) -> usize {
        self.velocities.layout.local(self.places[row as usize])
    }

    /// The velocities' rows of `matrix`: the momentum block, whose rows have about `width` entries, and the gradient.
    pub fn momentum(
        &self,
        matrix: &Rows,
        fields: &Fields,
        components: Option<Components>,
        inertia: f64,
        width: usize,
        workers: &Workers,
    ) -> Result<[PackedMatrix; 2]> {
        let (Self { velocities, pressures, .. }, Fields { halo, scales, .. }) = (self, fields);
        let (numbering, rows) = (&**halo, velocities.len());
        let shapes = [(velocities, true, width), (pressures, false, 2)].map(|(field, is_square, width)| Shape {
            rows,
            columns: &field.layout,
            is_square,
            width,
        });
        // Where the flow slows down, Newton's terms make a row's sum negative, and the block indefinite. Beside a wall,
        // quadratic elements have such sums in creeping flow too, where turning them would cost a fifth more iterations.
        let may_be_indefinite = components.is_some() && inertia > CREEPING;
        let write = |index: usize, [momentum, gradient]: [&mut Row; 2], [picked, locals]: &mut [Vec<u32>; 2]| {
            let (columns, values) = velocities.row(index, matrix);
            let (row_scale, own_place) = (velocities.row_scale(index), velocities.layout.owned.start + index as u32);
            let [scale, gradient_scale] = [velocities.unit, pressures.unit].map(|unit| row_scale * unit);
            let [own, other] = [velocities, pressures].map(Field::columns);
            let row = PlacedRow::new(columns, values, &self.places, numbering, locals);
            let Sifted { others, diagonal, sum, smallest } = row.sift(own_place, own.count, scale, momentum, picked);
            gradient.extend_if(others.iter().map(|&entry| {
                let (place, value) = row.entry(entry as usize);
                other.entry(place, value * gradient_scale)
            }));
            gradient.keep_sum();
            momentum.diagonal = diagonal;

            let least = SLIGHT * (sum + diagonal);
            if components.is_some() || smallest <= least {
                self.pick_velocities(columns, numbering, picked);
                let row = velocities.rows[index] as usize;
                components.iter().for_each(|components| components.keep_own(row, matrix, numbering, picked));
                let entries = picked.iter().map(|&entry| {
                    let (column, value) = (numbering.local(columns[entry as usize]), values[entry as usize]);
                    let (place, scaled, is_kept) = own.entry(self.places[column], value * scale);
                    let is_large = scaled.abs() > least || value.abs() * scales[column][1].powi(2) > SLIGHT;
                    (place, select_unpredictable((is_kept & is_large) | (place == own_place), scaled, 0.0))
                });
                momentum.cleared().add(entries, own_place);
            }
            if may_be_indefinite {
                momentum.diagonal -= 2.0 * momentum.sum().min(0.0);
            }
        };
        let [momentum, gradient] = PackedMatrix::several(halo.ranks, workers, shapes, Default::default, write)?;
        Ok([momentum?, gradient?])
    }

    /// A function from a host's column to its place.
    #[inline(always)]
    fn place_of(&self, numbering: &Numbering) -> impl Fn(u32) -> u32 {
        let (first, owned) = (numbering.layout.owned.start, &self.places[..numbering.owned()]);
        move |column| match owned.get(column.wrapping_sub(first) as usize) {
            Some(&place) => place,
            None => self.places[numbering.local(column)],
        }
    }

    /// Lists the entries of a host's row that are in the velocities' columns.
    fn pick_velocities(&self, columns: &[u32], numbering: &Numbering, picked: &mut Vec<u32>) {
        grow(picked, columns.len());
        let mut count = 0;
        for (&column, entry) in columns.iter().zip(0..) {
            picked[count] = entry;
            count += usize::from(self.places[numbering.local(column)] < self.pressures.first);
        }
        picked.truncate(count);
    }

    /// One field's rows of `matrix` in the other's columns: the gradient for the velocities, or else the divergence.
    pub fn coupling(
        &self,
        role: Role,
        matrix: &Rows,
        fields: &Fields,
        width: usize,
        workers: &Workers,
    ) -> Result<PackedMatrix> {
        let (Self { velocities, pressures, .. }, numbering) = (self, &*fields.halo);
        let [own, other] = if role == VELOCITY { [velocities, pressures] } else { [pressures, velocities] };
        let shape = Shape { rows: own.len(), columns: &other.layout, is_square: false, width };
        let write = |index: usize, row: &mut Row, (): &mut ()| {
            row.extend_if(self.entries(numbering, own.row(index, matrix), own.row_scale(index), other));
            if role == VELOCITY {
                row.keep_sum();
            }
        };
        PackedMatrix::new(fields.halo.ranks, workers, shape, || (), write)
    }

    /// The negative of the pressures' own block, which stabilises them.
    pub fn stabilisation(&self, matrix: &Rows, fields: &Fields) -> Rows<'static> {
        let (pressures, mut block) = (&self.pressures, RowsBuilder::default());
        for index in 0..pressures.len() {
            let (row, scale) = (pressures.row(index, matrix), pressures.row_scale(index));
            let entries = self.entries(&fields.halo, row, scale, pressures);
            block.push(entries.filter(|&(.., is_kept)| is_kept).map(|(place, value, _)| (place as usize, -value)));
        }
        block.finish()
    }

    /// A host's row as [`Columns::entry`] gives its entries.
    #[inline(always)]
    fn entries(
        &self,
        numbering: &Numbering,
        (columns, values): (&[u32], &[f64]),
        row_scale: f64,
        field: &Field,
    ) -> impl ExactSizeIterator<Item = (u32, f64, bool)> {
        let (entries, scale) = (columns.iter().zip(values), row_scale * field.unit);
        let (place_of, field) = (self.place_of(numbering), field.columns());
        entries.map(move |(&column, value)| field.entry(place_of(column), value * scale))
    }

    /// Writes the velocities and the pressures after them to a host's vector in its units, and zeros to its fixed rows.
    pub fn join(&self, both: &[f64], x: &mut [f64], workers: &Workers) {
        let [velocity, pressure] =
            [&self.velocities, &self.pressures].map(|field| field.first + field.layout.owned.start);
        let (places, shift) = (&self.places[..], pressure - self.velocities.len() as u32);
        let units = [self.velocities.unit, self.pressures.unit].map(f64::to_bits);
        workers.fill(x, move |row| {
            if let Some(&ahead) = places.get(row + LOOKAHEAD) {
                prefetch(both, ahead.wrapping_sub(velocity).min(both.len() as u32) as isize);
            }
            // A branch on the field would be mispredicted.
            let (first, unit) = select_unpredictable(places[row] >= pressure, (shift, units[1]), (velocity, units[0]));
            f64::from_bits(unit) * both.get((places[row] - first) as usize).copied().unwrap_or(0.0)
        });
    }

    pub fn bytes(&self) -> usize {
        let fields = [&self.velocities, &self.pressures].map(|field| field.len() + field.row_scales.len());
        4 * (self.places.len() + fields[0] + fields[1])
    }
}
