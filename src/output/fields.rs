//! Values on voxels, as `.vti` for ParaView and `.npy`. Each rank writes some whole rows.

use super::Folder;
use crate::{Result, image::Extent, permeability::Mesh, world::World};
use std::fmt::Write;

/// A rank gathers and writes about this many bytes at a time.
const BATCH_BYTES: usize = 1 << 24;

/// A function of the voxels in a rank's block.
pub(crate) enum Values<'a> {
    Mask(&'a dyn Fn([usize; 3]) -> bool),
    Label(&'a dyn Fn([usize; 3]) -> i32),
    Scalar(&'a dyn Fn([usize; 3]) -> f64),
    Vector(&'a dyn Fn([usize; 3]) -> [f64; 3]),
}

impl Values<'_> {
    /// VTK's and NumPy's names for the type, its size, and the number of components.
    fn layout(&self) -> (&'static str, &'static str, usize, usize) {
        match self {
            Self::Mask(_) => ("UInt8", "|u1", 1, 1),
            Self::Label(_) => ("Int32", "<i4", 4, 1),
            Self::Scalar(_) => ("Float32", "<f4", 4, 1),
            Self::Vector(_) => ("Float32", "<f4", 4, 3),
        }
    }

    fn append(&self, voxel: [usize; 3], bytes: &mut Vec<u8>) {
        match self {
            Self::Mask(value) => bytes.push(value(voxel).into()),
            Self::Label(value) => bytes.extend(value(voxel).to_le_bytes()),
            Self::Scalar(value) => bytes.extend((value(voxel) as f32).to_le_bytes()),
            Self::Vector(value) => bytes.extend(value(voxel).into_iter().flat_map(|part| (part as f32).to_le_bytes())),
        }
    }
}

impl Folder {
    /// Writes `fields_{tag}.vti`, with all the quantities as cell data, and `{name}_{tag}.npy` for each.
    pub fn fields(&self, tag: &str, mesh: &Mesh, quantities: &[(&str, Values)]) -> Result<()> {
        let shape @ [nx, ny, nz] = mesh.grid.pores.shape();
        let is_first = World.rank() == 0;
        let header = vti_header(mesh, quantities);
        let mut vti = self.share(&format!("fields_{tag}.vti"))?;
        let mut end = header.len();
        for (name, values) in quantities {
            let (_, numpy_type, size, components) = values.layout();
            let (row_bytes, header) = (nx * size * components, npy_header(numpy_type, shape, components));
            let mut npy = self.share(&format!("{name}_{tag}.npy"))?;
            if is_first {
                npy.write_at(&header, 0);
                vti.write_at(&((row_bytes * ny * nz) as u64).to_le_bytes(), end);
            }
            let append = |part: &Extent, bytes: &mut Vec<u8>| {
                part.rows().for_each(|[y, z]| part.0[0].clone().for_each(|x| values.append([x, y, z], bytes)));
            };
            let rounds = (row_bytes * ny * nz).div_ceil(World.size() * BATCH_BYTES);
            for round in 0..rounds {
                let (row, bytes) = mesh.grid.pores.in_image_order(round, rounds, append, &World)?;
                npy.write_at(&bytes, header.len() + row * row_bytes);
                vti.write_at(&bytes, end + 8 + row * row_bytes);
            }
            self.publish(npy)?;
            end += 8 + row_bytes * ny * nz;
        }
        if is_first {
            vti.write_at(header.as_bytes(), 0);
            vti.write_at(b"\n</AppendedData>\n</VTKFile>\n", end);
        }
        self.publish(vti)
    }
}

fn vti_header(mesh: &Mesh, quantities: &[(&str, Values)]) -> String {
    let ([nx, ny, nz], [x, y, z], [dx, dy, dz]) = (mesh.grid.pores.shape(), mesh.origin(), mesh.spacings());
    let extent = format!("0 {nx} 0 {ny} 0 {}", if nz == 1 { 0 } else { nz });
    let (mut arrays, mut offset) = (String::new(), 0);
    for (name, values) in quantities {
        let (kind, _, size, components) = values.layout();
        let _ = writeln!(
            arrays,
            r#"<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" format="appended" offset="{offset}"/>"#
        );
        offset += 8 + nx * ny * nz * size * components;
    }
    format!(
        r#"<?xml version="1.0"?>
<!-- plmm {} -->
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="{x:e} {y:e} {z:e}" Spacing="{dx:e} {dy:e} {dz:e}">
<Piece Extent="{extent}">
<CellData>
{arrays}</CellData>
</Piece>
</ImageData>
<AppendedData encoding="raw">
_"#,
        env!("CARGO_PKG_VERSION")
    )
}

/// The header of an array indexed `[z, y, x]`, or `[y, x]` in 2D, and then by component.
pub(super) fn npy_header(numpy_type: &str, [nx, ny, nz]: [usize; 3], components: usize) -> Vec<u8> {
    let pages = if nz == 1 { String::new() } else { format!("{nz}, ") };
    let parts = if components == 1 { String::new() } else { format!(", {components}") };
    let text = format!("{{'descr': '{numpy_type}', 'fortran_order': False, 'shape': ({pages}{ny}, {nx}{parts})}}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{text:117}\n").as_bytes()].concat()
}
