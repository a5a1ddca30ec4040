//! Bulk measures of a grid and of a flow on it. All are collective.

use super::{Grid, Load, Side, grid::Face, stencil::Velocity};

/// A face with an unknown velocity.
struct FaceFlow {
    axis: usize,
    velocity: f64,
    area: f64,
    /// The length of its control volume.
    reach: f64,
    is_on_side: bool,
}

impl Grid {
    /// The Darcy velocity: flow per whole cross-section. Along an axis with open sides it is the mean of the flows
    /// through them, which a coarse solution conserves too; along other axes it is the mean over the volume.
    pub fn darcy_velocity(&self, x: &[f64]) -> [f64; 3] {
        let open = self.domain.sides.map(|ends| ends.iter().filter(|&&side| side == Side::Open).count());
        let mut sums = [0.0; 3];
        self.for_each_face(x, |FaceFlow { axis, velocity, area, reach, is_on_side }| {
            if open[axis] == 0 {
                sums[axis] += velocity * area * reach;
            } else if is_on_side {
                sums[axis] += velocity * area * self.domain.length(axis) / open[axis] as f64;
            }
        });
        self.ranks.sum(sums).map(|sum| sum / self.domain.volume())
    }

    /// The Darcy velocity per unit of the load's gradient: a column of the permeability tensor.
    pub fn permeability(&self, load: &Load, x: &[f64]) -> [f64; 3] {
        self.darcy_velocity(x).map(|velocity| velocity / load.gradient(&self.domain))
    }

    /// The Reynolds number of a unit Darcy velocity: the solid's volume per wall area, over the porosity.
    /// The sides of the box are no wall area, so without grains there is none.
    pub fn reynolds_per_velocity(&self) -> Option<f64> {
        let ([pore, wall], volume) = (self.pore_volume_and_wall_area(), self.domain.volume());
        (wall > 0.0).then(|| (volume - pore) / wall * volume / pore)
    }

    pub fn pore_volume_and_wall_area(&self) -> [f64; 2] {
        let (mut pore, mut wall) = (0.0, 0.0);
        self.for_each_site(|site| {
            pore += site.size.iter().product::<f64>();
            let walls = self.directions().filter(|&face| site.velocity(face) == Velocity::Solid);
            wall += walls.map(|face| site.area(face.axis)).sum::<f64>();
        });
        self.ranks.sum([pore, wall])
    }

    /// The mean pressure on the low side of an axis, from the first layer of cells and a zero on the high side.
    pub fn inlet_pressure(&self, axis: usize, x: &[f64]) -> f64 {
        let mut sums = [0.0; 2];
        self.for_each_cell(|at, cell| {
            if at[axis] == 0 {
                sums = [sums[0] + x[self.row(cell.pressure())], sums[1] + 1.0];
            }
        });
        let [sum, cells] = self.ranks.sum(sums);
        let length = self.domain.length(axis);
        sum / cells * length / (length - self.domain.widths[axis][0] / 2.0)
    }

    /// The largest CFL number of a unit time step.
    pub fn crossing_rate(&self, x: &[f64]) -> f64 {
        let mut rate = 0.0f64;
        self.for_each_face(x, |FaceFlow { velocity, reach, is_on_side, .. }| {
            rate = rate.max(velocity.abs() / if is_on_side { 2.0 * reach } else { reach });
        });
        self.ranks.max(rate)
    }

    fn for_each_face(&self, x: &[f64], mut visit: impl FnMut(FaceFlow)) {
        self.for_each_cell(|at, unknowns| {
            let size = self.domain.cell_size(at);
            for (Face { axis, end }, &velocity) in unknowns.faces().zip(&x[self.row(unknowns.first())..]) {
                let next = self.domain.step(at, axis, end).map(|next| self.domain.widths[axis][next[axis]]);
                let (area, reach) =
                    (size[(axis + 1) % 3] * size[(axis + 2) % 3], (size[axis] + next.unwrap_or(0.0)) / 2.0);
                visit(FaceFlow { axis, velocity, area, reach, is_on_side: next.is_none() });
            }
        });
    }
}
