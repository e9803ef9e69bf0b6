"""CSV, NPZ, NetCDF and xarray. docs/results.md specifies them, and later releases must keep to it."""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np

from .._version import __version__
from .extras import require_extra
from .labelled import Array, Labelled, Variable, real_parts

if TYPE_CHECKING:
    import xarray

# It rises only with a change that earlier releases would misread.
FORMAT_VERSION = 1
# A table is written in pieces of this many cells, so that its text is never all in memory.
_CELLS_AT_ONCE = 50_000

# What a file says beside its arrays, by name. Each is written as JSON.
Notes = Mapping[str, object]


class Contents(NamedTuple):
    """A file's arrays, and its other entries as they are stored."""

    variables: dict[str, Variable]
    entries: dict[str, Any]


def write_csv(file: TextIO, data: Labelled, *, name_units: bool = False) -> None:
    """Write one row for each point, with the fewest digits that give each number back exactly."""
    sizes = {name: size for name, size in data.sizes.items() if name not in data.components}
    titles, columns = zip(*_columns(data, sizes, name_units), strict=True)
    file.write(",".join(map(_text_cell, titles)) + "\n")
    # A coordinate is NaN only where it pads the shorter results of a scan. Such rows are left out.
    padded = [
        each
        for each in data.coordinates.values()
        if each.values.dtype.kind == "f" and np.isnan(each.values).any()
    ]
    step = max(1, _CELLS_AT_ONCE // len(columns))
    for start in range(0, math.prod(sizes.values()), step):
        rows = np.arange(start, min(start + step, math.prod(sizes.values())))
        for coordinate in padded:
            rows = rows[~np.isnan(coordinate.spread(sizes).flat[rows])]
        cells = [
            map(_text_cell if each.dtype.kind == "U" else repr, each.flat[rows].tolist()) for each in columns
        ]
        file.write("".join(f"{','.join(row)}\n" for row in zip(*cells, strict=True)))


def _text_cell(text: str) -> str:
    """Text that stays one cell, and that a spreadsheet does not take for a formula."""
    text = f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\r\n]', text) else text


def _columns(data: Labelled, sizes: dict[str, int], name_units: bool) -> Iterator[tuple[str, Array]]:
    for name, variable in real_parts(data.variables).items():
        if name in data.components:
            continue
        unit = f" ({variable.unit})" if name_units and variable.unit else ""
        inner = {part: data.sizes[part] for part in variable.dimensions if part in data.components}
        if unit and name in data.coordinates:
            variable = variable._replace(values=_as_typed(variable.values))
        values = variable.spread(sizes | inner)
        for index in np.ndindex(*inner.values()):
            numbers = [str(data.coordinates[part].values[at]) for part, at in zip(inner, index, strict=True)]
            yield "_".join([name, *numbers]) + unit, values[(..., *index)]


def _as_typed(axis: Array) -> Array:
    """The axis rounded to 15 digits. A change of unit would otherwise write 10 MHz as 9.999999999999998."""
    if axis.dtype.kind != "f":
        return axis
    return np.reshape([float(f"{value:.15g}") for value in axis.ravel().tolist()], axis.shape)


def _write_npz(path: Path, data: Labelled, notes: Notes) -> None:
    variables = data.variables
    entries = _entries(notes)
    if reserved := variables.keys() & {"file", "allow_pickle", "variables", *entries}:
        raise ValueError(
            f"an NPZ file has its own use for the name {reserved.pop()}; rename it, or save .nc."
        )
    layout = {
        name: {"dimensions": variable.dimensions, **_attributes(variable)}
        for name, variable in variables.items()
    }
    arrays: dict[str, Any] = {name: variable.values for name, variable in variables.items()}
    if "result" in entries:
        # The recipe may hold long arrays. As bytes it takes a quarter of the room that NumPy's text would.
        entries["result"] = entries["result"].encode()
    with path.open("wb") as file:
        np.savez(file, **arrays, **entries, variables=json.dumps(layout))


def _read_npz(path: Path) -> Contents:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        layout = json.loads(archive["variables"].item())
        variables = {
            name: _variable(item["dimensions"], archive[name], item) for name, item in layout.items()
        }
        return Contents(variables, {name: archive[name][()] for name in archive if name not in layout})


def require_netcdf(purpose: str) -> None:
    require_extra("data", purpose, "xarray", "h5py", "h5netcdf")


def _write_netcdf(path: Path, data: Labelled, notes: Notes) -> None:
    require_netcdf("Saving NetCDF")
    # NetCDF has no complex type, and its readers disagree on the conventions that stand in for one.
    real = replace(data, coordinates=real_parts(data.coordinates), fields=real_parts(data.fields))
    to_dataset(real, notes).to_netcdf(path, engine="h5netcdf")


def _read_netcdf(path: Path) -> Contents:
    require_netcdf("Reading NetCDF")
    import xarray

    data = xarray.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    variables = {
        str(name): _variable(each.dims, each.values, each.attrs) for name, each in data.variables.items()
    }
    for name in [name.removesuffix("_real") for name in variables if name.endswith("_real")]:
        if f"{name}_imag" in variables:
            real, imaginary = variables[f"{name}_real"], variables[f"{name}_imag"]
            values = real.values.astype(complex)
            values.imag = imaginary.values
            variables[name] = real._replace(values=values, label=real.label.removeprefix("Re "))
    return Contents(variables, data.attrs)


class Archive(NamedTuple):
    """A format that keeps named dimensions, units and notes."""

    write: Callable[[Path, Labelled, Notes], None]
    read: Callable[[Path], Contents]


ARCHIVES = {".npz": Archive(_write_npz, _read_npz), ".nc": Archive(_write_netcdf, _read_netcdf)}


def to_dataset(data: Labelled, notes: Notes) -> "xarray.Dataset":
    require_extra("data", "to_xarray()", "xarray")
    import xarray

    def entries(variables: Mapping[str, Variable]) -> dict[str, Any]:
        return {name: (item.dimensions, item.values, _attributes(item)) for name, item in variables.items()}

    return xarray.Dataset(entries(data.fields), entries(data.coordinates), _entries(notes))


def _attributes(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.label, "units": variable.unit or "1"}


def _variable(dimensions: Any, values: Array, attributes: Mapping[Any, str]) -> Variable:
    unit = attributes["units"]
    return Variable(tuple(dimensions), values, attributes["long_name"], "" if unit == "1" else unit)


def _entries(notes: Notes) -> dict[str, Any]:
    texts = {name: json.dumps(note, allow_nan=False) for name, note in notes.items()}
    return {"format_version": FORMAT_VERSION, "photonstats_version": __version__, **texts}
