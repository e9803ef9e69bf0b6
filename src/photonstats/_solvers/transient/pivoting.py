"""Start a propagation afresh if it empties the pivot's level, as when a shelf fills or a level decays.

The methods find the pivot's population as 1 less all the others. So it loses its digits once it is small, and
over a long time the rounding that is left in it counts as light.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import DoubleDoubles, Floats
from .methods.propagator import Run
from .tilted_generator import TiltedGenerator

# A level counts as empty if it holds less than this share of the population of the fullest one.
_EMPTY = 1e-3

PivotCheck = Callable[[Run, DoubleDoubles], None]


class _EmptyPivotError(Exception):
    """Its argument is the state in which the pivot's level was found empty."""


def on_a_full_pivot(
    tilted: TiltedGenerator, attempt: Callable[[TiltedGenerator, PivotCheck], Floats], *, restart: bool = True
) -> Floats:
    """The result of `attempt`, which must hand each run and its last state to its second argument.

    If that state has emptied the pivot, the attempt is repeated with its fullest level as the pivot. With
    `restart`, which suits a long-time result, it also starts from that state.
    """

    def check_pivot(run: Run, state: DoubleDoubles) -> None:
        populations = state[0, : tilted.generator.levels].sum(axis=1)
        # The plain run alone decides, so that no digit depends on which thread is first.
        if not run.perturbed and populations[tilted.pivot] < _EMPTY * populations.max():
            raise _EmptyPivotError(state)

    try:
        return attempt(tilted, check_pivot)
    except _EmptyPivotError as error:
        (state,) = error.args
    pivot = int(np.argmax(state[0, : tilted.generator.levels].sum(axis=1)))
    start = state if restart else tilted.states(tilted.start)
    repivoted = TiltedGenerator.of(tilted.generator, tilted.settings, start, tilted.counters, pivot=pivot)
    return attempt(repivoted, lambda *_: None)
