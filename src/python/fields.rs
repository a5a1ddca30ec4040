//! Fields on their way to NumPy.

use crate::{
    Result,
    memory::{reserve, zeroed},
    output::Export,
};
use pyo3::prelude::*;

/// The fields of one solve or decomposition, as the bytes of arrays. To save memory, values are given only for the
/// connected voxels, in image order.
#[derive(IntoPyObject)]
pub(super) struct PackedFields {
    axis: String,
    /// Along x, y and z.
    shape: [usize; 3],
    /// A bit for each voxel, the lowest first.
    connected: Vec<u8>,
    /// The pressure and the velocity's three components, as doubles.
    flow: Vec<u8>,
    /// As 32-bit integers.
    labels: Vec<u8>,
}

impl PackedFields {
    pub fn new(export: &Export) -> Result<Self> {
        let pores = &export.mesh.grid.pores;
        let shape @ [nx, ny, nz] = pores.shape();
        let (mut connected, mut flow, mut labels) = (zeroed::<u8>((nx * ny * nz).div_ceil(8))?, Vec::new(), Vec::new());
        reserve(&mut flow, export.flow.map_or(0, |_| pores.count() * size_of::<[f64; 4]>()))?;
        reserve(&mut labels, export.groups.map_or(0, |_| pores.count() * size_of::<i32>()))?;
        for voxel @ [x, y, z] in pores.voxels(pores.block()) {
            let index = x + nx * (y + ny * z);
            connected[index / 8] |= 1 << (index % 8);
            if export.flow.is_some() {
                let cell = export.cell(voxel);
                flow.extend(cell.pressure.to_ne_bytes());
                flow.extend(bytemuck::bytes_of(&cell.velocity));
            }
            if export.groups.is_some() {
                labels.extend(export.label(voxel).to_ne_bytes());
            }
        }
        Ok(Self { axis: export.tag.into(), shape, connected, flow, labels })
    }
}
