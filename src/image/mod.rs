//! Voxel images: readers, generators and connectivity.

mod connect;
pub(crate) mod generate;
mod pores;
pub(crate) mod read;
mod shape;
#[cfg(test)]
mod tests;
pub(crate) mod units;

pub(crate) use connect::Route;
pub(crate) use pores::Pores;
pub(crate) use shape::{AXES, count_voxels, shape_text};
