"""What a result type declares about its arrays, and the named dimensions that follow from it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._output.labelled import Labelled, Variable, name_dimensions


class Axis(NamedTuple):
    """A coordinate, whose values are the result's `attribute`. Two axes may share one attribute."""

    name: str
    attribute: str
    label: str
    unit: str = ""


class Component(NamedTuple):
    """A short last axis, such as the order of a cumulant. Its entries are numbered from `first`."""

    name: str
    first: int


class Quantity(NamedTuple):
    """A computed field, whose shape is the sweep's followed by its own `axes`.

    A field that is a rate when the question is asked without times has a `stationary_unit` for that case.
    """

    name: str
    label: str
    unit: str = ""
    axes: tuple[Axis | Component, ...] = ()
    stationary_unit: str = ""


TIMES = Axis("time", "times", "time", "s")
DELAYS = Axis("delay", "delays", "delay", "s")
ORDER = Component("order", 1)

DETUNING = Axis("detuning", "detuning", "detuning", "rad/s")
RABI = Axis("rabi", "rabi", "Rabi frequency", "rad/s")
PUMP = Axis("pump", "pump", "pump rate", "1/s")
OF_LASERS = (DETUNING, RABI, PUMP)
OF_FILTERS = (
    Axis("center", "center", "filter center", "rad/s"),
    Axis("width", "width", "filter width", "rad/s"),
)
# If several of these vary along the same dimension, the first gives that dimension its name.
SWEPT = (*OF_LASERS, *OF_FILTERS)


def given_axes(result: Any, quantities: tuple[Quantity, ...]) -> dict[str, Floats]:
    """Every coordinate of `result` by name, in the shape it was given in."""
    return {
        axis.name: array for group in _groups(result, quantities).values() for axis, array in group.items()
    }


def labelled(result: Any, quantities: tuple[Quantity, ...]) -> Labelled:
    """The arrays of `result`, with a name for every dimension."""
    sizes: dict[str, int] = {}
    coordinates: dict[str, Variable] = {}
    fields, dimensions_of = {}, {}
    for stem, group in _groups(result, quantities).items():
        group_sizes, reduced = name_dimensions({axis.name: array for axis, array in group.items()}, stem)
        sizes |= group_sizes
        dimensions_of[stem] = tuple(group_sizes)
        coordinates |= {axis.name: Variable(*reduced[axis.name], axis.label, axis.unit) for axis in group}
    components = {axis.name: axis for item in quantities for axis in item.axes if isinstance(axis, Component)}
    for quantity in quantities:
        values = np.asarray(getattr(result, quantity.name))
        own = [name for axis in quantity.axes for name in dimensions_of.get(axis.name, (axis.name,))]
        dimensions = (*dimensions_of["sweep"], *own)
        unit = quantity.unit if TIMES.name in coordinates else quantity.stationary_unit or quantity.unit
        fields[quantity.name] = Variable(dimensions, values, quantity.label, unit)
        sizes |= zip(dimensions, values.shape, strict=True)
    for name, component in components.items():
        coordinates[name] = Variable((name,), component.first + np.arange(sizes[name]), name, "")
    return Labelled(sizes, coordinates, fields, tuple(components))


def _groups(result: Any, quantities: tuple[Quantity, ...]) -> dict[str, Mapping[Axis, Floats]]:
    """The arrays that broadcast together: those of the sweep, then each of the question's own axes."""
    own = {axis.name: (axis,) for item in quantities for axis in item.axes if isinstance(axis, Axis)}
    return {stem: _arrays(result, axes) for stem, axes in {"sweep": SWEPT, **own}.items()}


def _arrays(result: Any, axes: tuple[Axis, ...]) -> dict[Axis, Floats]:
    return {
        own: np.asarray(value)
        for axis in axes
        for own, value in entries(axis, getattr(result, axis.attribute))
        # A laser that pumps nothing adds no column.
        if value is not None and (axis != PUMP or np.ndim(value) or value)
    }


def entries(axis: Axis, value: Any) -> Iterator[tuple[Axis, Any]]:
    """Each array in `value`, with an axis that is named after its place, such as detuning_1 or rabi_probe.

    Several lasers or filters are held as a tuple, and the lasers of named drives as a dict.
    """
    for name, own in value.items() if isinstance(value, Mapping) else [("", value)]:
        for index, array in enumerate(own) if isinstance(own, tuple) else [("", own)]:
            place = f"{name} {index}".strip()
            owner = "" if axis in OF_FILTERS else "of " if name else "of laser "
            # NetCDF does not allow every character in a name.
            suffix = re.sub(r"\W", "_", place)
            named = axis._replace(name=f"{axis.name}_{suffix}", label=f"{axis.label} {owner}{place}")
            yield named if place else axis, array
