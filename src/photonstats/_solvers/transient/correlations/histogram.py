"""A two-time correlation under a pulse train, averaged over the first time: a coincidence histogram.

    C(delay) = integral over one period of G(t, t + delay) dt / period

Let P be the map of a period, a(s) = r U(s, 0) and b(t) = U(period, t) S rho(t). The peak m periods on is

    integral of a(t + phase) P^(m - 1) b(t) dt,    where delay = m period + phase.

All peaks are thus sums of the same few functions of the phase, and a million periods cost twenty squarings.
For the peak within one period, every two neighbouring runs of stages add a term of the same form.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from math import frexp
from typing import NamedTuple

import numpy as np

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.curves import FLOOR, Curve, Function, distinct, leading_directions, tabulated
from .factors import Stage
from .response import Bins, InstrumentResponse

# The kinks of a peak are looked for at the distances between the ends of this many of the longest stages.
_LONGEST_STAGES = 3
# They are also looked for between the ends of the period and every so many other stages.
_STAGES_PER_CELL = 8
# Bins that are at least this share of the period wide are differences of the integral of C, which is then
# needed only at their ends. Narrower ones would lose digits in that way.
_WIDE = 1 / 32
# Light that has fallen to this share of its peak by the end of the period adds only rounding to the next.
_DIED_OUT = 1e-16


def histogram(
    stages: Sequence[Stage],
    powers: Sequence[Complexes],
    period: float,
    signals: tuple[int, int],
    bins: Bins,
    response: InstrumentResponse,
    line: float = 0.0,
) -> Complexes:
    """C between the source of the first of the `signals` and the row of the second, at positive delays.

    The `powers` are P, P^2, P^4, ..., and the last of them stands for all later ones. Complex factors need
    sharp bins, and may be in the frame of a `line`.
    """
    source, row = signals
    curves = [
        (each.arriving.curve(row), each.own.curve(source), each.leaving.curve(source)) for each in stages
    ]
    return _Peaks(stages, curves, powers, period, bins, response, line).seen()


class _Span(NamedTuple):
    """Neighbouring stages, on the period's clock. `arriving` is from their start, `leaving` to their end."""

    map: Floats
    arriving: Curve
    leaving: Curve
    # The terms of the correlation in which both times lie in this span.
    terms: list[Function]


