"""The drives of a master equation: the operators through which lasers act, and the frames of those lasers."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

from .. import _checks
from .._arrays import Complexes
from .operators import hermitian, require_change

# One matrix, or one for each name.
Operators = Complexes | dict[str, Complexes] | None


class Drive(NamedTuple):
    """The operator through which a laser acts, and the one that counts its quanta.

    A drive with no `excitation` has no rotating frame. The `name` of a lone drive is empty.
    """

    name: str
    raising: Complexes
    excitation: Complexes | None


def listed_drives(drive: Operators, excitation: Operators) -> tuple[Drive, ...]:
    """The drives that the checked arguments of a `MasterEquation` describe."""
    raisings, numbers = _by_name(drive), _by_name(excitation)
    return tuple(Drive(name, raising, numbers.get(name)) for name, raising in raisings.items())


def checked_drives(drive: object, excitation: object, size: int) -> tuple[Operators, Operators]:
    """Both arguments as read-only matrices, once each drive is known to be constant in every frame."""
    if drive is None:
        remedy = "for a cavity with the annihilation operator a, pass drive=a.T and excitation=a.T @ a"
        raise TypeError(_checks.refusal("drive", "come with excitation", "None", remedy))
    _require_names(drive, excitation)
    raisings = {
        name: _checks.matrix(argument("drive", name), value, (size, size))
        for name, value in _by_name(drive).items()
    }
    numbers = {
        name: hermitian(argument("excitation", name), value) for name, value in _by_name(excitation).items()
    }
    for name, number in numbers.items():
        counter = argument("excitation", name)
        _checks.require_matrix_shape(counter, number.shape, (size, size))
        remedy = "pass the raising operator alone, such as a.T, and not the lowering one or their sum"
        require_change(argument("drive", name), raisings[name], number, 1, f"raise {counter} by one", remedy)
    for name, number in numbers.items():
        counter = argument("excitation", name)
        remedy = "count in each excitation the quanta of that laser which every level has absorbed"
        for other in raisings.keys() - {name}:
            require_change(argument("drive", other), raisings[other], number, 0, f"keep {counter}", remedy)
    for first, second in combinations(numbers, 2):
        requirement, remedy = f"commute with {argument('excitation', first)}", "make both diagonal"
        require_change(
            argument("excitation", second), numbers[second], numbers[first], 0, requirement, remedy
        )
    return (raisings, numbers) if isinstance(drive, Mapping) else (raisings[""], numbers.get(""))


def argument(kind: str, name: str) -> str:
    """How a message refers to the entry `name` of the argument `kind`."""
    return f"{kind}[{name!r}]" if name else kind


def _by_name(operators: object) -> Mapping[str, Complexes]:
    if isinstance(operators, Mapping):
        return operators
    return {} if operators is None else {"": operators}  # type: ignore[dict-item]


def _require_names(drive: object, excitation: object) -> None:
    if excitation is not None and isinstance(drive, Mapping) != isinstance(excitation, Mapping):
        requirement = "be a dict if drive is one, and a matrix if drive is a matrix"
        remedy = 'give both the same names, as in drive={"light": D}, excitation={"light": N}'
        raise TypeError(_checks.refusal("excitation", requirement, _checks.described(excitation), remedy))
    if not isinstance(drive, Mapping):
        return
    if not drive or not all(isinstance(name, str) and name for name in drive):
        got, remedy = f"the names {list(drive)}", 'name each, as in drive={"light": D, "microwave": M}'
        raise ValueError(_checks.refusal("drive", "have one or more names, which are text", got, remedy))
    if unknown := [name for name in _by_name(excitation) if name not in drive]:
        requirement, remedy = f"have only names of drives, {list(drive)}", "check the spelling"
        raise ValueError(_checks.refusal("excitation", requirement, repr(unknown[0]), remedy))
