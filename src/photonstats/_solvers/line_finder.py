"""Place the points of a detuning sweep where the lines are."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .._arrays import Complexes, Flags, Floats
from .._assembly.generator import DETUNING, Generator
from .._assembly.split_matrix import dense_sum
from .._threads import watched
from .direct import LU
from .poles import LARGEST_EIGEN
from .system import System

_BACKGROUND_POINTS = 65
# Each line is first sampled at these distances from its centre, in half widths.
_SEEDS = np.array([-2, -1, -0.4, 0, 0.4, 1, 2])
# An interval is halved while the straight line across it misses its midpoint by more than one of
# these shares: of the line's height, of the line's area, of the local value, and of the line's largest Q.
_HEIGHT, _AREA, _LOCAL, _MANDEL = 2e-3, 1e-5, 0.1, 1e-2
_MAX_ROUNDS = 60
# Intervals end at this share of their position, a few hundred roundings.
_FINEST = 1e-13


def detuning_poles(generator: Generator, coefficients: Floats, span: float) -> Complexes:
    """The complex detunings at which the stationary system is singular: each line's centre + i width / 2."""
    system, optical = System.stationary(generator), slice(generator.basis.inner, None)
    if system.size > LARGEST_EIGEN or generator.basis.inner == system.size:
        return np.zeros(0, complex)
    detuning = dense_sum([generator.parts[DETUNING]], [1.0])[0]
    # About a point far off the real axis, every pole is about equally well determined.
    about = coefficients[DETUNING] + 1j * span
    response = LU(system.dense(coefficients)[0] + 1j * span * detuning).solve(detuning[:, optical])[optical]
    if not np.isfinite(response).all():
        return np.zeros(0, complex)
    poles = about - 1 / watched(lambda: np.linalg.eigvals(response), operations=40.0 * len(response) ** 3)
    return np.asarray(poles[poles.imag >= 0])


def resolving_grid(spectrum: Callable[[Floats], Floats], poles: Complexes, low: float, high: float) -> Floats:
    """`spectrum` gives the intensity and Q, as two rows."""
    points = np.union1d(np.linspace(low, high, _BACKGROUND_POINTS), _seeds(poles, low, high))
    values, open_ = spectrum(points), np.ones(len(points) - 1, bool)
    for _ in range(_MAX_ROUNDS):
        (left,) = np.nonzero(open_ & (np.diff(points) > _FINEST * abs(points[1:])))
        if not len(left):
            break
        middles = (points[left] + points[left + 1]) / 2
        found = spectrum(middles)
        missed = abs(found - (values[:, left] + values[:, left + 1]) / 2)
        points, values = np.insert(points, left + 1, middles), np.insert(values, left + 1, found, axis=1)
        inserted = left + 1 + np.arange(len(left))
        coarse = _too_coarse(points, values, inserted, missed)
        open_ = np.zeros(len(points) - 1, bool)
        open_[inserted[coarse] - 1] = open_[inserted[coarse]] = True
    return points


def _seeds(poles: Complexes, low: float, high: float) -> Floats:
    """Narrow lines first; a broader one adds only the points that they have not already placed."""
    seeds = np.array([low, high])
    for pole in sorted(
        poles[(low - 2 * poles.imag <= poles.real) & (poles.real <= high + 2 * poles.imag)], key=np.imag
    ):
        wanted = (pole.real + pole.imag * _SEEDS).clip(low, high)
        distance = abs(wanted[:, None] - seeds).min(axis=1)
        seeds = np.union1d(seeds, wanted[distance > 0.2 * pole.imag])
    return seeds


def _too_coarse(points: Floats, values: Floats, middles: Floats, missed: Floats) -> Flags:
    """Each line, the stretch between two minima, is held to its own height and area."""
    intensity, mandel_q = abs(values)
    (minima,) = np.nonzero((intensity[1:-1] < intensity[:-2]) & (intensity[1:-1] <= intensity[2:]))
    strips = np.diff(points) * (intensity[1:] + intensity[:-1]) / 2
    height, area, largest_q = np.empty((3, len(points)))
    for begin, end in pairwise([0, *(minima + 1), len(points) - 1]):
        line = slice(begin, end + 1)
        height[line], area[line], largest_q[line] = (
            intensity[line].max(),
            strips[begin:end].sum(),
            mandel_q[line].max(),
        )
    widths = points[middles + 1] - points[middles - 1]
    allowed = np.minimum.reduce(
        [_HEIGHT * height[middles], _AREA * area[middles] / widths, _LOCAL * intensity[middles]]
    )
    # Where a non-secular line shape crosses zero, neither its local value nor Q has a limit to resolve.
    crossing = values[0, middles - 1] * values[0, middles + 1] <= 0
    return np.asarray(~crossing & ((missed[0] > allowed) | (missed[1] > _MANDEL * largest_q[middles])))
