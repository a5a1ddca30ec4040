//! Boxes of voxels.

use crate::parallel::Collective;
use std::ops::Range;

/// The layers round its block that a rank also holds: the reach of the upwind stencil.
const HALO: usize = 2;

/// A box of voxels, as its range along each axis.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent(pub [Range<usize>; 3]);

impl Extent {
    pub fn whole(shape: [usize; 3]) -> Self {
        Self(shape.map(|side| 0..side))
    }

    /// This rank's part of an image whose pores are not known yet: whole layers across the axis `slowest`, or some
    /// rows of one layer if there are more ranks than layers. It is one stretch of a file.
    pub fn share(shape: [usize; 3], slowest: usize, ranks: &dyn Collective) -> Self {
        let (rank, size, layers, mut share) = (ranks.rank(), ranks.size(), shape[slowest], Self::whole(shape));
        let part = |length: usize, index: usize, parts: usize| length * index / parts..length * (index + 1) / parts;
        share.0[slowest] = part(layers, rank, size);
        if size > layers {
            let layer = rank * layers / size;
            let [first, end] = [layer, layer + 1].map(|layer| (layer * size).div_ceil(layers));
            let next = if slowest == 1 { 2 } else { 1 };
            (share.0[slowest], share.0[next]) = (layer..layer + 1, part(shape[next], rank - first, end - first));
        }
        share
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().any(Range::is_empty)
    }

    pub fn contains(&self, voxel: [usize; 3]) -> bool {
        (0..3).all(|axis| self.0[axis].contains(&voxel[axis]))
    }

    pub fn overlap(&self, other: &Self) -> Self {
        Self([0, 1, 2].map(|axis| self.0[axis].start.max(other.0[axis].start)..self.0[axis].end.min(other.0[axis].end)))
    }

    /// The same box, with each voxel cut into `factors` along the axes.
    pub fn scaled(&self, factors: [usize; 3]) -> Self {
        Self([0, 1, 2].map(|axis| self.0[axis].start * factors[axis]..self.0[axis].end * factors[axis]))
    }

    /// The `[y, z]` of each row, in image order.
    pub fn rows(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        let [_, ys, zs] = if self.is_empty() { Default::default() } else { self.0.clone() };
        zs.flat_map(move |z| ys.clone().map(move |y| [y, z]))
    }

    /// All its voxels, in image order.
    pub fn voxels(&self) -> impl Iterator<Item = [usize; 3]> + use<> {
        let xs = self.0[0].clone();
        self.rows().flat_map(move |[y, z]| xs.clone().map(move |x| [x, y, z]))
    }

    /// This box and the layers round it in an image of `shape`, as boxes that do not overlap. Along an axis that
    /// `wraps`, the layers go on at the opposite side.
    pub fn with_halo(&self, shape: [usize; 3], wraps: [bool; 3]) -> Vec<Self> {
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let (Range { start, end }, side) = (self.0[axis].clone(), shape[axis]);
            let near = start.saturating_sub(HALO)..side.min(end + HALO);
            let before = (side + start).saturating_sub(HALO).max(near.end)..side;
            let after = 0..(end + HALO).saturating_sub(side).min(near.start);
            if wraps[axis] { vec![after, near, before] } else { vec![near] }
        });
        let mut boxes = Vec::new();
        for (y, z) in zs.iter().flat_map(|z| ys.iter().map(move |y| (y, z))) {
            boxes.extend(xs.iter().map(|x| Self([x, y, z].map(Range::clone))));
        }
        boxes.retain(|part| !part.is_empty() && !self.is_empty());
        boxes
    }
}
