//! Formats that are known but not read, and how to convert each.

use super::source::Source;

const FIJI: &str = "open it in Fiji (File > Import > Bio-Formats) and save it as TIFF";
const PICTURE: &str = "convert it to TIFF or PNG, as with ImageMagick's `convert IN OUT.tif`";
const UNPACK: &str = "unpack it first, or pack it by zip, gzip, xz, bzip2 or zstd";
const PARAVIEW: &str = "open it in ParaView and save it as .vti";
const VOXELISE: &str = "turn it into voxels first, as with ParaView's Resample To Image, and save those as .vti";
const DICOM: &str = "import the series in Fiji and save it as TIFF, or convert it to NIfTI with dcm2niix";
const ZARR: &str = "in Python, numpy.save('rock.npy', zarr.open(PATH)[:])";

/// Where a signature lies, the signature, the format's name, and the way to convert it.
const SIGNATURES: &[(usize, &[u8], &str, &str)] = &[
    (128, b"DICM", "DICOM", DICOM),
    (0, b"\x08\x00\x00\x00\x04\x00\x00\x00", "DICOM", DICOM),
    (0, b"\x08\x00\x05\x00CS", "DICOM", DICOM),
    (208, b"MAP ", "MRC", FIJI),
    (0, b"SIMPLE  =", "FITS", FIJI),
    (0, b"ZISRAWFILE", "Zeiss CZI", FIJI),
    (0, b"\xda\xce\xbe\x0a", "Nikon ND2", FIJI),
    (0, b"CTDATA-HEADER", "Scanco ISQ", "export it from the scanner's software as TIFF"),
    (0, b"AIMDATA", "Scanco AIM", FIJI),
    (
        0,
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        "an OLE file, such as Zeiss TXM or TXRM",
        "export it from the scanner's software as TIFF",
    ),
    (
        0,
        b"{volume1}",
        "a VGStudio header",
        "give its .vol or .raw file, with the --shape and --dtype that this header names",
    ),
    (0, b"CDF\x01", "classic netCDF", "convert it to netCDF-4, which is read, by `nccopy -k nc4 IN OUT.nc`"),
    (0, b"CDF\x02", "classic netCDF", "convert it to netCDF-4, which is read, by `nccopy -k nc4 IN OUT.nc`"),
    (0, b"CDF\x05", "classic netCDF", "convert it to netCDF-4, which is read, by `nccopy -k nc4 IN OUT.nc`"),
    (0, b"\x0e\x03\x13\x01", "HDF4", "convert it to HDF5 with h4toh5"),
    (0, b"# vtk DataFile", "legacy VTK", PARAVIEW),
    (0, b" BDV\0\0\0\0", "OpenVDB", PARAVIEW),
    (0, b"# Created by Octave", "Octave's own format", "save it again with `save -v7`"),
    (0, b"Octave-1-", "Octave's own format", "save it again with `save -v7`"),
    (0, b"\x80\x04\x95", "a Python pickle", "load it in Python and save the array with numpy.save"),
    (0, b"\x80\x05\x95", "a Python pickle", "load it in Python and save the array with numpy.save"),
    (0, b"solid ", "an STL surface", VOXELISE),
    (0, b"ply\n", "a PLY surface", VOXELISE),
    (0, b"ply\r", "a PLY surface", VOXELISE),
    (0, b"# HyperSurface", "an Avizo surface", VOXELISE),
    (0, b"GIF8", "a GIF", PICTURE),
    (4, b"jP  \r\n", "JPEG 2000", PICTURE),
    (0, b"\xff\x4f\xff\x51", "JPEG 2000", PICTURE),
    (4, b"JXL \r\n", "JPEG XL", PICTURE),
    (8, b"WEBPVP8", "WebP", PICTURE),
    (0, b"8BPS\0", "a Photoshop file", PICTURE),
    (0, b"\x76\x2f\x31\x01", "OpenEXR", PICTURE),
    (0, b"%PDF-", "a PDF", "take its pictures out with `pdfimages -png IN slice`"),
    (8, b"AVI LIST", "an AVI film", "save its frames with `ffmpeg -i IN slice%04d.png`"),
    (4, b"ftyp", "MP4, HEIF or AVIF", "save its frames with `ffmpeg -i IN slice%04d.png`"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (0, b"Rar!\x1a", "a RAR archive", UNPACK),
    (0, b"\x04\x22\x4d\x18", "packed by LZ4", UNPACK),
    (0, b"LZIP\x01", "packed by lzip", UNPACK),
];

/// Formats with no signature, or with one that raw values could have by chance.
const ENDINGS: &[(&[&str], &str, &str)] = &[
    (&[".dcm", ".dicom"], "DICOM", DICOM),
    (&[".dm3", ".dm4"], "Gatan DigitalMicrograph", FIJI),
    (&[".lif"], "Leica LIF", FIJI),
    (&[".mrc"], "MRC", FIJI),
    (&[".pbm", ".pgm", ".ppm", ".pnm"], "a Netpbm picture", PICTURE),
    (&[".stl", ".obj"], "a surface", VOXELISE),
    (&[".hdr"], "a header that is neither NIfTI nor Analyze", "give its data file, with --shape and --dtype"),
    (&[".gdt"], "GeoDict's own format", "export it from GeoDict as raw or TIFF"),
    (&[".mat"], "a MATLAB file of version 4", "save it again with `save -v7`"),
    (&[".lzma", ".Z"], "packed by lzma or compress", UNPACK),
    (&[".zarray", ".zgroup", "zarr.json"], "Zarr", ZARR),
];

/// A format's name, and the way to convert it.
pub(super) type Foreign = (&'static str, &'static str);

pub(super) fn by_signature(head: &[u8]) -> Option<Foreign> {
    let found = SIGNATURES.iter().find(|(at, mark, ..)| head.get(*at..).is_some_and(|rest| rest.starts_with(mark)));
    found.map(|&(_, _, name, way)| (name, way))
}

pub(super) fn by_name(source: &Source) -> Option<Foreign> {
    let name = source.file_name().to_lowercase();
    let found =
        ENDINGS.iter().find(|(endings, ..)| endings.iter().any(|ending| name.ends_with(&ending.to_lowercase())));
    found.map(|&(_, name, way)| (name, way))
}

pub(super) fn refusal((name, way): Foreign) -> String {
    format!("it is {name}, which is not supported: {way}")
}
