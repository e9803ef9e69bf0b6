"""What a scan returned, with names for its axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._output import plots
from .._output.directions import directions_of
from .._output.labelled import Array, Labelled, Variable
from .._output.stacking import one_point, stacked
from .._output.wording import shown, unknown
from ..units.spelling import chosen_units
from .result import Result, result_types
from .scan_axes import swept_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Dataset(Result):
    """The output of `scan` with named axes. It prints, plots, converts and saves as any `Result` does.

    Parameters
    ----------
    values : array, tuple or dict
        What `scan` returned: numbers or arrays, tuples or dictionaries of them, or results of one type.
        Results keep their own axes and units. Where their lengths differ, NaN fills the shorter ones.
    **axes : sequence
        The axes that `scan` was given. One that holds neither numbers nor text is numbered from 0.

    Examples
    --------
    >>> def line(gamma):
    ...     return ps.steady_state(ps.models.two_level(gamma=gamma), ps.Laser(1, [-1, 0, 1]))
    >>> axes = {"gamma": [1, 2]}
    >>> lines = ps.Dataset(ps.scan(line, **axes), **axes)
    >>> lines["intensity"].shape, lines.to_xarray()["intensity"].dims
    ((2, 3), ('gamma', 'detuning'))
    """

    # The parts of a `Labelled`, as the plain data that a file can hold.
    _parts: tuple[Any, ...] = ()
    _scanned: tuple[str, ...] = ()
    _result_type: str = ""
    # The fields that the results' picture shows, and the axis that it runs along.
    _shown: tuple[tuple[str, ...], str] | None = None

    def __init__(self, values: Any, /, **axes: Any) -> None:
        given = {name: axis for name, axis in axes.items() if isinstance(axis, Variable)}
        grid = {name: given.get(name) or _coordinate(name, axis) for name, axis in swept_axes(axes).items()}
        setup: dict[str, Any] = {
            "question": "scan",
            "axes": axes | {name: grid[name].values for name in given},
        }
        first = values.flat[0] if isinstance(values, np.ndarray) and values.size else values
        if isinstance(first, Result):
            results = _on_grid("values", np.asarray(values), grid).ravel()
            if {type(result) for result in results} != {type(first)}:
                raise TypeError("values must be results of one type, but they differ; scan each on its own.")
            data = stacked([result._labelled() for result in results], grid)
            setup["first_point"] = first._parameters()
            vars(self)["_result_type"] = type(first).__name__
            if picture := getattr(first, "_picture", None):
                vars(self)["_shown"] = picture.fields, picture.along
        else:
            data = _from_arrays(values, grid)
        variables = (
            {name: tuple(each) for name, each in part.items()} for part in (data.coordinates, data.fields)
        )
        vars(self).update(
            _parts=(data.sizes, *variables, data.components), _scanned=tuple(grid), _setup=setup
        )

    def __getitem__(self, name: str) -> Array:
        """The array of a field or an axis."""
        variables = self._labelled().variables
        if name not in variables:
            raise KeyError(unknown("name", name, variables))
        return variables[name].values

    def plot(
        self,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        units: str | Iterable[str] | None = None,
        **style: Any,
    ) -> Axes:
        """As `Result.plot`. Up to six results give a curve each, as do any whose own axes differ.

        Of arrays in a tuple or a dictionary, the first two are drawn.

        Examples
        --------
        >>> ps.Dataset({"width": [3, 5]}, power=[1, 2]).plot().get_xlabel()
        'power'
        """
        data, chosen = self._labelled(), chosen_units(units)
        picture = getattr(result_types().get(self._result_type), "_picture", None)
        if not isinstance(picture, plots.Picture):
            fields, along = self._shown or (tuple(data.fields)[:2], "")
            picture = plots.Picture(fields, along, plots.points if "errors" in data.fields else plots.line)
        if not (points := self._curves(data, picture)):
            return plots.plot(data, picture, ax, label, chosen, style)
        # If there are too many curves for a legend, a colour map orders them and only the ends are named.
        many = len(points) > plots.MOST_CURVES
        for at, point in enumerate(points):
            named = self._scanned if not many or at in (0, len(points) - 1) else ()
            colour = plots.shade(at / (len(points) - 1)) if many and not {"c", "color"} & style.keys() else {}
            ax = plots.plot(
                point, picture._replace(legend=named), ax, label if named else None, chosen, colour | style
            )
        return cast("Axes", ax)

    def _curves(self, data: Labelled, picture: plots.Picture) -> list[Labelled]:
        """Each point of the scan, if each is best drawn as a curve of its own."""
        shape = [data.sizes[name] for name in self._scanned]
        uneven = any(
            len(each.dimensions) > 1 and each.dimensions[-1] not in self._scanned
            for each in data.coordinates.values()
        )
        if not math.prod(shape) or (math.prod(shape) > plots.MOST_CURVES and not uneven):
            return []
        points = [one_point(data, dict(zip(self._scanned, at, strict=True))) for at in np.ndindex(*shape)]
        return points if len(directions_of(points[0], picture.along)) == 1 else []

    def _labelled(self) -> Labelled:
        sizes, *parts, components = self._parts
        coordinates, fields = ({name: Variable(*each) for name, each in part.items()} for part in parts)
        return Labelled(sizes, coordinates, fields, components)


def _coordinate(name: str, values: Any) -> Variable:
    is_text = all(isinstance(value, str) for value in values)
    is_numeric = all(isinstance(value, int | float | complex | np.number | np.bool_) for value in values)
    if (is_text or is_numeric) and (array := np.array(values)).dtype.kind != "O":
        return Variable((name,), array, name, "")
    return Variable((name,), np.arange(len(values)), f"{name} index", "")


def _from_arrays(values: Any, grid: Mapping[str, Variable]) -> Labelled:
    sizes, fields = {name: axis.values.size for name, axis in grid.items()}, {}
    for name, array in _entries(values):
        if array.dtype.kind not in "biufc":
            raise TypeError(
                f"{name} must hold numbers, or arrays of one shape, but got {shown(array)}; "
                "let the scanned function return those, or one result."
            )
        if name in sizes or name in fields:
            raise ValueError(f"{name} names both an axis and a value, or two values; rename one.")
        own = {f"{name}_{at}": size for at, size in enumerate(_on_grid(name, array, grid).shape[len(grid) :])}
        fields[name] = Variable((*grid, *own), array, name, "")
        sizes |= own
    if not fields:
        raise ValueError("values is empty; let the scanned function return at least one entry.")
    return Labelled(sizes, dict(grid), fields, ())


def _entries(values: Any, name: str = "") -> Iterator[tuple[str, Array]]:
    """The arrays within tuples and dictionaries, each named by the way to it."""
    if isinstance(values, tuple):
        names = getattr(values, "_fields", None) or [
            at if name else f"values_{at}" for at in range(len(values))
        ]
        values = dict(zip(names, values, strict=True))
    if isinstance(values, Mapping):
        for key, item in values.items():
            yield from _entries(item, f"{name}_{key}" if name else str(key))
    else:
        yield name or "values", np.asarray(values)


def _on_grid(name: str, array: Array, grid: Mapping[str, Variable]) -> Array:
    shape = tuple(axis.values.size for axis in grid.values())
    if (array.shape if array.dtype.kind == "O" else array.shape[: len(shape)]) != shape:
        raise ValueError(
            f"{name} must start with the shape of the axes, {shape}, but has shape {array.shape}; "
            "pass the axes that scan was given, in the same order."
        )
    return array
