//! What a pressure's own row, the mass balance, tells of its cell: whether it is at a wall or in a solid, and to which
//! other pressures it couples.

use crate::{
    Result,
    linalg::sparse::{NONE, Rows},
    parallel::{Collective, Layout, Workers},
    saddle::{Fields, PRESSURE, VELOCITY, scaled},
};

/// Entries cancel if their sum is less than this part of their magnitudes.
const CANCELLED: f64 = 1e-6;

/// Drag rules a cell if its viscous share is less than this part of the share in open fluid.
const DRAGGED_SHARE: f32 = 1.0 / 3.0;

/// One cell in this many is taken to be in open fluid.
const FLUID_ONE_IN: u64 = 20;

/// Steps in which shares from 0 to 1 are counted.
const BINS: usize = 256;

/// Whether `entries` give a constant a value other than zero. A momentum row's gradient does so at an inlet or an
/// outlet, and a mass balance does so at a wall.
pub(crate) fn feels_constant(entries: impl Iterator<Item = f64>) -> bool {
    let (sum, magnitude) = entries.fold((0.0, 0.0), |(sum, magnitude), value| (sum + value, magnitude + value.abs()));
    f64::abs(sum) > CANCELLED * magnitude
}

/// The mass balances of this rank's cells.
pub(super) struct Balances {
    /// Whether a uniform flow breaks it, because a wall has taken some of its velocities away.
    pub feels_wall: Vec<bool>,
    /// Whether drag outweighs viscosity around it, as in a penalised solid or a microporous grain.
    pub is_dragged: Vec<bool>,
    /// Each cell with each other one to which its pressure couples directly, in either direction. Numbers are global.
    pub links: Vec<[u32; 2]>,
}

impl Balances {
    /// `cell_of` gives each pressure's cell, and `layout` the cells' ranks. `unbalanced` is the part of each momentum
    /// row's diagonal that its neighbours do not balance.
    pub fn new(
        matrix: &Rows,
        fields: &Fields,
        cell_of: &[u32],
        layout: &Layout,
        unbalanced: Vec<f32>,
        workers: &Workers,
    ) -> Result<Self> {
        let (Fields { halo, roles, scales, .. }, numbering) = (fields, &*fields.halo);
        let unbalanced = halo.filled(unbalanced)?;
        let parts = workers.map_ranges(matrix.len(), |rows| {
            let (mut facts, mut links) = (Vec::new(), Vec::new());
            for row in rows.filter(|&row| roles[row] == PRESSURE) {
                matrix.prefetch(row);
                let (cell, mut drag, mut diagonals) = (cell_of[row], 0.0, 0.0);
                let divergence = scaled(matrix, numbering, scales, row).filter_map(|(column, value)| {
                    if cell_of[column] != NONE && column != row {
                        links.extend([[cell, cell_of[column]], [cell_of[column], cell]]);
                    }
                    let root = (roles[column] == VELOCITY).then(|| 1.0 / scales[column][1])?;
                    (drag, diagonals) = (drag + root * root * f64::from(unbalanced[column]), diagonals + root * root);
                    Some(value * root)
                });
                let feels_wall = feels_constant(divergence) || diagonals == 0.0;
                let share = if diagonals > 0.0 { 1.0 - drag / diagonals } else { 0.0 };
                facts.push((layout.owner(cell), [f32::from(feels_wall), share as f32]));
            }
            (facts, links)
        });
        let (facts, links): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let (feels_wall, shares): (_, Vec<f32>) = halo
            .ranks
            .route(facts.into_iter().flatten())?
            .into_iter()
            .map(|[feels_wall, share]| (feels_wall > 0.0, share))
            .unzip();
        let links = halo.ranks.route(links.into_iter().flatten().map(|link| (layout.owner(link[0]), link)))?;
        Ok(Self { feels_wall, is_dragged: dragged(halo.ranks, &shares)?, links })
    }
}

/// A cell's *viscous share* is the part of its velocities' diagonals that their neighbours balance. It is one in open
/// fluid, and drag takes it to zero. A mass term lowers all shares alike, so each is compared with the largest.
fn dragged(ranks: &dyn Collective, shares: &[f32]) -> Result<Vec<bool>> {
    let mut counts = vec![0; BINS + 1];
    shares.iter().for_each(|share| counts[(share.clamp(0.0, 1.0) * BINS as f32) as usize] += 1);
    let counts = ranks.sum_each(counts)?;
    let (mut above, enough) = (0, counts.iter().sum::<u64>() / FLUID_ONE_IN);
    let fluid = counts.iter().rposition(|count| {
        above += count;
        above > enough
    });
    let least = DRAGGED_SHARE * fluid.unwrap_or(0) as f32 / BINS as f32;
    Ok(shares.iter().map(|&share| least > 0.0 && share < least).collect())
}
