"""Iterative refinement: what turns any approximate inverse into a checked answer.

Solutions and residuals are pairs of doubles, so the limit is the solution of the equations as the
user wrote them, not of their rounded matrix, and the size of a correction measures the error.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Pairs
from .._assembly.pair_kernels import correct
from .._assembly.split_matrix import SplitMatrix
from .._threads import checkpoint
from .system import Inverse, System

# A solution is accepted after a relative correction this small, which leaves a far smaller error.
_LAST_CORRECTION = 1e-10
# The error to aim for in a solution that later steps subtract from: nine digits of a Q of 1e-18.
_POLISHED = 1e-27
_MAX_STEPS = 12
# An impatient solve stops when this share of its points is done, and leaves the rest to a patient one.
_MOST_POINTS = 0.75
# A value below this share of its scale may be rounding noise about an exact zero, as in a dark state.
_SUSPECT = 1e-28
# A suspect value is real if it survives a nudge of this relative size, to this tolerance, by this step.
_NUDGE, _NUDGE_TOLERANCE, _LAST_NUDGE = 2.0**-80, 1e-11, 7
# An inverse is trusted if it recovers a known vector this well. A singular system cannot.
_PROBE_TOLERANCE = 1e-4


class Solution(NamedTuple):
    x: Pairs
    watched: Pairs
    solved: Flags


def refine(
    system: System,
    inverse: Inverse,
    right_side: Pairs,
    watch: SplitMatrix,
    *,
    patient: bool = True,
    polish: bool = False,
) -> Solution:
    """Solve until x has converged in norm, and each of `watch @ x` relative to itself.

    With `polish`, go on towards the last digit of the pairs for as long as that makes progress.
    """
    first = inverse(right_side)
    x = np.zeros((2, system.size, system.points))
    x[: len(first)] = first
    watched, previous, reach = watch @ x, 1.0, _SUSPECT * watch.row_norms()[:, None]
    nudged = False
    for step in range(_MAX_STEPS):
        checkpoint()
        norms = np.zeros((2, system.points))
        for word in inverse(system.residual(x, right_side)):
            correct(x, word, norms)
        before, watched = watched, watch @ x
        size = abs(watched[0])
        moved = abs((watched[0] - before[0]) + (watched[1] - before[1]))
        suspect = (size < reach * norms[0]) & ((size > 0) | (moved > 0))
        relative = _ratio(moved, size)
        relative[suspect] = 0
        change = np.maximum(_ratio(norms[1], norms[0]), relative.max(axis=0, initial=0))
        stalled = change > 0.5 * previous
        solved = change <= _LAST_CORRECTION
        if polish:
            # It takes two corrections to tell how fast they shrink.
            solved &= (step > 0) & (stalled | (change * change <= _POLISHED * previous))
        if doubts := suspect.any():
            unsettled = suspect & ~(nudged & (moved <= _NUDGE_TOLERANCE * size))
            if step < _LAST_NUDGE:
                solved &= ~unsettled.any(axis=0)
            else:
                watched[:, unsettled] = 0
        hopeless = ~np.isfinite(change) | ((step > 2) & stalled & ~suspect.any(axis=0))
        if (solved | hopeless).all() or (not patient and solved.mean() >= _MOST_POINTS):
            break
        previous, nudged = np.minimum(change, 1), doubts
        if nudged:
            x[1] += _NUDGE * x[0] * _scatter(system.size, step)
    return Solution(x, watched, solved)


def trusted(system: System, inverse: Inverse) -> Flags:
    """Where `inverse` is good in every direction, so that a small correction means a small error."""
    known = np.zeros((2, system.size, system.points))
    known[0] = _scatter(system.size, 0)
    error = inverse(system.residual(known, np.zeros((2, 1, 1)))).sum(axis=0) + known[0]
    return np.asarray(abs(error).max(axis=0) < _PROBE_TOLERANCE)


def _ratio(change: Floats, size: Floats) -> Floats:
    return np.asarray(change / np.maximum(size, np.finfo(float).tiny))


def _scatter(size: int, seed: int) -> Floats:
    """A column of numbers of order one with no pattern, the same on every run."""
    return np.asarray(np.sin(np.arange(seed + 1.0, seed + size + 1.0) ** 2)[:, None])
