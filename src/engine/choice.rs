//! How `auto` chooses between the pore grids, multigrid and boxes, from a sample of the matrix's rows.

use crate::{
    Kind, Options, Result,
    linalg::sparse::Rows,
    methods::Problem,
    saddle::{Fields, PRESSURE, VELOCITY, sample, sampled},
};

/// Below this the factors of the pores take no time either, and they need none of multigrid's assumptions.
const LEAST_ROWS: usize = 40_000;

/// Creeping flow: inertia as a part of the walls' drag. Multigrid's iterations double at about 2.
const MOST_INERTIA: f64 = 0.25;

/// With hardly any wall, the sampled rows' drag is a rounded zero.
const LEAST_DRAG: f64 = 1e-9;

/// A short time step: inertia as a part of the mass term. In a sphere pack this is a largest CFL number of about 5,
/// at which they have doubled too.
const MOST_CROSSING: f64 = 18.0;

/// Parts of the couplings between velocities: those that have the diagonal's sign both ways, as in a full stress
/// tensor, and those between rows too far apart to share a block.
const MOST_REVERSED: f64 = 0.05;
const MOST_SCATTERED: f64 = 0.1;

/// The ratio of two momentum rows' diagonals, as between viscosities or with a penalised solid.
const MOST_CONTRAST: f64 = 100.0;

/// What inertia may add to those two. Newton's terms couple the components, which a host may number one after another,
/// and the diagonal grows with the speed.
const WINDY_SCATTERED: f64 = 0.25;
const WINDY_CONTRAST: f64 = 2000.0;

/// The type of the method to build, which is never `auto`.
pub(super) fn choose(Problem { host, rows, fields }: &Problem, options: &Options) -> Result<Kind> {
    if options.coarse_only {
        return Ok(Kind::Pores);
    }
    if options.kind != Kind::Auto {
        return Ok(options.kind);
    }
    let shapes_grids = options.max_grid_cells != 0 || options.dual_width != 0 || options.smoothing_stages != 1;
    let is_small = fields.halo.layout.total() < LEAST_ROWS;
    if shapes_grids || is_small || fields.halo.ranks.any(host.hints().pore_labels.is_some())? {
        return Ok(Kind::Pores);
    }
    Ok(if is_staggered_3d(rows, fields)? { by_momentum(rows, fields)? } else { None }.unwrap_or(Kind::Pores))
}

/// Whether a cell has up to six faces, and each face up to two cells. In 2D the pores' factors are the faster.
fn is_staggered_3d(matrix: &Rows, fields: &Fields) -> Result<bool> {
    let (mut faces, mut is_other) = (0, false);
    for row in sample(&fields.halo.layout) {
        let count = |role| fields.scaled(matrix, row).filter(|&(column, _)| fields.roles[column] == role).count();
        match fields.roles[row] {
            PRESSURE => (faces, is_other) = (faces.max(count(VELOCITY)), is_other || count(PRESSURE) > 0),
            VELOCITY => is_other |= count(PRESSURE) > 2,
            _ => {}
        }
    }
    let ranks = fields.halo.ranks;
    Ok((5..=6).contains(&ranks.max(faces)?) && !ranks.any(is_other)?)
}

/// Multigrid if the velocity block is near enough to a Laplacian plus a mass term, and boxes if inertia prevents that.
fn by_momentum(matrix: &Rows, fields: &Fields) -> Result<Option<Kind>> {
    let rows = sampled(fields, VELOCITY);
    let all = fields.halo.ranks.gather(&rows.map(|row| measure(matrix, fields, row)).collect::<Vec<_>>())?;
    if all.is_empty() {
        return Ok(None);
    }
    let columns: [Vec<f64>; 6] = std::array::from_fn(|part| all.iter().map(|row| row[part]).collect());
    let [drag, squares, reversed, scattered, couplings, _] = columns.each_ref().map(|c| c.iter().sum::<f64>());
    let [mut sums, .., sizes] = columns;
    // Rows at walls have large sums with no mass term, so the small sums are the ones that show it.
    let mass = *sums.select_nth_unstable_by(all.len() / 20, f64::total_cmp).1 * all.len() as f64;
    // The fastest throats decide, so inertia is a root mean square.
    let inertia = (squares * all.len() as f64).sqrt();
    let contrast = sizes.iter().fold(0.0, |most, size| size.max(most)) / sizes.into_iter().fold(f64::MAX, f64::min);
    if inertia > MOST_INERTIA * drag.max(LEAST_DRAG * couplings) && inertia > MOST_CROSSING * mass {
        let is_even = scattered <= WINDY_SCATTERED * couplings && contrast.powi(2) <= WINDY_CONTRAST;
        return Ok(is_even.then_some(Kind::Boxes));
    }
    let is_even = scattered <= MOST_SCATTERED * couplings && contrast.powi(2) <= MOST_CONTRAST;
    Ok((is_even && reversed <= MOST_REVERSED * couplings).then_some(Kind::Multigrid))
}

/// A scaled momentum row's sum, its squared distance from its column, the sizes of its reversed, its scattered and
/// all its couplings, and its scale. An entry whose mirror image is on another rank counts as symmetric.
fn measure(matrix: &Rows, fields: &Fields, row: usize) -> [f64; 6] {
    let Fields { halo, roles, scales } = fields;
    let [mut sum, mut skew, mut reversed, mut scattered, mut all] = [1.0, 0.0, 0.0, 0.0, 0.0];
    let neighbours = matrix.row(row).0.iter().map(|&column| halo.local(column));
    neighbours.filter(|&column| column < matrix.len()).for_each(|column| matrix.prefetch_row(column));
    for (column, value) in fields.scaled(matrix, row).filter(|&(column, _)| roles[column] == VELOCITY && column != row)
    {
        let mirror = fields.mirror(matrix, row, column).unwrap_or(value);
        let is_far = halo.global(column).abs_diff(halo.global(row)) as usize > halo.layout.total() / 3;
        sum += value * scales[row][1] / scales[column][1];
        skew += (value - mirror).abs();
        reversed += value.min(mirror).max(0.0);
        scattered += if is_far { value.abs() } else { 0.0 };
        all += value.abs();
    }
    [sum, skew * skew, reversed, scattered, all, scales[row][1]]
}
