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
_EPSILON = np.finfo(float).eps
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


def _dark_floor(case, mean):
    """A dark state counts exactly nothing, which has no scale of its own."""
    return _EPSILON * case.model.gamma * case.model.efficiency * (np.asarray(mean).astype(float) == 0)


def _mandel_q(mean, second_factorial_cumulant):
    return second_factorial_cumulant / mean if float(mean) else 0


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
            dark = _dark_floor(case, first)
            yield "intensity", answer.intensity[at], first, dark
            yield "mandel_q", answer.mandel_q[at], _mandel_q(first, second), _EPSILON
            floor = _EPSILON * abs(float(first)) + dark
            yield "factorial_cumulants", answer.factorial_cumulants[at], [first, second, third], floor
            yield "cumulants", answer.cumulants[at], [first, first + second, first + 3 * second + third], dark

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
        dark = _dark_floor(case, mean) * case.times
        size = abs(mean.astype(float))
        yield "mean", answer.mean, mean, dark
        yield "variance", answer.variance, mean + excess, dark
        yield "mandel_q", answer.mandel_q, list(map(_mandel_q, mean, excess)), _EPSILON
        yield "factorial_moments", answer.factorial_moments[:, 1], 2 * half, _EPSILON * size + dark
        rate = series[:, 0] @ (equation.trace @ equation.counter)
        yield "rate", answer.rate, rate, (size + dark) / case.times

    return compare


def moments_of_several_states(case):
    """Without its surroundings, and with degenerate excited levels or split into separate atoms."""
    model = case.model._replace(baths=(), jumps=(), excited=case.model.excited[[0, 0]], dark=())
    ground, counted = model.ground[[0, -1]], np.ones((2, 2), bool)
    if case.draw.chance(0.5):
        model = model._replace(ground=ground, dipole=np.diag(case.draw.complex(2)), counted=counted)
    else:
        dipole = case.draw.complex(2, 1)
        model = model._replace(
            ground=ground[:1], dipole=dipole, counted=counted[:, :1], emission="collective"
        )
    case.model, case.emitter, case.detector = model, emitter_of(model), detector_of(model)
    case.initial = "ground" if case.draw.chance(0.5) else case.draw.state(case.emitter.size)
    return moments(case)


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


def covariance(case):
    """Between the case's detector, at half its efficiency, and one that sees all the other photons."""
    other = case.model._replace(
        counted=np.ones_like(case.model.counted), efficiency=1 - case.model.efficiency / 2, background=0.0
    )
    models = case.model._replace(efficiency=case.model.efficiency / 2), other
    answer = ps.covariance(case.emitter, case.laser, list(map(detector_of, models)))

    def compare():
        equation, generator = case.exactly()
        counters, rates = [Equation(model).counter for model in models], []
        for equation.counter in *counters, sum(counters):
            rates.append(equation.stationary(generator, 2)[1])
        (mean_a, second_a), (mean_b, second_b), (_, second_sum) = rates
        cross, dark = (second_sum - second_a - second_b) / 2, _dark_floor(case, mean_b)
        yield "variances", answer.values.diagonal(), [mean_a + second_a, mean_b + second_b], dark
        yield "cross term", answer.values[0, 1], cross, _EPSILON * float(abs(mean_a * mean_b) ** 0.5) + dark

    return compare


def emission_spectrum(case):
    """By the regression theorem, about the laser and on each line."""
    offsets = [case.draw.signed_rate() for _ in range(_POINTS_CHECKED)]
    frequencies = [
        case.detuning + offsets[0],
        *(case.draw.detuning(case.model) + each for each in offsets[1:]),
    ]
    # Many frequencies share a decomposition, and few are solved one by one.
    others = np.linspace(*frequencies[:2], case.draw.random.choice([0, 200]))
    answer = ps.emission_spectrum(case.emitter, case.laser, [*frequencies, *others])

    def compare():
        equation = Equation(case.model._replace(emission="collective"))
        generator = equation.generator(case.rabi, case.detuning)
        from_laser = [mp.mpf(frequency) - case.detuning for frequency in frequencies]
        intensity, elastic, density = equation.spectrum(generator, from_laser)
        floor = _EPSILON * abs(float(intensity)) + _dark_floor(case, intensity)
        yield "elastic", answer.elastic, elastic, floor
        yield "density", answer.density[: len(frequencies)], density, floor / case.model.gamma

    return compare


# Cases take these in turn.
QUESTIONS = (
    steady_state,
    detuning_sweep,
    drive_sweep,
    moments,
    distribution,
    g2,
    covariance,
    emission_spectrum,
    density_matrix,
    moments_of_several_states,
    generating_function,
    waiting_time,
)
