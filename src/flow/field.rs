//! What a solution says: bulk measures, and values at the cells' centres.

use super::{
    Grid, Load, Side,
    grid::Face,
    stencil::{Site, Velocity},
};
use crate::{
    Result,
    petsc::objects::{Halo, Vector, World},
};

impl Grid {
    /// The Darcy velocity: flow per whole cross-section. Between two open sides it is the mean of the flows through
    /// them, which a coarse solution conserves too; along other axes it is the mean over the volume. Collective.
    pub fn darcy_velocity(&self, x: &Vector) -> Result<[f64; 3]> {
        let mut sums = [0.0; 3];
        x.read(|x| {
            self.for_each_cell(|at, unknowns| {
                let size = self.domain.cell_size(at);
                for (face @ Face { axis, end }, u) in unknowns.faces().zip(&x[self.row(unknowns.first())..]) {
                    let next = self.domain.step(at, axis, end).map(|next| self.domain.widths[axis][next[axis]]);
                    let length = match (self.domain.sides[face.axis], next) {
                        ([Side::Open, Side::Open], None) => self.domain.length(axis),
                        ([Side::Open, Side::Open], Some(_)) => continue,
                        _ => size[axis] + next.unwrap_or(0.0),
                    };
                    sums[axis] += u * length / 2.0 * size[(axis + 1) % 3] * size[(axis + 2) % 3];
                }
            });
        })?;
        Ok(World.sum(sums).map(|sum| sum / self.domain.volume()))
    }

    /// The Darcy velocity per unit of the load's gradient: a column of the permeability tensor. Collective.
    pub fn permeability(&self, load: &Load, x: &Vector) -> Result<[f64; 3]> {
        Ok(self.darcy_velocity(x)?.map(|velocity| velocity / load.gradient(&self.domain)))
    }
}

/// The flow at the centre of a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cell {
    pub pressure: f64,
    pub velocity: [f64; 3],
    pub vorticity: [f64; 3],
}

/// A solution on a rank's slab.
pub(crate) struct Field<'a> {
    grid: &'a Grid,
    load: Load,
    /// The unknowns that the rank holds, by local index.
    values: Vec<f64>,
    /// The pressure that counts as zero: the mean, where no side sets a level.
    datum: f64,
}

impl<'a> Field<'a> {
    /// Collective.
    pub fn new(grid: &'a Grid, load: &Load, x: &Vector) -> Result<Self> {
        let mut values = vec![0.0; grid.layout.held()];
        Halo::new(&grid.layout, x)?.gather(x, &mut values)?;
        let mut datum = 0.0;
        if !grid.domain.is_open() {
            let mut sums = [0.0; 2];
            grid.for_each_cell(|_, cell| sums = [sums[0] + values[cell.pressure() as usize], sums[1] + 1.0]);
            let [sum, count] = World.sum(sums);
            datum = sum / count;
        }
        Ok(Self { grid, load: load.clone(), values, datum })
    }

    /// `None` in the solid, and outside the rank's slab.
    pub fn cell(&self, at: [usize; 3]) -> Option<Cell> {
        let site = Site::new(self.grid, at, self.grid.owned_cell(at)?);
        let mut cell = Cell { pressure: self.pressure(&site), ..Cell::default() };
        let mut gradient = [[0.0; 3]; 3];
        for face in self.grid.directions() {
            cell.velocity[face.axis] += self.value(site.velocity(face)) / 2.0;
            for (direction, slope) in gradient[face.axis].iter_mut().zip(self.shear(&site, face)) {
                *direction += slope / 2.0;
            }
        }
        cell.vorticity =
            [(1, 2), (2, 0), (0, 1)].map(|(first, second)| gradient[second][first] - gradient[first][second]);
        Some(cell)
    }

    fn pressure(&self, site: &Site) -> f64 {
        self.values[site.unknowns.pressure() as usize] - self.datum
    }

    fn value(&self, velocity: Velocity) -> f64 {
        match velocity {
            Velocity::Unknown(index) => self.values[index as usize],
            given => given.given(&self.load),
        }
    }

    /// The derivatives of a face's velocity along the other axes: the mean of the slopes on either side.
    fn shear(&self, site: &Site, face: Face) -> [f64; 3] {
        let mut slopes = [0.0; 3];
        let Velocity::Unknown(own) = site.velocity(face) else { return slopes };
        let (owner, face) = match (face.end == 1).then(|| site.across(face)).flatten() {
            Some(next) => (next, Face { end: 0, ..face }),
            None => (*site, face),
        };
        for towards in self.grid.directions().filter(|towards| towards.axis != face.axis) {
            if let Some(next) = owner.neighbour(face, towards) {
                let rise = self.value(next.velocity) - self.values[own as usize];
                slopes[towards.axis] += towards.sign() * rise / next.distance / 2.0;
            }
        }
        slopes
    }
}
