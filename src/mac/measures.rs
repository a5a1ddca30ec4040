//! Bulk measures of a grid and of a flow on it, given as the rank's own rows. All are collective.

use super::{Grid, Load, Side, grid::Face};
use crate::{Result, linalg::sparse::only_if};

impl Grid {
    /// The Darcy velocity: flow per whole cross-section. Along an axis with open sides it is the mean of the flows
    /// through them, which a coarse solution conserves too; along other axes it is the mean over the volume.
    pub fn darcy_velocity(&self, x: &[f64]) -> Result<[f64; 3]> {
        let open = self.domain.sides.map(|ends| ends.iter().filter(|&&side| side == Side::Open).count());
        // Building no sites makes this several times faster.
        let sums = self.sum_over_cells(|at, cell, sums: &mut [f64; 3]| {
            let size = self.domain.cell_size(at);
            if self.interior.contains(at) {
                // With no velocity there, it reads a later unknown of the cell, since a branch would be mispredicted.
                for face @ Face { axis, .. } in (0..3).filter(|&axis| open[axis] == 0).map(Face::of_bit) {
                    let flow = x[self.row(cell.place_of(face))] * self.weight(cell.place_of(face));
                    sums[axis] += only_if(cell.has(face), flow * size[0] * size[1] * size[2]);
                }
                return;
            }
            for (Face { axis, end }, own) in cell.faces().zip(cell.first()..) {
                let length = match (open[axis], self.domain.step(at, axis, end)) {
                    (0, Some(next)) => size[axis].midpoint(self.domain.widths[axis][next[axis]]),
                    (_, Some(_)) => continue,
                    (sides, None) => self.domain.length(axis) / sides as f64,
                };
                sums[axis] +=
                    x[self.row(own)] * size[(axis + 1) % 3] * size[(axis + 2) % 3] * self.weight(own) * length;
            }
        })?;
        Ok(sums.map(|sum| sum / self.domain.volume()))
    }

    /// The Darcy velocity per unit of the load's gradient (Eq. 28): a column of the permeability tensor.
    pub fn permeability(&self, load: &Load, x: &[f64]) -> Result<[f64; 3]> {
        Ok(self.darcy_velocity(x)?.map(|velocity| velocity / load.gradient(&self.domain)))
    }

    /// The Reynolds number of a unit Darcy velocity: the solid's volume per wall area, over the porosity.
    /// The sides of the box are no wall area, so without grains there is none.
    pub fn reynolds_per_velocity(&self) -> Result<Option<f64>> {
        let ([pore, wall], volume) = (self.pore_volume_and_wall_area()?, self.domain.volume());
        Ok((wall > 0.0).then(|| (volume - pore) / wall * volume / pore))
    }

    pub fn pore_volume_and_wall_area(&self) -> Result<[f64; 2]> {
        let (mut pore, mut wall) = (0.0, 0.0);
        self.for_each_site(|site| {
            pore += if site.unknowns.is_pore { site.size.iter().product() } else { 0.0 };
            let walls = self.directions().filter(|&face| site.is_step(face));
            wall += walls.map(|face| site.area(face.axis)).sum::<f64>();
        });
        self.sum([pore, wall])
    }

    /// The mean pressure on the low side of an axis, from the first layer of cells and a zero on the high side.
    pub fn inlet_pressure(&self, axis: usize, x: &[f64]) -> Result<f64> {
        let length = self.domain.length(axis);
        Ok(self.mean_pressure(x, |at| at[axis] == 0)? * length / (length - self.domain.widths[axis][0] / 2.0))
    }

    pub(super) fn mean_pressure(&self, x: &[f64], is_counted: impl Fn([usize; 3]) -> bool) -> Result<f64> {
        let (mut sum, mut cells) = (0.0, 0.0);
        self.for_each_cell(|at, cell| {
            if is_counted(at) {
                (sum, cells) = (sum + x[self.row(cell.pressure())], cells + 1.0);
            }
        });
        self.sum([sum, cells]).map(|[sum, cells]| sum / cells)
    }

    /// The largest CFL number of a unit time step.
    pub fn crossing_rate(&self, x: &[f64]) -> Result<f64> {
        let mut rate = 0.0f64;
        self.for_each_cell(|at, cell| {
            for (Face { axis, end }, own) in cell.faces().zip(cell.first()..) {
                let (widths, next) = (&self.domain.widths[axis], self.domain.step(at, axis, end).unwrap_or(at));
                rate = rate.max(x[self.row(own)].abs() / widths[at[axis]].midpoint(widths[next[axis]]));
            }
        });
        self.max(rate)
    }

    /// A number that changes with the place of any smooth wall or porous cell, but not with the ranks. `None` if there
    /// are neither.
    pub fn fingerprint(&self) -> Result<Option<u64>> {
        if !self.ranks.any(!self.walls.is_empty() || !self.resistivity.is_empty())? {
            return Ok(None);
        }
        let mut sum = 0u64;
        self.for_each_cell(|at, cell| {
            for own in cell.first() as usize..cell.pressure() as usize {
                let walls = self.walls.get(own).into_iter().flatten().map(|&part| u32::from(part));
                let parts = walls.chain(self.resistivity.get(own).map(|value| value.to_bits()));
                sum = sum.wrapping_add(parts.fold(place_key(at), |key, part| scrambled(key ^ u64::from(part))));
            }
        });
        Ok(Some(self.ranks.gather(&[sum])?.into_iter().fold(0, u64::wrapping_add)))
    }

    /// The sum of each entry over the ranks.
    pub(super) fn sum<const N: usize>(&self, mine: [f64; N]) -> Result<[f64; N]> {
        let all = self.ranks.gather(&[mine])?;
        Ok(std::array::from_fn(|index| all.iter().map(|entries| entries[index]).sum()))
    }

    pub(super) fn max(&self, mine: f64) -> Result<f64> {
        Ok(self.ranks.gather(&[mine])?.into_iter().fold(mine, f64::max))
    }
}

/// A number for a cell that looks random.
pub(super) fn place_key([x, y, z]: [usize; 3]) -> u64 {
    scrambled(x as u64 | (y as u64) << 21 | (z as u64) << 42)
}

/// Mixes bits, with the constants of SplitMix64.
fn scrambled(key: u64) -> u64 {
    let key = (key ^ key >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    (key ^ key >> 27).wrapping_mul(0x94D0_49BB_1331_11EB)
}
