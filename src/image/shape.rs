//! An image's axes and its size.

use crate::{Error, Result};

/// The axes' names. x is the fastest (columns), y counts rows and z pages.
pub(crate) const AXES: [&str; 3] = ["x", "y", "z"];

/// The longest side and the most voxels that an image may have.
const MAX_SIDE: usize = 1 << 20;
const MAX_VOXELS: u128 = 1 << 40;

/// The two other axes, in order.
pub(super) fn across(axis: usize) -> [usize; 2] {
    [[1, 2], [0, 2], [0, 1]][axis]
}

/// A shape as `--shape` takes it.
pub(crate) fn shape_text([nx, ny, nz]: [usize; 3]) -> String {
    if nz == 1 { format!("{nx}x{ny}") } else { format!("{nx}x{ny}x{nz}") }
}

/// The number of voxels, unless the shape is empty or beyond the limits.
pub(crate) fn count_voxels(shape: [usize; 3]) -> Result<usize> {
    let count = shape.iter().fold(1u128, |count, &side| count.saturating_mul(side as u128));
    let problem = match count {
        0 => "has no voxels",
        _ if count > MAX_VOXELS || shape.iter().any(|&side| side > MAX_SIDE) => {
            "is too large: the limits are 2^40 voxels, and 2^20 along a side"
        }
        _ => return Ok(count as usize),
    };
    Err(Error::Input(format!("an image of {} {problem}", shape_text(shape))))
}
