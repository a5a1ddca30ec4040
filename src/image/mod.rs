//! Voxel images: readers, generators and connectivity.

mod bits;
mod blocks;
mod connect;
mod cylinder;
mod extent;
pub(crate) mod generate;
mod level;
mod order;
mod plane;
mod plug;
mod pores;
pub(crate) mod read;
mod shape;
mod tally;
#[cfg(test)]
mod tests;
pub(crate) mod units;
mod volume;

pub(crate) use bits::PoreRun;
pub(crate) use connect::Route;
use cylinder::{Cylinder, Sighting};
pub(crate) use extent::Extent;
pub(crate) use level::{LevelSet, Profile};
pub(crate) use plane::{Plane, Slice};
pub(crate) use plug::Core;
pub(crate) use pores::Pores;
pub(crate) use shape::{AXES, count_voxels, shape_text};
pub(crate) use tally::Tally;
pub(crate) use volume::Volume;
