"""Saves one asymmetric sample in every format, by other people's writers where there are any.

good/ holds files whose pores have the value 1, unless their name starts with another value and an underscore.
bad/ holds files to refuse, each named after the words that the message must have.
"""

import gzip
import io
import struct
import sys
import tarfile
import zipfile
from pathlib import Path

import nrrd
import numpy as np
import tifffile
from PIL import Image
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOImage import vtkMetaImageWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

root = Path(sys.argv[1])
good, bad = root / "good", root / "bad"
good.mkdir()
bad.mkdir()
NZ, NY, NX = 11, 7, 19
mask = np.random.default_rng(5).random((NZ, NY, NX)) < 0.75
ones = mask.astype(np.uint8)
bright = ones * 255
rgb = np.stack([bright] * 3, axis=-1)
rgba = np.concatenate([rgb, np.full_like(rgb[..., :1], 255)], axis=-1)
(root / "truth").write_bytes(ones.tobytes())


def paletted(page):
    image = Image.frombytes("P", (NX, NY), page.tobytes())
    image.putpalette([200, 30, 30, 0, 0, 250])
    return image


def tiffs():
    def write(name, array, **options):
        tifffile.imwrite(good / name, array, **{"photometric": "minisblack", **options})

    write("plain.tif", ones)
    write("bits.tif", mask)
    write("bits-white-is-zero.tif", mask, photometric="miniswhite")
    write("white-is-zero.TIF", ones, photometric="miniswhite", byteorder=">")
    write("1000_u16.tif", ones.astype("u2") * 1000, compression="zlib", predictor=True)
    write("1000_u16-big-endian.tif", ones.astype("u2") * 1000, byteorder=">", rowsperstrip=2)
    write("-5_i16.tif", ones.astype("i2") * -5, photometric="miniswhite")
    write("70000_u32.tif", ones.astype("u4") * 70000)
    write("0.1_f32.tif", ones.astype("f4") * np.float32(0.1), photometric="miniswhite")
    write("f64.tif", ones.astype("f8"), byteorder=">")
    write("palette.tif", ones, photometric="palette", colormap=np.arange(768, dtype="u2").reshape(3, 256) * 80)
    write("255_rgb.tif", rgb, photometric="rgb")
    write("255_rgba.tif", rgba, photometric="rgb")
    write("255_planar.tif", np.moveaxis(rgb, -1, 1), photometric="rgb", planarconfig="separate")
    write("tiled.tif", ones, tile=(16, 16), compression="zlib")
    write("tiled-bits.tif", mask, tile=(16, 16))
    write("big.tif", ones, bigtiff=True, photometric="miniswhite")
    write("big-big-endian.tif", ones, bigtiff=True, byteorder=">", photometric="miniswhite")
    calibration = {"resolution": (0.4, 0.4), "metadata": {"axes": "ZYX", "unit": "um", "spacing": 2.5}}
    write("calibrated-imagej.tif", ones, imagej=True, **calibration)
    write("one-directory.tif", ones.astype("u2"), imagej=True, truncate=True, byteorder=">", metadata={"axes": "ZYX"})
    write("calibrated.ome.tif", ones, metadata={"axes": "ZYX", **{f"PhysicalSize{axis}": 2.5 for axis in "XYZ"}})
    write("truncated-by-tifffile.tif", ones, truncate=True)
    write("tiff-named.png", ones)
    for compression, pages in [("tiff_lzw", ones), ("packbits", ones), ("tiff_adobe_deflate", ones), ("group4", mask)]:
        first, *rest = map(Image.fromarray, pages)
        first.save(good / f"{compression}.tif", save_all=True, append_images=rest, compression=compression)


def run_length_bmp(page):
    rows = [
        b"\0\5" + row[:5].tobytes() + b"\0" + b"".join(bytes([1, v]) for v in row[5:]) + b"\0\0" for row in page[::-1]
    ]
    header = struct.pack("<IiiHHIIiiII", 40, NX, NY, 1, 8, 1, 0, 0, 0, 2, 0) + b"\0\0\0\0\1\1\1\0"
    return b"BM" + struct.pack("<III", 0, 0, 62) + header + b"".join(rows) + b"\0\1"


