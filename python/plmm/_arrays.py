"""NumPy arrays as images that the extension can read in place."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ._plmm import Image


def checked(values: object, name: str) -> NDArray[Any]:
    """`values` as an array of booleans or real numbers with two or three dimensions."""
    if getattr(values, "mask", None) is not None and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: fill them, and name the sample's voxels with mask=")
    ragged = ValueError(f"{name} is ragged: its rows differ in length")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ragged from error
    if array.dtype == object and array.size > 1 and np.ndim(array.flat[0]) > 0:
        raise ragged
    if array.dtype.kind not in "buif":
        given = f"has the type {array.dtype}" if array.ndim else f"is a {type(values).__name__}"
        raise ValueError(f"{name} {given}, but an image holds booleans, integers or real numbers")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    if array.ndim not in (2, 3):
        raise ValueError(
            f"{name} is {array.ndim}-dimensional, of shape {array.shape}, but an image has 2 or 3 dimensions"
        )
    return array


def as_image(array: NDArray[Any], name: str) -> Image:
    """Copies the array only if it is not contiguous, or has a type that files cannot have."""
    if array.dtype == bool:
        # A true value may be any byte but 0. Pillow's is 255.
        stored = array.view(np.uint8)
        array = stored if stored.max() <= 1 else np.minimum(stored, 1)
    elif array.dtype.kind == "f" and array.itemsize not in (4, 8):
        array = array.astype(np.float32 if array.itemsize < 4 else np.float64)
    is_fortran = array.flags.f_contiguous and not array.flags.c_contiguous
    return {
        "name": name,
        "sides": array.shape,
        "data_type": f"{array.dtype.kind}{8 * array.itemsize}{'be' if array.dtype.str[0] == '>' else ''}",
        "is_fortran": is_fortran,
        "bytes": array.ravel("F" if is_fortran else "C").view(np.uint8),
    }
