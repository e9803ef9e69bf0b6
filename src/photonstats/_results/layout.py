"""What a result type declares about its arrays, and the named dimensions that follow from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._output.labelled import Labelled, Variable, name_dimensions


class Axis(NamedTuple):
    """A coordinate, whose values are the result's `attribute`."""

    name: str
    attribute: str
    label: str
    unit: str = ""


class Component(NamedTuple):
    """A short trailing axis, numbered from `first`."""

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

# Where several run along one dimension, the first gives it its name.
SWEPT = (
    Axis("detuning", "detuning", "detuning", "rad/s"),
    Axis("rabi", "rabi", "Rabi frequency", "rad/s"),
    Axis("pump", "pump", "pump rate", "1/s"),
    Axis("center", "center", "filter center", "rad/s"),
    Axis("width", "width", "filter width", "rad/s"),
)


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
    arrays = {}
    for axis in axes:
        value = getattr(result, axis.attribute)
        if isinstance(value, tuple):
            for index, entry in enumerate(value):
                arrays[axis._replace(name=f"{axis.name}_{index}", label=f"{axis.label} {index}")] = entry
        # A laser that pumps nothing adds no column.
        elif axis.name != "pump" or np.ndim(value) or value:
            arrays[axis] = value
    return {axis: np.asarray(value) for axis, value in arrays.items() if value is not None}
