"""A petsc4py host, which `test_petsc.py` runs on ranks. It prints the flow rate of each solve as JSON."""

import gc
import json

import numpy as np
from petsc4py import PETSc

import plmm
from disk_pack import IS_PRESSURE, LOAD, ROWS, entries


def fill(matrix, *arguments, **keywords):
    for entry in zip(*entries(*arguments, rows=range(*matrix.getOwnershipRange()), **keywords), strict=True):
        matrix.setValue(*entry, addv=True)
    matrix.assemble()
    return matrix


def assemble(*arguments, **keywords):
    return fill(PETSc.Mat().createAIJ(ROWS, nnz=(7, 7)), *arguments, **keywords)


def solver(matrix, **keywords):
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setTolerances(rtol=1e-10, max_it=60)
    plmm.petsc.attach(ksp.getPC(), threads=1, **keywords)
    gc.collect()
    return ksp


def flow_rate(ksp):
    ksp.solve(load, x)
    assert ksp.getConvergedReason() > 0
    return load.dot(x)


def failure(call):
    try:
        call()
    except (PETSc.Error, TypeError, ValueError) as error:
        return f"{type(error).__name__}: {error}"


def jacobian(rows, matrix):
    calls.append(rows.getSize())
    fill(matrix, 1.0, rows.getIndices())


def residual(rows, at, f):
    if not kept:
        kept.append(assemble(1.0, rows.getIndices()))
    kept[0].mult(at, f)


stokes, oseen, penalised, calls, kept = assemble(), assemble(1.0), assemble(penalty=1e-4), [], []
mine = slice(*stokes.getOwnershipRange())
x, load = stokes.createVecs()
load.setArray(LOAD[mine])
geometric = solver(oseen, type="gplmm", modified_jacobian=jacobian)
found = {
    "stokes": flow_rate(solver(stokes)),
    "penalised": [
        flow_rate(solver(penalised, pressures=IS_PRESSURE[mine])),
        flow_rate(solver(penalised, pressures=mine.start + np.flatnonzero(IS_PRESSURE[mine]))),
    ],
    "oseen": [
        flow_rate(geometric),
        flow_rate(solver(oseen, type="gplmm", modified_residual=residual)),
        flow_rate(solver(oseen, type="aplmm_s", stokes=stokes, pore_labels=np.arange(ROWS)[mine] // 3 % 49 // 17)),
    ],
    "failures": [
        failure(lambda: flow_rate(solver(oseen, type="gplmm", modified_jacobian=lambda *_: 1 / 0))),
        failure(lambda: solver(stokes, type="ilu")),
        failure(lambda: plmm.petsc.attach(geometric)),
        failure(lambda: plmm.petsc.attach(PETSc.PC())),
    ],
}
plmm.petsc.request_rebuild(geometric.getPC())
found["oseen"].append(flow_rate(geometric))
found["calls"] = calls.copy()
plmm.petsc.coarse_solve(geometric.getPC(), load, x)
PETSc.Sys.Print(json.dumps({**found, "coarse": load.dot(x)}))
