//! The flow problems that a sample poses, and their grids.

use super::sample::{Boundaries, Microporous, Sample, Walls};
use crate::{
    Error, Result,
    image::{Core, LevelSet, Pores, Route, Tally},
    mac::{Domain, Grid, Load, Side},
};

impl Sample {
    /// The pores that carry flow along `axis`, or along any axis if the sample is periodic. Collective.
    pub fn passage(&self, axis: usize) -> Result<Passage<'_>> {
        let (pores, name) = (&self.pores, &self.name);
        if axis >= pores.dimensions() {
            return Err(Error::Input(format!("{name} is 2D, so it has no z axis: choose x or y")));
        }
        let (side, route) = match self.boundaries {
            Boundaries::Ends(side) => (side, Route::Through { axis, periodic_sides: side == Side::Periodic }),
            Boundaries::Periodic => (Side::Periodic, Route::Periodic),
        };
        if side != Side::Wall && pores.count() == pores.shape().iter().product::<usize>() && self.porosity() == 1.0 {
            let cause = "is all pore, and with no walls at its sides nothing resists the flow";
            return Err(Error::Input(format!("{name} {cause}: its permeability is infinite")));
        }
        let (pores, open) = pores.connected(route, self.ranks)?;
        let sides = [0, 1, 2].map(|along| match along {
            _ if along >= pores.dimensions() => [Side::Wall; 2],
            _ if along == axis && !self.is_periodic() => [Side::Open; 2],
            _ => [side; 2],
        });
        Ok(Passage { sample: self, pores, open, sides, route })
    }
}

/// The pores through which fluid passes, and what lies round them.
pub(crate) struct Passage<'a> {
    pub sample: &'a Sample,
    /// The connected pores, before any refinement.
    pub pores: Pores,
    /// The axes along which it percolates.
    pub open: [bool; 3],
    pub sides: [[Side; 2]; 3],
    route: Route,
}

impl Passage<'_> {
    /// The grid with each voxel cut into `refine` along every axis. Its unit of length is such a cell's side
    /// along x. Collective.
    pub fn mesh(&self, refine: usize) -> Result<Mesh<'_>> {
        let sample @ &Sample { ranks, ref workers, .. } = self.sample;
        let mut grid = match &sample.walls {
            Walls::Steps => {
                let pores = self.pores.refined(refine, ranks)?;
                let domain = self.domain(&pores);
                Grid::new(pores, domain, ranks, workers)?
            }
            Walls::Smoothed => {
                self.smooth_grid(&LevelSet::of_pores(&sample.pores, self.wraps(), ranks, workers)?, refine)?
            }
            Walls::Level(level) => self.smooth_grid(&level.at_centres(self.wraps(), ranks, workers)?, refine)?,
        };
        if let Some(Microporous { resistivity, .. }) = &sample.microporous {
            grid.set_resistivity(&resistivity.map(|value| value / refine.pow(2) as f32).repeated(refine, workers))?;
        }
        Ok(Mesh { sample, refine, grid })
    }

    /// The counts of that grid, without making it. Collective.
    pub fn tally(&self, refine: usize) -> Result<Tally> {
        Ok(self.pores.tally(self.route, self.sample.ranks, &self.sample.workers)?.refined(refine))
    }

    fn smooth_grid(&self, level: &LevelSet, refine: usize) -> Result<Grid> {
        let &Sample { ranks, ref workers, .. } = self.sample;
        if refine == 1 {
            return Grid::with_smooth_walls(&self.pores, level, self.domain(&self.pores), ranks, workers);
        }
        let level = level.refined(refine, self.wraps(), ranks)?;
        let (pores, open) = Pores::of(&level.values, |&level| level > 0.0, ranks)?.connected(self.route, ranks)?;
        if (0..3).any(|axis| self.open[axis] && !open[axis]) {
            let cause = "its smooth walls leave a throat too narrow for that grid";
            return Err(Error::Input(format!(
                "{} is blocked at --refine {refine}, since {cause}: use an odd --refine",
                self.sample.name
            )));
        }
        Grid::with_smooth_walls(&pores, &level, self.domain(&pores), ranks, workers)
    }

    fn wraps(&self) -> [bool; 3] {
        self.domain(&self.pores).wraps()
    }

    fn domain(&self, pores: &Pores) -> Domain {
        let filled = self.sample.core.as_ref().map_or(1.0, Core::share);
        Domain { filled, ..Domain::new(pores.shape(), self.sample.aspect, self.sides) }
    }
}

/// A passage on one grid.
pub(crate) struct Mesh<'a> {
    pub sample: &'a Sample,
    pub refine: usize,
    pub grid: Grid,
}

impl Mesh<'_> {
    /// A unit pressure drop along `axis`. In a periodic sample, the body force that equals it over the length.
    pub fn load(&self, axis: usize) -> Load {
        match self.sample.boundaries {
            Boundaries::Ends(_) => Load::pressure_drop(axis, 1.0),
            Boundaries::Periodic => Load::body_force(axis, self.grid.domain.length(axis).recip()),
        }
    }

    /// A column of the permeability tensor in the sample's voxel², from the flow `x` under [`Self::load`]. Collective.
    pub fn permeability(&self, axis: usize, x: &[f64]) -> Result<[f64; 3]> {
        Ok(self.grid.permeability(&self.load(axis), x)?.map(|part| part / self.refine.pow(2) as f64))
    }

    /// A cell's side along x: in metres, or in the sample's voxels if their size is unknown.
    pub fn spacing(&self) -> f64 {
        self.sample.voxel_size.unwrap_or(1.0) / self.refine as f64
    }

    /// A cell's sides, in the units of [`Self::spacing`].
    pub fn spacings(&self) -> [f64; 3] {
        self.sample.aspect.map(|ratio| ratio * self.spacing())
    }

    /// The corner of the first cell, in the units of [`Self::spacing`].
    pub fn origin(&self) -> [f64; 3] {
        [0, 1, 2].map(|axis| (self.sample.origin[axis] * self.refine) as f64 * self.spacings()[axis])
    }
}
