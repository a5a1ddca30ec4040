"""The calls on images."""

from __future__ import annotations

import builtins
import json
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack

from ._network import for_openpnm
from ._results import Decomposition, Permeability
from ._subcommand import run

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ._progress import Progress


class SharedChoices(TypedDict, total=False):
    """The flags that `plmm permeability` and `plmm decompose` share."""

    pore: ArrayLike | None
    threshold: float | None
    invert: bool
    mask: str | PathLike[str] | ArrayLike | None
    outside: float | Sequence[float] | None
    microporous: Mapping[float, float] | str | None
    voxel_size: float | str | Sequence[float | str] | None
    crop: str | Sequence[builtins.slice | tuple[int | None, int | None]] | None
    shape: str | Sequence[int] | None
    dtype: str | None
    order: str | None
    skip: int | None
    channel: int | None
    frame: int | None
    member: str | None
    refine: int | None
    sides: Literal["wall", "slip", "periodic"] | None
    periodic: bool
    walls: Literal["voxel", "smooth"] | None
    pc: str | None
    rtol: float | None
    max_iterations: int | None
    threads: int | None
    slice: str | None
    out: str | PathLike[str] | None


class PermeabilityChoices(SharedChoices, total=False):
    """The flags of `plmm permeability`."""

    accuracy: float | str | None
    coarse: bool
    extrapolate: bool
    pressure_drop: float | None
    viscosity: float | None


def permeability(
    image: ArrayLike | str | PathLike[str] | None = None,
    *,
    axis: Literal["x", "y", "z", "all"] | None = None,
    tensor: bool = False,
    fields: bool = True,
    progress: bool | Progress = False,
    **choices: Unpack[PermeabilityChoices],
) -> Permeability:
    """Solves Stokes flow through an image, as `plmm permeability` does.

    Every flag of the command is a keyword, with `_` for `-`. Whatever has a value for each axis is in the order x, y, z.

    Parameters
    ----------
    image
        An array indexed [z, y, x] or [y, x], in any memory order, or the path of an image. A boolean array is true in
        the pores, and may also be given as `pore`. Any other image needs `pore` or `threshold`.
    axis
        The direction of flow. The default is "x", the array's last index.
    tensor
        Repeat the image along every axis, and give the whole tensor. It is the same as `periodic`.
    fields
        Keep the pressure and the velocity.
    progress
        True shows progress on standard error. A function gets the task, its share from 0 to 1, and a text.
    pore, threshold, invert
        The values that are pore; or the value below which they are; and whether to swap pore and solid.
    voxel_size
        In metres, or with a unit as in "5.3um"; or one such side for each axis. It gives results in m² and mD.
    mask, outside
        For a core plug: "cylinder", or an array or a file that is 0 outside the sample; or the values that lie outside.
    microporous
        The values that are porous below the image's resolution, each with its permeability in m², as {2: 1e-15}.
    sides
        The sides parallel to the flow: "wall" (the default), "slip" or "periodic".
    walls
        "voxel" (the default) puts them on the voxels' faces. "smooth" puts them inside voxels, which is more accurate,
        and follows the grey levels if there is a `threshold`.
    accuracy
        Stop once the permeability is this close to that of a full solve, as 0.001 or "0.1%".
    crop, refine, extrapolate
        Keep a box, as [(x0, x1), (y0, y1), (z0, z1)]; cut each voxel; find the limit of finer grids.
    pressure_drop, viscosity
        They scale the flow rate and the fields. The defaults are 1 Pa and 0.001 Pa·s.
    threads
        The default is every core.
    out
        A folder for the command's reports, fields and pictures.

    Returns
    -------
    Permeability
        The keys of the command's JSON as attributes, such as `permeability_m2`, and the arrays `pressure` and `velocity`.

    Raises
    ------
    ValueError
        If the image or a choice cannot be used.
    MemoryError
        If the solve would not fit in memory.
    ConvergenceError
        If a solve stops short. Its `result` holds what was found along the other axes.
    """
    if tensor:
        choices["periodic"] = True
    report, findings = run("permeability", image, {**choices, "axis": axis}, fields, progress)
    result = Permeability(report, findings["fields"])
    if error := findings["error"]:
        vars(error)["result"] = result
        raise error
    return result


def decompose(
    image: ArrayLike | str | PathLike[str] | None = None,
    *,
    axis: Literal["x", "y", "z"] | None = None,
    progress: bool | Progress = False,
    **choices: Unpack[SharedChoices],
) -> Decomposition:
    """Splits the pores that are connected along `axis` into pores and throats, as `plmm decompose` does.

    The image and the keywords are those of `permeability`. The result has the array `labels`, and the dictionary
    `network`, which OpenPNM takes:

        >>> network = openpnm.io.network_from_porespy(plmm.decompose(pore, voxel_size=5e-6).network)
    """
    report, findings = run("decompose", image, {**choices, "axis": axis}, True, progress)
    if error := findings["error"]:
        raise error
    network = None
    if findings["network"]:
        network = for_openpnm(**json.loads(findings["network"]), is_flat=report["inputs"]["shape"][2] == 1)
    return Decomposition(report, findings["fields"], network)
