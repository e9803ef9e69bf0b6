"""The calls of the differential test.

Each asks photonstats, and returns a generator function for the exact side. That yields a field's name,
the answer, the exact value and the floor of its scale.
"""

import numpy as np
from mpmath import mp
from trust.exact import Equation, applied, evolved
from trust.random_models import DECADES, Draw, detector_of, emitter_of

import photonstats as ps

_ORDER = 3
# A Q below this leaves no trace in a variance that is a double.
_SMALLEST_Q = np.finfo(float).eps
_TIMES, _POINTS_CHECKED = 5, 3


class Case:
    def __init__(self, number):
        self.draw = draw = Draw(number)
        self.model = draw.model()
        self.emitter, self.detector = emitter_of(self.model), detector_of(self.model)
        self.rabi, self.detuning = draw.rate(), draw.detuning(self.model)
        self.laser = ps.Laser(self.rabi, self.detuning)
        # From well inside the fastest time scale to well past the slowest.
        decades = draw.random.uniform(0, DECADES + 4)
        self.time = 10**decades / draw.fastest
        self.halvings = [0, *draw.random.integers(1, 10 + decades * np.log2(10), _TIMES - 1).tolist()]
        self.times = np.ldexp(self.time, -np.array(self.halvings))
        self.initial = ["steady", "ground", draw.state(self.emitter.size)][draw.random.integers(3)]

    def exactly(self):
        equation = Equation(self.model)
        return equation, equation.generator(self.rabi, self.detuning)

    def series(self, order, s=1):
        """The equation, and the state's coefficients about `s`: times, powers, coordinates."""
        equation, generator = self.exactly()
        if not isinstance(self.initial, str):
            start = equation.vector(self.initial)
        elif self.initial == "steady":
            start = equation.stationary(generator)[0]
        else:
            start = np.eye(1, len(generator))[0]
        generator = generator + equation.counter * (mp.mpf(s) - 1)
        return equation, evolved(generator, equation.counter, start, self.time, self.halvings, order)


def steady_state(case, laser=None):
    laser = laser or case.laser
    answer = ps.steady_state(case.emitter, laser, case.detector, order=_ORDER)
    rabi, detuning = np.broadcast_arrays(laser.rabi, laser.detuning)
    # The faintest point, where relative accuracy is hardest, and others at random.
    points = {
        np.argmin(abs(answer.intensity)),
        *case.draw.random.integers(rabi.size, size=_POINTS_CHECKED - 1),
    }

    def compare():
        equation = Equation(case.model)
        for at in (np.unravel_index(point, laser.shape) for point in points):
            first, second, third = equation.stationary(equation.generator(rabi[at], detuning[at]), _ORDER)[1]
            yield "intensity", answer.intensity[at], first, 0
            yield "mandel_q", answer.mandel_q[at], second / first, _SMALLEST_Q
            floor = _SMALLEST_Q * abs(float(first))
            yield "factorial_cumulants", answer.factorial_cumulants[at], [first, second, third], floor
            yield "cumulants", answer.cumulants[at], [first, first + second, first + 3 * second + third], 0

    return compare


def detuning_sweep(case):
    """Short sweeps are solved in stacks, longer ones by their poles, and dense ones by interpolation."""
    offsets = case.draw.rate() * np.linspace(-3, 3, case.draw.random.choice([7, 61, 1001]))
    return steady_state(case, ps.Laser(case.rabi, case.detuning + offsets))


def drive_sweep(case):
    rabi = np.geomspace(case.rabi, case.draw.rate(), case.draw.random.choice([7, 61, 1001]))
    return steady_state(case, ps.Laser(rabi, case.detuning))


def moments(case):
    answer = ps.moments(case.emitter, case.laser, case.times, case.detector, initial=case.initial)

    def compare():
        equation, series = case.series(2)
        _, mean, half = (series @ equation.trace).T
        excess = 2 * half - mean**2
        yield "mean", answer.mean, mean, 0
        yield "variance", answer.variance, mean + excess, 0
        yield "mandel_q", answer.mandel_q, excess / mean, _SMALLEST_Q
        size = abs(mean.astype(float))
        yield "factorial_moments", answer.factorial_moments[:, 1], 2 * half, _SMALLEST_Q * size
        rate = series[:, 0] @ (equation.trace @ equation.counter)
        yield "rate", answer.rate, rate, size / case.times

    return compare


def distribution(case):
    answer = ps.distribution(
        case.emitter, case.laser, case.times, case.detector, max_count=1, initial=case.initial
    )

    def compare():
        equation, series = case.series(1, s=0)
        probabilities = series @ equation.trace
        yield "probabilities", answer.probabilities, probabilities, 1
        yield "tail", answer.tail, 1 - probabilities.sum(axis=1), 1

    return compare


def generating_function(case):
    s = 1 - 2 * 10 ** case.draw.random.uniform(-DECADES, 0)
    answer = ps.generating_function(
        case.emitter, case.laser, case.times, s, case.detector, initial=case.initial
    )

    def compare():
        equation, series = case.series(0, s)
        yield "values", answer.values, series[:, 0] @ equation.trace, 1

    return compare


def density_matrix(case):
    answer = ps.density_matrix(case.emitter, case.laser, case.times, initial=case.initial)

    def compare():
        equation, series = case.series(0)
        yield "elements", answer, [equation.matrix(state) for state in series[:, 0]], 1

    return compare


def _rate_after_count(case, s):
    """The count rate at each time after a count, and the stationary one. At s = 0, that of the next count."""
    equation, generator = case.exactly()
    state, (intensity,) = equation.stationary(generator, 1)
    jumped = applied(equation.counter, state) / intensity
    series = evolved(
        generator + equation.counter * (s - 1), equation.counter, jumped, case.time, case.halvings
    )
    return series[:, 0] @ (equation.trace @ equation.counter), intensity


def g2(case):
    answer = ps.g2(case.emitter, case.laser, case.times, case.detector)

    def compare():
        rate, intensity = _rate_after_count(case, 1)
        yield "values", answer.values, rate / intensity, 1

    return compare


def waiting_time(case):
    answer = ps.waiting_time(case.emitter, case.laser, case.times, case.detector)

    def compare():
        rate, intensity = _rate_after_count(case, 0)
        yield "values", answer.values, rate, abs(float(intensity))

    return compare


# Cases take these in turn.
QUESTIONS = (
    *(steady_state, detuning_sweep, drive_sweep, moments, distribution, g2),
    *(steady_state, detuning_sweep, density_matrix, moments, generating_function, waiting_time),
)
