"""The preconditioner as a SciPy operator."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from . import _plmm
from ._options import Options, as_text, integers, pressure_rows

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

Matrix = Any
"""A SciPy sparse matrix or array in any format, or a dense array."""


class Preconditioner(LinearOperator):  # type: ignore[misc]
    """An approximate inverse of a Stokes or Navier-Stokes matrix. It is not symmetric, so it needs GMRES or the like.

        >>> M = plmm.Preconditioner(A)
        >>> x = M.solve(b)
        >>> x, info = scipy.sparse.linalg.gmres(A, b, M=M, rtol=1e-9)

    Parameters
    ----------
    A
        A square, real saddle-point matrix, with its unknowns in any order. It is copied.
    pressures
        The pressure rows, or a boolean for each row. The default is the rows with a zero diagonal.
    pore_labels
        Your own pores: an integer for each row, which is read only on pressure rows.
    stokes
        The matrix at which the types that end in `_s` freeze their coarse level.
    modified_jacobian
        For the types "gplmm" and "gpnm": gets the rows that must carry no inertia, and returns the Jacobian of the
        residual linearised on a fixed wind.
    **options
        Such as `type` and `threads`. They are those that PETSc's users know as `-pc_plmm_NAME`.

    Attributes
    ----------
    iterations, residual
        Of the last `solve`: its iterations, and its true residual relative to the right-hand side.

    Raises
    ------
    ValueError
        If the matrix is no saddle point, or holds a value that is not finite.
    MemoryError
        If the preconditioner would not fit in memory.
    """

    iterations: int | None = None
    residual: float | None = None

    def __init__(
        self,
        A: Matrix,
        *,
        pressures: ArrayLike | None = None,
        pore_labels: ArrayLike | None = None,
        stokes: Matrix | None = None,
        modified_jacobian: Callable[[NDArray[np.intp]], Matrix] | None = None,
        **options: Unpack[Options],
    ) -> None:
        arrays = _compressed(A)
        super().__init__(np.float64, (len(arrays[0]) - 1,) * 2)
        self._native = _plmm.Preconditioner(arrays, as_text(options))
        del arrays
        if pressures is not None:
            self._native.set_pressures(pressure_rows(pressures, range(self.shape[0])).astype(np.uintp))
        if pore_labels is not None:
            # A negative label is no pore.
            self._native.set_pore_labels(np.maximum(integers(pore_labels, "the pore labels"), -1).astype(np.uint32))
        if stokes is not None:
            self._native.set_stokes_matrix(_compressed(stokes))
        if modified_jacobian is not None:
            # The garbage collector cannot see into the extension, so the callback is kept here.
            self._assemble, owner = modified_jacobian, weakref.proxy(self)
            self._native.set_modified_jacobian(lambda rows: _compressed(owner._assemble(np.array(rows, np.intp))))
        elif options.get("type") in ("gplmm", "gpnm"):
            raise ValueError(f"the type {options['type']} needs the function modified_jacobian")
        self._native.set_up(False)

    def update(self, A: Matrix, *, rebuild: bool = False) -> None:
        """Takes a new matrix of the same size, and keeps what still serves. `rebuild` renews every level."""
        self._native.replace(_compressed(A))
        self._native.set_up(rebuild)

    def solve(
        self, b: ArrayLike, x0: ArrayLike | None = None, *, rtol: float = 1e-9, maxiter: int = 1000
    ) -> NDArray[np.float64]:
        """Solves `A x = b` by GMRES, from `x0` or zero, to a true residual of `rtol` times the norm of `b`.

        It raises `ConvergenceError` if `maxiter` iterations are not enough.
        """
        if maxiter < 0:
            raise ValueError(f"maxiter is {maxiter}, and must not be negative")
        x = np.zeros(self.shape[0]) if x0 is None else _vector(x0, "the initial guess").copy()
        self.iterations = self.residual = None
        self.iterations, self.residual = self._native.solve(_vector(b, "the right-hand side"), x, rtol, maxiter)
        return x

    def coarse_solve(self, b: ArrayLike) -> NDArray[np.float64]:
        """The approximate solution of `A x = b` that the coarse level gives."""
        x = np.zeros(self.shape[0])
        self._native.coarse_solve(_vector(b, "the right-hand side"), x)
        return x

    def _matvec(self, residual: ArrayLike) -> NDArray[np.float64]:
        x = np.zeros(self.shape[0])
        self._native.apply(_vector(residual, "the vector"), x)
        return x

    def __str__(self) -> str:
        """The options, and what was built."""
        return self._native.view().rstrip()


def _compressed(matrix: Matrix) -> tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.float64]]:
    try:
        rows = csr_array(matrix)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the matrix must be a sparse or dense array, and this {type(matrix).__name__} is not"
        ) from error
    if rows.ndim != 2 or rows.shape[0] != rows.shape[1]:
        raise ValueError(f"the matrix is not square: its shape is {rows.shape}")
    count = rows.indptr[-1]
    # The library solves such a matrix, since a rank's block may be one. A whole matrix like that is a mistake.
    if np.count_nonzero(rows.data[:count]) == np.count_nonzero(rows.diagonal()):
        raise ValueError(f"the matrix is no saddle point: it is {'diagonal' if count else 'empty'}")
    return (
        rows.indptr.astype(np.int64),
        rows.indices[:count].astype(np.uint32),
        _vector(rows.data[:count], "the matrix"),
    )


def _vector(values: ArrayLike, name: str) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "buif":
        raise ValueError(f"{name} has the type {array.dtype}, but must be real")
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise ValueError(f"{name} has the shape {array.shape}, but must be one vector")
    return np.require(array.ravel(), np.float64, ["C", "ALIGNED"])
