"""Stokes flow through a pack of disks, with petsc4py, on any number of ranks.

    python3 stokes.py -dll_append PREFIX/lib/libplmm.so [PETSc options]

Loading the library registers the PC type "plmm", so this needs nothing of the package `plmm`.
"""

import sys

import petsc4py

petsc4py.init(sys.argv)  # before PETSc is imported, so that it gets the options
from petsc4py import PETSc

# Each cell has u on its left face, v on its lower face and p. One more column holds the outlet's faces.
U, V, P = range(3)
NX, NY = 64, 32
ROWS = 3 * (NX + 1) * NY
STEPS = [(-1, 0, U), (1, 0, U), (0, -1, V), (0, 1, V)]

Place = tuple[int, int, int]


def is_open(i: int, j: int) -> bool:
    in_disk = (i % 16 - 7.5) ** 2 + ((j + 8 * (i // 16 % 2)) % 16 - 7.5) ** 2 < 25
    return 0 <= j < NY and not (0 <= i < NX and in_disk)


def is_inside(i: int, field: int) -> bool:
    return 0 <= i < NX + (field == U)


def is_unknown(i: int, j: int, field: int) -> bool:
    return is_inside(i, field) and is_open(i, j) and is_open(i - (field == U), j - (field == V))


def equation(i: int, j: int, field: int) -> list[tuple[Place, float]]:
    """The terms of one row. Solids stay in the system as identity rows."""
    if not is_unknown(i, j, field):
        return [((i, j, field), 1)]
    terms: list[tuple[Place, float]]
    if field == P:
        terms = [((i + max(di, 0), j + max(dj, 0), axis), -di - dj) for di, dj, axis in STEPS]
    else:
        terms = [((i, j, P), 1), ((i - (field == U), j - (field == V), P), -1)]
        for di, dj, axis in STEPS:
            if is_inside(i + di, field):
                beside_wall = axis != field and not is_unknown(i + di, j + dj, field)
                terms += [((i, j, field), 1 + beside_wall), ((i + di, j + dj, field), -1)]
    return [(place, value) for place, value in terms if is_unknown(*place)]


def main() -> None:
    matrix = PETSc.Mat().createAIJ(ROWS, nnz=(7, 7))
    x, rhs = matrix.createVecs()
    for row in range(*matrix.getOwnershipRange()):
        i, j, field = row // 3 % (NX + 1), row // 3 // (NX + 1), row % 3
        for (at_i, at_j, at_field), value in equation(i, j, field):
            matrix.setValue(row, 3 * (at_j * (NX + 1) + at_i) + at_field, value, addv=True)
        rhs[row] = float(field == U and i == 0 and is_unknown(i, j, field))
    matrix.assemble()
    rhs.assemble()

    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setTolerances(rtol=1e-10)
    ksp.getPC().setType("plmm")
    ksp.setFromOptions()
    ksp.solve(rhs, x)
    if ksp.getConvergedReason() < 0:
        sys.exit("the solve did not converge")
    PETSc.Sys.Print(f"flow rate {rhs.dot(x):.9g}, iterations {ksp.getIterationNumber()}")


if __name__ == "__main__":
    main()
