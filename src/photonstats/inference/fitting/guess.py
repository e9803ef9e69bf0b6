"""Where a fit begins: the user's start, or the one that a ready-made setup guesses from the data."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, runtime_checkable

from ... import _checks
from ..._checks import described, refusal
from ..._output.wording import unknown
from ...measured import Measurement, TimeTags

Bounds = Mapping[str, tuple[float | None, float | None]]


class Guess(NamedTuple):
    """An ordinary setup for some data, with all that a fit needs to begin.

    Attributes
    ----------
    setup : callable
        Takes the parameters by name, and returns ``(emitter, laser, detectors)`` or a list of those.
    starts : list of dict
        They name the same parameters. The likeliest is tried first, and the others while the fit is bad.
    bounds, units : dict
        By name: the range of a parameter, and the unit in which it is printed.
    ordered : callable or None
        Takes a dictionary of values, and returns those of the same model with its parts in their
        conventional order, such as that of rising lifetimes.
    notes : list of str
        Sentences for the fit's `notes`.
    derived : dict
        By name: functions of the parameters, which are listed after them with their errors.
    data : list, or None
        What is fitted in place of the user's data, such as the decay curves of a record.
    groups : list of lists of int, or None
        The levels that make up each of the states that `Fit.hidden_states` tells apart.
    searched : bool
        The starts come from a search of the data's whole range, so a bad fit is not tried from random ones.
    sizes : dict
        By name: the size below which a parameter is searched in even steps, and not by its logarithm.
    """

    setup: Callable[..., Any]
    starts: Sequence[Mapping[str, float]]
    bounds: Bounds = MappingProxyType({})
    units: Mapping[str, str] = MappingProxyType({})
    ordered: Callable[[dict[str, float]], Mapping[str, float]] | None = None
    notes: Sequence[str] = ()
    derived: Mapping[str, Callable[..., float]] = MappingProxyType({})
    data: Sequence[Measurement | TimeTags] | None = None
    groups: Sequence[Sequence[int]] | None = None
    searched: bool = False
    sizes: Mapping[str, float] = MappingProxyType({})


@runtime_checkable
class SelfStarting(Protocol):
    """A setup that needs no `start`."""

    def guess(self, data: Sequence[Measurement | TimeTags], known: Mapping[str, float]) -> Guess:
        """`known` holds the values that the user has given, as a start or to be held fixed."""


def beginning(
    setup: Any, data: Sequence[Measurement | TimeTags], start: Any, bounds: Any, fixed: Mapping[str, float]
) -> Guess:
    """The setup's own guess with the user's arguments laid over it, for the free parameters only."""
    given = named_values("start", start)
    if not isinstance(bounds, Mapping | None):
        remedy = 'pass one like {"efficiency": (0, 1)}'
        raise TypeError(refusal("bounds", "be a dictionary of (low, high)", described(bounds), remedy))
    guess = (
        setup.guess(data, given | dict(fixed))
        if isinstance(setup, SelfStarting)
        else _plain(setup, start, fixed)
    )
    for argument, names in ("start", given), ("bounds", bounds or {}), ("fixed", fixed):
        for name in names:
            if name not in guess.starts[0]:
                raise ValueError(f"{argument}: {unknown('parameter', name, guess.starts[0])}")
    free = [name for name in guess.starts[0] if name not in fixed]
    if not free:
        raise ValueError(refusal("start", "name a parameter", "no free one", "give each one a first guess"))
    ranges = {name: ends for name, ends in {**guess.bounds, **(bounds or {})}.items() if name in free}
    ranges = {name: checked_range(name, ends) for name, ends in ranges.items()}
    starts = [
        {name: given[name] if name in given else _inside(each[name], ranges.get(name)) for name in free}
        for each in guess.starts
    ]
    return guess._replace(
        setup=partial(guess.setup, **fixed),
        starts=starts,
        bounds=ranges,
        searched=guess.searched and not given,
    )


def named_values(argument: str, values: Any) -> dict[str, float]:
    """The checked argument `start` or `fixed`."""
    if values is None:
        return {}
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        remedy = 'pass one like {"gamma": 8e7}'
        raise TypeError(refusal(argument, "be a dictionary of values by name", described(values), remedy))
    return {name: _checks.real_number(f"{argument}[{name!r}]", value) for name, value in values.items()}


def checked_range(name: str, given: Any) -> tuple[float, float]:
    """One parameter's bounds, with infinity for an open end."""
    key = f"bounds[{name!r}]"
    if len(ends := _checks.sequence(key, given, "two numbers")) != 2:
        raise ValueError(refusal(key, "be (low, high)", described(given), "use None for an open end"))
    low, high = (
        float(open_end) if end is None else _checks.real_number(key, end, finite=False)
        for end, open_end in zip(ends, ("-inf", "inf"), strict=True)
    )
    return low, high


def _plain(setup: Any, start: Any, fixed: Mapping[str, float]) -> Guess:
    if not callable(setup):
        remedy = "pass the function that builds the model, not its value"
        raise TypeError(refusal("setup", "be callable", described(setup), remedy))
    if start is None:
        remedy = 'pass one like {"gamma": 8e7}; only those in ps.setups guess their own'
        raise TypeError(refusal("start", "be a dictionary of values by name", "none", remedy))
    return Guess(setup, [{**start, **fixed}])


def _inside(value: float, ends: tuple[float, float] | None) -> float:
    """A guessed value gives way to the user's bounds."""
    return float(value if ends is None else min(max(value, ends[0]), ends[1]))
