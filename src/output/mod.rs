//! Reports, fields and pictures. Every file appears whole or not at all.

mod export;
mod fields;
mod folder;
pub(crate) mod network;
mod picture;
mod plot;
mod preview;
mod sheet;
mod voxels;

pub(crate) use export::{Export, Scales};
pub(crate) use folder::{Folder, make_folder, write_whole};
pub(crate) use picture::{Panel, Picture, Scale};
pub(crate) use plot::{Plot, Series};
pub(crate) use voxels::{VOXEL_FORMATS, write_voxels};
