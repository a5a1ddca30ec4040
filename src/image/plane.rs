//! A plane of voxels, as a picture shows it.

use super::shape::{AXES, across};
use std::str::FromStr;

/// A picture shows every voxel of a plane up to this many a side, and samples larger ones.
const MOST_PIXELS: usize = 3000;

/// A plane as the user names it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slice {
    /// The axis across it.
    pub normal: usize,
    /// In the image before its crop. Without one it lies near the middle.
    pub place: Option<usize>,
}

impl FromStr for Slice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (axis, place) = text.split_once(['=', ':']).map_or((text, None), |(axis, place)| (axis, Some(place)));
        let normal = AXES.iter().position(|name| name.eq_ignore_ascii_case(axis.trim()));
        let slice = normal.zip(place.map(|place| place.trim().parse()).transpose().ok());
        slice
            .map(|(normal, place)| Self { normal, place })
            .ok_or("it must be an axis and perhaps a place, as z or z=40")
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plane {
    /// The axis across it, and its place along that.
    pub normal: usize,
    pub place: usize,
    /// The axes that point right and down.
    pub axes: [usize; 2],
    /// So many voxels along each of them make one pixel.
    pub step: usize,
    /// In pixels.
    pub size: [usize; 2],
}

impl Plane {
    /// In an image of `shape`.
    pub fn new(shape: [usize; 3], normal: usize, place: usize) -> Self {
        let axes = across(normal);
        let step = shape[axes[0]].max(shape[axes[1]]).div_ceil(MOST_PIXELS);
        Self { normal, place, axes, step, size: axes.map(|axis| shape[axis].div_ceil(step)) }
    }

    /// The voxel of each pixel, row by row.
    pub fn voxels(self) -> impl Iterator<Item = [usize; 3]> {
        (0..self.size[0] * self.size[1]).map(move |pixel| {
            let mut voxel = [self.place; 3];
            (voxel[self.axes[0]], voxel[self.axes[1]]) =
                (pixel % self.size[0] * self.step, pixel / self.size[0] * self.step);
            voxel
        })
    }

    /// The pixel that shows a voxel, if one does.
    pub fn pixel(&self, voxel: [usize; 3]) -> Option<usize> {
        let [right, down] = self.axes.map(|axis| voxel[axis]);
        let is_shown =
            voxel[self.normal] == self.place && right.is_multiple_of(self.step) && down.is_multiple_of(self.step);
        is_shown.then(|| right / self.step + self.size[0] * (down / self.step))
    }
}
