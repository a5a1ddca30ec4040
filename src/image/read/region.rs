//! The part of an image that a mask keeps.

use super::failure::{ReadResult, fail};
use crate::image::{Cylinder, Extent, Pores, shape_text};

pub(super) enum Region {
    /// In the voxels of the crop.
    Cylinder(Cylinder),
    /// A mask's shape before the crop, and its crop's voxels that are not zero.
    Volume([usize; 3], Box<Pores>),
    /// The same for one page, which serves for all: every rank has its width and all its voxels.
    Page([usize; 3], usize, Vec<bool>),
}

impl Region {
    /// The voxel must be in this rank's [`Self::block`].
    pub fn contains(&self, voxel @ [x, y, _]: [usize; 3]) -> bool {
        match self {
            Self::Cylinder(cylinder) => cylinder.contains(voxel),
            Self::Volume(_, inside) => inside.is_pore(voxel),
            Self::Page(_, width, inside) => inside[x + width * y],
        }
    }

    /// The part that this rank knows, unless it knows all.
    pub fn block(&self) -> Option<&Extent> {
        if let Self::Volume(_, inside) = self { Some(inside.block()) } else { None }
    }

    /// Refuses an image of another size than the mask's.
    pub fn check_fit(&self, image @ [nx, ny, _]: [usize; 3]) -> ReadResult<()> {
        match *self {
            Self::Volume(mask, _) | Self::Page(mask, ..) if mask != image && mask != [nx, ny, 1] => {
                let (mask, image) = (shape_text(mask), shape_text(image));
                fail!("it is {image}, but the mask is {mask}: a mask has the size of the image, or of one page of it")
            }
            _ => Ok(()),
        }
    }
}
