"""CSV, NPZ, NetCDF and xarray. docs/results.md specifies them, and later releases must keep to it."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from .._version import __version__
from .extras import require_extra
from .labelled import Array, Labelled, Variable, real_parts

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_CELLS_AT_ONCE = 50_000

Parameters = Mapping[str, object]


def write_csv(file: TextIO, data: Labelled) -> None:
    """One row a point, in the shortest digits that read back exactly."""
    sizes = {name: size for name, size in data.sizes.items() if name not in data.components}
    columns = dict(_columns(data, sizes))
    file.write(",".join(columns) + "\n")
    step = max(1, _CELLS_AT_ONCE // len(columns))
    for start in range(0, math.prod(sizes.values()), step):
        cells = [map(repr, column.flat[start : start + step].tolist()) for column in columns.values()]
        file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _columns(data: Labelled, sizes: dict[str, int]) -> Iterator[tuple[str, Array]]:
    for name, variable in real_parts(data.variables).items():
        if name in data.components:
            continue
        inner = {part: data.sizes[part] for part in variable.dimensions if part in data.components}
        values = variable.spread(sizes | inner)
        for index in np.ndindex(*inner.values()):
            numbers = [str(data.coordinates[part].values[at]) for part, at in zip(inner, index, strict=True)]
            yield "_".join([name, *numbers]), values[(..., *index)]


def write_npz(path: Path, data: Labelled, parameters: Parameters) -> None:
    variables = data.variables
    layout = {
        name: {"dimensions": variable.dimensions, **_attributes(variable)}
        for name, variable in variables.items()
    }
    arrays: dict[str, Any] = {name: variable.values for name, variable in variables.items()}
    with path.open("wb") as file:
        np.savez(file, **arrays, **_provenance(parameters), variables=json.dumps(layout))


def write_netcdf(path: Path, data: Labelled, parameters: Parameters) -> None:
    require_extra("data", "Saving NetCDF", "xarray", "h5py", "h5netcdf")
    # NetCDF has no complex type, and its readers disagree on the conventions that stand in for one.
    real = replace(data, coordinates=real_parts(data.coordinates), fields=real_parts(data.fields))
    to_dataset(real, parameters).to_netcdf(path, engine="h5netcdf")


def to_dataset(data: Labelled, parameters: Parameters) -> "xarray.Dataset":
    require_extra("data", "to_xarray()", "xarray")
    import xarray

    def entries(variables: Mapping[str, Variable]) -> dict[str, Any]:
        return {name: (item.dimensions, item.values, _attributes(item)) for name, item in variables.items()}

    return xarray.Dataset(entries(data.fields), entries(data.coordinates), _provenance(parameters))


def _attributes(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.label, "units": variable.unit or "1"}


def _provenance(parameters: Parameters) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "photonstats_version": __version__,
        "parameters": json.dumps(parameters, allow_nan=False),
    }
