//! All that a step needs of the host's rows.

use super::{components::Components, momentum::Sharing, nodes::Nodes, ordering::ordered, split::Split};
use crate::{
    Result,
    amg::PackedMatrix,
    linalg::sparse::Rows,
    parallel::Workers,
    saddle::{Fields, Grid, PRESSURE, Survey, VELOCITY, sample, sampled},
};
use std::mem::replace;

/// The faces of a cell in 3D.
pub(super) const FACES: usize = 6;

pub(super) struct Blocks {
    pub split: Split,
    /// It has only the first component if there is `sharing`.
    pub momentum: PackedMatrix,
    pub sharing: Option<Sharing>,
    pub gradient: PackedMatrix,
    pub divergence: PackedMatrix,
    /// The negative of the pressures' own block. Only a staggered grid on which that is zero goes without.
    pub stabilisation: Option<Rows<'static>>,
    pub is_stabilised: bool,
    /// The velocities' and the pressures', which are all that a step needs of the scales.
    pub compliances: [Vec<f32>; 2],
}

impl Blocks {
    /// It takes the rows, so that a copy of them is freed before any level is built. It frees the scales of `fields` too.
    pub fn new(
        matrix: Rows,
        fields: &mut Fields,
        Survey { grid, inertia, .. }: Survey,
        workers: &Workers,
    ) -> Result<Self> {
        let nodes = if grid == Grid::Other { Nodes::find(&matrix, fields, workers)? } else { None };
        let (mut order, mut shared) = (ordered(&matrix, fields, nodes.as_ref(), workers), None);
        if let Some(nodes) = nodes {
            let all = order[0].iter().flat_map(|&first| nodes.around(first)).copied().collect();
            shared = Some((nodes, Split::new(fields, [replace(&mut order[0], all), Vec::new()], workers)?));
        }
        let split = Split::new(fields, order, workers)?;
        // A momentum row also has its diagonal and two pressures.
        let lengths = sample(&fields.halo.layout).map(|row| matrix.row(row).0.len().saturating_sub(3));
        let width = lengths.fold(FACES, usize::max).min(3 * FACES);
        let sharing = shared.as_ref().map(|(nodes, firsts)| Sharing::new(nodes, firsts, &split));
        let [momentum, gradient] = if let Some((_, firsts)) = shared {
            let [momentum, _] = firsts.momentum(&matrix, fields, None, inertia, width, workers)?;
            [momentum, split.coupling(VELOCITY, &matrix, fields, FACES, workers)?]
        } else {
            let components = Components::new(&matrix, fields, grid, workers)?;
            split.momentum(&matrix, fields, components, inertia, width, workers)?
        };
        let compliances = [&split.velocities, &split.pressures].map(|field| field.compliances(&fields.scales, workers));
        // The last block is packed at the peak of memory.
        fields.scales = Vec::new();
        let divergence = split.coupling(PRESSURE, &matrix, fields, FACES, workers)?;
        let has_diagonal = sampled(fields, PRESSURE).any(|cell| matrix.entry(cell, fields.halo.global(cell)) != 0.0);
        let is_stabilised = fields.halo.ranks.any(has_diagonal)?;
        let stabilisation = (grid == Grid::Other || is_stabilised).then(|| split.stabilisation(&matrix, fields));
        Ok(Self { split, momentum, sharing, gradient, divergence, stabilisation, is_stabilised, compliances })
    }
}
