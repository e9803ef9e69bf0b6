"""Start a pulse train afresh if it empties the pivot's level, as when a shelf fills.

The methods find that population as 1 less all the others, so it loses its digits.
"""

from collections.abc import Callable

from ..._arrays import DoubleDoubles, Floats
from .methods.propagator import Run
from .tilted_generator import TiltedGenerator

# A level that holds less than this share of the fullest is empty.
_EMPTY = 1e-3

PivotCheck = Callable[[Run, DoubleDoubles], None]


class _EmptyPivotError(Exception):
    """It carries the state that showed this."""


def on_a_full_pivot(
    tilted: TiltedGenerator, attempt: Callable[[TiltedGenerator, PivotCheck], Floats]
) -> Floats:
    """The result of `attempt`, which hands each run and its long-time state to its second argument."""

    def check_pivot(run: Run, state: DoubleDoubles) -> None:
        # One run alone decides, so that no digit depends on which thread is first.
        if (
            not run.perturbed
            and state[0, tilted.pivot, 0] < _EMPTY * state[0, : tilted.generator.levels].max()
        ):
            raise _EmptyPivotError(state)

    try:
        return attempt(tilted, check_pivot)
    except _EmptyPivotError as error:
        (state,) = error.args
    return attempt(
        TiltedGenerator.of(tilted.generator, tilted.settings, state, tilted.counters), lambda *_: None
    )
