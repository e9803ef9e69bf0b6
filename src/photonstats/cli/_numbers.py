"""Numbers, lists and ranges in a model file."""

import cmath
import re
import warnings
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from photonstats.units.spelling import EVENT_RATE, PURE, Amount, Dimension, parse_amount

from ._dimensions import REPETITION
from ._mistakes import Mistake, choice, shown
from ._parameters import Free, Parameter, Same, Scanned

# A few characters can ask for a range of any size, so the points of one file are limited.
MAX_POINTS = 10_000_000

_SPACINGS = {"linear": np.linspace, "log": np.geomspace}
# The keys that leave a number open, each with the other keys that its table may have.
_OPEN = {"scan": ("name",), "fit": ("name", "bounds"), "same": ()}


class Span(NamedTuple):
    """A range of detunings whose points `resonance_grid` is to choose."""

    low: complex
    high: complex


class Numbers:
    """Reads all the numbers of one file, since their units and their total size are judged together."""

    def __init__(self) -> None:
        self.parameters: list[Parameter] = []
        self._points = 0
        self._first: dict[bool, str] = {}

    def read(self, key: str, value: object, dimension: Dimension) -> Any:
        """A number, a range as an array, or nested lists. Ranges in a list are joined end to end."""
        if is_open(value):
            return self._parameter(key, value, dimension)
        if isinstance(value, dict):
            return self._range(key, value, dimension)
        if not isinstance(value, list):
            return self._one(key, value, dimension)
        items = [self.read(f"{key}[{index}]", item, dimension) for index, item in enumerate(value)]
        has_range = any(isinstance(item, dict) and not is_open(item) for item in value)
        if not has_range or any(isinstance(item, list) for item in value):
            return items
        if any(map(is_open, value)):
            raise Mistake("a list with a range in it cannot hold a value that is scanned or fitted.", key)
        return np.hstack(items)

    def scalar(self, key: str, value: object, dimension: Dimension | None) -> float | Parameter:
        """One real number, or a whole one if it has no `dimension`. A list or a range of them is scanned."""
        if is_open(value):
            return self._parameter(key, value, dimension)
        if isinstance(value, list | dict):
            return self._parameter(key, {"scan": value}, dimension)
        return whole(key, value) if dimension is None else self.real(key, value, dimension)

    def complex_scalar(self, key: str, value: object, dimension: Dimension) -> Any:
        """As `scalar`, for a number that may be complex."""
        is_one = not isinstance(value, list | dict)
        return self._one(key, value, dimension) if is_one else self.scalar(key, value, dimension)

    def span(self, key: str, table: dict[str, Any], dimension: Dimension) -> Span:
        span = Span(*self._ends(key, table, dimension))
        if not span.low.real < span.high.real:
            raise Mistake("without points, from must be below to.", key)
        return span

    def real(self, key: str, value: object, dimension: Dimension) -> float:
        number = self._one(key, value, dimension)
        if isinstance(number, complex):
            raise Mistake(f"must be real, but is {shown(value)}.", key)
        return number

    def _parameter(self, key: str, table: dict[str, Any], dimension: Dimension | None) -> Parameter:
        kind = next(word for word in _OPEN if word in table)
        for word in table:
            choice("key", word, (kind, *_OPEN[kind]), key)
        name = table.get("same", table.get("name", ""))
        if not isinstance(name, str) or not re.fullmatch(r"([A-Za-z]\w{0,49})?", name, re.ASCII):
            raise Mistake(
                f"a name has letters, digits and _, and starts with a letter, but got {shown(name)}.", key
            )
        parameter: Parameter
        if kind == "scan":
            parameter = Scanned(key, dimension or PURE, name, self._scanned(key, table["scan"], dimension))
        elif dimension is None:
            raise Mistake("is a whole number, which can be scanned but neither fitted nor shared.", key)
        elif kind == "fit":
            start = self.real(f"{key}.fit", table["fit"], dimension)
            bounds = (
                self._bounds(f"{key}.bounds", table["bounds"], dimension, start)
                if "bounds" in table
                else None
            )
            parameter = Free(key, dimension, name, start, bounds)
        else:
            parameter = Same(key, dimension, name)
        self.parameters.append(parameter)
        return parameter

    def _scanned(self, key: str, value: object, dimension: Dimension | None) -> NDArray[Any]:
        values = self.read(key, value, dimension or PURE)
        flat = isinstance(values, list) and all(isinstance(item, float | complex) for item in values)
        if not (flat or isinstance(values, np.ndarray)) or not len(values):
            raise Mistake(
                f"must be one value, or a flat list or a range to scan, but is {shown(value)}.", key
            )
        return np.array(values if dimension else [whole(key, item) for item in np.array(values).tolist()])

    def _bounds(self, key: str, value: object, dimension: Dimension, start: float) -> tuple[float, float]:
        if not isinstance(value, list) or len(value) != 2:
            raise Mistake(f"must be [lowest, highest], but is {shown(value)}.", key)
        low, high = (self.real(f"{key}[{index}]", item, dimension) for index, item in enumerate(value))
        if not (low <= start <= high and low < high):
            raise Mistake("must rise, and hold the starting value between them.", key)
        return low, high

    def _one(self, key: str, value: object, dimension: Dimension) -> float | complex:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise Mistake(f"must be {dimension.description}, but is {shown(value)}.", key)
        try:
            amount = parse_amount(value, dimension) if isinstance(value, str) else Amount(float(value), False)
        except (ValueError, OverflowError) as error:
            raise Mistake(f"cannot read {shown(value)}: {error}", key) from None
        # Zero and infinity are the same in every unit.
        if dimension.power and amount.value and cmath.isfinite(amount.value):
            self.require_one_system(f"{key} = {shown(value)}", amount.has_unit)
        if dimension == REPETITION and amount.has_unit and not amount.cyclic:
            raise Mistake(
                f"must be {dimension.description}, since {shown(value)} may or may not carry 2 pi.", key
            )
        # In a model file Hz gains 2 pi in every key, although a rate of events in Hz is rarely meant so.
        if dimension == EVENT_RATE and amount.cyclic:
            message = f"{key}: Hz units gain 2 pi, so {shown(value)} is {amount.value:.6g} a second"
            warnings.warn(f"{message}; write /s if that is not meant.", stacklevel=1)
        return amount.value

    def require_one_system(self, entry: str, has_unit: bool) -> None:
        """Refuse a file in which some rates or times have a unit and others have none."""
        self._first.setdefault(has_unit, entry)
        if len(self._first) > 1:
            raise Mistake(
                f"{self._first[False]} has no unit but {self._first[True]} has one, and a bare number among "
                "units is ambiguous; give a unit to every rate, energy and time, or to none."
            )

    def _ends(self, key: str, table: dict[str, Any], dimension: Dimension) -> list[float | complex]:
        for name in table:
            choice("key", name, ("from", "to", "points", "spacing"), key)
        if "from" not in table or "to" not in table:
            raise Mistake("a range needs both from and to.", key)
        return [self._one(f"{key}.{end}", table[end], dimension) for end in ("from", "to")]

    def _range(self, key: str, table: dict[str, Any], dimension: Dimension) -> NDArray[Any]:
        start, stop = self._ends(key, table, dimension)
        if "points" not in table:
            raise Mistake("points is missing; only a detuning with just from and to finds its own.", key)
        points = whole(f"{key}.points", table["points"])
        if points < 2:
            raise Mistake(f"must be at least 2, but is {shown(points)}.", f"{key}.points")
        self._points += points
        if self._points > MAX_POINTS:
            raise Mistake(
                f"the ranges of a model file may have at most {MAX_POINTS:,} points in all, but these have "
                f"{shown(self._points)}; use fewer.",
                f"{key}.points",
            )
        spacing = choice("spacing", table.get("spacing", "linear"), _SPACINGS, key)
        if spacing == "log" and not (min(start.real, stop.real) > 0 or max(start.real, stop.real) < 0):
            raise Mistake("the ends of a log range must have the same sign, and may not be 0.", key)
        # The library refuses what is not finite, and says more than NumPy's warning would.
        with np.errstate(all="ignore"):
            return np.asarray(_SPACINGS[spacing](start, stop, points))  # type: ignore[operator]


def is_open(value: object) -> TypeGuard[dict[str, Any]]:
    """Whether `value` is a table such as { fit = 3 }."""
    return isinstance(value, dict) and not value.keys().isdisjoint(_OPEN)


def whole(key: str, value: object) -> int:
    """An integer, which may be written as 1e4, or in quotes as any other number may."""
    if isinstance(value, str) and re.fullmatch(r" *[-+]?[0-9]{1,18} *", value):
        return int(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise Mistake(f"must be a whole number, but is {shown(value)}.", key)
    return value
