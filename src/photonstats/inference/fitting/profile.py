"""The profile likelihood of one parameter, for which all the others are fitted again.

An interval ends where the cost has risen by the quantile of chi-squared with one degree of freedom: Wilks,
Ann. Math. Stat. 9, 60 (1938). Unlike an error, it shows where the data bound a parameter on one side only.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._runtime.progress import progress
from .minimum import Minimum
from .problem import OutOfEvaluations, Point
from .search import Search

# The confidence level of the limits that a fit gives by itself.
LEVEL = 0.95
# A positive parameter whose error is a larger share of it than this may be bounded on one side only.
_ROUGH = 0.25
# A fit spends as many evaluations on its limits as on its search, or this many if that is more.
_LEAST_ALLOWANCE = 400
# A profile is followed this far in the coordinate, which is ten decades in a rate.
_FARTHEST = 23.0
# Its first step is at most this long, and each further one is twice as long as the last.
_FIRST_STEP = 0.5
# A profile has reached its limit if it has come within this share of it, counted in errors.
_REACHED = 0.2


class Limit(NamedTuple):
    """One end of an interval. If it is `open`, the data allow all values up to it, and it is only a bound."""

    value: float
    open: bool


Limits = tuple[Limit, Limit]


def rough_limits(minimum: Minimum) -> dict[int, Limits | None]:
    """The limits of each parameter whose error may mislead, by its index; None if time ran out first.

    Parameters that are wholly undetermined in a combination are left out, since their note says all.
    """
    problem, errors, sides = minimum.problem, minimum.uncertainty, minimum.found.sides
    if not minimum.found.converged:
        return {}
    shares = np.sqrt(np.diag(errors.covariance)) / abs(minimum.values).clip(np.finfo(float).tiny ** 0.5)
    shares[problem.parameters.signed] = 0
    shares[errors.flat.any(axis=0)] = np.inf
    together = errors.flat[np.count_nonzero(errors.flat, axis=1) > 1].any(axis=0)
    (doubtful,) = (((shares > _ROUGH) | (sides != 0)) & ~together).nonzero()
    limits: dict[int, Limits | None] = dict.fromkeys(doubtful.tolist())
    problem.allowance = problem.evaluations + max(problem.evaluations, _LEAST_ALLOWANCE)
    try:
        # A parameter on a bound comes last, since it is known to be one-sided.
        for index in sorted(limits, key=lambda index: (sides[index] != 0, -shares[index])):
            limits[index] = interval(minimum, index, LEVEL, tolerance=0.03)
    except OutOfEvaluations:
        pass
    finally:
        problem.allowance = np.inf
    return limits


def one_sided(limits: Limits | None) -> tuple[str, float] | None:
    """The word "above" or "below" with the limit, if the data set just one of the two."""
    if limits is None or limits[0].open == limits[1].open:
        return None
    low, high = limits
    return ("below", high.value) if low.open else ("above", low.value)


def interval(minimum: Minimum, index: int, level: float, *, tolerance: float = 1e-3) -> Limits:
    """The lower and the upper limit, each to about `tolerance` of its distance from the best value."""
    sigmas, errors = float(special.ndtri((1 + level) / 2)), minimum.uncertainty
    error = np.inf if errors.flat[:, index].any() else np.sqrt(errors.covariance[index, index])
    slope = minimum.problem.parameters.slopes(minimum.found.point.u)[index]
    step = min(1.2 * sigmas * error / slope, _FIRST_STEP) or _FIRST_STEP
    rise = sigmas**2 * errors.inflation[index]
    with progress(2, "profiling") as advance:
        low = _Profile(minimum, index, rise, tolerance).limit(-step)
        advance()
        high = _Profile(minimum, index, rise, tolerance).limit(step)
    return low, high


class _Profile:
    """The least cost for each value of one parameter, on the way to where it has risen by `rise`."""

    def __init__(self, minimum: Minimum, index: int, rise: float, tolerance: float) -> None:
        self._problem, self._best, self._index = minimum.problem, minimum.found.point, index
        self._rise, self._tolerance = rise, tolerance
        self._search = Search(self._problem, close=tolerance * rise / 3)
        self._others = np.arange(len(self._best.u)) != index
        self._known = {float(self._best.u[index]): self._best}

    def limit(self, step: float) -> Limit:
        """`step` is about how far away the limit is in the coordinate, with the sign of its side."""
        parameters, centre = self._problem.parameters, float(self._best.u[self._index])
        bound = float((parameters.high if step > 0 else parameters.low)[self._index])
        edge, inner = parameters.limits()[int(step > 0), self._index], centre
        while abs(inner - centre) < _FARTHEST and (edge - inner) * step > 0:
            wanted = float(min(inner + step, edge) if step > 0 else max(inner + step, edge))
            outer = self._search.last_accepted(self._known[inner].u, self._index, wanted)
            if self._excess(outer) > 0:
                precision = self._tolerance * abs(outer - inner)
                end = optimize.brentq(self._excess, inner, outer, xtol=precision)
                # The sign may have changed only because a question refuses the values beyond.
                highest = max(self._excess(each) for each in self._known if (each - centre) * step >= 0)
                return Limit(self._value(end), highest < -_REACHED)
            if outer != wanted:
                return Limit(self._value(outer), True)
            inner, step = outer, 2 * step
        return Limit(bound, True)

    def _value(self, coordinate: float) -> float:
        return float(self._problem.parameters.values(np.full(len(self._others), coordinate))[self._index])

    def _excess(self, coordinate: float) -> float:
        """Zero at the limit, and nearly a straight line in the coordinate."""
        if coordinate not in self._known:
            if (start := self._start(coordinate)) is None:
                return 1.0
            self._known[coordinate] = self._search.downhill(start, self._others).point
        return float(np.sqrt(max(self._known[coordinate].cost - self._best.cost, 0) / self._rise) - 1)

    def _start(self, coordinate: float) -> Point | None:
        """The better of the nearest point of the profile, and the straight line through the nearest two."""
        near, *further = (
            self._known[each].u for each in sorted(self._known, key=lambda each: abs(each - coordinate))
        )
        places = [np.where(self._others, near, coordinate)]
        if further and self._others.any():
            share = (coordinate - near[self._index]) / (further[0] - near)[self._index]
            places.append(
                np.where(
                    self._others, (near + share * (further[0] - near)).clip(*self._search.bounds), coordinate
                )
            )
        return min(filter(None, self._problem.at_each(places)), key=lambda point: point.cost, default=None)
