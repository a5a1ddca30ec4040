//! All that a step needs of the host's rows.

use super::split::Split;
use crate::{
    Result,
    amg::PackedMatrix,
    linalg::sparse::Rows,
    parallel::Workers,
    saddle::{Fields, Grid, PRESSURE, sample, sampled},
};

/// The faces of a cell in 3D.
pub(super) const FACES: usize = 6;

pub(super) struct Blocks {
    pub grid: Grid,
    pub split: Split,
    pub momentum: PackedMatrix,
    pub gradient: PackedMatrix,
    pub divergence: PackedMatrix,
    /// The negative of the pressures' own block. Only a staggered grid on which that is zero goes without.
    pub stabilisation: Option<Rows<'static>>,
    pub is_stabilised: bool,
}

impl Blocks {
    /// It takes the rows, so that a copy of them is freed before any level is built.
    pub fn new(matrix: Rows, fields: &Fields, workers: &Workers) -> Result<Self> {
        let (grid, split) = (Grid::of(&matrix, fields)?, Split::new(&matrix, fields, workers)?);
        // A momentum row also has its diagonal and two pressures.
        let lengths = sample(&fields.halo.layout).map(|row| matrix.row(row).0.len().saturating_sub(3));
        let width = lengths.fold(FACES, usize::max).min(3 * FACES);
        let [momentum, gradient] = split.momentum(&matrix, fields, grid, width, workers)?;
        let divergence = split.divergence(&matrix, fields, FACES, workers)?;
        let has_diagonal = sampled(fields, PRESSURE).any(|cell| matrix.entry(cell, fields.halo.global(cell)) != 0.0);
        let is_stabilised = fields.halo.ranks.any(has_diagonal)?;
        let stabilisation = (grid == Grid::Other || is_stabilised).then(|| split.stabilisation(&matrix, fields));
        Ok(Self { grid, split, momentum, gradient, divergence, stabilisation, is_stabilised })
    }
}
