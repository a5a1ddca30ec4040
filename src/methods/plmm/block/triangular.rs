//! The paper's block baseline: upper block triangular (Eq. 3), with the scaled BFBt Schur complement (Eq. 4).
//!
//! With F the velocity block, D its diagonal, G the divergence and L = G D⁻¹ Gᵀ,
//! p = −L⁻¹ G D⁻¹ F D⁻¹ Gᵀ L⁻¹ r_p, then u = F⁻¹ (r_u − Gᵀ p). Each inverse is one two-level cycle.

use super::two_level::TwoLevel;
use crate::{
    Result,
    linalg::sparse::{Accumulator, Rows, RowsBuilder},
    methods::Context,
    methods::plmm::{
        coarse::closed_level::ClosedLevel,
        local::{grid::Grid, matrix::PatchMatrix, patch::Patch},
    },
    parallel::Workers,
    saddle::{PRESSURE, Role, VELOCITY},
};

pub(crate) struct BlockTriangular {
    pub velocity: TwoLevel,
    pub pressure: TwoLevel,
    gradient: Rows<'static>,
    divergence: Rows<'static>,
    /// D⁻¹ on the velocities.
    inverse_diagonal: Vec<f64>,
    /// The result, and three more vectors on the patch.
    vectors: [Vec<f64>; 4],
}

impl BlockTriangular {
    pub fn new(
        patch: &Patch,
        system: &PatchMatrix,
        closed: &ClosedLevel,
        grids: &[Vec<Grid>; 2],
        context: &Context,
    ) -> Result<Self> {
        let part = |rows: Role, columns: Role| -> Rows<'static> {
            let is_in = |row: usize, column: usize| [patch.roles[row], patch.roles[column]] == [rows, columns];
            (0..patch.len()).map(|row| system.entries(row).filter(move |&(column, _)| is_in(row, column))).collect()
        };
        let (gradient, divergence) = (part(VELOCITY, PRESSURE), part(PRESSURE, VELOCITY));
        let inverse_diagonal: Vec<f64> = system.scales.iter().map(|[row, column]| row * column).collect();
        let (mut laplacian, mut sums) = (RowsBuilder::default(), Accumulator::new(patch.len()));
        for row in 0..patch.len() {
            for (face, outer) in divergence.entries(row) {
                gradient.entries(face).for_each(|(cell, inner)| sums.add(cell, outer * inverse_diagonal[face] * inner));
            }
            laplacian.push(sums.drain());
        }
        let cycle = |rows, role| TwoLevel::new(patch, PatchMatrix { rows, ..*system }, role, closed, grids, context);
        Ok(Self {
            velocity: cycle(part(VELOCITY, VELOCITY), VELOCITY)?,
            pressure: cycle(laplacian.finish(), PRESSURE)?,
            gradient,
            divergence,
            inverse_diagonal,
            vectors: std::array::from_fn(|_| vec![0.0; patch.len()]),
        })
    }

    /// Eqs. 3 and 4 for a residual on the patch. [`BlockTriangular::write`] gives the result.
    pub fn correct(&mut self, patch: &Patch, residual: &[f64], workers: &Workers) -> Result<()> {
        let Self { velocity, pressure, gradient, divergence, inverse_diagonal, vectors: [x, p, a, b] } = self;
        pressure.solve(patch, residual, p, workers)?;
        workers.fill(a, |row| inverse_diagonal[row] * gradient.dot(row, p));
        patch.refresh(a)?;
        let momentum = &velocity.matrix;
        workers.fill(b, |row| inverse_diagonal[row] * momentum.dot(row, a));
        patch.refresh(b)?;
        workers.fill(a, |row| -divergence.dot(row, b));
        pressure.solve(patch, a, p, workers)?;
        workers.fill(a, |row| residual[row] - gradient.dot(row, p));
        velocity.solve(patch, a, x, workers)?;
        x.iter_mut().zip(p).for_each(|(x, pressure)| *x += *pressure);
        Ok(())
    }

    /// Writes the last correction: this rank's part, and zeros elsewhere.
    pub fn write(&self, patch: &Patch, x: &mut [f64]) {
        for (unknown, (x, &value)) in x.iter_mut().zip(&self.vectors[0]).enumerate() {
            *x = if patch.owns(unknown) { value } else { 0.0 };
        }
    }

    pub fn bytes(&self) -> usize {
        self.velocity.bytes()
            + self.pressure.bytes()
            + self.gradient.bytes()
            + self.divergence.bytes()
            + 40 * self.inverse_diagonal.len()
    }
}
