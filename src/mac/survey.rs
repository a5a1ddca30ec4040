//! What a flow says of the pores that carry it: how far it winds, and where it spends its power.

use super::{
    Grid,
    grid::{Face, Unknowns},
    measures::place_key,
    stencil::{Site, Velocity},
};
use crate::{Result, linalg::sparse::only_if};
use std::hint::select_unpredictable;

/// The power is summed over about this many cells, chosen by their places alone, so that it costs next to nothing.
const SAMPLED_CELLS: usize = 1 << 15;

/// Sums over a sample of the cells, of which only the ratios have a meaning.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Power {
    /// What the flow dissipates, in all and in open pores.
    pub total: f64,
    pub in_pores: f64,
    /// The square of the shear stress over the walls. By Hadamard's formula, moving them out by one cell changes the
    /// permeability as this does the total.
    pub on_walls: f64,
    /// The part of that on the corners of steps.
    pub on_steps: f64,
}

/// A flow's values on the unknowns that a rank holds.
pub(crate) struct Survey<'a> {
    grid: &'a Grid,
    owned: &'a [f64],
    ghosts: Vec<f64>,
}

impl<'a> Survey<'a> {
    /// From this rank's rows. All methods are collective.
    pub fn new(grid: &'a Grid, x: &'a [f64]) -> Result<Self> {
        Ok(Self { grid, owned: x, ghosts: grid.ghosts(x)? })
    }

    #[inline]
    fn value(&self, local: u32) -> f64 {
        let (local, first) = (local as usize, self.grid.layout.owned.start);
        let ghost = || self.ghosts[if local < first { local } else { local - self.owned.len() }];
        self.owned.get(local.wrapping_sub(first)).copied().unwrap_or_else(ghost)
    }

    /// The tortuosity, which is the mean speed over the mean velocity along `axis` (Duda, Koza and Matyka, 2011), and
    /// the power. The cells must be equal.
    pub fn tortuosity_and_power(&self, axis: usize) -> Result<(f64, Power)> {
        let grid = self.grid;
        let most = u64::MAX / grid.pores.count().div_ceil(SAMPLED_CELLS) as u64;
        let sums = grid.sum_over_cells(|at, cell, [speed, along, power @ ..]: &mut [f64; 6]| {
            let velocity = [self.flows::<0>(at, cell), self.flows::<1>(at, cell), self.flows::<2>(at, cell)];
            *speed += velocity.iter().map(|part| part * part).sum::<f64>().sqrt();
            *along += velocity[axis];
            if place_key(at) <= most {
                let site = Site::new(grid, at, cell);
                cell.faces().zip(cell.first()..).for_each(|(face, own)| self.add_power(&site, face, own, power));
            }
        });
        sums.map(|[speed, along, total, in_pores, on_walls, on_steps]| {
            (speed / along.abs(), Power { total, in_pores, on_walls, on_steps })
        })
    }

    /// The sum of the flows through a cell's two faces along `AXIS`.
    #[inline(always)]
    fn flows<const AXIS: usize>(&self, at: [usize; 3], cell: Unknowns) -> f64 {
        let grid = self.grid;
        // With no velocity there, it reads the cell's pressure, since a branch would be mispredicted.
        let flow = |owner: Unknowns, face: Face| {
            let index = select_unpredictable(owner.has(face), owner.place_of(face), cell.pressure());
            only_if(owner.has(face), self.value(index) * grid.weight(index))
        };
        let (next, end) = grid.domain.step(at, AXIS, 1).map_or((cell, 1), |next| (grid.unknowns_at(next), 0));
        flow(cell, Face { axis: AXIS, end: 0 }) + flow(next, Face { axis: AXIS, end })
    }

    fn add_power(&self, site: &Site, face: Face, own: u32, [total, in_pores, on_walls, on_steps]: &mut [f64; 4]) {
        let (grid, speed) = (self.grid, self.value(own));
        *total += grid.drag(site, face, own) * speed * speed;
        grid.viscous_links(site, face, |towards, next, conductance| {
            let (slip, is_wall) = match next {
                Velocity::Unknown(other) => (speed - self.value(other), grid.is_porous(other)),
                Velocity::Given { .. } | Velocity::Slip if towards.axis == face.axis => return,
                _ => (speed, true),
            };
            // Two rows share a link between unknowns.
            let whole = conductance * slip * slip;
            *total += if matches!(next, Velocity::Unknown(_)) { whole / 2.0 } else { whole };
            if !grid.is_porous(own) {
                *in_pores += if is_wall { whole } else { whole / 2.0 };
            }
            if is_wall && !grid.is_porous(own) {
                let shear = whole * conductance / site.flank(face, towards.axis) * site.size[towards.axis];
                *on_walls += shear;
                *on_steps += if site.meets_corner(face, towards) { shear } else { 0.0 };
            }
        });
    }
}
