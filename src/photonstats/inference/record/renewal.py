"""Counts as a Markov renewal process, where each leaves the emitter in one of its levels.

Under a constant laser the next wait, detector and level then depend on that level alone. Their distribution
is tabulated once, and inverted with a guide table: see Devroye, Non-Uniform Random Variate Generation
(1986), section III.2.4. A count costs the same whatever the size of the model.

The probability of each cell of the table is exact. Within a cell the rates are straight lines, and cells are
halved until that leaves the distribution function right to 1e-9.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import exp, ldexp
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._experiment.no_count import NoCount
from ..._runtime.threads import checkpoint
from ..._solvers.transient.tables.maps import Scaled

# The probability that a straight line may misplace within a cell. It moves the distribution function by
# a fifteenth of that.
_MISPLACED = 1e-8
# Negative rates that add up to less than this probability are put down to rounding.
_NEGLIGIBLE = 1e-9
# A table of more numbers than this is given up, and each wait is found by a search.
_MOST_NUMBERS = 2**23
# With this many entries in the guide table, a draw seldom has to step past a node.
_GUIDES = 2**13


class Waits(NamedTuple):
    """The distribution of the wait from each source: the levels after a count, and then the start."""

    # For each source in turn, rows of: the probability of a shorter wait, the wait in ticks, and the running
    # sum of the rates of the outcomes.
    nodes: Floats
    # For each source, the last node at or below each of some evenly spaced probabilities.
    guides: Integers
    # The last node of each source.
    lasts: Integers
    # For each outcome, the detector that counts and the source that it leaves.
    detectors: Integers
    following: Integers


def tabulated_waits(model: NoCount, squares: Sequence[Scaled], finest: int, tick: float) -> Waits | None:
    """The table, from the propagators over 2^`finest` ticks, twice that, and so on. None if there is none."""
    if (outcomes := model.outcomes()) is None:
        return None
    # The trace, then the rate of each outcome, per tick.
    functionals = np.vstack([np.arange(model.size) < model.generator.levels, tick * outcomes.rates])
    sources = [*outcomes.states, model.start]
    tables = []
    for source in sources:
        if (table := _nodes(source, functionals, squares, finest, _MOST_NUMBERS // len(sources))) is None:
            return None
        tables.append(table)
    times, survival, rates = np.split(np.concatenate(tables), [1, 2], axis=1)
    starts = np.cumsum([0, *map(len, tables)], dtype=np.intp)
    below = np.concatenate(
        [np.maximum.accumulate(1 - part) for part in np.split(survival[:, 0], starts[1:-1])]
    )
    below[starts[:-1]] = 0
    marks = np.arange(_GUIDES) / _GUIDES
    guides = [
        start + np.searchsorted(below[start:stop], marks, "right") - 1 for start, stop in pairwise(starts)
    ]
    nodes = np.column_stack([below, times, rates.clip(0).cumsum(axis=1)])
    return Waits(nodes, np.array(guides, np.intc), starts[1:] - 1, outcomes.detectors, outcomes.following)


def _nodes(
    source: Floats, functionals: Floats, squares: Sequence[Scaled], finest: int, room: int
) -> Floats | None:
    """Rows of a time and the `functionals` then. None if they do not fit, or if a rate is negative."""

    def moved(states: Floats, power: int) -> Floats:
        return np.asarray(states @ squares[power].matrix.T * exp(squares[power].log))

    top = len(squares) - 1
    # Nothing is left to resolve once the trace has gone.
    while top and abs(moved(source, top - 1) @ functionals[0]) < np.finfo(float).eps:
        top -= 1
    states, times = source[None], np.zeros(1)
    left, right = states @ functionals.T, moved(states, top) @ functionals.T
    found = [np.column_stack([[0, ldexp(1, finest + top)], np.vstack([left, right])])]
    for power in range(top - 1, -1, -1):
        checkpoint()
        half, middle_states = ldexp(1, finest + power), moved(states, power)
        middle = middle_states @ functionals.T
        bend = 2 * half * abs(middle - (left + right) / 2)[:, 1:].sum(axis=1)
        # Simpson's rule misses the exact probability where the three samples miss a feature.
        missed = abs((left - right)[:, 0] - half / 3 * (left + 4 * middle + right)[:, 1:].sum(axis=1))
        coarse = bend + missed > _MISPLACED
        if not coarse.any():
            break
        times, left, middle, right = (each[coarse] for each in (times, left, middle, right))
        found.append(np.column_stack([times + half, middle]))
        if sum(each.size for each in found) > room or len(times) * len(source) > _MOST_NUMBERS:
            return None
        states, times = np.vstack([states[coarse], middle_states[coarse]]), np.append(times, times + half)
        left, right = np.vstack([left, middle]), np.vstack([middle, right])
    nodes = np.concatenate(found)
    nodes = nodes[nodes[:, 0].argsort()]
    negative = np.diff(nodes[:, 0]) @ -nodes[1:, 2:].clip(max=0).sum(axis=1)
    return None if negative > _NEGLIGIBLE else nodes
