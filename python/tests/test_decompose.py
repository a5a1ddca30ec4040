import csv

import numpy as np
import openpnm as op
import pytest

import plmm


@pytest.mark.parametrize("sample", ["rock", "micromodel"])
def test_the_labels_and_the_pores_are_the_commands(sample, request, command, tmp_path):
    pore = request.getfixturevalue(sample)
    parts = plmm.decompose(pore, voxel_size=2e-6)
    report = command("decompose", pore, "--pore 1 --voxel-size 2um --out .")
    assert parts["results"] == report["results"] and parts.primary_grids > 3
    assert np.array_equal(parts.labels, np.load(tmp_path / "labels_x.npy"))
    with open(tmp_path / "pores.csv") as file:
        centres = [[float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)]
    assert np.array_equal(parts.network["pore.coords"], centres)
    cells = [np.sum(parts.labels == label) for label in parts.network["pore.region_label"]]
    np.testing.assert_allclose(parts.network["pore.volume"], np.multiply(cells, 2e-6**pore.ndim))


@pytest.mark.parametrize("sample", ["large_rock", "micromodel"])
def test_openpnm_finds_the_network_healthy_and_solves_on_it(sample, request):
    pore = request.getfixturevalue(sample)
    pore = pore[:48, :48, :48] if pore.ndim == 3 else pore
    network = op.io.network_from_porespy(plmm.decompose(pore, voxel_size=1e-6).network)
    assert not any(len(faults) for faults in op.utils.check_network_health(network).values())

    water = op.phase.Phase(network=network)
    water["throat.hydraulic_conductance"] = network["throat.diameter"] ** 4 / network["throat.length"]
    flow = op.algorithms.StokesFlow(network=network, phase=water)
    inlets, outlets = network.pores("inlet"), network.pores("outlet")
    flow.set_value_BC(pores=inlets, values=1)
    flow.set_value_BC(pores=outlets, values=0)
    flow.run(solver=op.solvers.ScipySpsolve())
    assert flow.rate(pores=inlets)[0] == pytest.approx(-flow.rate(pores=outlets)[0], rel=1e-8, abs=0)
    assert flow.rate(pores=inlets)[0] > 0


def test_parallel_throats_become_one_with_their_total_width():
    pore = np.ones((41, 85), bool)
    pore[:, 41:44] = False
    pore[8:11, 41:44] = pore[28:33, 41:44] = True
    network = plmm.decompose(pore).network
    assert network["throat.conns"].tolist() == [[0, 1]]
    assert network["throat.diameter"] == pytest.approx([3 + 5], rel=0.05)
    assert network["throat.coords"][0, 1] == pytest.approx(30.5, abs=1)


def test_one_pore_has_no_throat_and_a_blocked_image_no_network():
    pore = np.ones((6, 6), bool)
    assert plmm.decompose(pore).network["throat.conns"].shape == (0, 2)
    pore[:, 3] = False
    with pytest.warns(plmm.PlmmWarning, match="no path of pores"):
        parts = plmm.decompose(pore)
    assert parts.network is parts.labels is None