class _Peaks:
    """The histogram of one pair of signals. Each stage has the `curves` arriving, own and leaving."""

    def __init__(
        self,
        stages: Sequence[Stage],
        curves: Sequence[tuple[Curve, Curve, Curve]],
        powers: Sequence[Floats],
        period: float,
        bins: Bins,
        response: InstrumentResponse,
        line: float,
    ) -> None:
        self._stages, self._curves, self._powers, self._line = stages, curves, powers, line
        self._dtype = curves[0][1].series.dtype
        self._period, self._bins, self._response = period, bins, response
        self._edges = np.cumsum([0.0, *(stage.duration for stage in stages)])
        self._integrated = bool((bins.widths >= _WIDE * period).all())

    def seen(self) -> Floats:
        span = self._span(0, len(self._stages))

        def first_peak(delays: Floats) -> Floats:
            return np.asarray(sum(term(delays) for term in span.terms))

        first = self._binned(first_peak, np.append(0, self._corners[self._corners > 0]), self._bins)[:, 0]
        return np.asarray((first + self._later_peaks(span)) / self._period)

    @cached_property
    def _corners(self) -> Floats:
        longest = np.argsort([stage.duration for stage in self._stages])[-_LONGEST_STAGES:]
        marks = self._edges[np.concatenate([[0, -1], longest, longest + 1])]
        others = np.subtract.outer(self._edges[::_STAGES_PER_CELL], self._edges[[0, -1]])
        distances = distinct(abs(np.append(np.subtract.outer(marks, marks), others)))
        return np.concatenate([-distances[:0:-1], distances])

    def _binned(self, function: Function, corners: Floats, bins: Bins) -> Floats:
        """What the bins see of a function of the delay. For wide bins, `function` is its integral."""
        if self._dtype.kind == "c":
            parts = self._response.applied(
                lambda delays: function(delays).astype(complex).view(float), corners, bins
            )
            return np.asarray(parts.view(complex) * np.exp(1j * self._line * bins.centres)[:, None])
        if not self._integrated:
            return self._response.applied(function, corners, bins)
        (earliest, latest), low, high = self._response.support, corners[0], corners[-1]
        ends = np.concatenate(bins.ends).clip(low + earliest, high + latest)
        wider = distinct(np.append(corners, [low - 2 * (latest - earliest), high + 2 * (latest - earliest)]))
        seen = self._response.applied(
            lambda delays: function(delays.clip(low, high)), wider, Bins(ends, 0 * ends)
        )
        return np.asarray(
            (seen[len(bins.widths) :] - seen[: len(bins.widths)]) * (self._period / bins.widths[:, None])
        )

    def _read(self, arriving: Curve) -> Curve:
        """The factor of the second time. For wide bins it is integrated, and goes on past every delay."""
        if not self._integrated:
            return arriving
        # Time counts in periods, so that no unit makes the integral overflow.
        arriving = arriving._replace(series=arriving.series / self._period)
        ends = arriving.edges[-1] + np.array([0, 3 * self._period])
        return Curve.joined(
            [arriving.antiderivative(), Curve(ends, arriving.integral()[None, :, None], ends)]
        )

    def _span(self, start: int, stop: int) -> _Span:
        if stop - start == 1:
            (arriving, _, leaving), begin = self._curves[start], self._edges[start]
            return _Span(
                self._stages[start].map,
                arriving.delayed(begin),
                leaving.delayed(begin),
                [self._within(start)],
            )
        early, late = self._span(start, (start + stop) // 2), self._span((start + stop) // 2, stop)
        return _Span(
            late.map @ early.map,
            Curve.joined([early.arriving, late.arriving.mapped(early.map.T)]),
            Curve.joined([early.leaving.mapped(late.map), late.leaving]),
            [*early.terms, *late.terms, _correlation(self._read(late.arriving), early.leaving)],
        )

    def _within(self, index: int) -> Function:
        """The term in which both times lie in one stage."""
        (arriving, own, _), duration = self._curves[index], self._stages[index].duration
        if self._stages[index].smooth:
            term = _correlation(self._read(arriving), own)
            before = term(np.zeros(1)) if self._integrated else 0
            return lambda delays: term(delays) - before
        accumulated = own.antiderivative()

        def constant(delays: Floats) -> Floats:
            # The first time may lie anywhere in what the delay leaves of the stage.
            return np.asarray((arriving(delays) * accumulated(duration - delays)).sum(axis=1, keepdims=True))

        if self._integrated:
            integral = self._read(
                tabulated(constant, distinct(np.append(arriving.edges, duration - own.edges)), noise=FLOOR)
            )
            return integral.__call__
        return constant

    def _later_peaks(self, span: _Span) -> Floats:
        bins, values = self._bins, np.zeros(len(self._bins.centres), self._dtype)
        folded = self._response.folded(bins, self._period, -self._period, self._period)
        first = np.maximum(folded.first_whole, 1)
        counts = folded.whole - (first - folded.first_whole)
        later = folded.copies > 0
        if not (later.any() or (counts > 0).any()):
            return values
        # Short delays reach the next period only from the end of this one, where few components are left.
        latest = np.inf if (counts > 0).any() else self._response.arguments(folded.bins)[1][later].max()
        leaving = _between(span.leaving, -latest, self._period)
        emitted = max(abs(own.series[..., 0]).max() for _, own, _ in self._curves)
        if latest < 0 and abs(leaving.series).max() <= _DIED_OUT * emitted:
            return values
        rows, arriving = _between(span.arriving, 0, self._period + latest).factored()
        columns, leaving = leaving.factored()
        if later.any():
            peaks, places = np.unique(folded.copies[later], return_inverse=True)
            heights = (rows.T @ self._advanced(columns, peaks - 1)).reshape(len(peaks), -1)
            shapes = leading_directions(heights.T)
            sizes = abs(heights := heights @ shapes.conj()).max(axis=0).clip(min=np.finfo(float).tiny)
            peak_shapes = partial(_mixed, self._read(arriving), leaving.mirrored(), shapes * sizes)
            seen = self._binned(peak_shapes, self._corners, Bins(*(each[later] for each in folded.bins)))
            np.add.at(values, folded.owners[later], (seen * (heights / sizes)[places]).sum(axis=1))
        if (wide := counts > 0).any():
            starts = self._advanced(columns @ leaving.integral()[:, None], first[wide] - 1)
            values[wide] += (
                self._summed(starts, counts[wide]) @ rows @ arriving.integral() / bins.widths[wide]
            )
        return values

    def _digits(self, counts: Floats) -> list[tuple[Floats, Floats]]:
        """Each power of P, with a flag for each of the counts that has its binary digit."""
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


def _between(curve: Curve, low: float, high: float) -> Curve:
    """The cells of a curve that reach into this interval, and at least one."""
    first, last = curve.edges[1:-1].searchsorted(low), curve.edges[1:-1].searchsorted(high, "right")
    return curve._replace(edges=curve.edges[first : last + 2], series=curve.series[first : last + 1])


def _correlation(arriving: Curve, leaving: Curve) -> Function:
    """The integral of arriving(t + delay) leaving(t) over t, as a function of the delay."""
    # Only the components that both factors have can contribute, and those are often few.
    shared = arriving.series.any(axis=(0, 2)) & leaving.series.any(axis=(0, 2))
    if not shared.any():
        return lambda delays: np.zeros((len(delays), 1))
    matrix, leaving = leaving._replace(series=leaving.series[:, shared]).factored()
    arriving = arriving._replace(series=matrix.T @ arriving.series[:, shared])
    return partial(_mixed, arriving, leaving.mirrored(), np.eye(matrix.shape[1]).reshape(-1, 1))


def _mixed(first: Curve, second: Curve, weights: Floats, times: Floats) -> Floats:
    """Weighted sums over the convolutions of every two components."""
    return np.asarray(first.convolved(second, times) @ weights)
