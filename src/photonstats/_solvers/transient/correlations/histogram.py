"""A two-time correlation under a pulse train, averaged over the first time: a coincidence histogram.

    C(delay) = integral over one period of G(t, t + delay) dt / period

Let P be the map of a period, a(s) = c U(s, 0) and b(t) = U(period, t) J rho(t). The peak m periods on is

    integral of a(t + phase) P^(m - 1) b(t) dt,    where delay = m period + phase.

All peaks are thus sums of the same few functions of the phase, and a million periods cost twenty squarings.
For the peak within one period, each two neighbouring runs of stages add a term of the same form.
G follows from the quantum regression theorem: Lax, Phys. Rev. 129, 2342 (1963).
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial, reduce
from math import frexp
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._numerics.approximation.curves import Curve, Function, distinct, leading_directions
from ...._numerics.double_double.sparse_matrix import SparseMatrix
from ....physics.schedule import Piece, Schedule, duration_of
from ..pivoting import PivotCheck, on_a_full_pivot
from ..propagation import Reading, verified
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from ..timeline import Timeline
from .flow import Coordinates, Flow
from .response import Bins, InstrumentResponse
from .stages import Crossing, Stage, crossings, light, stages

# Doubles are enough for a map that forgets its initial state within this many squarings, if its pieces are
# constant and if some are smooth. It has forgotten once a few powers of this remainder leave nothing.
_DOUBLE_SQUARINGS, _SMOOTH_SQUARINGS, _REMAINDER = 16, 12, 1e-9
# Below this share of the first pulse's light, what is left in the long run is rounding.
_BLEACHED = 1e-20
# The kinks of a peak are sought at the distances between the ends of this many longest stages, and between
# the ends of the period and every so many others.
_LANDMARKS, _STAGES_PER_CELL = 3, 8


class _Span(NamedTuple):
    """Neighbouring stages, on the period's clock. `arriving` is from their start, `leaving` to their end."""

    map: Floats
    arriving: Curve
    leaving: Curve
    # The terms of the correlation in which both times lie in this span.
    terms: list[Function]


