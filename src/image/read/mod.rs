//! From a file, folder or archive to a segmented image. Formats are told by their content.

mod array;
mod avizo;
mod bitmap;
mod canvas;
mod census;
mod choice;
mod collection;
mod failure;
mod foreign;
mod format;
mod hdf5;
mod headers;
mod layout;
mod matlab;
mod nifti;
mod packing;
mod raw;
mod reader;
mod region;
mod request;
mod scramble;
mod segment;
mod siblings;
mod source;
mod spacing;
mod text;
mod tiff;
mod values;
mod vti;

pub(crate) use request::{Location, Mask, Metadata, Order, Request, Rule};
pub(crate) use segment::read;
pub(crate) use spacing::Spacing;
pub(crate) use values::DataType;
