"""From the starts to the best minimum: a bad fit is tried again from elsewhere before it is reported."""

from collections.abc import Callable, Mapping, Sequence
from math import isclose

import numpy as np

from ..._arrays import Floats
from .guess import Guess
from .minimum import Minimum, examined
from .problem import Point, Problem
from .search import Found, Search

# Other starts are drawn within this factor of the first.
_SPREAD = 4.0
# This many are drawn for each parameter, and the likeliest of them are tried.
_CANDIDATES = 12
# At most this many other starts are tried.
_RETRIES = 8
# None is begun after this many evaluations of the model and its slopes.
_PATIENCE = 120
# A bad fit is accepted once this many other starts have led to the same minimum.
_CONFIRMATIONS = 3
# The search from such a start is at first followed only until it could gain less log-likelihood than this.
_ROUGHLY = 0.5
# It has then found the same minimum as before if the costs are this close.
_SAME = 4.0
# A cost counts as lower than another only by more than this.
_LOWER = 0.1
# A cost that jumps is found only to within this much.
_SAME_IF_JUMPING = 30.0


def best_minimum(
    problem: Problem, guess: Guess, fixed: Mapping[str, float], report: Callable[[float], None]
) -> Minimum:
    """`report` is told how much log-likelihood is still to be gained."""
    first, parameters = problem.first(), problem.parameters
    others = [parameters.at(each) for each in guess.starts[1:]]

    def settled(search: Search, start: Point) -> Found:
        return _in_order(search, search.downhill(start), guess, fixed)

    if (sample := problem.sample()) is problem or (beginning := sample.at(first.u)) is None:
        return _from_anywhere(Search(problem, report), first, others, settled, wider=not guess.searched)
    # A long record is first fitted in part, which finds the right valley cheaply.
    rough = _from_anywhere(Search(sample), beginning, others, settled, wider=not guess.searched)
    # What the part leaves undetermined may have wandered anywhere, and begins again.
    lost = rough.uncertainty.loose.any(axis=0) | (rough.found.sides != 0)
    nearer = problem.at_each(
        [rough.found.point.u, *[np.where(lost, first.u, rough.found.point.u)] * bool(lost.any())]
    )
    start = next((each for each in reversed(nearer) if each and each.cost < first.cost), first)
    return examined(problem, settled(Search(problem, report), start))


def _from_anywhere(
    search: Search,
    first: Point,
    guessed: Sequence[Floats],
    settled: Callable[[Search, Point], Found],
    *,
    wider: bool,
) -> Minimum:
    """From the likeliest start and, for as long as the fit is bad, from the others.

    If `wider`, random starts follow the guessed ones.
    """
    problem = search.problem
    start, *others = _by_cost([first, *problem.at_each(guessed)])
    best, confirmed = examined(problem, settled(search, start)), 0
    if best.is_good:
        return best
    size = len(start.u)
    if wider:
        moves = np.log(_SPREAD) * np.random.default_rng(0).uniform(-1, 1, (_CANDIDATES * size, size))
        others += _by_cost(problem.at_each(list((start.u + moves).clip(*search.bounds))))
    roughly = Search(problem, close=_ROUGHLY)
    for other in others[:_RETRIES]:
        found = roughly.downhill(other)
        gain = best.found.point.cost - found.point.cost
        same = _SAME_IF_JUMPING if found.jumps.any() else _SAME
        confirmed = 0 if gain > same else confirmed + (gain > -same)
        if gain > _LOWER or (gain > -same and found.converged and not best.found.converged):
            best = examined(problem, settled(search, found.point))
        if best.is_good or confirmed == _CONFIRMATIONS or problem.evaluations > _PATIENCE * (size + 1):
            break
    return best


def _by_cost(points: Sequence[Point | None]) -> list[Point]:
    return sorted(filter(None, points), key=lambda point: point.cost)


def _in_order(search: Search, found: Found, guess: Guess, fixed: Mapping[str, float]) -> Found:
    """The same minimum with the model's parts in their usual order, unless that moves a fixed value."""
    parameters = search.problem.parameters
    values = parameters.named(parameters.values(found.point.u)) | dict(fixed)
    ordered = values if guess.ordered is None else guess.ordered(dict(values))
    changed = {name for name, value in values.items() if not isclose(ordered[name], value)}
    if not changed or changed & set(fixed):
        return found
    # The user's bounds may forbid the other order.
    point = search.problem.at(parameters.at(ordered))
    return search.downhill(point) if point and point.cost < found.point.cost + _LOWER else found
