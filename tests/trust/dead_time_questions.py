"""Calls with a dead time d, and perhaps traps.

The exact side has one copy of the emitter's state for each state of the traps: empty, or trap j full. While
the detector is dead the emitter evolves by exp(L d). While it is awake and counts nothing, copy j evolves by
L - J - k_j, where k_j is the inverse of the trap's lifetime.
"""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from mpmath import mp
from trust.exact import Equation, applied, logarithm, solver
from trust.exact_in_time import Flow, floating, series_of
from trust.questions import long_time_fields, window_fields
from trust.random_models import detector_of

import photonstats as ps
from photonstats._solvers.transient import choice, propagation

_MOST_COUNTS = 5


def afterpulsing(case):
    """One or two traps, whose lifetimes are given in dead times."""
    random = case.draw.random
    count = random.integers(1, 3)
    case.traps = list(
        zip(10 ** random.uniform(-6, -0.7, count), 10 ** random.uniform(-2, 4, count), strict=True)
    )


def no_dead_time(case):
    case.never_dead = True


def projected(case):
    """The emitter is projected, as a large one would be."""

    def candidates(tilted, series, schedule, time, **options):
        if tilted.detector:
            return choice.behind_a_detector(tilted, series, time, projected=True)
        return choice.candidates(tilted, series, schedule, time, **options)

    yield patch.object(propagation, "candidates", candidates)


def _blind(case):
    """Up to 30 photons come in a dead time at the brightest, and the times span a few dead times."""
    model, random = case.model, case.draw.random
    brightest = model.gamma * model.efficiency * (abs(model.dipole) ** 2).sum() + model.background
    span = 10 ** random.uniform(-4, 1.5) / brightest
    case.dead_time = 0.0 if hasattr(case, "never_dead") else span
    traps = [(probability, lifetime * span) for probability, lifetime in getattr(case, "traps", [])]
    case.detector = detector_of(model, dead_time=case.dead_time, afterpulsing=traps)
    case.times = span * random.uniform(0, _MOST_COUNTS, 3)


class _Copies(NamedTuple):
    """`counted` takes the copies to the emitter's state after a count, and `woken` takes that back."""

    equation: Equation
    generator: np.ndarray
    awake: np.ndarray
    counted: np.ndarray
    woken: np.ndarray
    trace: np.ndarray

    @classmethod
    def of(cls, case):
        equation, generator = case.exactly()
        size, traps = len(generator), case.detector.afterpulsing
        one = np.eye(size, dtype=int)
        blind = one
        if case.dead_time:
            flow = Flow(generator, 0 * generator, 0, case.dead_time)
            blind = floating(flow.apply(case.dead_time, series_of(np.eye(size), 0)))[0]
        chances = [mp.mpf(probability) for probability, _ in traps]
        rates = [0, *(mp.mpf(1 / lifetime) for _, lifetime in traps)]
        awake = np.zeros((size * len(rates),) * 2, object)
        for copy, rate in enumerate(rates):
            own = slice(copy * size, (copy + 1) * size)
            awake[own, own] = generator - equation.counter - one * rate
        counted = np.hstack([equation.counter + one * rate for rate in rates])
        woken = np.vstack([blind * chance for chance in (1 - sum(chances), *chances)])
        return cls(equation, generator, awake, counted, woken, np.tile(equation.trace, len(rates)))

    def renewal(self, dead_time):
        """The state just after a count, the count rate and the Fano factor, as of a Markov renewal process.

        The step from one count to the next has the Laplace transform
        counted (u - awake)^-1 woken exp(-u d).
        """
        solve, waited, steps = solver(self.awake), self.woken, []
        for _ in range(3):
            waited = np.transpose([solve(column) for column in waited.T])
            steps.append(-np.transpose([applied(self.counted, column) for column in waited.T]))
        state, eigenvalue = self.equation.leading(
            [steps[0] - np.eye(len(steps[0]), dtype=int), *steps[1:]], 2
        )
        slope, half_variance = logarithm(eigenvalue)
        interval = dead_time - slope
        return state, 1 / interval, 2 * half_variance / interval**2


def steady_state(case):
    _blind(case)
    answer = ps.steady_state(case.emitter, case.laser, case.detector)

    def compare():
        copies, rate, fano = _Copies.of(case), 0, 1
        if float(copies.equation.stationary(copies.generator, 1)[1][0]):
            _, rate, fano = copies.renewal(case.dead_time)
        yield from long_time_fields(case, answer, (), [rate, rate * (fano - 1)])

    return compare


def moments(case):
    """From an awake detector, n counts or fewer by t are n or fewer within the live time t - n d."""
    _blind(case)
    case.initial = "ground" if isinstance(case.initial, str) else case.initial
    arguments = case.emitter, case.laser, case.times, case.detector
    answer = ps.moments(*arguments, initial=case.initial)
    listed = ps.distribution(*arguments, initial=case.initial, max_count=_MOST_COUNTS)

    def compare():
        copies = _Copies.of(case)
        flow = Flow(copies.awake, copies.woken @ copies.counted, _MOST_COUNTS)
        start = np.zeros(len(copies.awake), object)
        start[: len(copies.generator)] = case.start(copies.equation, copies.generator)
        start = series_of(start, _MOST_COUNTS)
        more = np.zeros((_MOST_COUNTS + 1, len(case.times)), object)
        for n, column in np.ndindex(more.shape):
            if (live := case.times[column] - n * mp.mpf(case.dead_time)) > 0:
                more[n, column] = (
                    1
                    - (floating(flow.apply(live * case.stretch, start[: n + 1]))[..., 0] @ copies.trace).sum()
                )
        yield "probabilities", listed.probabilities, -np.diff(more, axis=0, prepend=1).T, 1
        if case.dead_time:
            moments = np.array([more.sum(axis=0), np.arange(len(more)) @ more])
        else:
            counter = copies.woken @ copies.counted
            flow = Flow(copies.awake + counter, counter, 2)
            series = [floating(flow.apply(time * case.stretch, start[:3]))[1:, :, 0] for time in case.times]
            moments = (np.array(series) @ copies.trace).T
        yield from window_fields(case, answer, moments)

    return compare


def after_a_count(case):
    """The count that follows n others comes after the live time t - (n + 1) d."""
    _blind(case)
    arguments = case.emitter, case.laser, case.times, case.detector
    waiting, g2 = ps.waiting_time(*arguments), ps.g2(*arguments)

    def compare():
        copies = _Copies.of(case)
        (state, rate, _), counter = copies.renewal(case.dead_time), copies.woken @ copies.counted
        flow = Flow(copies.awake, counter, _MOST_COUNTS - 2)
        start, reader = series_of(copies.woken @ state, _MOST_COUNTS - 2), copies.trace @ counter
        densities = np.zeros((_MOST_COUNTS - 1, len(case.times)), object)
        for n, column in np.ndindex(densities.shape):
            if (live := case.times[column] - (n + 1) * mp.mpf(case.dead_time)) > 0:
                densities[n, column] = (
                    floating(flow.apply(live * case.stretch, start[: n + 1]))[n, :, 0] @ reader
                )
        yield "waiting time", waiting.values, densities[0], abs(float(rate))
        every = densities.sum(axis=0)
        if not case.dead_time:
            flow = Flow(copies.awake + counter, counter, 0)
            states = [floating(flow.apply(time * case.stretch, start[:1]))[0, :, 0] for time in case.times]
            every = np.array(states) @ reader
        yield "g2", g2.values, every / rate, 1

    return compare


QUESTIONS = steady_state, moments, after_a_count
