"""petsc4py belongs to the Python that PETSc came with, so these tests run that one, on the same wheel."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

import plmm
from disk_pack import LOAD, ROWS, entries

ENVIRONMENT = os.environ | {
    "PETSC_DIR": os.environ["PLMM_PETSC_DIR"],
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
}


def run(*words, **variables):
    return subprocess.run(words, env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=180, check=False)


@pytest.fixture(scope="module")
def python():
    for python in [sys.executable, "/usr/bin/python3"]:
        if os.path.exists(python) and run(python, "-c", "from petsc4py import PETSc").returncode == 0:
            return python
    pytest.skip("there is no petsc4py for this PETSc")


def direct_flow_rate(*arguments, **keywords):
    rows, columns, values = entries(*arguments, **keywords)
    return LOAD @ spsolve(csc_array((values, (rows, columns)), shape=(ROWS, ROWS)), LOAD)


@pytest.mark.parametrize("launcher", [[], ["mpiexec", "-n", "2"]])
def test_a_host_reaches_the_direct_answers(python, launcher):
    finished = run(*launcher, python, Path(__file__).with_name("petsc_host.py"))
    assert finished.returncode == 0, finished.stderr
    found = json.loads(finished.stdout)
    assert found["stokes"] == pytest.approx(direct_flow_rate())
    assert found["penalised"] == pytest.approx([direct_flow_rate(penalty=1e-4)] * 2)
    assert found["oseen"] == pytest.approx([direct_flow_rate(1.0)] * 4)
    assert found["coarse"] == pytest.approx(direct_flow_rate(1.0), rel=0.2)
    assert len(found["calls"]) == 2 and found["calls"][0] > 0
    causes = ["callback failed", "unknown preconditioner type", "expected a petsc4py PC", "not been created"]
    for failure, cause in zip(found["failures"], causes, strict=True):
        assert cause in failure
    assert "ZeroDivisionError" in finished.stderr


def test_the_library_is_found_beside_the_command(python, tmp_path):
    for folder in ["bin", "lib"]:
        (tmp_path / folder).mkdir()
    (tmp_path / "bin/plmm").touch(0o755)
    (tmp_path / "lib/libplmm.so.0").symlink_to(os.environ["PLMM_LIBRARY"])
    script = "import plmm; from petsc4py import PETSc; plmm.petsc.register(); PETSc.PC().create().setType('plmm')"
    finished = run(python, "-c", script, PLMM_LIBRARY="", PATH=f"{tmp_path}/bin:{os.environ['PATH']}")
    assert finished.returncode == 0, finished.stderr


def test_a_library_that_does_not_fit_is_refused_with_the_way_out(python, tmp_path):
    # It stands for a libplmm that is linked to another PETSc.
    (tmp_path / "other.c").write_text("""
        void PCPLMMRegister(void) {}
        void PetscGetVersion(void) {}
        void PetscGetVersionNumber(int *major, int *minor) { *major = 3, *minor = 99; }
        void PetscDataTypeGetSize(int type, unsigned long *size) { *size = 8; }""")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "other.so", "other.c"], cwd=tmp_path, check=True)
    for library, cause in [
        (tmp_path / "missing.so", "cannot be loaded"),
        (plmm._plmm.__file__, "built without PETSc"),
        (tmp_path / "other.so", "built for another PETSc (3.99 with 64-bit indices)"),
    ]:
        message = run(python, "-c", "import plmm; plmm.petsc.register()", PLMM_LIBRARY=str(library)).stderr
        assert "ImportError" in message and cause in message and "make install" in message and "PETSC_DIR=" in message
