"""The first-order correlation of radiated fields.

    G(t, s) = <c^dagger(s) c(t)> = tr c^dagger U(s, t) c rho(t)

The integral of |G|^2 over both times is the overlap that sets the depth of a Hong-Ou-Mandel dip. It is
linear in the Gramian Z = integral of y(t) y(t)^dagger dt of the states y(t) = U(now, t) c rho(t), which
is carried from stage to stage. After the pulse, Gramians over (0, 2 h) follow from those over (0, h) as
Z + exp(L h) Z exp(L h)^dagger, so no line is too narrow or too far away. That doubling is from Smith, SIAM J.
Appl. Math. 16, 198 (1968).
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from ...._arrays import Complexes, Floats
from ...._assembly.generator import Generator
from ...._assembly.superoperator import hermitian_halves
from ...._numerics.approximation.curves import TERMS, Curve, distinct, gauss_rule, legendre_analysis
from ...._numerics.approximation.doublings import BASE_NODES, Doublings
from ...._numerics.double_double.sparse_matrix import SparseMatrix
from ...._runtime.threads import checkpoint
from ....physics.schedule import LIT, Piece, Schedule, duration_of
from ..moments import DECAY_FLOOR
from ..propagation import Reading, verified
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from ..timeline import Timeline
from .flow import Coordinates, Flow, own_columns
from .histogram import Period, under_train
from .response import Bins, InstrumentResponse
from .stages import Stage, crossings, light, stages

_PARTS = np.array([1, 1j])
_BATCH_NUMBERS = 2**23


class Fields(NamedTuple):
    """Independent fields sqrt(rate) c. The generator's basis must be complete.

    c rho = h(rho) + i k(rho), with both parts Hermitian. `halves` lists h and k for one field after another,
    and `traces` their traces.
    """

    generator: Generator
    rates: Floats
    halves: list[SparseMatrix]
    traces: list[SparseMatrix]

    @classmethod
    def of(cls, generator: Generator, fields: Sequence[tuple[float, Complexes]]) -> Self:
        halves = [half for _, c in fields for half in hermitian_halves(generator.basis, c)]
        traces = [half.sum_of_rows(generator.levels) for half in halves]
        return cls(generator, np.array([rate for rate, _ in fields]), halves, traces)

    def combined(self, halves: Floats) -> Complexes:
        """From (..., halves, size) to (..., fields, size), with each field's strength."""
        both = halves[..., ::2, :] + 1j * halves[..., 1::2, :]
        return np.asarray(both * np.sqrt(self.rates)[:, None])


def stationary_coherence(fields: Fields, tilted: TiltedGenerator, delays: Floats) -> Complexes:
    """The sum of the fields' G(0, delay) over their rate, where `tilted` starts in the stationary state."""
    state, count = tilted.states(tilted.start), len(fields.halves)
    sources = own_columns(tilted, np.concatenate([half @ state for half in fields.halves], axis=2))
    rows = SparseMatrix.stack(fields.traces)
    weights = np.kron(np.diag(fields.rates), np.outer(_PARTS.conj(), _PARTS)).ravel()
    weights /= (fields.generator.count_rates[0] @ state)[0].item()

    def part(delays: Floats) -> Complexes:
        def attempt(timeline: Timeline) -> Reading:
            origins = np.arange(count).repeat(len(delays))
            columns = timeline.evolve(LIT, sources, np.tile(delays, count), origins)
            values = weights @ (rows @ tilted.states(columns.x[:, 0]))[0].reshape(count**2, -1)
            return Reading(np.stack([values.real, values.imag]), 1.0)

        return np.asarray(
            _PARTS @ verified(tilted, Series(), None, float(delays[-1]), attempt, coherences=True)
        )

    length = 1 + _BATCH_NUMBERS // (count * tilted.size)
    parts = [part(delays[start : start + length]) for start in range(0, len(delays), length)]
    return np.concatenate([np.zeros(0, complex), *parts])


def train_coherence(
    fields: Fields, tilted: TiltedGenerator, cycle: Sequence[Piece], delays: Floats
) -> tuple[Complexes, float, Floats]:
    """The sum of the fields' G(t, t + delay) and their rate, averaged over the period; and some states."""
    bins, visited = Bins(delays, np.zeros(len(delays))), []

    def read(train: Period) -> Reading:
        values = np.zeros(len(delays), complex)
        for field, jump, row in np.ndindex(len(fields.rates), 2, 2):
            histogram = train.histogram(2 * field + jump, 2 * field + row, bins, InstrumentResponse())
            values += fields.rates[field] * _PARTS[jump] * _PARTS[row].conj() * histogram
        intensity = train.mean(-1)
        visited.append(train.states())
        return Reading(np.append(values.view(float), intensity)[None], abs(intensity))

    rows, reach = [*fields.traces, *fields.generator.count_rates], float(delays.max(initial=0))
    (found,) = under_train(tilted, cycle, rows, fields.halves, reach, read)
    return found[:-1].view(complex), float(found[-1]), visited[-1]


