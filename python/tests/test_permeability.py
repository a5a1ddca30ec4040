import inspect
import pickle

import numpy as np
import pytest

import plmm
from plmm import _images, _subcommand

VARYING = {"seconds", "peak_memory_bytes", "forecast_memory_bytes", "image", "format", "residual", "iterations"}


def assert_same(ours, theirs, key="report"):
    """The same keys, and the same values but for those that tell one run from another."""
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        for name in theirs.keys() - VARYING:
            assert_same(ours[name], theirs[name], name)
    elif theirs is not None and "tensor" in key:
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8 * np.max(theirs))
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair, key)
    elif isinstance(theirs, float):
        assert ours == pytest.approx(theirs, rel=1e-8 if key.startswith("permeability") else 1e-6, abs=0), key
    else:
        assert ours == theirs, key


@pytest.mark.parametrize(
    ("choices", "flags"),
    [
        ({}, ""),
        ({"axis": "all", "voxel_size": 5e-6}, "--axis all --voxel-size 5um"),
        ({"axis": "z", "sides": "slip", "threads": 2}, "--axis z --sides slip --threads 2"),
        ({"tensor": True, "voxel_size": "2um"}, "--periodic --voxel-size 2um"),
        ({"accuracy": "0.1%"}, "--accuracy 0.001"),
        ({"walls": "smooth"}, "--walls smooth"),
        ({"coarse": True}, "--coarse"),
        ({"pc": "gplmm", "invert": True}, "--pc gplmm --invert"),
        (
            {"crop": np.s_[2:14, :12, 6:], "refine": 2, "extrapolate": True},
            "--crop 2:14,:12,6: --refine 2 --extrapolate",
        ),
    ],
)
def test_the_report_is_the_commands(rock, command, choices, flags):
    assert_same(plmm.permeability(rock, **choices).to_dict(), command("permeability", rock, f"--pore 1 {flags}"))


def test_labels_and_unequal_sides_are_the_commands(grey, command):
    labels = np.digitize(grey, [-0.3, 0.3])
    result = plmm.permeability(labels, pore=0, microporous={1: 1e-14}, voxel_size=(2e-6, 1e-6, 3e-6))
    flags = "--pore 0 --microporous 1:1e-14 --voxel-size 2um,1um,3um"
    assert_same(result.to_dict(), command("permeability", labels, flags))


def test_smooth_walls_follow_an_arrays_grey_levels(grey, command):
    result = plmm.permeability(np.asfortranarray(grey), threshold=0, walls="smooth")
    assert_same(result.to_dict(), command("permeability", grey, "--threshold 0 --walls smooth"))


def test_a_core_is_named_by_an_array_a_file_or_a_value(rock, command, tmp_path):
    z, y, _ = np.indices(rock.shape)
    core = np.hypot(z - 8.5, y - 10.5) < 8.5
    np.save(tmp_path / "core.npy", core)
    expected = command("permeability", rock, "--pore 1 --mask core.npy")
    assert expected["porosity"] == pytest.approx(rock[core].mean())
    for result in [
        plmm.permeability(rock, mask=np.asfortranarray(core)),
        plmm.permeability(rock, mask=tmp_path / "core.npy"),
        plmm.permeability(np.where(core, rock, np.nan), pore=1, outside=np.nan),
    ]:
        assert result.porosity == expected["porosity"]
        assert_same(result["results"], expected["results"])


@pytest.mark.parametrize("sample", ["rock", "micromodel"])
def test_the_fields_are_the_commands(sample, request, command, tmp_path):
    pore = request.getfixturevalue(sample)
    result = plmm.permeability(pore, axis="y", voxel_size=3e-6, pressure_drop=20, viscosity=0.002)
    command("permeability", pore, "--pore 1 --axis y --voxel-size 3um --pressure-drop 20 --viscosity 0.002 --out .")
    for name in ["connected", "pressure", "velocity"]:
        theirs = np.load(tmp_path / f"{name}_y.npy")
        assert getattr(result, name).shape == theirs.shape
        np.testing.assert_allclose(getattr(result, name), theirs, atol=1e-6 * abs(theirs).max())
    darcy = result.velocity[..., 1].mean() * 0.002 * (3e-6 * pore.shape[-2]) / 20
    assert darcy == pytest.approx(result.permeability_m2, rel=1e-7, abs=0)


