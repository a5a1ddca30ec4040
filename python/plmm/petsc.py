"""The preconditioner under petsc4py, as in FEniCSx and Firedrake.

    >>> plmm.petsc.attach(ksp.getPC())

It needs a `libplmm` that `make install` has built for petsc4py's PETSc. Every call is collective over the PC's ranks.
"""

from __future__ import annotations

import ctypes
import traceback
from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from . import _libplmm
from ._options import Options, as_text, integers, pressure_rows

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from petsc4py import PETSc

__all__ = ["attach", "coarse_solve", "register", "request_rebuild"]

_library: ctypes.CDLL | None = None
_PETSC_ERR_MEM, _PETSC_ERR_LIB = 55, 76


def register(library: str | PathLike[str] | None = None) -> None:
    """Makes the PC type "plmm" known, so that options such as Firedrake's `{"pc_type": "plmm"}` can choose it.

    `library` is the path of `libplmm.so`. The default is PLMM_LIBRARY, or else the first that fits under Python's prefix,
    `pkg-config`'s, the command's, `~/.local`, `/usr/local` and on the loader's path. A process loads only one.
    If none fits, an `ImportError` says how to build one.
    """
    global _library
    _library = _library or _libplmm.load(library)
    _call("PCPLMMRegister")


def attach(
    pc: PETSc.PC,
    *,
    pressures: PETSc.IS | ArrayLike | None = None,
    pore_labels: ArrayLike | None = None,
    stokes: PETSc.Mat | None = None,
    modified_jacobian: Callable[[PETSc.IS, PETSc.Mat], object] | None = None,
    modified_residual: Callable[[PETSc.IS, PETSc.Vec, PETSc.Vec], object] | None = None,
    library: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> None:
    """Makes `pc` a PLMM preconditioner. It needs GMRES or the like, and is best applied from the right.

    Parameters
    ----------
    pc
        As from `ksp.getPC()`.
    pressures
        This rank's pressure rows, by their global numbers, or a boolean for each of its rows. The default is the rows
        with a zero diagonal.
    pore_labels
        Your own pores: an integer for each of this rank's rows, which is read only on pressure rows.
    stokes
        The matrix at which the types that end in `_s` freeze their coarse level.
    modified_jacobian
        For the types "gplmm" and "gpnm". `modified_jacobian(rows, matrix)` sets the zeroed `matrix` to the Jacobian of
        the residual linearised on a fixed wind, with no inertia in `rows`.
    modified_residual
        Or, `modified_residual(rows, x, f)` sets `f` to that residual at `x`. The wind must not be taken from `x`.
    library
        See `register`.
    **options
        Such as `type` and `threads`, as in `-pc_plmm_NAME`.
    """
    from petsc4py import PETSc

    handle = _handle(pc, "PC")
    if modified_jacobian and modified_residual:
        raise ValueError("give modified_jacobian or modified_residual, not both")
    register(library)
    for name, text in as_text(options):
        _call("PCPLMMSetOption", handle, name.encode(), text.encode())
    if pressures is not None:
        if not isinstance(pressures, PETSc.IS):
            owned = _owned_rows(pc) if np.asarray(pressures).dtype == bool else range(0)
            rows = pressure_rows(pressures, owned).astype(PETSc.IntType)
            pressures = PETSc.IS().createGeneral(rows, comm=pc.getComm())
        _call("PCPLMMSetPressures", handle, _handle(pressures, "IS"))
    if pore_labels is not None:
        labels = integers(pore_labels, "the pore labels").astype(PETSc.IntType)
        _call("PCPLMMSetPoreLabels", handle, np.ctypeslib.as_ctypes_type(labels.dtype)(len(labels)), labels.ctypes)
    if stokes is not None:
        _call("PCPLMMSetStokesMatrix", handle, _handle(stokes, "Mat"))
    if modified_jacobian:
        _set_callback(pc, "PCPLMMSetModifiedJacobian", modified_jacobian, ["IS", "Mat"])
    if modified_residual:
        _set_callback(pc, "PCPLMMSetModifiedResidual", modified_residual, ["IS", "Vec", "Vec"])
    pc.setType("plmm")


def request_rebuild(pc: PETSc.PC) -> None:
    """Rebuilds the coarse level and the smoothers at the next use, as gPLMM needs once the wind has changed."""
    _call("PCPLMMRequestRebuild", _handle(pc, "PC"))


def coarse_solve(pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """Sets `x` to the approximate solution for `b` that the coarse level gives."""
    _call("PCPLMMCoarseSolve", _handle(pc, "PC"), _handle(b, "Vec"), _handle(x, "Vec"))


def _call(function: str, *arguments: object) -> None:
    if _library is None:
        register()
    assert _library is not None
    if code := _library[function](*arguments):
        message = _library.plmm_last_error().decode(errors="replace")
        raise MemoryError(message) if code == _PETSC_ERR_MEM else ValueError(message)


def _handle(instance: Any, kind: str) -> ctypes.c_void_p:
    from petsc4py import PETSc

    if not isinstance(instance, getattr(PETSc, kind)):
        raise TypeError(f"expected a petsc4py {kind}, not a {type(instance).__name__}")
    if not instance.handle:
        raise ValueError(f"the {kind} has not been created, or has been destroyed")
    return ctypes.c_void_p(instance.handle)


def _owned_rows(pc: PETSc.PC) -> range:
    matrix = pc.getOperators()[1]
    if matrix.getType() is None:
        raise ValueError("pressures that are booleans need the PC's matrix: set the operators first")
    return range(*matrix.getOwnershipRange())


def _set_callback(pc: PETSc.PC, setter: str, function: Callable[..., object], kinds: list[str]) -> None:
    """`function` gets a petsc4py object of each of the `kinds`."""
    wrappers = [_wrapper(kind) for kind in kinds]

    def call(_pc: int, *handles: int) -> int:
        try:
            function(*(wrap(handle) for wrap, handle in zip(wrappers, handles[:-1], strict=True)))
        except BaseException:  # noqa: BLE001
            # No exception can cross PETSc, so the solve fails with PETSc's own error.
            traceback.print_exc()
            return _PETSC_ERR_LIB
        return 0

    callback = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * (len(kinds) + 2))(call)
    _call(setter, _handle(pc, "PC"), callback, None)
    # Attributes belong to PETSc's object, so this one outlives any Python handle to it.
    pc.setAttr("plmm_callback", callback)


def _wrapper(kind: str) -> Callable[[int], Any]:
    """The function of petsc4py's C interface that makes a Python object of a handle."""
    from petsc4py import PETSc

    capsule = PETSc.__pyx_capi__[f"PyPetsc{kind}_New"]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p)(pointer(capsule, name(capsule)))
