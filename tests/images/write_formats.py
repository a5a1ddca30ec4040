"""Saves one asymmetric sample in every format, by other people's writers where there are any.

good/ holds files whose pores have the value 1, unless their name starts with another value and an underscore.
A name that holds `channel-1`, `frame-1`, `order-xyz` or `skip-100` needs that flag, and a `lossy` file a threshold.
bad/ holds files to refuse, each named after the words that the message must have.
doubted/ holds headers whose voxels are no cubes, or may not be.
"""

import bz2
import gzip
import io
import itertools
import lzma
import struct
import sys
import tarfile
import zipfile
import zlib
from pathlib import Path

import h5py
import imagecodecs
import nibabel
import nrrd
import numpy as np
import scipy.io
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
both = np.stack([1 - ones, ones])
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
    write("4000_12-bit.tif", ones.astype("u2") * 4000, bitspersample=12, rowsperstrip=3)
    write("1000_10-bit-tiled.tif", ones.astype("u2") * 1000, bitspersample=10, tile=(16, 16))
    write("1000_zstd.tif", ones.astype("u2") * 1000, compression="zstd", predictor=True, byteorder=">", rowsperstrip=2)
    write("0.1_zstd-f32.tif", ones.astype("f4") * np.float32(0.1), compression="zstd", predictor=True, tile=(16, 16))
    write("255_lzw-rgb.tif", rgb, photometric="rgb", compression="lzw", predictor=True)
    write("lzma.tif", ones, compression="lzma")
    write("f16.tif", ones.astype("f2"))
    write("lossy.tif", bright, compression="jpeg", compressionargs={"level": 98})
    for name, unit, depth in [("z-unit", "nm", {"zunit": "um", "spacing": 2.5}), ("angstrom", "\\u00C5", {})]:
        side = 2500 if depth else 25000
        metadata = {"axes": "ZYX", "unit": unit, "spacing": side, **depth}
        write(f"calibrated-{name}.tif", ones, imagej=True, resolution=((1, side),) * 2, metadata=metadata)
    sides = {"X": (2.5, "&#181;m"), "Y": (25000, "&#xC5;"), "Z": (2500, "nm")}
    sides = " ".join(f'PhysicalSize{a}="{side}" PhysicalSize{a}Unit="{unit}"' for a, (side, unit) in sides.items())
    description = f'<OME><Image><Pixels SizeX="{NX}" SizeZ="{NZ}" {sides}/></Image></OME>'
    write("calibrated-escaped.tif", ones, description=description, metadata=None)
    write("frame-1.tif", both)
    write("frame-1-one-directory.tif", both, truncate=True)
    write("frame-1.ome.tif", both, metadata={"axes": "TZYX"})
    write("channel-1.ome.tif", both.swapaxes(0, 1), metadata={"axes": "ZCYX"})
    write("channel-1-frame-1.tif", np.stack([1 - both, both]).swapaxes(1, 2), imagej=True, metadata={"axes": "TZCYX"})
    write("colour-channel-1.tif", np.stack([1 - ones, ones, 0 * ones], axis=-1), photometric="rgb")
    write("slices-called-frames.tif", ones, imagej=True, metadata={"axes": "TYX"})
    write("shaped-slices-called-times.ome.tif", ones, metadata={"axes": "TYX"})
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
    for name, pages, options in [("lossy", bright, {}), ("lossy-rgb", rgb, {"progressive": True})]:
        (good / name).mkdir()
        for z, page in enumerate(pages):
            Image.fromarray(page).save(good / name / f"{z}.jpg", quality=98, **options)
    Image.fromarray(bright[0]).save(good / "png" / "photograph.jpg")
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
    (good / "shaped-order-xyz.txt").write_text(" ".join(map(str, ones.ravel())))
    (good / "shaped-order-yzx.raw").write_bytes(ones.transpose(2, 0, 1).tobytes())
    (good / "shaped-order-xzy.raw").write_bytes(ones.transpose(1, 0, 2).tobytes())
    (good / "shaped-skip-100.raw").write_bytes(b"II*\0".ljust(100) + ones.tobytes())
    (good / f"1000_rock_{NX}x{NY}x{NZ}_uint16.raw").write_bytes((ones.astype("<u2") * 1000).tobytes())
    (good / f"rock_2026_{NX}_{NY}_{NZ}.raw").write_bytes(ones.tobytes())
    np.save(good / "frame-1.npy", both)
    np.save(good / "channel-1.npy", np.asfortranarray(np.moveaxis(both, 0, -1)))
    np.save(good / "bool.npy", mask)
    np.save(good / "fortran.npy", np.asfortranarray(ones.astype(">i4")))
    np.save(good / "float.npy", ones.astype("f8"))
    np.savez(good / "stored.npz", im=np.asfortranarray(mask))
    np.savez_compressed(good / "deflated.npz", mask)
    for encoding in ["raw", "gzip", "bzip2", "ascii"]:
        nrrd.write(str(good / f"{encoding}.nrrd"), ones.astype(">u2"), {"encoding": encoding}, index_order="C")
    header = {"space dimension": 3, "space directions": 2.5 * np.eye(3), "space units": ["um"] * 3}
    nrrd.write(str(good / "calibrated.nrrd"), ones, header, index_order="C")
    header = {"spacings": [np.nan, 2.5, 2500, 0.0025], "units": ["none", "um", "nm", "mm"]}
    header["kinds"] = ["vector"] + ["domain"] * 3
    nrrd.write(str(good / "calibrated-channel-1.nrrd"), np.moveaxis(both, 0, -1), header, index_order="C")
    meta = f"DimSize = {NX} {NY} {NZ}\nElementType = MET_UCHAR\nElementSize = 2.5 2.5 2.5\nDistanceUnits = um\n"
    packed = gzip.compress(ones.tobytes())
    for folder, said, name, content in [
        ("calibrated-gzip", "rock.raw.gz", "rock.raw.gz", packed),
        ("calibrated-gzip-since", "rock.raw", "rock.raw.gz", packed),
        ("calibrated-tiff", "rock.tif", "rock.tif", (good / "plain.tif").read_bytes()),
    ]:
        (good / folder).mkdir()
        (good / folder / "rock.mhd").write_text(f"{meta}ElementDataFile = {said}\n")
        (good / folder / name).write_bytes(content)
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


