"""Show arrays that are in rad/s and s in the units of a laboratory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from .labelled import Labelled, Variable


class Unit(NamedTuple):
    """A unit of "time", angular "frequency", event "rate", "power" or "length", and its SI `size`."""

    name: str
    kind: str
    size: float


# The chosen unit of each kind. Quantities of a kind that is absent are not converted.
Units = Mapping[str, Unit]

_KINDS = {"s": "time", "rad/s": "frequency", "1/s": "rate", "W": "power"}


def converted(data: Labelled, units: Units) -> Labelled:
    """`data` in `units`."""
    return replace(
        data,
        coordinates={name: _variable(each, units) for name, each in data.coordinates.items()},
        fields={name: _variable(each, units) for name, each in data.fields.items()},
    )


def _variable(variable: Variable, units: Units) -> Variable:
    # A density is written as "1/s/(rad/s)".
    above, *below = (_chosen(part, units) for part in variable.unit.removesuffix(")").split("/(", 1))
    name, size = above.name, above.size
    for unit in below:
        name, size = f"{name}/({unit.name})" if "/" in unit.name else f"{name}/{unit.name}", size / unit.size
    return variable if name == variable.unit else variable._replace(values=variable.values / size, unit=name)


def _chosen(name: str, units: Units) -> Unit:
    if name == "1/s^2" and (rate := units.get("rate")):
        # The joint rate of two counts is in the square of the unit of rates.
        is_simple = rate.name.removeprefix("1/").isalpha()
        return Unit(f"{rate.name}^2" if is_simple else f"({rate.name})^2", "", rate.size**2)
    own = Unit(name, _KINDS.get(name, ""), 1)
    return units.get(own.kind, own)
