"""The extension module, which is built from `src/python`."""

from collections.abc import Callable
from typing import TypeAlias, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

VERSION: str

_Vector: TypeAlias = NDArray[np.float64]
_Arrays: TypeAlias = tuple[NDArray[np.int64], NDArray[np.uint32], _Vector]

class ConvergenceError(RuntimeError): ...

@type_check_only
class Image(TypedDict):
    name: str
    sides: tuple[int, ...]
    data_type: str
    is_fortran: bool
    bytes: NDArray[np.uint8]

@type_check_only
class PackedFields(TypedDict):
    axis: str
    shape: list[int]
    connected: bytes
    flow: bytes
    labels: bytes

@type_check_only
class Findings(TypedDict):
    report: str | None
    network: str | None
    fields: list[PackedFields]
    error: Exception | None

def flags(subcommand: str) -> list[tuple[str, bool]]: ...
def run(
    words: list[str], images: list[Image], wants_fields: bool, progress: Callable[[str, float, str], object] | None
) -> Findings: ...

@final
class Preconditioner:
    def __new__(cls, matrix: _Arrays, settings: list[tuple[str, str]]) -> Preconditioner: ...
    def set_pressures(self, rows: NDArray[np.uintp]) -> None: ...
    def set_pore_labels(self, labels: NDArray[np.uint32]) -> None: ...
    def set_stokes_matrix(self, matrix: _Arrays) -> None: ...
    def set_modified_jacobian(self, assemble: Callable[[list[int]], _Arrays]) -> None: ...
    def replace(self, matrix: _Arrays) -> None: ...
    def set_up(self, rebuild: bool) -> None: ...
    def apply(self, residual: _Vector, x: _Vector) -> None: ...
    def coarse_solve(self, rhs: _Vector, x: _Vector) -> None: ...
    def solve(self, rhs: _Vector, x: _Vector, tolerance: float, max_iterations: int) -> tuple[int, float]: ...
    def view(self) -> str: ...
