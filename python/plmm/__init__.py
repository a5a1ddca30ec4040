"""Permeability, flow fields and pore networks from images, and a preconditioner for Stokes and Navier-Stokes matrices.

    >>> result = plmm.permeability(pore, voxel_size=5e-6)  # a boolean array, indexed [z, y, x]
    >>> result.permeability_m2, result.velocity

`permeability` and `decompose` take images, `Preconditioner` takes SciPy's matrices, and `plmm.petsc` serves petsc4py.
"""

from typing import TYPE_CHECKING

from . import petsc
from ._images import decompose, permeability
from ._plmm import VERSION, ConvergenceError
from ._results import AxisResult, Decomposition, Permeability, Record
from ._subcommand import PlmmWarning

__version__ = VERSION
__all__ = [
    "AxisResult",
    "ConvergenceError",
    "Decomposition",
    "Permeability",
    "PlmmWarning",
    "Preconditioner",
    "Record",
    "decompose",
    "permeability",
    "petsc",
]

if TYPE_CHECKING:
    from ._preconditioner import Preconditioner
else:
    # Importing SciPy takes more time and memory than a small solve, so it waits until it is needed.
    def __getattr__(name: str) -> type:
        if name != "Preconditioner":
            raise AttributeError(f"module 'plmm' has no attribute {name!r}")
        from ._preconditioner import Preconditioner

        return Preconditioner

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
