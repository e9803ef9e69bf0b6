"""The power method for the distance to the nearest pole.

If the matrix is A + t D, every result is a rational function of t. It has a pole at -1 / lambda for each
eigenvalue lambda of A^-1 D. Powers of that matrix find the nearest pole, however weak its line.
Golub and Van Loan, Matrix Computations (Johns Hopkins, 2013).
"""

import numpy as np

from ..._arrays import Flags, Floats
from ..._numerics.linear.refinement import patternless
from ..._runtime.threads import checkpoint
from .system import Preconditioner, System, Task

# The steps of the power method. The distance is needed only to some tens of percent.
_POWERS = 14
# The growth is averaged over this many last steps, since it oscillates if two poles are equally near.
_AVERAGED = 4


def pole_distances(swept: str, system: System, preconditioner: Preconditioner) -> tuple[Floats, Flags]:
    """A task: how far the setting `swept` is from the nearest complex value that is a pole."""
    x, slope, sizes = patternless(system.size, system.points), system.slope(swept), []
    for step in range(_POWERS + 1):
        checkpoint()
        image = np.zeros(x.shape)
        for matrix, factor in slope:
            matrix.accumulate(image, x, np.full(system.points, factor))
        image[:, : system.constraints.rows] = 0
        sizes.append(np.maximum(abs(image[0]).sum(axis=0), np.finfo(float).tiny))
        if step < _POWERS:
            image /= sizes[-1]
            x[0] = preconditioner(image, rough=True)[0]
    distances = np.exp(-np.log(sizes[-_AVERAGED:]).mean(axis=0, keepdims=True))
    return distances, distances[0] > 0


def with_distances(
    task: Task, swept: str, system: System, preconditioner: Preconditioner
) -> tuple[Floats, Flags]:
    """A task: the columns of `task`, with the distances as a last row."""
    columns, solved = task(system, preconditioner)
    distances, found = pole_distances(swept, system, preconditioner)
    return np.vstack([columns, distances]), solved & found
