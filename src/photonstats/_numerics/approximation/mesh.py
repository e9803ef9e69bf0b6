"""Graded meshes on a line, and how far a sampled curve departs from the straight lines between its points."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.threads import checkpoint

# A step is at most this fraction of the distance to the nearest pole.
_STRIDE = 0.25
# It is also at most this fraction of the whole range.
_WIDEST = 1 / 64
# No step is shorter than this fraction of its position, which is some tens of rounding errors.
FINEST = 1e-14


def walk(distance: Callable[[float], float], low: float, high: float) -> Floats:
    """Points from `low` to `high`, whose steps follow the `distance` to the nearest pole."""
    points, widest = [low], _WIDEST * high - _WIDEST * low
    while (here := points[-1]) < high:
        checkpoint()
        step = min(_STRIDE * distance(here), widest)
        step = max(step, FINEST * abs(here), np.finfo(float).tiny)
        # A sliver at the end would turn rounding into curvature.
        points.append(here + step if here + 1.3 * step < high else high)
    return np.array(points)


def bulges(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """How far each interval's middle lies off its chord, by the curvature at its left and its right end."""
    widths, rises = np.diff(points), np.diff(values)
    ratio = widths[:-1] / widths[1:]
    # Written in ratios, so that no unit can overflow it.
    offset = (rises[..., :-1] - ratio * rises[..., 1:]) / (4 * (1 + ratio))
    before, after = offset * ratio, offset / ratio
    return np.concatenate([before[..., :1], after], -1), np.concatenate([before, after[..., -1:]], -1)


def divided(points: Floats, pieces: Integers) -> Floats:
    """The points, with each interval between them cut into so many equal `pieces`."""
    ends = np.concatenate([[0], pieces.cumsum()])
    return np.unique(np.interp(np.arange(ends[-1] + 1), ends, points))
