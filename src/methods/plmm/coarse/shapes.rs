//! Shape vectors: a primary grid's response to the modes of its interfaces.

use super::modes::Modes;
use crate::{
    linalg::{
        simd::BATCH,
        sparse::{Rows, sorted_set},
    },
    methods::plmm::local::grid::Grid,
    parallel::IndexSet,
};

/// The shape vectors of one grid on some of its members, a row per member and a column per coarse unknown.
#[derive(Default)]
pub(crate) struct Shapes {
    pub modes: Vec<u32>,
    values: Vec<f32>,
}

impl Shapes {
    /// Eq. 16b: the shape vectors of the factored `grid`, on the members at `positions`.
    pub fn new(
        grid: &Grid,
        rim: &[[u32; 2]],
        coupling: &Rows,
        modes: &Modes,
        positions: impl ExactSizeIterator<Item = u32> + Clone,
    ) -> Self {
        let mut loads = Vec::new();
        for &[position, index] in rim {
            for (column, value) in coupling.entries(index as usize) {
                loads.extend(modes.at(column).map(|(mode, amplitude)| (mode, position, -value * amplitude)));
            }
        }
        let felt = sorted_set(loads.iter().map(|&(mode, ..)| mode));
        let mut values = vec![0.0; positions.len() * felt.len()];
        for (batch, columns) in felt.chunks(BATCH).enumerate() {
            let terms =
                loads.iter().filter_map(|&(mode, at, load)| Some((columns.binary_search(&mode).ok()?, at, load)));
            let solution = grid.solve_batch(terms, positions.clone());
            for (row, position) in values.chunks_mut(felt.len()).zip(positions.clone()) {
                row[batch * BATCH..]
                    .iter_mut()
                    .zip(0..BATCH)
                    .for_each(|(value, lane)| *value = solution(lane, position) as f32);
            }
        }
        Self { modes: felt, values }
    }

    /// How many shape vectors a grid with this `rim` has.
    pub fn count(rim: &[[u32; 2]], coupling: &Rows, modes: &Modes) -> usize {
        let columns = rim.iter().flat_map(|&[_, index]| coupling.entries(index as usize));
        sorted_set(columns.flat_map(|(column, _)| modes.at(column).map(|(mode, _)| mode))).len()
    }

    /// Names the coarse unknowns by their positions among `wanted`.
    pub fn renumber(&mut self, wanted: &IndexSet) {
        self.modes.iter_mut().for_each(|mode| *mode = wanted.locate(*mode) as u32);
    }

    /// The coarse unknowns and their values in one row.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let values = &self.values[row * self.modes.len()..];
        self.modes.iter().zip(values).map(|(&mode, &value)| (mode as usize, f64::from(value)))
    }

    /// Each row's product with the coarse solution `y`. It keeps its part of `y` in `scratch`.
    pub fn prolong<'a>(&'a self, y: &[f64], scratch: &'a mut [f64]) -> impl Iterator<Item = f64> {
        self.modes.iter().zip(scratch.iter_mut()).for_each(|(&mode, value)| *value = y[mode as usize]);
        let y = &scratch[..self.modes.len()];
        self.values.chunks(y.len().max(1)).map(move |row| {
            // Four sums, since one would be a chain of dependent additions.
            let ((row, row_rest), (y, y_rest), mut sums) = (row.as_chunks::<4>(), y.as_chunks::<4>(), [0.0; 4]);
            row.iter().zip(y).for_each(|(a, b)| (0..4).for_each(|lane| sums[lane] += f64::from(a[lane]) * b[lane]));
            row_rest.iter().zip(y_rest).map(|(&a, b)| f64::from(a) * b).chain(sums).sum()
        })
    }

    pub fn bytes(&self) -> usize {
        4 * (self.modes.len() + self.values.len())
    }
}
