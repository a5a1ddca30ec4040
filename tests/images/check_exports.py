"""Reads the exports of three rooms and a sealed marker voxel with VTK, NumPy and Pillow."""

import csv
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from PIL import Image
from scipy import ndimage
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

root = Path(sys.argv[1])
image = np.fromfile(root / "image.raw", np.uint8).reshape(12, 14, 33)
MARKER = np.array([20, 12, 7])


def fields(folder, voxel_size):
    """The arrays, which both formats must agree on, with the marker at its place in space."""
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(root / folder / "fields_x.vti"))
    reader.Update()
    data = reader.GetOutput()
    arrays = {path.name.removesuffix("_x.npy"): np.load(path) for path in (root / folder).glob("*.npy")}
    assert data.GetCellData().GetNumberOfArrays() == len(arrays)
    for name, array in arrays.items():
        assert np.array_equal(vtk_to_numpy(data.GetCellData().GetArray(name)).ravel(), array.ravel()), name
    for cell in np.flatnonzero(arrays["pore"] != arrays["connected"]):
        bounds = [0.0] * 6
        data.GetCellBounds(cell, bounds)
        assert np.array_equal(np.floor(np.reshape(bounds, (3, 2)).mean(axis=1) / voxel_size), MARKER), bounds
    assert np.array_equal(arrays["labels"] != 0, arrays["connected"] == 1)
    return arrays


whole = fields("whole", 2e-6)
assert np.array_equal(whole["pore"], image)
assert np.argwhere(whole["pore"] != whole["connected"]).tolist() == [[7, 12, 20]]
assert np.array_equal(whole["velocity"].any(axis=-1), whole["connected"] == 1)
assert 49 < whole["pressure"][6, 5, 0] < 50.1 and -0.1 < whole["pressure"][6, 5, -1] < 1
permeability = json.loads((root / "whole/results.json").read_text())["results"][0]["permeability_m2"]
darcy = permeability * 50 / (0.002 * 33 * 2e-6)
assert np.allclose(whole["velocity"][..., 0].mean(axis=(0, 1)), darcy, rtol=1e-5, atol=0)
# In a door, the speed rises with y in the first row and falls in the second.
assert whole["vorticity"][6, 5, 10, 2] < 0 < whole["vorticity"][6, 6, 10, 2]

for name in ["speed", "pressure", "decomposition"]:
    assert len(np.unique(np.array(Image.open(root / f"whole/{name}_x.png")).reshape(-1, 3), axis=0)) > 4
assert "Residual history" in "".join(ElementTree.parse(root / "whole/residuals.svg").getroot().itertext())

part = fields("part", 1)
assert np.array_equal(part["pore"], image[7, 1:, 13:].repeat(2, axis=0).repeat(2, axis=1))
for name in ["speed", "pressure", "decomposition"]:
    picture = np.array(Image.open(root / f"part/{name}_x.png"))
    rows, columns = np.nonzero((picture == picture[-1, -1]).all(axis=-1) == 0)
    solid = np.argwhere((picture == (222, 219, 212)).all(axis=-1))
    top, left = solid[np.bincount(solid[:, 0])[solid[:, 0]] > 40, 0].min(), columns.min()
    zoom = (columns.max() + 1 - left) // 20
    shown = picture[top + zoom // 4 :: zoom, left + zoom // 4 :: zoom][:13, :20]
    assert np.argwhere((shown == 150).all(axis=-1)).tolist() == [[11, 7]], name


def stripe(name, colour):
    """The height and the width of the largest patch of one colour in a picture."""
    patches, _ = ndimage.label((np.array(Image.open(root / name)) == colour).all(axis=-1))
    rows, columns = ndimage.find_objects(patches)[np.bincount(patches.ravel())[1:].argmax()]
    return rows.stop - rows.start, columns.stop - columns.start


# Across x = 10 there is only a door of 2 x 2 voxels, which are 2 by 6 um. The slice is 28 um wide, and the bar 5 um.
(height, width), (_, whole_width) = (stripe("door/segmentation_yz.png", c) for c in [(30, 90, 180), (222, 219, 212)])
assert height == 3 * width and whole_width == 7 * width
for name in ["segmentation_yz", "pressure_x"]:
    assert (
        abs(stripe(f"door/{name}.png", (20, 20, 20))[1] / stripe(f"door/{name}.png", (222, 219, 212))[1] - 5 / 28)
        < 0.01
    )
assert sorted(path.name for path in (root / "planes").iterdir()) == [
    f"segmentation_{a}.png" for a in ["xy", "xz", "yz"]
]
tall = [list(csv.DictReader((root / f"tall/{name}.csv").open())) for name in ["pores", "throats"]]
assert all(np.isclose(float(pore["volume"]), int(pore["cells"]) * 24e-18, atol=0) for pore in tall[0])
assert np.allclose([float(throat["area"]) for throat in tall[1]], 48e-12, atol=0)

labels = fields("network", 2e-6)["labels"]
pores, throats = (list(csv.DictReader((root / f"network/{name}.csv").open())) for name in ["pores", "throats"])
for body in pores + throats:
    cells = np.argwhere(labels == int(body["label"]))[:, ::-1]
    assert int(body["cells"]) == len(cells)
    assert np.allclose([float(body[axis]) for axis in "xyz"], (cells.mean(axis=0) + 0.5) * 2e-6, atol=0)
pores.sort(key=lambda pore: float(pore["x"]))
throats.sort(key=lambda throat: float(throat["x"]))
ends = [(pore["inlet"], pore["throats"], pore["outlet"]) for pore in pores]
assert ends == [("true", "1", "false"), ("false", "2", "false"), ("false", "1", "true")], ends
assert len(throats) == 2
for throat, first, second in zip(throats, pores, pores[1:]):
    assert {throat["pore_1"], throat["pore_2"]} == {first["label"], second["label"]}
    assert np.isclose(float(throat["area"]), 4 * 4e-12, atol=0)
    assert np.isclose(float(throat["length"]), 24e-6, rtol=0.05, atol=0)
