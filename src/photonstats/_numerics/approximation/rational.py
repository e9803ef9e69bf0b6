"""Adaptive rational interpolation: a function at many given points, from its values at a few of them.

Points are sampled until they are closer to each other than to any pole, so that no narrow line can hide
between them. More are sampled wherever the interpolant's measured error is too large. `thiele.pyx` has the
interpolant and its source.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._arrays import Complexes, Floats, Integers
from ..._runtime.threads import checkpoint
from ..linear.sparse_solver import LANES
from .thiele import interpolated

# The measured error may be this fraction of each value.
_TOLERANCE = 3e-11
# If a gap between samples holds no more than this many points, they are all sampled.
_FEW = 2
# A gap that holds no more than this many points is not searched for poles.
_UNSEARCHED = 4
# After this many rounds of adding samples, all the remaining points are left to be solved.
_MAX_ROUNDS = 12
# Nearly every gap of the survey ends up halved twice. Where the poles are known, that is done at once.
_AHEAD = 4
# Once the remaining points are no more than this fraction of the samples, they are left to be solved.
_LEFT = 0.2
# Points are interpolated this many at a time, so that an interruption is noticed.
_BATCH = 2**14

# From points to a table with one column for each.
Sample = Callable[[Floats], Floats]
Store = Callable[[Integers, Floats], None]


def interpolate(
    sample: Sample, poles: Complexes | Sample, points: Floats, linear: int, store: Store
) -> Integers:
    """Hand `store` the places and columns of most `points`, which may repeat. Return the other places.

    Where the `poles` are not known, pass a function that samples like `sample`, and adds the distance to the
    nearest pole as a last row. The first `linear` rows are only interpolated linearly.
    """
    order = np.argsort(points, kind="stable")
    points = points[order]
    (starts,) = np.nonzero(np.diff(points, prepend=-np.inf))
    if len(starts) < 2 * LANES:
        return order
    if len(starts) == len(points):
        return order[
            _distinct(sample, poles, points, linear, lambda places, columns: store(order[places], columns))
        ]
    counts = np.diff(starts, append=len(points))

    def repeated(places: Integers) -> Integers:
        first = (starts[places] - counts[places].cumsum() + counts[places]).repeat(counts[places])
        return np.asarray(order[first + np.arange(len(first))])

    def store_repeated(places: Integers, columns: Floats) -> None:
        store(repeated(places), columns.repeat(counts[places], axis=1))

    return repeated(_distinct(sample, poles, points[starts], linear, store_repeated))


def _distinct(
    sample: Sample, poles: Complexes | Sample, points: Floats, linear: int, store: Store
) -> Integers:
    """`interpolate` for points that ascend strictly."""
    if callable(poles):
        places, table = _survey(poles, sample, points)
    else:
        places, _ = _survey(partial(_distances, poles), lambda some: np.zeros((0, len(some))), points)
        table = sample(points[places])
    store(places, table)
    pending = np.delete(np.arange(len(points)), places)
    for _ in range(_MAX_ROUNDS):
        left = [pending[:0]]
        for start in range(0, len(pending), _BATCH):
            checkpoint()
            own = pending[start : start + _BATCH]
            columns, good = interpolated(points[places], table, linear, points[own], _TOLERANCE)
            if good.any():
                store(own[good], columns if good.all() else columns.compress(good, axis=1))
            left.append(own[~good])
        if len(pending := np.concatenate(left)) <= max(LANES, _LEFT * len(places)):
            break
        bounds = pending.searchsorted(places)
        counts = np.diff(bounds)
        chosen = (counts <= _FEW).repeat(counts)
        chosen[(bounds[:-1] + counts // 2)[counts > 0]] = True
        added, pending = pending[chosen], pending[~chosen]
        store(added, columns := sample(points[added]))
        places, table = _merged(places, table, added, columns)
    return pending


def _distances(poles: Complexes, points: Floats) -> Floats:
    return np.array([[abs(poles - point).min(initial=np.inf) / _AHEAD for point in points]])


def _survey(with_distances: Sample, sample: Sample, points: Floats) -> tuple[Integers, Floats]:
    """Places that are no further from their neighbours than from a pole, and their columns.

    Finding a pole costs more than a sample does, so a gap with few points is sampled without a search.
    """
    places = np.unique(np.linspace(0, len(points) - 1, 2 * LANES).astype(int))
    table = with_distances(points[places])
    while True:
        inside = np.diff(places) - 1
        coarse = 2 * np.diff(points[places]) > table[-1, 1:] + table[-1, :-1]
        if not len(added := (places[1:] + places[:-1])[coarse & (inside > _UNSEARCHED)] // 2):
            break
        places, table = _merged(places, table, added, with_distances(points[added]))
    added = np.setdiff1d(np.flatnonzero(coarse.repeat(inside + 1)), places)
    return _merged(places, table[:-1], added, sample(points[added])) if len(added) else (places, table[:-1])


def _merged(places: Integers, table: Floats, added: Integers, columns: Floats) -> tuple[Integers, Floats]:
    order = np.append(places, added).argsort(kind="stable")
    return np.append(places, added)[order], np.hstack([table, columns]).take(order, axis=1)