def overlap(fields: Fields, tilted: TiltedGenerator, schedule: Schedule, afterglow: float) -> float:
    """The integral of |G|^2 over both times and all fields, over the square of the mean number of photons.

    The light must have died out within the time `afterglow` of the end of the pulse.
    """
    coordinates, dark = Coordinates(tilted, fields.halves), Piece(Fraction(afterglow), 0.0, 1)
    traces, jumps = (np.array([*map(coordinates.dense, group)]) for group in (fields.traces, fields.halves))
    rows = np.vstack([traces, np.einsum("h,hi,hij->j", fields.rates.repeat(2), traces, jumps)])

    def attempt(flow: Flow) -> Reading:
        state = coordinates.states(Columns.of(tilted.start, 1))[:, 0]
        gramian, half, counted = np.zeros((coordinates.size,) * 2, complex), 0.0, []
        for stage in stages(flow, crossings(flow, schedule.opening), state, rows, jumps):
            gained, gramian = _through(fields, stage, gramian)
            half, state = half + gained, stage.map @ stage.state
            counted.append((stage.arriving[-1].integral(), stage.state))
        before = fields.combined(jumps.swapaxes(0, 1)).swapaxes(0, 1)
        later, states, total = _afterglow(
            flow.doublings(dark, afterglow), fields.combined(rows[:-1]).conj(), state
        )
        gramian = gramian + (before @ states @ before.conj().swapaxes(1, 2)).sum(axis=0)
        half += (later.T * gramian).sum().real
        mean = light(*np.array([*counted, (rows[-1], total)]).swapaxes(0, 1))
        return Reading(np.array([[2 * half]]) / mean / mean, DECAY_FLOOR)

    end = float(duration_of(schedule.opening)) + afterglow
    return float(coordinates.verified(schedule.opening, end, attempt)[0, 0])


@cache
def _triangle() -> Floats:
    """At the Gauss nodes (s, t), the share of the weight that lies at t < s."""
    nodes, weights = gauss_rule(TERMS)
    integrals = legendre.legval(2 * nodes - 1, legendre.legint(np.eye(TERMS), lbnd=-1, scl=0.5)).T
    return np.asarray(integrals @ legendre_analysis(TERMS) / weights)


def _through(fields: Fields, stage: Stage, gramian: Complexes) -> tuple[float, Complexes]:
    """The integral of |G|^2 over the s in this stage and all earlier t, and the Gramian at its end."""
    # In a constant stage the delay, which takes the place of s, must be less than the time left after t.
    own = stage.own if stage.smooth else [each.mirrored().shifted(stage.duration) for each in stage.own]
    edges, (nodes, weights) = distinct(np.append(stage.own[0].edges, own[0].edges)), gauss_rule(TERMS)
    lengths, size, count = np.diff(edges), len(gramian), len(fields.rates)
    times = (edges[:-1, None] + lengths[:, None] * nodes).ravel()
    roots = np.sqrt(lengths[:, None] * weights.repeat(count))[:, :, None]

    def sampled(curves: Sequence[Curve]) -> Complexes:
        """With the shape (cells, nodes x fields, size), and weighted for the integral of a square."""
        values = fields.combined(np.stack([curve(times) for curve in curves], axis=1))
        return np.asarray(roots * values.reshape(len(lengths), -1, size))

    rows, columns, leaving = sampled(stage.arriving[:-1]).conj(), sampled(own), sampled(stage.leaving)
    ordered = _triangle().repeat(count, axis=0).repeat(count, axis=1)
    if not stage.smooth:
        rows, columns, ordered = rows[::-1], columns[::-1], ordered.T
    total, earlier = float((ordered * abs(rows @ columns.swapaxes(1, 2)) ** 2).sum()), gramian
    for row, column in zip(rows, columns, strict=True):
        checkpoint()
        total += ((row @ earlier) * row.conj()).sum().real
        earlier = earlier + column.T @ column.conj()
    leaving = leaving.reshape(-1, size)
    return total, stage.map @ gramian @ stage.map.T + leaving.T @ leaving.conj()


def _afterglow(doublings: Doublings, rows: Complexes, state: Floats) -> tuple[Complexes, Floats, Floats]:
    """The integrals over all doublings of (c U)^dagger (c U), of rho rho^T and of rho, for rho = U state."""
    weights = doublings.step * gauss_rule(BASE_NODES)[1]
    seen = (np.sqrt(weights)[:, None, None] * (rows @ doublings.at_nodes)).reshape(-1, len(state))
    states = doublings.at_nodes @ state
    later, outer, total = seen.conj().T @ seen, (states.T * weights) @ states, weights @ states
    for doubling in doublings.maps:
        checkpoint()
        later = later + doubling.T @ later @ doubling
        outer = outer + doubling @ outer @ doubling.T
        total = total + doubling @ total
    return later, outer, total
