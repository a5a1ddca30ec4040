"""A decomposition's pores and throats, in OpenPNM's words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray


def for_openpnm(pores: list[dict[str, Any]], links: list[dict[str, Any]], is_flat: bool) -> dict[str, NDArray[Any]]:
    """OpenPNM allows one throat between two pores, so parallel links become one, with their total area."""

    def column(rows: list[dict[str, Any]], key: str, kind: type = float) -> NDArray[Any]:
        return np.array([row[key] for row in rows], kind)

    labels, areas = column(pores, "label", int), column(links, "area")
    ends = np.sort(np.searchsorted(labels, column(links, "pores", int).reshape(-1, 2)), axis=1)
    pairs, throat_of = np.unique(ends[:, 0] * len(pores) + ends[:, 1], return_inverse=True)
    area = np.bincount(throat_of, areas).astype(float)
    # Each throat lies where its widest link does.
    by_area = np.argsort(-areas, kind="stable")
    widest = by_area[np.unique(throat_of[by_area], return_index=True)[1]]
    return {
        "pore.all": np.ones(len(pores), bool),
        "pore.region_label": labels,
        "pore.coords": np.column_stack([column(pores, axis) for axis in "xyz"]),
        "pore.volume": column(pores, "volume"),
        "pore.diameter": column(pores, "diameter"),
        "pore.inlet": column(pores, "inlet", bool),
        "pore.outlet": column(pores, "outlet", bool),
        "throat.all": np.ones(len(pairs), bool),
        "throat.conns": ends[widest],
        "throat.coords": column(links, "centre").reshape(-1, 3)[widest],
        "throat.cross_sectional_area": area,
        "throat.diameter": area.copy() if is_flat else np.sqrt(4 * area / np.pi),
        "throat.length": column(links, "length")[widest],
    }
