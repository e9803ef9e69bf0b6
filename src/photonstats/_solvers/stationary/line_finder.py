"""Equidistribution of the interpolation error: place the points of a detuning sweep where the lines are.

The spectrum f is a rational function of the detuning, so it is smooth on the scale of the distance to its
nearest pole. A survey at that scale measures the curvature everywhere, and each interval is cut until the
error h^2 |f''| / 8 of a straight line is small enough. Only the survey costs solves.
De Boor, in Spline Functions and Approximation Theory (Birkhäuser, 1973), page 57.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._arrays import Complexes, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import Settings
from ..._numerics.approximation.mesh import FINEST, bulges, divided, walk
from ..._numerics.linear.dense_lu import LU
from ..._numerics.linear.sparse_solver import LANES
from ..._runtime.threads import interruptibly
from .choice import stationary_choice
from .nearest_pole import pole_distances
from .sweep import Solver
from .system import System

# Straight lines between the points may miss this fraction of a line's area, height or largest Q.
# The promise is 1e-3, and the rest is a margin for the survey's estimates.
_TOLERANCE = 7e-4
# Up to this many unknowns all the poles are computed. With more, searching for the nearest is quicker.
# The search would serve small models too, but would move the points of the first release's grids.
_LARGEST_EXACT = 1000
# The search solves about this many points, for which its method is chosen.
_EXPECTED_POINTS = 300


def resolving_grid(
    generator: Generator,
    drives: Sequence[Settings],
    spectra: Callable[[Floats], Floats],
    low: float,
    high: float,
) -> Floats:
    """One grid from `low` to `high` that serves all the `drives`.

    `spectra` gives the intensities and the Qs at any detunings, with the shape (2, drives, points).
    """
    if generator.size <= _LARGEST_EXACT:
        poles = _poles(generator, drives, max(-low, high))
        points = walk(lambda here: abs(poles - here).min(initial=np.inf), low, high)
    else:
        searched, distances = _search(generator, drives, low, high)
        points = walk(lambda here: float(np.interp(here, searched, distances)), low, high)
    if len(points) < 4:
        return points
    pieces = [_pieces(points, *spectrum) for spectrum in zip(*spectra(points), strict=True)]
    return divided(points, np.max(pieces, axis=0))


def _poles(generator: Generator, drives: Sequence[Settings], reach: float) -> Complexes:
    """The poles, center + i width / 2, at all drives. They are most accurate within `reach` of zero."""
    turn, poles = generator.matrix("detuning").dense()[0], [np.zeros(0, complex)]
    # The first equation sets the trace, and does not depend on the detuning.
    turn[0] = 0
    turning, fixed = turn.any(axis=0), generator.matrix("fixed").rounded()
    fastest = abs(fixed[turning][:, turning].data).max(initial=0)
    scale = min(reach, fastest + max(abs(drive["rabi"]) for drive in drives)) or reach
    for drive in drives:
        # About a point far off the real axis, every pole is about equally well determined.
        matrix = System.stationary(generator).dense({**drive, "detuning": 0.0})[0] + 1j * scale * turn
        response = LU(matrix).solve(turn[:, turning])[turning]
        if np.isfinite(response).all():
            values = interruptibly(partial(np.linalg.eigvals, response), operations=40.0 * len(response) ** 3)
            poles.append(1j * scale - 1 / values)
    found = np.concatenate(poles)
    found = found[np.isfinite(found)]
    # A width that is lost in rounding must not draw the survey into ever smaller steps.
    return np.unique(found.real + 1j * np.maximum(abs(found.imag), FINEST * scale))


def _search(
    generator: Generator, drives: Sequence[Settings], low: float, high: float
) -> tuple[Floats, Floats]:
    """Points that are no further from their neighbours than from a pole, and those distances."""
    choice, task, searches = stationary_choice(generator), partial(pole_distances, "detuning"), []
    for drive in drives:
        point = {name: np.full(1, value) for name, value in {**drive, "detuning": low}.items()}
        solver = Solver(choice, choice.methods(choice.system.at(point), _EXPECTED_POINTS))
        searches.append(partial(solver.along, point, "detuning", task))
    added = np.unique(np.linspace(low, high, LANES))
    points = distances = added[:0]
    while len(added):
        found = np.min([search(added)[0] for search in searches], axis=0)
        points, distances = np.append(points, added), np.append(distances, found)
        order = points.argsort()
        points, distances = points[order], np.minimum(distances[order], high - low)
        finest = FINEST * np.maximum(-points[:-1], points[1:])
        coarse = np.diff(points) > np.maximum(distances[1:] / 2 + distances[:-1] / 2, finest)
        added = np.setdiff1d((points[1:] / 2 + points[:-1] / 2)[coarse], points)
    return points, distances


def _pieces(points: Floats, intensity: Floats, mandel_q: Floats) -> Integers:
    """Into how many pieces to cut each interval. n pieces leave 1 / n^2 of its bulge.

    Each line, the stretch between two minima, is held to its own area, height and largest Q.
    """
    values = np.array([intensity, mandel_q])
    bulge, size = np.abs(bulges(points, values)).max(axis=0), abs(values)
    falling = np.diff(size[0]) < 0
    begins = np.concatenate([[True], falling[:-1] & ~falling[1:]])

    def over_line(operation: np.ufunc, each_interval: Floats) -> Floats:
        return np.asarray(
            operation.reduceat(each_interval, np.flatnonzero(begins), -1)[..., begins.cumsum() - 1]
        )

    for_height = np.sqrt(bulge / (_TOLERANCE * over_line(np.maximum, np.maximum(size[:, 1:], size[:, :-1]))))
    widths = np.diff(points) / over_line(np.maximum, np.diff(points))
    area = over_line(np.add, widths * (size[0, 1:] + size[0, :-1]) / 2)
    # The fewest points for a given sum of errors go to each interval as the cube root of its error.
    share = np.cbrt(2 / 3 * bulge[0] * widths / area)
    for_area = share * np.sqrt(over_line(np.add, share) / _TOLERANCE)
    # Where nothing is emitted, or so little that it underflows, these are divisions by zero.
    needed = np.nan_to_num([*for_height, for_area], posinf=0)
    return np.asarray(np.ceil(needed.max(axis=0, initial=1)), int)
