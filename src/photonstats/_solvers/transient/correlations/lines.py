"""The frame of a field's own line, in which its correlation does not ring while the laser is off.

The factors of G(t, s) turn at the frequency w of the line, and a polynomial follows only a few turns. Those
of G(t, s) exp(-i w (s - t)) change only as fast as the emitter relaxes. Any w gives the same result, so it
need not be accurate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._arrays import Complexes, Floats
from ..tables.cells import RADIANS
from .motion import Motion
from .problem import Problem

# A constant stretch is dark to a field if it makes less than this of that field from the lowest level.
_UNLIT = 1e-13
# The light that a laser scatters rings in a line's frame, so lit stretches may span only so many radians.
_MOST_LIT_RADIANS = 200
# A double has 53.
_HALF_THE_BITS = 26


def lines_of(problem: Problem, motions: Sequence[Motion], fields: int) -> Floats:
    """Each field's mean frequency in the longest constant stretch, or 0 where that frame would not help."""
    lines, lit, zero, longest_cell = np.zeros(fields), np.zeros(fields), np.zeros(1), 0.0
    for motion in sorted(motions, key=lambda each: each.stretch.duration):
        if motion.stretch.smooth:
            longest_cell = max(longest_cell, np.diff(motion.edges).max())
            continue
        rows = motion.frame.dual.lowered(zero, problem.rows(motion.stretch, zero))[0, :fields]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(np.finfo(float).tiny)
        lowest = motion.frame.lowered(zero, np.eye(1, problem.size)[None])[0, 0]
        lit += motion.stretch.duration * (abs(rows @ motion.map @ lowest) > _UNLIT)
        lines = (rows @ motion.parts[0] * rows.conj()).sum(axis=1).imag
    # The cells of a smooth stretch are given, and must resolve the frame too.
    helps = (abs(lines) * lit <= _MOST_LIT_RADIANS) & (abs(lines) * longest_cell <= RADIANS)
    return np.where(helps, _leading_half(lines), 0)


class Turning(NamedTuple):
    """The frames of the fields' `lines`, if any, for a stretch that starts at the time `begin`."""

    lines: Floats | None
    begin: float

    def __call__(self, vectors: Complexes, times: Floats, sign: int) -> Complexes:
        """The vectors (times, fields or rows, size) times exp(sign i w t). The intensity's row stays."""
        if self.lines is None:
            return vectors
        lines, high = np.zeros(vectors.shape[1]), _leading_half(times)
        lines[: len(self.lines)] = sign * self.lines
        # Both products are exact, since the rounding of a large phase would be noise that no polynomial fits.
        turns = np.exp(1j * np.outer(high, lines)) * np.exp(1j * np.outer(times - high, lines))
        return np.asarray(vectors * (turns * np.exp(1j * self.begin * lines))[:, :, None])


def _leading_half(values: Floats) -> Floats:
    """The values to half of a double's digits, so that the product of two is exact."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fractions, _HALF_THE_BITS)), exponents - _HALF_THE_BITS))