def byte_runs(data):
    """Avizo's HxByteRLE, with runs of both kinds."""
    runs = [bytes(run) for _, run in itertools.groupby(data)]
    return b"".join(bytes([len(run), run[0]]) if len(run) > 2 else bytes([128 + len(run)]) + run for run in runs)


def avizo_files():
    def write(name, kind, *sections, parameters=""):
        header = f"# {kind}\n\n\ndefine Lattice {NX} {NY} {NZ}\n\nParameters {{\n{parameters}\n}}\n\n"
        body = b"# Data section follows"
        for number, (field, encoding, data) in enumerate(sections, 1):
            header += f"Lattice {{ {field} }} @{number}" + (f"({encoding},{len(data)})\n" if encoding else "\n")
            body += b"\n@%d\n" % number + data
        (good / name).write_bytes(header.encode() + body + b"\n")

    little = "AmiraMesh BINARY-LITTLE-ENDIAN 2.1"
    box = " ".join(f"10 {10 + 2.5 * (side - 1)}" for side in (NX, NY, NZ))
    parameters = f'Materials {{\nExterior {{ Id 1 }}\n}}\nUnits {{\nCoordinates "µm"\n}}\nBoundingBox {box},\nCoordType "uniform"'
    write("calibrated.am", little, ("byte Data", "", ones.tobytes()), parameters=parameters)
    write(
        "1000_big-endian.am",
        "AmiraMesh 3D BINARY 2.0",
        ("ushort Data", "", (ones * np.uint16(1000)).astype(">u2").tobytes()),
    )
    write("ascii.am", "Avizo 3D ASCII 2.0", ("float Data", "", " \n".join(map(str, ones.ravel())).encode()))
    (good / "utf-16.am").write_text((good / "ascii.am").read_text(), encoding="utf-16", newline="\r\n")
    write("zip.am", little, ("float Data", "HxZip", zlib.compress(ones.astype("<f4").tobytes())))
    write("runs.am", "Avizo BINARY-LITTLE-ENDIAN 3.0", ("byte Labels", "HxByteRLE", byte_runs(ones.tobytes())))
    pairs = np.moveaxis(both, 0, -1).tobytes()
    write(
        "member-phase-channel-1.am", little, ("byte Marks", "", b"@2\n".ljust(ones.size)), ("byte[2] phase", "", pairs)
    )


def nifti_files():
    def write(name, array, kind=nibabel.Nifti1Image, order="<"):
        image = kind(array.T, np.diag([2.5, -2.5, 2.5, 1]), kind.header_class(endianness=order), dtype=array.dtype)
        if "calibrated" in name:
            image.header.set_xyzt_units("micron")
        if "scaled" in name:
            image.header.set_slope_inter(0.5, -3)
        image.to_filename(good / name)

    write("calibrated.nii", ones)
    write("big-endian.nii.gz", ones.astype("f4"), order=">")
    write("calibrated-2.nii", ones.astype("i2"), nibabel.Nifti2Image)
    write("scaled.nii", ones * 8)
    write("frame-1.nii", both)
    for folder, name, kind in [
        ("pair", "rock.img.gz", nibabel.Nifti1Pair),
        ("analyze", "rock.img", nibabel.AnalyzeImage),
    ]:
        (good / folder).mkdir()
        write(f"{folder}/{name}", ones.astype("i2"), kind)