def slices():
    for name, extension, images in [
        ("png", "png", map(Image.fromarray, ones)),
        ("png-bits", "PNG", map(Image.fromarray, mask)),
        ("1000_png-16", "png", map(Image.fromarray, ones.astype("u2") * 1000)),
        ("png-palette", "png", map(paletted, ones)),
        ("255_png-rgba", "png", map(Image.fromarray, rgba)),
        ("255_png-grey-alpha", "png", (Image.fromarray(page).convert("LA") for page in bright)),
        ("255_bmp", "bmp", map(Image.fromarray, bright)),
        ("bmp-bits", "bmp", map(Image.fromarray, mask)),
        ("bmp-palette", "bmp", map(paletted, ones)),
        ("255_bmp-rgb", "bmp", map(Image.fromarray, rgb)),
        ("255_bmp-rgba", "bmp", map(Image.fromarray, rgba)),
        ("tiff-slices", "tif", map(Image.fromarray, ones)),
    ]:
        (good / name).mkdir()
        for z, image in enumerate(images):
            image.save(good / name / f"slice{z + 1}.{extension}")
    (good / "png" / "notes.txt").write_text("scanned twice")
    Image.fromarray(ones[0, 1:]).save(good / "png" / "preview.png")
    (good / "png" / ".DS_Store").write_bytes(b"\0")
    for name, encode in [("bmp-runs", run_length_bmp), ("shaped-slices", np.ndarray.tobytes)]:
        (good / name).mkdir()
        for z, page in enumerate(ones):
            (good / name / str(z)).write_bytes(encode(page))


def arrays():
    (good / "shaped.raw").write_bytes(ones.tobytes())
    (good / "shaped.dat").write_text("".join(f"{value}\n" for value in ones.T.ravel()))
    (good / "shaped-windows.dat").write_bytes(b"\xef\xbb\xbf" + " \r\n".join(map(str, ones.T.ravel())).encode())
    np.save(good / "bool.npy", mask)
    np.save(good / "fortran.npy", np.asfortranarray(ones.astype(">i4")))
    np.save(good / "float.npy", ones.astype("f8"))
    np.savez(good / "stored.npz", im=np.asfortranarray(mask))
    np.savez_compressed(good / "deflated.npz", mask)
    for encoding in ["raw", "gzip", "ascii"]:
        nrrd.write(str(good / f"{encoding}.nrrd"), ones.astype(">u2"), {"encoding": encoding}, index_order="C")
    header = {"space dimension": 3, "space directions": 2.5 * np.eye(3), "space units": ["um"] * 3}
    nrrd.write(str(good / "calibrated.nrrd"), ones, header, index_order="C")
    (good / "detached").mkdir()
    nrrd.write(str(good / "detached" / "rock.nhdr"), ones, index_order="C")
    typed = f"\ufeffNRRD0004\r\n# by hand\r\nTYPE :  unsigned char \r\nSizes:  {NX}  {NY} {NZ}\r\nEncoding: RAW\r\n\r\n"
    (good / "typed.nrrd").write_bytes(typed.encode() + ones.tobytes())
    (good / "utf-16.nrrd").write_text((good / "ascii.nrrd").read_text(), encoding="utf-16")
    (good / "typed-header").mkdir()
    (good / "typed-header" / "my rock.RAW").write_bytes(b"skip" + ones.astype(">i2").tobytes())
    lines = [f"\ufeff dimsize={NX}  {NY} {NZ} ", "ELEMENTTYPE =  met_short", "", "elementbyteordermsb = TRUE"]
    lines += ["HeaderSize = -1", r"ElementDataFile = C:\scans\my rock.raw"]
    (good / "typed-header" / "rock.MHD").write_bytes("\r\n".join(lines).encode())


def vtk_files():
    def image(array, as_cells):
        data = vtkImageData()
        data.SetDimensions(*(side + as_cells for side in (NX, NY, NZ)))
        values = numpy_to_vtk(array.ravel(), deep=True)
        values.SetName("phase")
        (data.GetCellData() if as_cells else data.GetPointData()).SetScalars(values)
        return data

    def write(writer, path, data, *settings):
        writer.SetFileName(str(path))
        writer.SetInputData(data)
        for setting in settings:
            getattr(writer, setting)()
        writer.Write()

    for is_compressed in (False, True):
        writer = vtkMetaImageWriter()
        writer.SetCompression(is_compressed)
        (good / f"meta-{is_compressed}").mkdir()
        write(writer, good / f"meta-{is_compressed}" / "rock.mhd", image(ones, False))
        write(writer, good / f"meta-{is_compressed}.mha", image(ones.astype("f4"), False))
    modes = {"inline": ["SetDataModeToBinary"], "appended": [], "raw": ["EncodeAppendedDataOff"]}
    for name, mode in modes.items():
        write(vtkXMLImageDataWriter(), good / f"{name}.vti", image(ones, True), "SetCompressorTypeToNone", *mode)
        writer = vtkXMLImageDataWriter()
        writer.SetBlockSize(1024)
        wide = ["SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"] if name != "appended" else []
        write(writer, good / f"{name}-zlib.vti", image(ones.astype("i2"), False), *mode, *wide)
    write(vtkXMLImageDataWriter(), good / "ascii.vti", image(ones.astype("f4"), True), "SetDataModeToAscii")


