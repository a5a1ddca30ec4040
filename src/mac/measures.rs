//! Bulk measures of a grid and of a flow on it, given as the rank's own rows. All are collective.

use super::{Grid, Load, Side, grid::Face, stencil::Velocity};
use crate::Result;

impl Grid {
    /// The Darcy velocity: flow per whole cross-section. Along an axis with open sides it is the mean of the flows
    /// through them, which a coarse solution conserves too; along other axes it is the mean over the volume.
    pub fn darcy_velocity(&self, x: &[f64]) -> Result<[f64; 3]> {
        let open = self.domain.sides.map(|ends| ends.iter().filter(|&&side| side == Side::Open).count());
        let mut sums = [0.0; 3];
        self.for_each_face(|site, face @ Face { axis, .. }, row| {
            if open[axis] == 0 {
                sums[axis] += x[row] * site.volume(face);
            } else if site.is_on_side(face) {
                sums[axis] += x[row] * site.area(axis) * self.domain.length(axis) / open[axis] as f64;
            }
        });
        Ok(self.sum(sums)?.map(|sum| sum / self.domain.volume()))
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
            pore += site.size.iter().product::<f64>();
            let walls = self.directions().filter(|&face| site.velocity(face) == Velocity::Solid);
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
        self.for_each_face(|site, face, row| {
            rate = rate.max(x[row].abs() / if site.is_on_side(face) { site.size[face.axis] } else { site.reach(face) });
        });
        self.max(rate)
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
