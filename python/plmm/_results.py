"""What the calls on images return: the command's JSON as attributes, and fields as arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ._plmm import PackedFields


class Record(Mapping[str, Any]):
    """A JSON object, whose keys are also attributes. `to_dict` gives it back as plain data."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        vars(self).update({key: Record(value) if isinstance(value, dict) else value for key, value in values.items()})

    def to_dict(self) -> dict[str, Any]:
        """The object as `--json` prints it."""
        return dict(self._values)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}", name=name, obj=self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in self.items())})"


class _Fields:
    """Arrays indexed [z, y, x], or [y, x] in 2D, on the cropped and refined grid. Each is unpacked when first used."""

    _packed: PackedFields | None = None

    @cached_property
    def connected(self) -> NDArray[np.bool_] | None:
        """True where fluid flows. The other fields are 0 elsewhere."""
        if self._packed is None:
            return None
        nx, ny, nz = shape = self._packed["shape"]
        bits = np.unpackbits(
            np.frombuffer(self._packed["connected"], np.uint8), count=math.prod(shape), bitorder="little"
        )
        return bits.view(bool).reshape((ny, nx) if nz == 1 else (nz, ny, nx))

    def _spread(self, values: NDArray[Any]) -> NDArray[Any]:
        assert self.connected is not None
        field = np.zeros(self.connected.shape + values.shape[1:], values.dtype)
        field[self.connected] = values
        return field


class _Flow(_Fields):
    """The result along one axis. It has no fields if the axis is blocked, or with `fields=False`."""

    axis: str
    percolates: bool
    converged: bool
    permeability_voxel2: float
    permeability_m2: float | None
    permeability_millidarcy: float | None
    connected_porosity: float
    unknowns: int
    iterations: int
    residual: float
    flow_rate: float | None
    tortuosity: float | None
    throat_width_voxels: float | None
    resolution_error: float | None
    estimated_error: float | None = None
    extrapolated: Record | None = None

    @cached_property
    def pressure(self) -> NDArray[np.float64] | None:
        """In Pa, at the centres of the voxels."""
        return self._packed and self._spread(np.frombuffer(self._packed["flow"]).reshape(-1, 4)[:, 0])

    @cached_property
    def velocity(self) -> NDArray[np.float64] | None:
        """In m/s, or in voxels/s with no voxel size. The last index is the component: x, y, z."""
        return self._packed and self._spread(np.frombuffer(self._packed["flow"]).reshape(-1, 4)[:, 1:])


class _Report(Record):
    """The keys that every report has."""

    version: str
    inputs: Record
    porosity: float
    core: Record | None = None
    seconds: float
    notes: list[str]
    warnings: list[str]
    files: list[str]


class AxisResult(Record, _Flow):
    """One entry of the JSON's `results`, and the flow along its axis."""

    def __init__(self, values: Mapping[str, Any], packed: PackedFields | None) -> None:
        super().__init__(values)
        self._packed = packed


class Permeability(_Report):
    """What `plmm.permeability` found. Its attributes are the keys of the command's JSON, with the tensors as arrays.

    `results` has an `AxisResult` for each axis. If there is only one, its attributes are this object's too:
    `permeability_m2`, `iterations`, `pressure`, `velocity` and so on.
    """

    results: list[AxisResult]
    tensor_voxel2: NDArray[np.float64] | None = None
    tensor_m2: NDArray[np.float64] | None = None
    extrapolated_tensor_voxel2: NDArray[np.float64] | None = None

    def __init__(self, report: Mapping[str, Any], fields: list[PackedFields]) -> None:
        super().__init__(report)
        by_axis = {packed["axis"]: packed for packed in fields}
        self.results = [AxisResult(entry, by_axis.get(entry["axis"])) for entry in report["results"]]
        vars(self).update({key: np.array(rows) for key, rows in report.items() if "tensor" in key and rows})

    def along(self, axis: str) -> AxisResult:
        """The result along "x", "y" or "z"."""
        for result in self.results:
            if result.axis == axis:
                return result
        raise ValueError(f"there is no result along {axis!r}, only along {[result.axis for result in self.results]}")

    def __getattr__(self, name: str) -> Any:
        # While it is unpickled, it has no results yet.
        results = vars(self).get("results")
        if name.startswith("_") or not results or name not in dir(results[0]):
            return super().__getattr__(name)
        if len(results) > 1:
            raise AttributeError(f"each axis has its own {name}: use .along('x').{name} or .results[0].{name}")
        return getattr(results[0], name)

    def __dir__(self) -> set[str]:
        return {*super().__dir__(), *(dir(self.results[0]) if len(self.results) == 1 else ())}

    def __repr__(self) -> str:
        key = "permeability_voxel2" if self.inputs.voxel_size_m is None else "permeability_m2"
        values = ", ".join(f"{result.axis}: {result[key]}" for result in self.results)
        return f"Permeability(porosity={self.porosity:.5f}, {key}={{{values}}})"


class Decomposition(_Report, _Fields):
    """What `plmm.decompose` found: the keys of the command's JSON and of its one result, the labels and the network."""

    axis: str
    percolates: bool
    connected_porosity: float
    primary_grids: int
    interfaces: int
    network: dict[str, NDArray[Any]] | None
    """For `openpnm.io.network_from_porespy`. It is None if nothing is connected."""

    def __init__(
        self, report: Mapping[str, Any], fields: list[PackedFields], network: dict[str, NDArray[Any]] | None
    ) -> None:
        super().__init__(report)
        self.results = [Record(entry) for entry in report["results"]]
        vars(self).update(report["results"][0])
        self._packed, self.network = next(iter(fields), None), network

    @cached_property
    def labels(self) -> NDArray[np.int32] | None:
        """Pores count up from 1, and throats down from -1."""
        return self._packed and self._spread(np.frombuffer(self._packed["labels"], np.int32))

    def __repr__(self) -> str:
        return f"Decomposition(primary_grids={self.primary_grids}, interfaces={self.interfaces})"