class Period:
    """The stages of a period in the long-time state, and the `powers` P, P^2, P^4, ... of its map.

    The last power stands for all later ones.
    """

    def __init__(self, path: Sequence[Stage], powers: Sequence[Floats], period: float) -> None:
        self._stages, self._powers, self._period = path, powers, period
        self._edges = np.cumsum([0.0, *(stage.duration for stage in path)])

    def states(self) -> Floats:
        """Many of those within a period, one a column. The populations come first."""
        return np.concatenate([stage.visited for stage in self._stages]).T

    def mean(self, row: int) -> float:
        """Of a count rate, over a period. It is zero if the emitter has gone dark for good."""
        rows = np.array([stage.arriving[row].integral() for stage in self._stages]) / self._period
        states = np.array([stage.state for stage in self._stages])
        fresh, first = np.eye(states.shape[1])[0], 0.0
        for functional, stage in zip(rows, self._stages, strict=True):
            fresh, first = stage.map @ fresh, first + functional @ fresh
        return 0.0 if abs(rows * states).sum() <= _BLEACHED * first else light(rows, states)

    def histogram(self, jump: int, row: int, bins: Bins, response: InstrumentResponse) -> Floats:
        """C for one of the jumps and a later functional. It is zero at negative delays."""
        span = self._span(jump, row, 0, len(self._stages))
        corners = np.append(0, self._corners[self._corners > 0])

        def first_peak(delays: Floats) -> Floats:
            return np.asarray(sum(term(delays) for term in span.terms))

        first = response.applied(first_peak, corners, bins)[:, 0]
        return np.asarray((first + self._later_peaks(span, bins, response)) / self._period)

    @cached_property
    def _corners(self) -> Floats:
        longest = np.argsort([stage.duration for stage in self._stages])[-_LANDMARKS:]
        marks = self._edges[np.concatenate([[0, -1], longest, longest + 1])]
        others = np.subtract.outer(self._edges[::_STAGES_PER_CELL], self._edges[[0, -1]])
        distances = distinct(abs(np.append(np.subtract.outer(marks, marks), others)))
        return np.concatenate([-distances[:0:-1], distances])

    def _span(self, jump: int, row: int, start: int, stop: int) -> _Span:
        if stop - start == 1:
            stage, begin = self._stages[start], self._edges[start]
            arriving, own = stage.arriving[row], stage.own[jump]
            term = (
                _correlation(arriving, own)
                if stage.smooth
                else partial(_within, arriving, own.antiderivative())
            )
            return _Span(stage.map, arriving.shifted(begin), stage.leaving[jump].shifted(begin), [term])
        early, late = (
            self._span(jump, row, *ends)
            for ends in ((start, (start + stop) // 2), ((start + stop) // 2, stop))
        )
        return _Span(
            late.map @ early.map,
            Curve.joined([early.arriving, late.arriving.mapped(early.map.T)]),
            Curve.joined([early.leaving.mapped(late.map), late.leaving]),
            [*early.terms, *late.terms, _correlation(late.arriving, early.leaving)],
        )

    def _later_peaks(self, span: _Span, bins: Bins, response: InstrumentResponse) -> Floats:
        folded, values = (
            response.folded(bins, self._period, -self._period, self._period),
            np.zeros(len(bins.centres)),
        )
        (rows, arriving), (columns, leaving) = span.arriving.factored(), span.leaving.factored()
        if (later := folded.copies > 0).any():
            peaks, places = np.unique(folded.copies[later], return_inverse=True)
            heights = (rows.T @ self._advanced(columns, peaks - 1)).reshape(len(peaks), -1)
            shapes = leading_directions(heights.T)
            sizes = abs(heights := heights @ shapes).max(axis=0).clip(min=np.finfo(float).tiny)
            peak_shapes = partial(_mixed, arriving, leaving.mirrored(), shapes * sizes)
            seen = response.applied(peak_shapes, self._corners, Bins(*(each[later] for each in folded.bins)))
            values += np.bincount(
                folded.owners[later], (seen * (heights / sizes)[places]).sum(axis=1), len(values)
            )
        first = np.maximum(folded.first_whole, 1)
        if (wide := (counts := folded.whole - (first - folded.first_whole)) > 0).any():
            starts = self._advanced(columns @ leaving.integral()[:, None], first[wide] - 1)
            values[wide] += (
                self._summed(starts, counts[wide]) @ rows @ arriving.integral() / bins.widths[wide]
            )
        return values

    def _digits(self, counts: Floats) -> list[tuple[Floats, Floats]]:
        """Each power of P, with flags for the counts that have its binary digit."""
        return [
            (self._powers[min(digit, len(self._powers) - 1)], np.ldexp(counts, -digit) % 2 >= 1)
            for digit in range(frexp(counts.max())[1])
        ]

    def _advanced(self, columns: Floats, counts: Floats) -> Floats:
        """P^count columns, with the shape (counts, size, columns)."""
        states = columns[None].repeat(len(counts), axis=0)
        for power, chosen in self._digits(counts):
            states[chosen] = power @ states[chosen]
        return states

    def _summed(self, starts: Floats, counts: Floats) -> Floats:
        """(1 + P + ... + P^(count - 1)) start, with the shape (counts, size)."""
        states = starts[:, :, 0]
        total, series = np.zeros(states.shape), np.eye(states.shape[1])
        for power, chosen in self._digits(counts):
            total[chosen] += states[chosen] @ series.T
            states[chosen] = states[chosen] @ power.T
            series = series + power @ series
        return total


def _correlation(arriving: Curve, leaving: Curve) -> Function:
    """delay -> the integral of arriving(t + delay) leaving(t) over t."""
    matrix, leaving = leaving.factored()
    return partial(
        _mixed, arriving.mapped(matrix.T), leaving.mirrored(), np.eye(matrix.shape[1]).reshape(-1, 1)
    )


def _mixed(first: Curve, second: Curve, weights: Floats, times: Floats) -> Floats:
    """Weighted sums over the convolutions of every two components."""
    return np.asarray(first.convolved(second, times) @ weights)


def _within(arriving: Curve, accumulated: Curve, delays: Floats) -> Floats:
    """The term of a constant stage, where the first time has the rest of the stage to lie in."""
    return np.asarray(
        (arriving(delays) * accumulated(accumulated.edges[-1] - delays)).sum(axis=1, keepdims=True)
    )


def under_train(
    tilted: TiltedGenerator,
    cycle: Sequence[Piece],
    rows: Sequence[SparseMatrix],
    jumps: Sequence[SparseMatrix],
    reach: float,
    read: Callable[[Period], Reading],
    unit: float = 1.0,
) -> Floats:
    """What `read` makes of the train's correlations between `jumps` and `rows`, at delays up to `reach`.

    Both are multiplied by `unit`, so that a product of two rates need not leave the range of doubles.
    """
    cycle, period = _from_the_pulse(cycle), float(duration_of(cycle))

    def attempt(tilted: TiltedGenerator, check_pivot: PivotCheck) -> Floats:
        coordinates = Coordinates(tilted, jumps)
        matrices = [unit * np.array([coordinates.dense(each) for each in group]) for group in (rows, jumps)]
        slowly = cache(partial(_slow_powers, coordinates, cycle, frexp(reach / period + 1)[1]))

        def reading(flow: Flow) -> Reading:
            powers = _quick_powers(path := crossings(flow, cycle), tilted.generator.levels) or slowly()
            check_pivot(flow.timeline.run, coordinates.widened(powers[-1][:, :1]))
            return read(Period(stages(flow, path, powers[-1][:, 0], *matrices), powers, period))

        return coordinates.verified(cycle, period, reading)

    return on_a_full_pivot(tilted, attempt)


def _from_the_pulse(cycle: Sequence[Piece]) -> list[Piece]:
    """The cycle begun after its longest piece, so that the pulse lies where times are rounded least."""
    pieces = list(cycle)
    if len(pieces) > 1 and not callable(pieces[0].shape) and pieces[0].shape == pieces[-1].shape:
        pieces.append(Piece(pieces.pop(0).duration + (last := pieces.pop()).duration, last.shape, 1))
    longest = max(range(len(pieces)), key=lambda index: pieces[index].duration)
    return pieces[longest + 1 :] + pieces[: longest + 1]


def _quick_powers(path: Sequence[Crossing], levels: int) -> list[Floats] | None:
    """Up to one that gives the long-time state from any other. None if rounding would blur the memory."""
    powers = [reduce(lambda total, crossing: crossing.map @ total, path[1:], path[0].map)]
    trace, smooth = np.arange(len(powers[0])) < levels, any(callable(each.piece.shape) for each in path)
    for _ in range(_SMOOTH_SQUARINGS if smooth else _DOUBLE_SQUARINGS):
        power = powers[-1]
        if abs(power - np.outer(power[:, 0], trace)).max() < _REMAINDER:
            state = np.linalg.matrix_power(power, 4)[:, 0]
            return [*powers, np.outer(state / state[:levels].sum(), trace)]
        powers.append(power @ power)
    return None


def _slow_powers(coordinates: Coordinates, cycle: list[Piece], digits: int) -> list[Floats]:
    """So many of them from the Floquet map, which keeps the slowest rates; then the limit."""
    tilted, size = coordinates.tilted, coordinates.size

    def attempt(timeline: Timeline) -> Reading:
        floquet = timeline.floquet(coordinates.identity)
        powers = floquet.powers(coordinates.identity, *coordinates.repeats(2.0 ** np.arange(digits)))
        state = coordinates.states(floquet.settled(Columns.of(tilted.start, 1))[0])[:, 0]
        limit = np.outer(state, np.arange(size) < tilted.generator.levels)
        return Reading(np.append(coordinates.matrices(powers), limit)[:, None], 1.0)

    return list(
        verified(tilted, Series(), Schedule([], cycle), np.inf, attempt, coherences=True, maps=True).reshape(
            -1, size, size
        )
    )
