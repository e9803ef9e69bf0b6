"""Harmonic balance: long-time results under constant lasers that beat, with a checked number of harmonics.

`harmonics.py` makes the periodic problem a stationary one, which the sweeps solve like any other. Here the
number of harmonics is raised until two tests pass at a point. Its highest harmonics must be negligible in
every element of the state, so that no resonance beyond them can be fed. And its results must agree with those
from fewer harmonics.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil

import numpy as np

from ..._arrays import Flags, Floats, Integers
from ..._assembly.generator import Generator
from ..._assembly.terms import Settings
from ..._runtime.limits import require_at_most
from ..grid import Grid
from .harmonics import FUNDAMENTAL, Harmonics, with_harmonics
from .system import Store, gathered

# From the settings of some points to their fundamental angular frequencies, and to the multiple of it in each
# laser's envelope, with the shape (lasers, points). Both are zero where nothing beats.
Beats = Callable[[Settings], tuple[Floats, Integers]]
# Solves a constant generator on a grid. The first row of each column that it stores is the `truncation`.
Solve = Callable[[Generator, Grid, Store], None]

# The highest harmonics may hold this fraction of an element. The error of a result is about its square.
_NEGLIGIBLE_TAIL = 1e-10
# Smaller elements count as this large, since their tails would be lost in the rounding of double-doubles.
_SMALLEST_ELEMENT = 1e-17
# Two numbers of harmonics must agree to this fraction. It leaves room for the errors of two interpolations.
_AGREEMENT = 1e-10
# The first try follows each beat through this many scatterings.
_FIRST_SCATTERINGS = 4
# Each later try has this many times as many harmonics as the last.
_GROWTH = 1.4
# With more real unknowns than this, following one period in time is quicker.
_MOST_UNKNOWNS = 100_000
# Points are listed this many at a time, so that memory does not grow with the sweep.
_LISTED = 2**15


def truncation(generator: Generator, states: Floats) -> Floats:
    """For each state, the largest fraction of an element that lies in the highest harmonics kept."""
    if not isinstance(generator.basis, Harmonics):
        return np.zeros(states.shape[1])
    amplitudes = generator.basis.amplitudes(states)
    sizes = np.maximum(amplitudes.max(axis=0), _SMALLEST_ELEMENT)
    return np.asarray((amplitudes[-generator.basis.reach :] / sizes).max(axis=(0, 1)))


def balance(
    generator: Generator, grid: Grid, beats: Beats | None, solve: Solve, store: Store, unchecked: int
) -> None:
    """Hand `store` the columns that `solve` gives, averaged over the beats and without their first row.

    The first `unchecked` rows of a stored column need no relative accuracy. If a point needs too many
    harmonics, this raises `TooLargeError`.
    """
    if beats is None:
        solve(generator, grid, lambda points, columns: store(points, columns[1:]))
        return
    for start in range(0, grid.size, _LISTED):
        listed = np.arange(start, min(start + _LISTED, grid.size))
        fundamental, multiples = beats(grid.at(listed))
        kinds, kind_of_point = np.unique(multiples, axis=1, return_inverse=True)
        for kind, own_multiples in enumerate(kinds.T.tolist()):
            own = kind_of_point.ravel() == kind
            settings = grid.at(listed[own]) | {FUNDAMENTAL: fundamental[own]}
            _converge(generator, own_multiples, settings, listed[own], solve, store, unchecked)


def _converge(
    generator: Generator,
    multiples: Sequence[int],
    settings: Settings,
    points: Integers,
    solve: Solve,
    store: Store,
    unchecked: int,
) -> None:
    """Store these points, at which the lasers have the same `multiples` of the fundamental frequency."""
    if not any(multiples):
        store(points, gathered(partial(solve, generator, Grid(settings)))[1:])
        return
    reach = max(map(abs, multiples))
    highest, fewer = _FIRST_SCATTERINGS * reach, None
    while len(points):
        require_at_most(
            "The number of unknowns in the harmonics of the beat",
            generator.size * (1 + 2 * highest),
            _MOST_UNKNOWNS,
            "use fewer levels, weaker lasers or a faster beat",
        )
        table = gathered(
            partial(solve, with_harmonics(generator, multiples, highest, settings), Grid(settings))
        )
        results, done = table[1 + unchecked :], np.zeros(len(points), bool)
        if fewer is not None:
            done = (table[0] <= _NEGLIGIBLE_TAIL) & _agree(results, fewer)
            store(points[done], table[1:, done])
        points, fewer = points[~done], results[:, ~done]
        settings = {name: values[~done] for name, values in settings.items()}
        highest = ceil(_GROWTH * highest)


def _agree(results: Floats, others: Floats) -> Flags:
    """A result that is lost in the rounding of the largest one is held only to that rounding."""
    sizes = abs(results) + np.finfo(float).eps * abs(results).max(axis=0, initial=0)
    return np.asarray((abs(results - others) <= _AGREEMENT * sizes).all(axis=0))