def hdf5_files():
    def write(name, array, libver=None, **options):
        with h5py.File(good / name, "w", libver=libver) as file:
            dataset = file.create_dataset("scan/phase", data=array, **options)
            file["scan/angles"], file["title"], file["loop"] = np.arange(5.0), "rock", h5py.SoftLink("/scan")
            if "calibrated" in name:
                dataset.attrs["element_size_um"] = [2.5] * 3
            if "member" in name:
                file["other"] = 1 - ones

    write("calibrated.h5", mask)
    write("member-phase.h5", ones.astype(">f4"))
    write("gzip.h5", ones.astype("i2"), chunks=(4, 3, 8), compression="gzip", shuffle=True, fletcher32=True)
    write("lzf.h5", ones.astype("u4"), "latest", chunks=(5, 7, 19), compression="lzf")
    write("growing.h5", ones, "latest", chunks=(2, 4, 5), maxshape=(None, NY, NX), compression="gzip")
    write("frame-1.h5", both, chunks=(2, 4, 4, 4))
    write("order-zyx.h5", ones.T, chunks=(4, 4, 4))

    # MATLAB counts rows, columns and pages.
    stack = ones.transpose(1, 2, 0)
    scipy.io.savemat(good / "plain.mat", {"size": 2.5, "title": "rock", "notes": {"a": 1}, "im": stack.astype(float)})
    scipy.io.savemat(good / "member-phase.mat", {"other": 1 - stack, "phase": stack > 0}, do_compression=True)
    scipy.io.savemat(good / "order-zyx.mat", {"im": ones, "table": np.eye(3)})
    with h5py.File(good / "7.3.mat", "w", userblock_size=512) as file:
        file.create_dataset("im", data=stack.T, chunks=(3, 19, 7), compression="gzip").attrs["MATLAB_class"] = (
            b"logical"
        )
        file["#refs#/a"] = 1 - ones
    with open(good / "7.3.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def archives():
    raw, halves = ones.tobytes(), [ones[:4].tobytes(), ones[4:].tobytes()]
    for ending, pack in [("xz", lzma.compress), ("bz2", bz2.compress), ("zst", imagecodecs.zstd_encode)]:
        (good / f"shaped.raw.{ending}").write_bytes(b"".join(map(pack, halves)))
        (good / f"plain.tif.{ending}").write_bytes(pack((good / "plain.tif").read_bytes()))
        (bad / f"truncated.shaped.{ending}").write_bytes(pack(raw)[:-20])
    with zipfile.ZipFile(good / "bzip2.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.write(good / "gzip.h5", "rock.h5")
        archive.writestr("notes.txt", "A sample.")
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


def doubts():
    (root / "doubted").mkdir()
    header = {"spacings": [1, 1, 1], "units": ["um", "um", "mm"]}
    nrrd.write(str(root / "doubted/units.nrrd"), ones, header, index_order="C")
    for name, pixels, depth in [("tall", 0.5, {"spacing": 6}), ("no-depth", 4, {})]:
        metadata = {"axes": "ZYX", "unit": "um", **depth}
        tifffile.imwrite(
            root / f"doubted/{name}.tif", ones, imagej=True, resolution=(pixels, pixels), metadata=metadata
        )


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
        "lossy/0.jpg",
        "calibrated.am",
        "zip.am",
        "gzip.h5",
        "plain.mat",
        "calibrated.nii",
    ]:
        content = (good / name).read_bytes()
        write("truncated." + name.replace("/", "-"), content[: len(content) * 2 // 3])
    write("empty.tif", b"")
    np.save(bad / "all solid.npy", 0 * ones)
    np.save(bad / "NaN.npy", np.where(mask, 1.0, np.nan))
    np.savez(bad / "--member.npz", im=ones, distance=ones)
    np.savez(bad / "--member.unnamed.npz", ones[0], ones[1])
    tifffile.imwrite(bad / "ImageDepth.tif", ones, volumetric=True, photometric="minisblack")
    for name in ["GIF.gif", "JPEG 2000.jp2", "WebP.webp"]:
        Image.fromarray(bright[0]).save(bad / name)
    write("DICOM.dcm", bytes(128) + b"DICM" + ones.tobytes())
    write("MRC.mrc", bytes(208) + b"MAP " + ones.tobytes())
    write("no lattice.am", b"# AmiraMesh ASCII 1.0\ndefine Nodes 1\nNodes { float[3] Coordinates } @1\n@1\n0 0 0\n")
    with scipy.io.netcdf_file(bad / "nccopy.nc", "w") as file:
        file.createDimension("x", 3)
    scipy.io.savemat(bad / "struct.mat", {"scan": {"im": ones}})
    (bad / "Zarr").mkdir()
    write("Zarr/.zarray", b"{}")
    write("--skip.shaped.raw", bytes(100) + ones.tobytes())
    for flag, name in [("--frame", "frame-1"), ("--channel", "channel-1"), ("--member", "member-phase.")]:
        for path in good.glob(f"{name}*"):
            write(f"{flag}.{path.name}", path.read_bytes())
    tifffile.imwrite(bad / "--channel.ome.tif", ones[:2], metadata={"axes": "CYX"}, photometric="minisblack")
    directions = np.array([[1, 0, 0], [0, 1, 0], [0, 0.6, 0.8]])
    nrrd.write(str(bad / "shear.nrrd"), ones, {"space dimension": 3, "space directions": directions}, index_order="C")
    nibabel.Nifti1Image(ones.T, nibabel.affines.from_matvec(directions.T)).to_filename(bad / "shear.nii")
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


for step in (tiffs, slices, arrays, vtk_files, avizo_files, nifti_files, hdf5_files, archives, doubts, refusals):
    step()
