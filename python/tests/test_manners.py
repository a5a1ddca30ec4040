"""Bad input, failures, warnings, progress, threads and signals."""

import _thread
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import plmm


@pytest.mark.parametrize("call", [plmm.permeability, plmm.decompose])
@pytest.mark.parametrize(
    ("image", "choices", "cause"),
    [
        (np.zeros((0, 4, 4), bool), {}, "empty"),
        ([], {}, "empty"),
        ([[True, False], [True]], {}, "ragged"),
        (np.array([[1, 0], [1]], object), {}, "ragged"),
        (np.ones((2, 3, 4, 5), bool), {}, "4-dimensional"),
        (np.ones(5, bool), {}, "1-dimensional"),
        (np.array([[0, np.nan], [0, 1]]), {"threshold": 0.5}, "NaN"),
        (np.full((3, 3), np.nan), {}, "NaN"),
        (np.ones((3, 3), complex), {}, "complex128"),
        (np.ma.masked_equal(np.eye(3), 1), {"pore": 0}, "masked"),
        ({}, {}, "is a dict"),
        (np.zeros((3, 3), bool), {}, "all solid"),
        (np.ones((3, 3), bool), {"sides": "slip"}, "infinite"),
        (np.ones((3, 3), bool), {"axis": "z"}, "no z axis"),
        (np.ones((3, 3), bool), {"axis": 0}, "possible values: x, y, z"),
        (np.ones((3, 3), bool), {"voxel_size": -1}, "positive length"),
        (np.ones((3, 3), bool), {"voxel_size": float("nan")}, "positive length"),
        (np.ones((3, 3), bool), {"threads": 0}, "at least 1"),
        (np.ones((3, 3), bool), {"invert": "no"}, "True or False"),
        (np.ones((3, 3), bool), {"periodic": True, "sides": "slip"}, "cannot be used with"),
        (np.ones((3, 3), bool), {"crop": [(0, 9), (0, 2)]}, "out of range"),
        ("missing.tif", {"pore": 0}, "missing.tif"),
    ],
)
def test_bad_input_names_its_cause(call, image, choices, cause):
    with pytest.raises(ValueError, match=cause):
        call(image, **choices)


def test_a_misspelt_keyword_is_a_type_error(rock):
    with pytest.raises(TypeError, match="Did you mean 'voxel_size'"):
        plmm.permeability(rock, voxelsize=1e-6)


def test_a_solve_that_stops_short_gives_no_answer(rock):
    with pytest.raises(plmm.ConvergenceError, match="along x did not converge") as raised:
        plmm.permeability(rock, max_iterations=2)
    result = raised.value.result
    assert not result.converged and result.permeability_voxel2 is result.velocity is None


def test_a_sample_that_cannot_fit_is_a_memory_error(rock, tmp_path):
    (tmp_path / "huge.raw").write_bytes(bytes(range(256)))
    with pytest.raises(MemoryError, match="even to be read"):
        plmm.permeability(tmp_path / "huge.raw", pore=0, shape=[10_000] * 3)
    with pytest.raises(MemoryError, match="pore voxels need an estimated"):
        plmm.permeability(rock, refine=1000)


def test_the_commands_warnings_are_pythons(micromodel):
    blocked = micromodel.copy()
    blocked[:, 40] = False
    with pytest.warns(plmm.PlmmWarning, match="no path of pores") as caught:
        result = plmm.permeability(blocked)
    assert caught[0].filename == __file__
    assert result.permeability_voxel2 == 0 and not result.percolates and result.velocity is None


def test_nothing_is_printed_unless_progress_is_asked_for(rock, capfd):
    plmm.permeability(rock)
    assert capfd.readouterr() == ("", "")
    plmm.permeability(rock, progress=True)
    printed = capfd.readouterr()
    assert printed.out == "" and "solving along x" in printed.err and "residual" in printed.err
    assert "-0%" not in printed.err


def test_an_exception_in_the_progress_function_ends_the_solve(rock):
    texts = []

    def progress(task, share, text):
        texts.append(text)
        if "iteration 2" in text:
            raise LookupError("enough")

    with pytest.raises(LookupError, match="enough"):
        plmm.permeability(rock, progress=progress)
    assert "iteration 2" in texts[-1]
    assert plmm.permeability(rock).converged


@pytest.mark.parametrize("choices", [{"threads": 1}, {"threads": 2, "pc": "pores"}])
def test_another_thread_runs_meanwhile_and_ctrl_c_stops_the_solve(large_rock, choices, tmp_path):
    # Neither a progress function nor any other Python code runs in this thread, and the fields along x are written last.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            plmm.permeability(large_rock, axis="all", out=tmp_path, **choices)
    finally:
        timer.join()
        signal.signal(signal.SIGINT, previous)
    assert not list(tmp_path.glob("*_x.*"))


def test_threads_solve_side_by_side(rock):
    def solve(axis):
        return plmm.permeability(rock, axis=axis, threads=1).permeability_voxel2

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve, "xyz")) == list(map(solve, "xyz"))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_solve_loads_neither_petsc_nor_mpi_nor_scipy():
    script = "import plmm; plmm.permeability([[True] * 4] * 4); print(open('/proc/self/maps').read())"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "_plmm.abi3.so" in loaded
    assert not [name for name in ["libpetsc", "libmpi", "/scipy/"] if name in loaded]
