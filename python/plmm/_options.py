"""What the preconditioner takes, under SciPy and under PETSc alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypedDict

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


class Options(TypedDict, total=False):
    """The options that PETSc's users know as `-pc_plmm_NAME`."""

    type: str
    threads: int
    smoothing_stages: int
    freeze_smoothers: bool
    reuse_factors: bool
    dual_width: int
    max_grid_cells: int
    inertia_free_depth: int
    redundant_coarse_limit: int
    coarse_only: bool
    memory_limit: float


def as_text(options: Mapping[str, object]) -> list[tuple[str, str]]:
    return [(name, str(value)) for name, value in options.items() if value is not None]


def integers(values: ArrayLike, name: str) -> NDArray[np.int64]:
    array = np.asarray(values)
    if array.ndim != 1 or (array.dtype.kind not in "iu" and array.size > 0):
        raise ValueError(f"{name} must be a list of integers, not an array of {array.dtype} with shape {array.shape}")
    return array.astype(np.int64)


def pressure_rows(pressures: ArrayLike, owned: range) -> NDArray[np.int64]:
    """From a list of rows, or from a boolean for each of the `owned` rows."""
    array = np.asarray(pressures)
    if array.dtype == bool and array.shape != (len(owned),):
        raise ValueError(f"the pressures are {array.size} booleans, but there are {len(owned)} rows")
    rows = owned.start + np.flatnonzero(array) if array.dtype == bool else integers(array, "the pressures")
    if rows.min(initial=0) < 0:
        raise ValueError(f"the pressures include row {rows.min()}, but rows count from 0")
    return rows
