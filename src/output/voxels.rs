//! A segmented image as a file, with 255 for pore and 0 for solid.

use super::{fields::npy_header, write_whole};
use crate::{Error, Result, image::Pores};
use std::{
    io::{self, Seek, Write},
    path::Path,
};
use tiff::encoder::{Compression, TiffEncoder, colortype::Gray8};

/// The extensions that [`write_voxels`] knows.
pub(crate) const VOXEL_FORMATS: [&str; 5] = ["png", "tif", "tiff", "npy", "raw"];

/// Writes a whole image in the format that the path's extension names.
pub(crate) fn write_voxels(path: &Path, pores: &Pores) -> Result<()> {
    let shape @ [nx, ny, nz] = pores.shape();
    let page = |z| (0..nx * ny).map(|at| 255 * u8::from(pores.is_pore([at % nx, at / nx, z]))).collect::<Vec<_>>();
    let mut pages = (0..nz).map(page);
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if extension == "png" && nz > 1 {
        return Err(Error::Input(format!("a PNG cannot hold a 3D image: give {} the extension .tif", path.display())));
    }
    write_whole(path, |file| match extension.as_str() {
        "png" => super::sheet::encode_png(file, [nx, ny], png::ColorType::Grayscale, &page(0)),
        "tif" | "tiff" => encode_tiff(file, [nx, ny], pages).map_err(io::Error::other),
        _ => {
            if extension == "npy" {
                file.write_all(&npy_header("|u1", shape, 1))?;
            }
            pages.try_for_each(|page| file.write_all(&page))
        }
    })
}

fn encode_tiff(
    file: impl Write + Seek,
    [nx, ny]: [usize; 2],
    mut pages: impl Iterator<Item = Vec<u8>>,
) -> tiff::TiffResult<()> {
    let mut encoder = TiffEncoder::new(file)?.with_compression(Compression::Deflate(Default::default()));
    pages.try_for_each(|page| encoder.write_image::<Gray8>(nx as u32, ny as u32, &page))
}
