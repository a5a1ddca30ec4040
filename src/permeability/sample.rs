//! A sample: its voxels, its walls and what lies round it.

use crate::{
    Error, Result,
    image::{Core, LevelSet, Pores, Volume},
    mac::Side,
    parallel::{Collective, Workers},
};
use std::sync::Arc;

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

/// Where the walls of a sample's pores lie.
pub(crate) enum Walls {
    /// On the faces of the voxels.
    Steps,
    /// Inside the voxels, as smooth as the segmented image allows.
    Smoothed,
    /// At the zero of a level set, from grey values or a signed distance.
    Level(LevelSet),
}

impl Walls {
    pub fn are_smooth(&self) -> bool {
        !matches!(self, Self::Steps)
    }

    pub fn text(&self) -> &'static str {
        match self {
            Self::Steps => "voxel steps",
            Self::Smoothed => "smooth, from the segmented voxels",
            Self::Level(_) => "smooth, from the image's values",
        }
    }
}

/// The microporous voxels of a sample.
pub(crate) struct Microporous {
    /// Each label's value, and its permeability in m².
    pub labels: Vec<(f64, f64)>,
    /// The number of voxels that have each label.
    pub counts: Vec<usize>,
    /// 1/k in the sample's voxels, and zero in other voxels.
    pub(super) resistivity: Volume<f32>,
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
    pub walls: Walls,
    pub microporous: Option<Microporous>,
    pub boundaries: Boundaries,
    pub ranks: &'static (dyn Collective + Sync),
    /// The threads that build its grids and sum over them. At first there is one.
    pub workers: Arc<Workers>,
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
            walls: Walls::Steps,
            microporous: None,
            boundaries,
            ranks,
            workers: Arc::default(),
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

    /// Puts the walls inside the voxels: by the image's values and the threshold that segmented them, if there is one.
    /// Collective.
    pub fn smooth_walls(&mut self, grey: Option<(&Volume<f32>, f64)>) -> Result<()> {
        // Labels are no grey levels.
        let grey = grey.filter(|_| self.microporous.is_none());
        let level = grey.map(|(values, threshold)| LevelSet::of_values(&self.pores, values, threshold, self.ranks));
        self.walls = level.transpose()?.flatten().map_or(Walls::Smoothed, Walls::Level);
        Ok(())
    }

    /// A voxel's sides in metres.
    pub fn voxel_sides(&self) -> Option<Vec<f64>> {
        // Rounding to twelve digits takes the ratio's last bit out of a side that the user typed.
        let side = |size: f64, ratio| format!("{:.11e}", size * ratio).parse().unwrap_or(size * ratio);
        self.voxel_size
            .map(|size| self.aspect[..self.pores.dimensions()].iter().map(|ratio| side(size, ratio)).collect())
    }

    /// The area across an axis in m², or in 2D the width in metres.
    pub fn cross_section(&self, axis: usize) -> Option<f64> {
        let sides = self.voxel_sides()?;
        Some(sides.iter().product::<f64>() / self.share(1) / (self.pores.shape()[axis] as f64 * sides[axis]))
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
}
