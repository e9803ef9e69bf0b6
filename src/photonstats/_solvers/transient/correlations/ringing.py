"""A count rate that rings too fast to be sampled, during one constant piece."""

import numpy as np

from ...._arrays import Floats
from ...._numerics.approximation.coarse_graining import coarse_grained
from ...._numerics.approximation.curves import Curve
from ...._numerics.double_double.sparse_matrix import SparseMatrix
from ....physics.schedule import Piece, Schedule
from ..methods.propagator import Run
from ..series import Columns
from .motion import doublings_of
from .problem import Problem, dense

# The dense matrices of more unknowns than this would take minutes.
LARGEST_RINGING = 1024


def ringing_rate(
    run: Run, piece: Piece, functional: SparseMatrix, start: Columns, corners: Floats | None, grain: float
) -> Curve:
    """A curve with the same convolutions as the rate from `start` on, in the sense of `coarse_grained`."""
    problem = Problem(run.tilted, Schedule([piece], []), [])
    generator = np.array([dense(part) for part in problem.generator(piece)])
    (row,), (state,) = problem.restricted(functional.dense().swapaxes(1, 2)), problem.states(start)
    return coarse_grained(doublings_of(run, generator, float(piece.duration)), row, state, corners, grain)
