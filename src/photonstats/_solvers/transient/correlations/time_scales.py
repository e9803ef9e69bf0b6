"""How finely a function of the state must be sampled during one piece of a schedule."""

from math import inf

import numpy as np

from ...._arrays import Floats
from ...._numerics.approximation.curves import graded
from ....physics.schedule import Piece
from ..methods.drive import driving_rate
from ..tilted_generator import UNDRIVEN, TiltedGenerator

# The first cell of a constant piece spans this many radians of the fastest rate.
FIRST_RADIANS = 8.0
# A smooth drive is followed in doubles, so values are right only to this share of their largest.
SMOOTH_FLOOR = 1e-13
# Each radian of Rabi oscillation under a smooth drive adds about this much rounding to the state.
_NOISE_PER_RADIAN = 3e-15
# Damping keeps the rounding of a very long pulse below this.
_MOST_NOISE = 3e-11
# The first cells of a smooth piece are this many of its steps long.
_STEPS_PER_CELL = 2


def fastest_rate(tilted: TiltedGenerator, piece: Piece) -> float:
    """A bound on every rate and frequency of the generator during the piece."""
    return float(tilted.norms[UNDRIVEN]) + driving_rate(tilted, piece)


def step_noise(tilted: TiltedGenerator, piece: Piece) -> float:
    """The rounding that stepping through the Rabi oscillations of a smooth piece leaves in a state."""
    return min(_NOISE_PER_RADIAN * driving_rate(tilted, piece) * float(piece.duration), _MOST_NOISE)


def first_edges(tilted: TiltedGenerator, piece: Piece, shortest: float = inf) -> Floats:
    """The edges of cells that are so short that no feature of the state can hide between their nodes."""
    duration = float(piece.duration)
    if callable(piece.shape):
        count = -(-piece.steps // _STEPS_PER_CELL)
        return np.arange(count + 1) / count * duration
    rate = fastest_rate(tilted, piece)
    return graded(min(FIRST_RADIANS / rate if rate else inf, shortest), duration)
