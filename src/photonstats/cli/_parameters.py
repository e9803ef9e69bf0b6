"""The numbers that a model file leaves open: those that it scans, and those that a fit is to find."""

import re
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from photonstats.units.spelling import Dimension

from ._mistakes import Mistake, choice

# Results have axes with these names, so a scanned parameter takes a longer one.
_OF_RESULTS = {"center", "delay", "detuning", "frequency", "pump", "rabi", "rate", "time", "width"}


@dataclass(eq=False)
class Parameter:
    """Stands in a `Call` for the number at `key`. Its `name` is settled once the whole file is read."""

    key: str
    dimension: Dimension
    name: str


@dataclass(eq=False)
class Scanned(Parameter):
    values: NDArray[Any]


@dataclass(eq=False)
class Free(Parameter):
    start: float
    bounds: tuple[float, float] | None


@dataclass(eq=False)
class Same(Parameter):
    """Takes the value of the other parameter of this name."""


def name_parameters(parameters: list[Parameter]) -> dict[str, Parameter]:
    """The parameters by name. One that the file does not name gets the shortest unique end of its key."""
    own = [each for each in parameters if not isinstance(each, Same)]
    ends = {each: _ends(each.key) for each in own if not each.name}
    used = [*(each.name for each in own), *(end for names in ends.values() for end in names)]
    named: dict[str, Parameter] = {}
    for each in own:
        if each in ends:
            each.name = next(
                (
                    end
                    for end in ends[each]
                    if used.count(end) == 1 and not (isinstance(each, Scanned) and end in _OF_RESULTS)
                ),
                ends[each][-1],
            )
        if named.setdefault(each.name, each) is not each:
            raise Mistake(
                f"the name {each.name} is taken by {named[each.name].key}; "
                f'to share its value, write {{ same = "{each.name}" }}.',
                each.key,
            )
    for each in parameters:
        if isinstance(each, Same):
            if not named:
                raise Mistake("same needs a value that is scanned or fitted elsewhere in the file.", each.key)
            other = named[choice("parameter", each.name, named, each.key)]
            if other.dimension.power != each.dimension.power:
                raise Mistake(f"must be {each.dimension.description}, and {other.key} is not.", each.key)
    return named


def _ends(key: str) -> list[str]:
    """The possible names for a key. For emitter.parts[0].gamma they are gamma, parts_0_gamma and so on."""
    words = re.sub(r"\[(\d+)\]", r"_\1", key).split(".")
    return ["_".join(words[start:]) for start in reversed(range(len(words)))]
