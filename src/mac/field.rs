//! A solution at the cells' centres.

use super::{
    Grid, Load,
    grid::Face,
    stencil::{Site, Velocity},
};
use crate::Result;

/// The flow at the centre of a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cell {
    pub pressure: f64,
    pub velocity: [f64; 3],
}

/// A solution on a rank's block.
pub(crate) struct Field<'a> {
    grid: &'a Grid,
    load: Load,
    /// The unknowns that the rank holds, by local index.
    values: Vec<f64>,
    /// The pressure that counts as zero: the mean, where no side sets a level.
    datum: f64,
}

impl<'a> Field<'a> {
    /// From the values of all unknowns that the rank holds. Collective.
    pub fn new(grid: &'a Grid, load: &Load, values: Vec<f64>) -> Result<Self> {
        let datum =
            if grid.domain.is_open() { 0.0 } else { grid.mean_pressure(&values[grid.layout.owned.clone()], |_| true)? };
        Ok(Self { grid, load: load.clone(), values, datum })
    }

    /// `None` in the solid, and outside the rank's block.
    pub fn cell(&self, at: [usize; 3]) -> Option<Cell> {
        let site = self.site(at)?;
        let mut cell = Cell { pressure: self.pressure(&site), ..Cell::default() };
        for face in self.grid.directions() {
            cell.velocity[face.axis] +=
                self.value(site.velocity(face)) * (site.opening(face) / site.area(face.axis)) / 2.0;
        }
        Some(cell)
    }

    /// It is apart from [`Field::cell`] because it costs several times as much.
    pub fn vorticity(&self, at: [usize; 3]) -> Option<[f64; 3]> {
        let (site, mut gradient) = (self.site(at)?, [[0.0; 3]; 3]);
        for face in self.grid.directions() {
            for (direction, slope) in gradient[face.axis].iter_mut().zip(self.shear(&site, face)) {
                *direction += slope / 2.0;
            }
        }
        Some([(1, 2), (2, 0), (0, 1)].map(|(first, second)| gradient[second][first] - gradient[first][second]))
    }

    /// The force of pressure and viscous stress on all grains, as the momentum equations have it. Collective.
    pub fn force_on_grains(&self) -> Result<[f64; 3]> {
        let mut force = [0.0; 3];
        self.grid.for_each_site(|site| {
            for face in self.grid.directions() {
                let opening = if site.velocity(face) == Velocity::Solid { 0.0 } else { site.opening(face) };
                force[face.axis] += face.sign() * (site.area(face.axis) - opening) * self.pressure(site);
            }
            for (face, own) in site.unknowns.faces().zip(site.unknowns.first() as usize..) {
                self.grid.viscous_links(site, face, |_, next, conductance| {
                    force[face.axis] += if next == Velocity::Solid { conductance * self.values[own] } else { 0.0 };
                });
            }
        });
        self.grid.sum(force)
    }

    /// The root-mean-square errors in pressure and in speed, over the largest values of `exact` (Eq. 29). Collective.
    pub fn errors(&self, exact: &Self) -> Result<[f64; 2]> {
        let (mut squares, mut largest, mut cells) = ([0.0; 2], [0.0f64; 2], 0.0);
        self.grid.for_each_cell(|at, _| {
            let [mine, exact] = [self, exact].map(|field| {
                let Cell { pressure, velocity: [u, v, w] } = field.cell(at).unwrap_or_default();
                [pressure, u.hypot(v).hypot(w)]
            });
            squares = [0, 1].map(|k| squares[k] + (mine[k] - exact[k]).powi(2));
            largest = [0, 1].map(|k| largest[k].max(exact[k].abs()));
            cells += 1.0;
        });
        let [pressure, speed, cells] = self.grid.sum([squares[0], squares[1], cells])?;
        let error =
            |squares: f64, largest| Ok((squares / cells).sqrt() / self.grid.max(largest)?.max(f64::MIN_POSITIVE));
        Ok([error(pressure, largest[0])?, error(speed, largest[1])?])
    }

    fn site(&self, at: [usize; 3]) -> Option<Site<'a>> {
        let unknowns = self.grid.cell(at).filter(|_| self.grid.pores.block().contains(at))?;
        Some(Site::new(self.grid, at, unknowns))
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
        let (owner, face) = site.owner(face);
        for towards in self.grid.directions().filter(|towards| towards.axis != face.axis) {
            if let Some(next) = owner.neighbour(face, towards) {
                let rise = self.value(next.velocity) - self.values[own as usize];
                slopes[towards.axis] += towards.sign() * rise / next.distance / 2.0;
            }
        }
        slopes
    }
}
