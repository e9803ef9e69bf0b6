"""The families of the differential test. A family's cases take its variants in turn."""

from contextlib import ExitStack
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from mpmath import mp
from trust import dead_time_questions as blind
from trust import questions as ask
from trust import sequence_questions
from trust.exact import Filter, logarithm
from trust.exact_in_time import Pulse
from trust.random_models import detector_of

import photonstats as ps

_STATIONARY, _TRANSIENT = "photonstats._solvers.stationary.", "photonstats._solvers.transient."
# A smooth pulse lasts up to this many of the shortest time scale, since the exact side steps through it.
_SMOOTH_REACH = 60


class Variant(NamedTuple):
    """A question, after each of `changes` to the case. A change may return patches that force a method."""

    question: object
    changes: tuple = ()
    most_levels: int = 5

    def ask(self, case):
        with ExitStack() as stack:
            for change in self.changes:
                for each in change(case) or ():
                    stack.enter_context(each)
            return self.question(case)


def pumped(case):
    """Beside the laser, or in its place."""
    case.pump, case.rabi = case.draw.rate(), case.rabi * case.draw.chance(0.6)
    case.shine(case.rabi, case.detuning)


def sometimes_pumped(case):
    if case.draw.chance(0.25):
        pumped(case)


def filtered(case):
    center, width = (
        case.draw.detuning(case.model) if case.draw.chance(0.7) else case.detuning,
        case.draw.rate(),
    )
    case.model, case.filter = case.model._replace(emission="collective"), Filter(center, width, quanta=2)
    case.detector = detector_of(case.model, filter=ps.Filter(center, width))


def _pulsed(case, pulse, envelope, train):
    """One time lies within a pulse and one soon after it. The last is up to 1e9 periods or 1e18 steps on."""
    random, (begin, *_, end) = case.draw.random, map(float, pulse.edges)
    times = [random.uniform(max(begin, 0), end), end + (end - begin) * random.uniform(0, 2)]
    if train:
        period = end * random.uniform(1.01, 2) + case.draw.chance(0.5) / case.draw.rate()
        pulse, envelope = pulse._replace(period=period), ps.pulses.train(envelope, period)
        times.append(period * 10 ** random.uniform(0, 9))
    else:
        times.append(end + case.time)
    case.pulse, case.times = pulse, np.array(times)
    case.shine(case.rabi, case.detuning, envelope)
    if case.draw.chance(0.15):
        case.initial = "thermal"


def square(case, train=False):
    duration = 10 ** case.draw.random.uniform(-1, 1) / case.draw.rate()
    start = duration * case.draw.random.uniform(0, 3) * case.draw.chance(0.5)
    _pulsed(case, Pulse([start, mp.mpf(start) + duration]), ps.pulses.square(duration, start), train)


def smooth(case, train=False):
    """A Gaussian, whole or cut by the start, or straight lines between complex samples."""
    random = case.draw.random
    length = _SMOOTH_REACH ** random.uniform(-0.5, 1) / case.fastest()
    if not train and case.draw.chance(0.4):
        sigma = length / 18
        center = sigma * random.uniform(0, 12)
        _pulsed(case, Pulse.gaussian(sigma, center), ps.pulses.gaussian(sigma, center), train)
    else:
        times, values = length / 3 * random.uniform(0.1, 2, 4).cumsum(), case.draw.complex(4)
        values = values / abs(values).max() if case.draw.chance(0.5) else values.real / abs(values.real).max()
        _pulsed(case, Pulse.sampled(times, values), ps.pulses.sampled(times, values), train)


square_train, smooth_train = partial(square, train=True), partial(smooth, train=True)


def long_train(case):
    """The cumulants per period are those of the leading eigenvalue of the period's map."""
    case.initial = "steady"
    answer = ps.steady_state(case.emitter, case.laser, case.detector)

    def compare():
        equation, _ = case.exactly()
        first, half = logarithm(equation.leading(case.driven(equation, 2).change_per_period(), 2)[1])
        yield from ask.long_time_fields(case, answer, (), np.array([first, 2 * half]) / case.pulse.period)

    return compare


def high_order(question, highest, case):
    return question(case, int(case.draw.random.integers(4, highest + 1)))


def _only(method, precision):
    """This method alone takes the constant pieces. A projection gets no help from Taylor steps."""
    from photonstats._solvers.transient import choice
    from photonstats._solvers.transient.methods.propagator import Precision

    constant = choice._PROJECTIONS.values() if method == "Krylov" else [getattr(choice, method)]
    methods = [choice.Methods(each, choice.Radau, Precision[precision], 1.0) for each in constant]
    yield patch(_TRANSIENT + "propagation.candidates", lambda *_, **__: list(methods))
    yield patch(_TRANSIENT + "methods.krylov.krylov_operations", lambda *_: 0.0)