def archives():
    files = [
        "plain.tif",
        "shaped.raw",
        "shaped.dat",
        "fortran.npy",
        "deflated.npz",
        "gzip.nrrd",
        "meta-True.mha",
        "raw.vti",
    ]
    for name in [*files, "png", "255_bmp", "meta-False", "detached"]:
        path = good / name
        with zipfile.ZipFile(good / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for member in sorted(path.iterdir()) if path.is_dir() else [path]:
                archive.write(member, member.relative_to(good))
            archive.writestr("README.txt", "A sample.")
            archive.writestr(f"__MACOSX/._{name}", "\0\5")
        with tarfile.open(good / f"{name}.tar.gz", "w:gz") as archive:
            archive.add(path, name)
        if path.is_file():
            (good / f"{name}.gz").write_bytes(gzip.compress(path.read_bytes()))


def refusals():
    def write(name, content):
        (bad / name).write_bytes(content)

    write("1 short.shaped.raw", ones.tobytes()[:-1])
    write("1 short.shaped.raw.gz", gzip.compress(ones.tobytes()[:-1]))
    write("16-bit.shaped.raw", ones.astype("u2").tobytes())
    meta = b"NDims = 3\nDimSize = %d %d %d\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    write("16-bit.mha", meta % (NX, NY, NZ) + ones.astype("u2").tobytes())
    write("is missing.mhd", (meta % (NX, NY, NZ)).replace(b"LOCAL", b"elsewhere.raw"))
    write("add --shape.raw", ones.tobytes())
    for name in [
        "plain.tif",
        "one-directory.tif",
        "tiff_lzw.tif",
        "plain.tif.zip",
        "bool.npy",
        "raw.vti",
        "png/slice1.png",
    ]:
        content = (good / name).read_bytes()
        write("truncated." + name.replace("/", "-"), content[: len(content) * 2 // 3])
    write("empty.tif", b"")
    np.save(bad / "all solid.npy", 0 * ones)
    np.save(bad / "NaN.npy", np.where(mask, 1.0, np.nan))
    np.savez(bad / "--member.npz", im=ones, distance=ones)
    np.savez(bad / "--member.unnamed.npz", ones[0], ones[1])
    tifffile.imwrite(bad / "ImageDepth.tif", ones, volumetric=True, photometric="minisblack")
    Image.fromarray(bright[0]).save(bad / "JPEG.jpg")
    tifffile.imwrite(bad / "hyperstack.tif", np.stack([ones, ones], axis=1), imagej=True, metadata={"axes": "ZCYX"})
    for name in ["differ in size", "empty.slice"]:
        (bad / name).mkdir()
        for z in range(3):
            Image.fromarray(ones[z, : NY - (z == 2)]).save(bad / name / f"{z}.png")
    write("empty.slice/2.png", b"")
    with tifffile.TiffWriter(bad / "differ in size.tif") as writer:
        writer.write(ones[0])
        writer.write(ones[1, 1:])

    for side, cause in [(100_000, "too large"), (5_000, "of memory"), (500, "short")]:
        write(f"{cause}.mha", meta % (side, side, side) + bytes(100))
        write(
            f"{cause}.nrrd",
            b"NRRD0004\ntype: uchar\nsizes: %d %d %d\nencoding: gzip\n\n" % ((side,) * 3) + gzip.compress(bytes(100)),
        )
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": "|u1", "fortran_order": True, "shape": (side,) * 3})
        write(f"{cause}.npy.gz", gzip.compress(header.getvalue() + b"\1" * 100_000))
        with zipfile.ZipFile(bad / f"{cause}.npz", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("im.npy", header.getvalue() + bytes(100_000))
    write("too large.vti", (good / "raw.vti").read_bytes().replace(b"0 19 0 7 0 11", b"0 100000 0 100000 0 100000"))
    tifffile.imwrite(bad / "too large.tif", ones[0], description="ImageJ=1.53\nimages=100000\n", metadata=None)
    with tifffile.TiffFile(bad / "too large.tif", mode="r+b") as file:
        for tag in ["ImageWidth", "ImageLength", "RowsPerStrip"]:
            file.pages[0].tags[tag].overwrite(100_000)
    member = tarfile.TarInfo("rock.raw")
    member.size = 100_000**3
    write("too large.tar.gz", gzip.compress(member.tobuf(tarfile.GNU_FORMAT) + bytes(1024)))
    with zipfile.ZipFile(bad / "too large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("rock.raw", bytes(100))
        archive.filelist[0].file_size = 100_000**3


for step in (tiffs, slices, arrays, vtk_files, archives, refusals):
    step()
