"""The figures of a small, bright source that is not stiff, by Gragg-Bulirsch-Stoer extrapolation in doubles.

All four are integrals along one differential equation. With the no-count state rho_0, the state rho_1 that is
weighted by the number of counts, and the Gramian Z of `coherence.py`,

    rho' = L rho,    rho_0' = (L - J) rho_0,    rho_1' = L rho_1 + J rho,    Z' = L Z + Z L^T + y y^dagger,

where y = c rho. The midpoint rule's error is a series in the square of its step, and is extrapolated to zero.
See Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I (Springer, 1993).
"""

from math import ceil

import numpy as np

from ...._arrays import Floats
from ...._assembly.terms import ENVELOPE
from ...._numerics.double_double.sparse_matrix import dense_sum
from ....physics.schedule import Piece, Schedule
from ..tilted_generator import TiltedGenerator
from .coherence import Fields
from .flow import fastest_rate

_RADIANS, _STEPS_PER_PIECE_STEP = 2.0, 2
# The steps of each try, as multiples of that.
_REFINEMENTS = 1, 3
# Beyond this many steps times the cube of the size, the general method is as quick. The afterglow costs as
# much as the second many steps.
_LARGEST_WORK, _AFTERGLOW = 2e5, 16
# The errors are absolute, so the source must emit this many photons, and give this many counts.
_FEWEST_PHOTONS, _FEWEST_COUNTS = 1e-2, 1e-30
# For the sum of the steps' error estimates, and for the light that comes later than doubles can follow.
_TOLERANCE, _LATE = 1e-10, 1e-13


def extrapolated_figures(fields: Fields, tilted: TiltedGenerator, schedule: Schedule) -> Floats | None:
    """<n>, 1 - p_0, <n (n - 1)> / <n>^2 and the overlap. None if this method cannot vouch for them."""
    size, generator, pieces = tilted.size, tilted.generator, schedule.opening
    counts = [
        max(float(each.duration) * fastest_rate(tilted, each) / _RADIANS, _STEPS_PER_PIECE_STEP * each.steps)
        for each in pieces
    ]
    if size == 1 or not len(fields.rates) or not (sum(counts) + _AFTERGLOW) * size**3 <= _LARGEST_WORK:
        return None
    from .extrapolation_kernels import SHARES, afterglow, extrapolate

    dark = dense_sum(generator.matrices, generator.coefficients({**tilted.settings, ENVELOPE: 0.0}))
    parts = [dark, *(matrix.dense() for term in tilted.driven for matrix in term.matrices)]
    strengths, counter = np.sqrt(fields.rates).repeat(2), dense_sum(generator.counters, tilted.counters)[0]
    halves = [dense_sum([half], [each]) for half, each in zip(fields.halves, strengths, strict=True)]
    operators = np.concatenate(parts), counter, np.concatenate(halves), generator.levels

    def through(piece: Piece, count: int, x: Floats) -> float:
        step = float(piece.duration) / count
        times = step * (np.arange(count)[:, None] + SHARES)
        drives = np.empty((*times.shape, len(parts) - 1))
        if callable(piece.shape):
            drives[:] = tilted.drives_along(piece.shape, times).transpose(1, 2, 0)
        else:
            drives[:] = tilted.drives(piece.shape)
        return extrapolate(operators, drives - tilted.drives(0.0), step, x, callable(piece.shape))

    for refinement in _REFINEMENTS:
        x = np.zeros((size + 4, max(size, 5)))
        x[size : size + 2, :size] = tilted.states(tilted.start)[0, :, 0]
        error = sum(through(one, ceil(refinement * n), x) for one, n in zip(pieces, counts, strict=True))
        (mean, half_pairs, brightness, photons, half_overlap), in_all = afterglow(operators, x)
        late = abs(in_all[0] - mean) + abs(in_all[3] - photons) * mean
        if not (photons >= _FEWEST_PHOTONS and mean >= _FEWEST_COUNTS and late <= _LATE * mean):
            break
        if error <= _TOLERANCE * photons**2:
            return np.array([mean, brightness, 2 * half_pairs / mean / mean, 2 * half_overlap / photons**2])
    return None
