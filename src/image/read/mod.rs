//! From a file, folder or archive to a segmented image. Formats are told by their content.

mod bitmap;
mod canvas;
mod census;
mod collection;
mod failure;
mod format;
mod headers;
mod raw;
mod reader;
mod request;
mod source;
mod text;
mod tiff;
mod values;
mod vti;

pub(crate) use reader::read;
pub(crate) use request::{Metadata, Request, Rule, Spacing};
pub(crate) use values::DataType;
