//! How large the grids are: primary grids by what their factors will cost, and dual grids by their interfaces.

use super::{cells::Cells, mesh::Mesh};
use crate::Options;

/// The unknowns in the separator that halves the largest grid. The work of factoring grows as the cube of that, and at
/// this size it is about ten solves' worth. A cut through open space would cost more iterations than that.
const LARGEST_SEPARATOR: f64 = 1700.0;

/// A separator's unknowns for each cell of its area, where velocities lie on faces. It runs diagonally.
const FACE_SEPARATOR: f64 = 1.75;

/// The part of a cell's unknowns that lie on one of its sides, with quadratic elements: 5 of 9, or 13 of 25.
const ON_A_SIDE: f64 = 0.55;

/// In 2D, separators stay small until the copies of a grid's block take too much memory.
const MOST_UNKNOWNS: f64 = 1.2e6;

/// A 2D grid of more unknowns is cut down to one rank's share.
const SHARED_UNKNOWNS: f64 = 1.2e5;

/// In 2D, `pores` joins pores into grids of at least this many unknowns. Larger ones save no more time.
const JOINED_UNKNOWNS: f64 = 36_000.0;

/// That least size is at most this part of the sample, which leaves some thirty grids for threads and ranks to share.
const PARTS: usize = 64;

/// On many ranks it falls to this part of a rank's share, but not below so many unknowns.
const PARTS_PER_RANK: usize = 8;
const SHARED_JOINED_UNKNOWNS: f64 = 6000.0;

/// The cells under which a pore joins a neighbour to save work. In 2D a throat is a short separator inside a factor, and
/// costs much less there than as an interface with its dual grid.
pub(super) fn smallest_grid(cells: &Cells, options: &Options) -> usize {
    if !options.kind.is_enriched() || options.max_grid_cells != 0 || cells.mesh.dimensions != 2 {
        return 0;
    }
    let [usual, shared] = [JOINED_UNKNOWNS, SHARED_JOINED_UNKNOWNS].map(|count| (count / cells.mesh.unknowns) as usize);
    let total = cells.halo.layout.total();
    usual.min(total / PARTS).min(shared.max(total / (PARTS_PER_RANK * cells.halo.ranks.size())))
}

/// The most cells in a primary grid.
pub(super) fn largest_grid(cells: &Cells, options: &Options) -> usize {
    if options.max_grid_cells != 0 {
        return options.max_grid_cells;
    }
    let dimensions = cells.mesh.dimensions as f64;
    // With linear elements a separator holds every field of a cell, and a wide stabilisation adds one more pressure.
    let density =
        if cells.mesh.has_faces { FACE_SEPARATOR } else { (dimensions + 2.0).max(ON_A_SIDE * cells.mesh.unknowns) };
    let area = LARGEST_SEPARATOR / density;
    let mut most = area.powf(dimensions / (dimensions - 1.0)).min(MOST_UNKNOWNS / cells.mesh.unknowns);
    if cells.mesh.dimensions == 2 {
        let share = cells.halo.layout.total().div_ceil(cells.halo.ranks.size()) as f64;
        // A cut is never quite even, and a half that is just over the share should not be cut again.
        most = most.min((1.25 * share).max(SHARED_UNKNOWNS / cells.mesh.unknowns));
    }
    most as usize
}

/// Layers of cells around an interface of `size` cells. A Schwarz method keeps its iterations under refinement only if
/// the overlap keeps its part of the width, so beyond the least that works they grow with the interface.
pub(super) fn dual_width(cells: &Cells, options: &Options, size: usize) -> usize {
    if options.dual_width != 0 {
        return options.dual_width;
    }
    let steps_across = (size as f64 / cells.mesh.step_volume).powf(1.0 / (cells.mesh.dimensions - 1) as f64);
    let part = |divisor: f64| (steps_across / divisor) as usize;
    // A step from one triangle or tetrahedron to the next is short, and one through an element's vertices is long.
    match cells.mesh {
        // The many long interfaces of an image are cheaper with a little less than their part.
        Mesh { dimensions: 2, is_staggered: true, .. } => part(4.0).clamp(4, 10).max(part(8.0)),
        Mesh { dimensions: 2, has_faces: true, .. } => part(2.5).max(4),
        Mesh { dimensions: 2, .. } => part(3.0).max(2),
        Mesh { is_staggered: true, .. } => part(6.0).max(2),
        Mesh { has_faces: true, .. } => part(6.0).max(3),
        _ => part(6.0).max(1),
    }
}
