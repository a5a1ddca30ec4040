//! A sample, and the flow problems that it poses.

use crate::{
    Error, Result,
    image::{Pores, Route},
    mac::{Domain, Grid, Load, Side},
    parallel::Collective,
};

/// What lies round a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Boundaries {
    /// Pressures at the two ends of the flow's axis, and this at the other sides.
    Ends(Side),
    /// The sample repeats along every axis, and a body force drives the flow.
    Periodic,
}

/// A segmented image, and what is known about it.
pub(crate) struct Sample {
    /// What messages call it.
    pub name: String,
    pub pores: Pores,
    /// Its first voxel's place in the image from which it was cropped.
    pub origin: [usize; 3],
    /// A voxel's side in metres.
    pub voxel_size: Option<f64>,
    pub boundaries: Boundaries,
    pub ranks: &'static dyn Collective,
}

impl Sample {
    pub fn is_periodic(&self) -> bool {
        self.boundaries == Boundaries::Periodic
    }

    /// Splits `axes` into groups that share a passage, and so a matrix.
    pub fn group_axes<'a>(&self, axes: &'a [usize]) -> impl Iterator<Item = &'a [usize]> + use<'a> {
        axes.chunks(if self.is_periodic() { 3 } else { 1 })
    }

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
        if side != Side::Wall && pores.count() == pores.shape().iter().product::<usize>() {
            let cause = "is all pore, and with no walls at its sides nothing resists the flow";
            return Err(Error::Input(format!("{name} {cause}: its permeability is infinite")));
        }
        let (pores, open) = pores.connected(route, self.ranks)?;
        let sides = [0, 1, 2].map(|along| match along {
            _ if along >= pores.dimensions() => [Side::Wall; 2],
            _ if along == axis && !self.is_periodic() => [Side::Open; 2],
            _ => [side; 2],
        });
        Ok(Passage { sample: self, pores, open, sides })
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
}

impl Passage<'_> {
    /// The grid with each voxel cut into `refine` along every axis. Its unit of length is one such cell. Collective.
    pub fn mesh(&self, refine: usize) -> Result<Mesh<'_>> {
        let Self { sample, sides, .. } = *self;
        let pores = self.pores.refined(refine, sample.ranks)?;
        let domain = Domain::new(pores.shape(), [1.0; 3], sides);
        Ok(Mesh { sample, refine, grid: Grid::new(pores, domain, sample.ranks)? })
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

    /// A cell's side: in metres, or in the sample's voxels if their size is unknown.
    pub fn spacing(&self) -> f64 {
        self.sample.voxel_size.unwrap_or(1.0) / self.refine as f64
    }

    /// The corner of the first cell, in the units of [`Self::spacing`].
    pub fn origin(&self) -> [f64; 3] {
        self.sample.origin.map(|start| (start * self.refine) as f64 * self.spacing())
    }
}
