"""What the ready-made setups have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .. import _checks
from ..inference.fitting.guess import Guess
from ..measured import Measurement, TimeTags

Data: TypeAlias = Sequence[Measurement | TimeTags]
Values: TypeAlias = dict[str, float]

# No data determine more parts than this, and the search would take hours to find that out.
_MOST_PARTS = 8
# A share, a height or a rate starts at no less than this fraction of its natural size. The search goes by
# ratios, and could not leave zero.
_LEAST_START = 1e-3


@dataclass(frozen=True, repr=False)
class Setup:
    """A setup for `fit` that needs no `start`. It prints as the call that made it."""

    call: str
    guess: Callable[[Data, Mapping[str, float]], Guess]

    def __repr__(self) -> str:
        return f"setups.{self.call}"


class Plan:
    """The parameters of a setup, gathered one by one with their starts, ranges and units."""

    def __init__(self) -> None:
        self.start: Values = {}
        self.bounds: dict[str, tuple[float | None, float | None]] = {}
        self.sizes: Values = {}
        self.units: dict[str, str] = {}
        self.derived: dict[str, Callable[..., float]] = {}
        self.notes: list[str] = []

    def add(
        self,
        name: str,
        start: float,
        unit: str = "",
        *,
        size: float = 0,
        low: float = 0,
        high: float | None = None,
    ) -> None:
        """A parameter that cannot be negative. It starts clear of zero, on the scale of its `size`."""
        self.start[name], self.bounds[name] = float(max(start, _LEAST_START * size, low)), (low, high)
        self.units[name] = unit

    def add_delay(self, name: str, start: float, size: float) -> None:
        """A time of either sign, which matters on the scale of this `size`."""
        self.start[name], self.sizes[name] = float(start), size
        self.bounds[name], self.units[name] = (None, None), "s"

    def add_shares(self, names: Sequence[str], amounts: Sequence[float], known: Mapping[str, float]) -> str:
        """Shares in proportion to `amounts`. Returns the name of the one that the others determine."""
        if len(names) == 1:
            return names[0]
        unknown = [name for name in names if name not in known]
        if not unknown:
            raise ValueError(f"{' and '.join(names)} add up to 1; leave one of them out of start and fixed.")
        if (left := 1 - sum(known.get(name, 0) for name in names)) < 0:
            raise ValueError(
                f"{' and '.join(names)} must add up to 1, but those given exceed it; lower them."
            )
        floor = 10 * _LEAST_START * (sum(amounts) or 1)
        weights = {name: max(amount, floor) for name, amount in zip(names, amounts, strict=True)}
        last = unknown[-1]
        for name in names:
            if name != last:
                self.add(name, left * weights[name] / sum(weights[each] for each in unknown), high=1)
        self.derived[last] = lambda **values: 1 - sum(values[name] for name in names if name != last)
        return last

    def guess(
        self,
        model: Callable[[Values], object],
        ordered: Callable[[Values], Values],
        others: Sequence[Values] = (),
        **more: object,
    ) -> Guess:
        """`others` are further starts, each given by what it changes."""
        return Guess(
            lambda **values: model(values),
            [self.start, *(self.start | other for other in others)],
            bounds=self.bounds,
            units=self.units,
            ordered=ordered,
            notes=self.notes,
            derived=self.derived,
            searched=True,
            sizes=self.sizes,
            **more,  # type: ignore[arg-type]
        )


def checked_count(name: str, count: object, minimum: int) -> int:
    """How many lifetimes, shelves or states."""
    if (number := _checks.integer(name, count, minimum=minimum)) > _MOST_PARTS:
        requirement, remedy = f"be at most {_MOST_PARTS}", "no data determine more"
        raise ValueError(_checks.refusal(name, requirement, str(number), remedy))
    return number


def numbered(name: str, count: int, suffix: str = "") -> list[str]:
    return [f"{name}_{number}{suffix}" for number in range(1, count + 1)]


def shares_of(values: Mapping[str, float], names: Sequence[str]) -> list[float]:
    """The shares of these `names`, of which the one that is no parameter makes up the rest."""
    if (rest := 1 - sum(values.get(name, 0) for name in names)) < 0:
        raise ValueError(f"{' and '.join(names)} must add up to 1, but exceed it; lower them.")
    return [values.get(name, rest) for name in names]


def in_order(values: Values, keys: Sequence[str], *others: Sequence[str]) -> Values:
    """`values` with the parts renumbered so that `keys` rise. The `others` are renumbered with them."""
    order = np.argsort([values[key] for key in keys], kind="stable")
    return values | {
        name: values[names[place]]
        for names in (keys, *others)
        for name, place in zip(names, order, strict=True)
    }


def only(data: Data, setup: str) -> Measurement | TimeTags:
    if len(data) > 1:
        raise ValueError(f"{setup}() fits one data set, but got {len(data)}; fit each by itself.")
    return data[0]
