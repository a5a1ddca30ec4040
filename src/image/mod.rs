//! Voxel images: readers, generators and connectivity.

mod pores;

pub(crate) use pores::Pores;
