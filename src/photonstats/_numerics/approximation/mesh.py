"""Graded meshes on a line, and how far a sampled curve departs from the straight lines between its points."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.threads import checkpoint

# A step is at most these shares of the distance to the nearest pole, and of the range.
_STRIDE, _WIDEST = 0.25, 1 / 64
# No step is shorter than this share of its position, some tens of roundings.
FINEST = 1e-14


def walk(distance: Callable[[float], float], low: float, high: float) -> Floats:
    """From `low` to `high`, in steps that follow the `distance` to the nearest pole."""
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
    """With each interval cut into so many equal `pieces`."""
    ends = np.concatenate([[0], pieces.cumsum()])
    return np.unique(np.interp(np.arange(ends[-1] + 1), ends, points))
