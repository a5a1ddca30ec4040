//! What kind of mesh the cells belong to, judged from counts of their velocities and neighbours.

use crate::{Result, parallel::Collective};

/// A cell of a 2D mesh has at most this many neighbours on average: 24 where velocities span four quadrilaterals.
/// A cube with velocities at its corners has 26.
const MOST_FLAT_NEIGHBOURS: f64 = 25.0;

/// The unknowns for each cell of a collocated 3D grid, which has few neighbours all the same.
const COLLOCATED_3D: std::ops::Range<f64> = 3.5..4.1;

/// What one rank has counted.
pub(super) struct Counts {
    pub cells: usize,
    pub unknowns: usize,
    /// The most cells of a velocity, the most velocities of a cell, and the most neighbours through those.
    pub widest_face: usize,
    pub most_faces: usize,
    pub most_across: usize,
    /// Whether pressures couple to each other.
    pub has_links: bool,
    /// The neighbours of all cells; then the cells that feel no wall, and their neighbours.
    pub neighbours: usize,
    pub inner_cells: usize,
    pub inner_neighbours: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Mesh {
    pub dimensions: usize,
    /// Whether every velocity lies on a face between two cells, and nothing else joins them.
    pub has_faces: bool,
    /// Whether it is a MAC grid, with just one velocity on each face.
    pub is_staggered: bool,
    /// The velocities of a cell that lacks none.
    pub most_faces: usize,
    /// The unknowns for each cell, on average.
    pub unknowns: f64,
    /// About how many cells fill a square or cube whose side is one step. It is one on a staggered grid.
    pub step_volume: f64,
}

impl Mesh {
    pub(super) fn new(ranks: &dyn Collective, mine: Counts) -> Result<Self> {
        let (widest_face, has_links) = (ranks.max(mine.widest_face)?, ranks.any(mine.has_links)?);
        let (most_faces, most_across) = (ranks.max(mine.most_faces)?, ranks.max(mine.most_across)?);
        let [cells, unknowns, neighbours, inner_cells, inner_neighbours] =
            ranks.sum([mine.cells, mine.unknowns, mine.neighbours, mine.inner_cells, mine.inner_neighbours])?;
        let mean = |total: usize, cells: usize| (total as f64 / cells.max(1) as f64).max(1.0);
        let (unknowns, around) =
            (mean(unknowns, cells), mean(inner_neighbours, inner_cells).max(mean(neighbours, cells)));
        let has_faces = widest_face <= 2 && !has_links;
        let is_staggered = has_faces && most_faces <= most_across;
        let is_flat = if widest_face <= 2 {
            // A triangle has three neighbours and a square four. So has a tetrahedron, but with more velocities.
            most_across <= 3 || most_faces <= 4
        } else {
            around <= MOST_FLAT_NEIGHBOURS && !(has_links && COLLOCATED_3D.contains(&unknowns))
        };
        let dimensions = if is_flat { 2 } else { 3 };
        let step_volume = if is_staggered { 1.0 } else { around / (2 * dimensions) as f64 };
        Ok(Self { dimensions, has_faces, is_staggered, most_faces, unknowns, step_volume })
    }
}
