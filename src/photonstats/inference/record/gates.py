"""The times at which a detector looks: its own gate, and the gate or the selection of a record.

A gate acts on recorded times. A photon that arrives at the time t therefore passes with a probability g(t),
which jitter makes smooth. The tables of propagators know only open and closed gates. So each flank of g is
cut into short cells. At the two nodes of each cell's Gauss rule the gate opens for a slit, whose length is g
times that node's weight. In a cell that is mostly open, it closes for slits of 1 - g instead.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._arrays import Flags, Floats
from ..._checks import refusal
from ..._solvers.transient.tables.builder import Segment
from ...measured import Record
from ...physics import Detector
from ...physics.detector import gate_within_period
from ...physics.schedule import Piece, duration_of
from .timing_error import TimingError

# The cells of a flank end at these probabilities. For a Gaussian they are half a sigma long.
_FLANK = special.ndtr(np.arange(-9, 10) / 2)
# After each edge of a pulse the rate may change quickly, so the cells there start at these shares of a core.
_GRADED = 2.0 ** np.arange(-7, 1)
# A cut is left out if it is within this share of the period from another, which is mere rounding.
_SAME_TIME = 1e-12


class Gate:
    """The `intervals` (start, stop) of recorded time in which a detector looks, in the unit of the rates.

    They repeat if there is a `period`, and then lie between 0 and that.
    """

    def __init__(self, intervals: Floats, period: float | None) -> None:
        self.intervals, self.period = intervals[intervals[:, 0] < intervals[:, 1]], period

    def within(self, start: float, stop: float) -> "Gate":
        return Gate(self.intervals.clip(start, stop), self.period)

    def holds(self, times: Floats, slack: float = 0.0) -> Flags:
        """Whether each recorded time lies in an interval, or within `slack` of one."""
        found = np.zeros(len(times), bool)
        for start, stop in self.intervals:
            since = times - (start - slack)
            since = since % self.period if self.period else since
            found |= (since >= 0) & (since < stop - start + 2 * slack)
        return found


def own_gate(detector: Detector, period: float | None) -> Gate | None:
    """The gate of a detector. Under a train with this `period` it repeats, and else it opens once."""
    if detector.gate is None:
        return None
    if period is None:
        return Gate(np.array([detector.gate]), None)
    start, stop = map(float, gate_within_period(detector.gate, Fraction(period)))
    length, start = stop - start, start % period
    return Gate(np.array([[start, start + length], [0, start + length - period]]), period).within(0, period)


def gate_behind(record: Record, detector: Detector, period: float | None, sync: float | None) -> Gate | None:
    """That gate, narrowed to what `TimeTags.gate` has kept. `sync` is the `period` in the record's ticks."""
    gate = own_gate(detector, period)
    if record.gate is None:
        return gate
    if not (period and sync) or sync != record.period:
        requirement = "have one pulse for each sync of a gated record"
        remedy = "use the record without its gate"
        raise ValueError(refusal("laser", requirement, "another period or none", remedy))
    if detector.afterpulsing:
        remedy = "use the record without its gate, where the afterpulses of all counts can be told"
        raise ValueError(refusal("detector.afterpulsing", "be empty for a gated record", "traps", remedy))
    start, stop = (period * each / sync for each in record.gate)
    return (gate or Gate(np.array([[0, period]]), period)).within(start, stop)


def gated_cycle(
    cycle: Sequence[Piece], detectors: Sequence[Detector], gates: Sequence[Gate | None]
) -> list[Segment]:
    """The pieces of a period, cut wherever one of the repeating `gates` opens or closes."""
    period, start, segments = float(duration_of(cycle)), 0.0, list[Segment]()
    flanks = [
        _Flanks(gate, each) if gate and gate.period else None
        for gate, each in zip(gates, detectors, strict=True)
    ]
    for piece in cycle:
        length = float(piece.duration)
        opened = [each.open_intervals(start, piece) if each else np.array([[0, length]]) for each in flanks]
        cuts = np.unique(np.concatenate(opened, axis=None))
        cuts = cuts[(np.diff(cuts, prepend=0) > _SAME_TIME * period) & (cuts < length - _SAME_TIME * period)]
        edges = [Fraction(0), *map(Fraction, cuts.tolist()), piece.duration]
        for begin, end in pairwise(edges):
            middle = float(begin + end) / 2
            flags = tuple(float(((each[:, 0] <= middle) & (middle < each[:, 1])).any()) for each in opened)
            segments.append(Segment(_part(piece, begin, end), flags))
        start += length
    return segments


def _part(piece: Piece, begin: Fraction, end: Fraction) -> Piece:
    shape = piece.shape.after(float(begin)) if callable(piece.shape) else piece.shape
    return Piece(end - begin, shape, -(-piece.steps * (end - begin) // piece.duration))


class _Flanks:
    """A repeating gate, as the photons meet it before the detector's delay and jitter."""

    def __init__(self, gate: Gate, detector: Detector) -> None:
        assert gate.period is not None
        self._period, self._error = gate.period, TimingError.of(detector.jitter) if detector.jitter else None
        self._intervals = gate.intervals - detector.delay

    def open_intervals(self, start: float, piece: Piece) -> Floats:
        """When the gate is taken to be open during a piece that begins at `start`, from that beginning."""
        length, error = float(piece.duration), self._error
        errors = error.quantiles(_FLANK) if error else np.zeros(1)
        cuts: list[ArrayLike] = [
            [0, length],
            (np.subtract.outer(self._intervals, errors).ravel() - start) % self._period,
        ]
        if error:
            cuts += [error.core * _GRADED, piece.samples if callable(piece.shape) else []]
        edges = np.unique(np.concatenate(cuts).clip(0, length))
        halves = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + halves * (1 + np.array([-1, 1]) / np.sqrt(3))
        passing = self._passing(start + nodes.ravel()).reshape(nodes.shape)
        mostly_open = passing.mean(axis=1, keepdims=True) > 0.5
        shares = np.where(mostly_open, 1 - passing, passing)
        # Only the tails beyond the flanks are neglected here.
        reaches = np.where(shares > _FLANK[0], halves * shares / 2, 0)
        slits = np.stack([nodes - reaches, nodes + reaches], axis=2).reshape(len(nodes), -1)
        points = np.column_stack([edges[:-1], slits.clip(edges[:-1, None], edges[1:, None]), edges[1:]])
        # Of the five parts of each cell, the second and the fourth are its slits.
        opened = (np.diff(points) > 0) & (mostly_open != (np.arange(5) % 2 == 1))
        starts, stops = points[:, :-1][opened], points[:, 1:][opened]
        # Intervals that touch are joined.
        return np.column_stack([np.setdiff1d(starts, stops), np.setdiff1d(stops, starts)])

    def _passing(self, times: Floats) -> Floats:
        """The probability that a photon at each of `times` is recorded within the gate of some period."""
        error, total = self._error, np.zeros(len(times))
        low, high = error.times[[0, -1]] if error else (0.0, 0.0)
        for start, stop in self._intervals:
            first = np.floor((times.min() + low - stop) / self._period)
            for offset in self._period * np.arange(first, (times.max() + high - start) / self._period + 1):
                if error:
                    total += error.below(stop + offset - times) - error.below(start + offset - times)
                else:
                    total += (start + offset <= times) & (times < stop + offset)
        return total