def taylor(case):
    case.shorten(300)
    return _only("Taylor", "DOUBLE" if case.draw.chance(0.5) else "DOUBLE_DOUBLE")


def krylov(case):
    return _only("Krylov", "DOUBLE")


def squaring_in_doubles(case):
    case.shorten(1e7)
    return _only("Squaring", "DOUBLE")


def collocation(case):
    yield patch(_TRANSIENT + "choice._RADAU_STEPS", 0)


def iterated_block_lu(case):
    """Weak couplings are left to GMRES, as in a large emitter. Elsewhere the block LU is complete."""
    from photonstats._numerics.linear.sparse_solver import THRESHOLDS, Factorisation
    from photonstats._solvers.stationary.linear.block_lu import as_method

    def methods(sample, points, *_):
        return [as_method(Factorisation.analysed(sample.matrix, sample.layout, max(THRESHOLDS), 1), points)]

    yield patch(_STATIONARY + "choice.block_lu", methods)


def pencil(case):
    from photonstats._solvers.stationary.choice import pencil as shortcut

    def for_nothing(*arguments):
        return (found := shortcut(*arguments)) and found._replace(setup=0, operations=1)

    yield patch(_STATIONARY + "choice.pencil", for_nothing)


def interpolation(case):
    yield patch(_STATIONARY + "sweep._WORTH_INTERPOLATING", 0)
    yield from pencil(case) if case.draw.chance(0.5) else ()


def _each(questions, *changes, most_levels=5):
    return [Variant(question, changes, most_levels) for question in questions]


_WINDOWS = ask.moments, ask.distribution, ask.density_matrix, ask.generating_function
_IN_TIME = (*_WINDOWS, ask.g2, ask.waiting_time)
_SWEEPS = ask.detuning_sweep, ask.drive_sweep
_DENSE_SWEEPS = [partial(sweep, lengths=(301, 3001)) for sweep in _SWEEPS]

FAMILIES = {
    "constant laser": _each(ask.QUESTIONS),
    "pump": _each(
        [ask.steady_state, ask.detuning_sweep, ask.emission_spectrum, *_IN_TIME], pumped, most_levels=4
    ),
    "high orders": [
        Variant(partial(high_order, ask.steady_state, 12)),
        *_each([partial(high_order, each, 7) for each in (ask.moments, ask.distribution)], most_levels=3),
    ],
    "filter": [
        *_each([partial(ask.steady_state, order=2), ask.g2], sometimes_pumped, filtered, most_levels=3),
        Variant(partial(ask.steady_state, order=2), (filtered,), 2),
        Variant(ask.moments, (filtered, partial(ask.Case.shorten, reach=1e4)), 2),
    ],
    "dead time": _each(blind.QUESTIONS, sometimes_pumped, most_levels=3),
    "afterpulsing": [
        *_each(blind.QUESTIONS, sometimes_pumped, blind.afterpulsing, most_levels=2),
        *_each(blind.QUESTIONS, sometimes_pumped, blind.afterpulsing, blind.no_dead_time, most_levels=3),
    ],
    "projected dead time": _each(blind.QUESTIONS, sometimes_pumped, blind.projected, most_levels=3),
    "square pulse": _each(_WINDOWS, sometimes_pumped, square, most_levels=4),
    "square train": _each([*_WINDOWS, long_train], sometimes_pumped, square_train, most_levels=3),
    "smooth pulse": [
        *_each(_WINDOWS, sometimes_pumped, smooth, most_levels=3),
        *_each(_WINDOWS, sometimes_pumped, smooth, collocation, most_levels=3),
    ],
    "smooth train": _each([*_WINDOWS, long_train], sometimes_pumped, smooth_train, most_levels=2),
    "Taylor steps": _each(_IN_TIME, taylor, most_levels=4),
    "Krylov projection": _each(_IN_TIME, krylov, most_levels=4),
    "squaring in doubles": _each(_IN_TIME, squaring_in_doubles, most_levels=4),
    "block LU with GMRES": _each(
        [ask.steady_state, ask.covariance, ask.emission_spectrum, *_SWEEPS], iterated_block_lu
    ),
    "pencil": _each([partial(sweep, lengths=(13, 61, 301)) for sweep in _SWEEPS], pencil),
    "interpolation": _each([*_DENSE_SWEEPS, ask.emission_spectrum], interpolation),
    **{name: _each(questions) for name, questions in sequence_questions.QUESTIONS.items()},
}
