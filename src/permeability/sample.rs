//! A sample, and the flow problems that it poses.

use super::microporous::Microporous;
use crate::{
    Error, Result,
    image::{Core, Pores, Route},
    mac::{Domain, Grid, Load, Side},
    parallel::Collective,
};

/// The largest ratio of a voxel's side to that along x, either way.
const MOST_ASPECT: f64 = 1e4;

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
    /// The voxels that fluid can enter, microporous ones included.
    pub pores: Pores,
    /// The part of the image that is sample, if not all is.
    pub core: Option<Core>,
    /// Its first voxel's place in the image from which it was cropped.
    pub origin: [usize; 3],
    /// A voxel's side along x in metres. It is the unit of voxel².
    pub voxel_size: Option<f64>,
    /// A voxel's sides over that along x.
    pub aspect: [f64; 3],
    pub microporous: Option<Microporous>,
    pub boundaries: Boundaries,
    pub ranks: &'static (dyn Collective + Sync),
}

impl Sample {
    /// A whole image of cubes whose size is unknown.
    pub fn new(name: String, pores: Pores, boundaries: Boundaries, ranks: &'static (dyn Collective + Sync)) -> Self {
        Self {
            name,
            pores,
            core: None,
            origin: [0; 3],
            voxel_size: None,
            aspect: [1.0; 3],
            microporous: None,
            boundaries,
            ranks,
        }
    }

    /// Takes a voxel's sides in metres: one for a cube, or else one for each axis, x first.
    pub fn set_voxel_sides(&mut self, sides: &[f64]) -> Result<()> {
        let dimensions = self.pores.dimensions();
        if !matches!((sides.len(), dimensions), (1 | 3, _) | (2, 2)) {
            let (name, count) = (&self.name, sides.len());
            return Err(Error::Input(format!(
                "{name} is {dimensions}D: give 1 or {dimensions} voxel sides, not {count}"
            )));
        }
        self.voxel_size = Some(sides[0]);
        self.set_aspect(sides)
    }

    /// Takes a voxel's shape from its sides in any unit. Those that are left out are like the first.
    pub fn set_aspect(&mut self, sides: &[f64]) -> Result<()> {
        let sides = &sides[..sides.len().min(self.pores.dimensions())];
        self.aspect = [0, 1, 2].map(|axis| sides.get(axis).map_or(1.0, |side| side / sides[0]));
        // Headers round the sides of cubes.
        if self.aspect.iter().all(|ratio| (ratio - 1.0).abs() < 1e-3) {
            self.aspect = [1.0; 3];
        }
        if self.aspect.iter().any(|ratio| !(1.0 / MOST_ASPECT..=MOST_ASPECT).contains(ratio)) {
            let cause = format!("voxel sides of {sides:?} differ more than {MOST_ASPECT} times");
            return Err(Error::Input(format!("{cause}: check their units, and give --voxel-size")));
        }
        Ok(())
    }

    /// A voxel's sides in metres.
    pub fn voxel_sides(&self) -> Option<Vec<f64>> {
        // Rounding to twelve digits takes the ratio's last bit out of a side that the user typed.
        let side = |size: f64, ratio| format!("{:.11e}", size * ratio).parse().unwrap_or(size * ratio);
        self.voxel_size
            .map(|size| self.aspect[..self.pores.dimensions()].iter().map(|ratio| side(size, ratio)).collect())
    }

    /// The share of the voxels that are open pores.
    pub fn porosity(&self) -> f64 {
        let microporous: usize = self.microporous.iter().flat_map(|voxels| &voxels.counts).sum();
        self.share(self.pores.count() - microporous)
    }

    /// The share of the sample that a number of voxels takes up.
    pub fn share(&self, voxels: usize) -> f64 {
        voxels as f64
            / self.core.as_ref().map_or(self.pores.shape().iter().product(), |core| core.voxels.count()) as f64
    }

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
    /// The grid with each voxel cut into `refine` along every axis. Its unit of length is such a cell's side
    /// along x. Collective.
    pub fn mesh(&self, refine: usize) -> Result<Mesh<'_>> {
        let Self { sample, sides, .. } = *self;
        let pores = self.pores.refined(refine, sample.ranks)?;
        let filled = sample.core.as_ref().map_or(1.0, Core::share);
        let domain = Domain { filled, ..Domain::new(pores.shape(), sample.aspect, sides) };
        let mut grid = Grid::new(pores, domain, sample.ranks)?;
        if let Some(Microporous { resistivity, .. }) = &sample.microporous {
            grid.set_resistivity(&resistivity.map(|value| value / refine.pow(2) as f32).repeated(refine))?;
        }
        Ok(Mesh { sample, refine, grid })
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