def test_a_channel_has_poiseuilles_flow():
    height, length = 40, 12
    result = plmm.permeability(np.ones((height, length), bool), viscosity=1)
    y = np.arange(height) + 0.5
    assert result.permeability_voxel2 == pytest.approx(height**2 / 12, rel=2e-3)
    np.testing.assert_allclose(result.velocity[:, 5, 0], y * (height - y) / (2 * length), atol=0.02)
    np.testing.assert_allclose(result.pressure[7], 1 - (np.arange(length) + 0.5) / length, atol=1e-7)


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


@pytest.mark.parametrize("sample", ["rock", "micromodel"])
@pytest.mark.parametrize(
    "store",
    [
        np.asfortranarray,
        lambda pore: np.repeat(pore, 2, axis=-1)[..., ::2],
        lambda pore: pore[::-1].copy()[::-1],
        lambda pore: pore.swapaxes(0, 1).copy().swapaxes(0, 1),
        lambda pore: (255 * pore.astype(np.uint8)).view(bool),
        read_only,
        np.ndarray.tolist,
    ],
)
def test_the_layout_in_memory_does_not_matter(sample, request, store):
    pore = request.getfixturevalue(sample)
    expected, found = plmm.permeability(pore), plmm.permeability(store(pore))
    assert found.permeability_voxel2 == expected.permeability_voxel2 > 0
    assert np.array_equal(found.connected, expected.connected)


@pytest.mark.parametrize("kind", ["u1", ">u2", "i4", "u8", "f2", ">f4", "f8", np.longdouble])
def test_numbers_need_a_rule(micromodel, kind):
    labels = np.where(micromodel, 3 + np.arange(90) % 2, 100).astype(kind)
    expected = plmm.permeability(pore=micromodel).permeability_voxel2
    for rule in [{"pore": [3, 4]}, {"pore": np.uint8(100), "invert": True}, {"threshold": 50}]:
        assert plmm.permeability(labels, **rule).permeability_voxel2 == expected
    with pytest.raises(ValueError, match=r"(?s)say which voxels.*--pore 100.*--threshold is threshold="):
        plmm.permeability(labels)


def test_a_path_is_read_as_the_command_reads_it(rock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (7 * rock.astype("u2")).tofile("-a rock.raw")
    expected = plmm.permeability(rock).permeability_voxel2
    for path in ["-a rock.raw", tmp_path / "-a rock.raw"]:
        result = plmm.permeability(path, pore=7, shape=(26, 22, 18), dtype="u16", out=tmp_path / "results")
        assert result.permeability_voxel2 == expected
    assert "speed_x.png" in result.files and (tmp_path / "results/results.json").exists()


def test_several_axes_each_have_their_result(rock):
    result = plmm.permeability(rock, tensor=True, voxel_size=1e-6)
    assert [entry.axis for entry in result.results] == ["x", "y", "z"]
    assert np.diag(result.tensor_m2) == pytest.approx([entry.permeability_m2 for entry in result.results], abs=0)
    assert result.along("z").velocity.shape == (*rock.shape, 3)
    with pytest.raises(AttributeError, match="each axis has its own"):
        _ = result.permeability_m2


def test_a_result_can_be_pickled_and_shown(micromodel):
    original = plmm.permeability(micromodel)
    result = pickle.loads(pickle.dumps(original))
    assert np.array_equal(result.pressure, original.pressure)
    assert str(original.permeability_voxel2) in repr(result)
    assert result.inputs.shape == result["inputs"]["shape"] == [90, 70, 1]
    assert {"porosity", "permeability_m2", "velocity"} <= set(dir(result))
    assert result.permeability_m2 is result.estimated_error is result.tensor_m2 is None
    assert plmm.permeability(micromodel, fields=False).velocity is None


@pytest.mark.parametrize(
    ("function", "choices"), [(plmm.permeability, _images.PermeabilityChoices), (plmm.decompose, _images.SharedChoices)]
)
def test_every_flag_has_a_typed_keyword(function, choices):
    flags = _subcommand.keywords(function.__name__).keys()
    assert flags - inspect.signature(function).parameters.keys() == choices.__annotations__.keys()
