"""The differential test of several lasers, sums of envelopes, beats, gates and local oscillators.

The other side is `sequenced.py`, which integrates in doubles. So the rates here span only two or three orders
of magnitude, and every case is held to the tolerance of a smooth pulse.
"""

from contextlib import nullcontext
from functools import cache, partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from sequenced import Beam, Pulse, Sequenced, gaussian, lasers_of, sampled, square

import photonstats as ps

_PERIOD = 3.0
# Values are compared down to this size, which is a thousand times what the integration leaves unresolved.
_FLOOR = 1e-3


def _flip(target, source):
    return np.outer(np.eye(3)[target], np.eye(3)[source])


class Experiment:
    """Three levels, which are a ladder or a V, with two counted lines. The `features` add to it in turn."""

    def __init__(self, case, features):
        self.draw, self.random, self.period = case.draw, case.draw.random, None
        case.pulse = SimpleNamespace(shape=True)
        ladder = self.draw.chance(0.5)
        self.drives = {
            "first": _flip(1, 0),
            "second": _flip(2, ladder * 1) * np.exp(2j * self.random.normal()),
        }
        self.numbers = {"first": np.diag([0.0, 1, ladder]), "second": np.diag([0.0, 0, 1])}
        self.counted = [self.rate() ** 0.5 * drive.conj().T for drive in self.drives.values()]
        self.beams, self.options = [Beam(3 * self.rate(), self.random.normal(0, 2), drive="first")], [{}, {}]
        for feature in features:
            feature(self)
        names = {beam.drive for beam in self.beams}
        jumps = [0.5 * _flip(2, 0), 0.4 * _flip(0, 1), self.random.uniform() * np.diag([0, 1, -1])]
        self.system = ps.MasterEquation(
            np.diag(self.random.normal(size=3)),
            jumps,
            self.counted,
            drive={name: each for name, each in self.drives.items() if name in names},
            excitation={name: each for name, each in self.numbers.items() if name in names},
        )
        self.detectors = [
            ps.Detector(
                transitions=[0], efficiency=self.random.uniform(0.1, 0.5), background=0.1 * k, **options
            )
            for k, options in enumerate(self.options)
        ]
        self.random.shuffle(self.detectors)
        self.lasers, self.state = lasers_of(self.beams), self.draw.state(3)
        self.times = self.random.uniform(0, 2.5 * _PERIOD, 3)

    def rate(self):
        return 10 ** self.random.uniform(-1, 0.5)

    def pulse(self):
        """One that lies within the first period."""
        start, length = self.random.uniform(0.05, 0.45, 2) * _PERIOD
        times = start + length * np.sort(self.random.uniform(size=3))
        kinds = [
            partial(square, length, start),
            partial(square, length, start),
            partial(gaussian, length / 9, _PERIOD / 2, self.random.normal(0, 5) * self.draw.chance(0.5)),
            partial(sampled, times, self.draw.complex(3)),
        ]
        return kinds[self.random.integers(len(kinds))]()

    def plain(self, *detectors):
        return Sequenced(self.system, self.beams, detectors)


# The features of an experiment.


def second_colour(experiment):
    """On the first drive. It beats at a whole multiple of the period's frequency."""
    offset = 2 * np.pi / _PERIOD * experiment.random.choice([-3, -2, -1, 1, 2])
    first = experiment.beams[0]
    pump = experiment.rate() * experiment.draw.chance(0.2)
    experiment.beams.append(Beam(3 * experiment.rate(), first.detuning + offset, drive="first", pump=pump))


def second_drive(experiment):
    experiment.beams.append(Beam(3 * experiment.rate(), experiment.random.normal(0, 2), drive="second"))


def modulation(experiment):
    experiment.drives["stark"] = np.diag(experiment.random.normal(size=3))
    frequency = 2 * np.pi / _PERIOD * experiment.random.choice([-1, 1, 2])
    experiment.beams.append(Beam(3 * experiment.rate(), frequency, drive="stark"))


def pulses(experiment):
    """Most lasers get a pulse, and a beat is detuned from any common period."""
    experiment.beams = [
        beam._replace(pulse=experiment.pulse(), detuning=beam.detuning + experiment.random.normal())
        if not number or experiment.draw.chance(0.7)
        else beam
        for number, beam in enumerate(experiment.beams)
    ]


def sums(experiment):
    weights = experiment.draw.complex(2)
    total = (
        experiment.pulse()
        + weights[0].item() * experiment.pulse()
        + weights[1].real.item() * experiment.pulse()
    )
    experiment.beams[0] = experiment.beams[0]._replace(pulse=total)


def trains(experiment):
    """Every laser with a frame gets a train, which keeps its phase from jumping while it is on."""
    for number, beam in enumerate(experiment.beams):
        if beam.drive != "stark" or beam.pulse.envelope:
            pulse = beam.pulse if beam.pulse != Pulse() else experiment.pulse()
            experiment.beams[number] = beam._replace(pulse=pulse.repeated(_PERIOD))


def gates(experiment):
    for options in experiment.options[: 1 + experiment.draw.chance(0.7)]:
        start = experiment.random.uniform(-0.2, 0.6) * _PERIOD
        options["gate"] = start, start + experiment.random.uniform(0.1, 0.4) * _PERIOD


def oscillators(experiment):
    for options in experiment.options:
        options["local_oscillator"] = 0.4 * experiment.draw.complex(1).item()


# The questions. Each returns what compares its answer.


def _moments(experiment):
    detector, start = experiment.detectors[0], experiment.state.ravel(order="F")
    answer = ps.moments(
        experiment.system, experiment.lasers, experiment.times, detector, initial=experiment.state
    )

    def fields():
        exact = experiment.plain(detector).moments(start, experiment.times)
        return zip(
            ("mean", "variance", "rate"), (answer.mean, answer.variance, answer.rate), exact, strict=True
        )

    return fields


def _generating_function(experiment):
    detector, s = experiment.detectors[0], experiment.draw.complex(1).item()
    s = s if experiment.draw.chance(0.5) else s.real
    arguments = experiment.system, experiment.lasers, experiment.times, s, detector
    answer = ps.generating_function(*arguments, initial=experiment.state).values

    def fields():
        plain = experiment.plain(detector)
        series = plain.evolved(experiment.state.ravel(order="F"), experiment.times, 0, s)
        return [("values", answer, series[:, 0] @ plain.trace)]

    return fields


def _distribution(experiment):
    arguments = experiment.system, experiment.lasers, experiment.times[:1], experiment.detectors[0]
    answer = ps.distribution(*arguments, max_count=2, initial=experiment.state).probabilities

    def fields():
        plain = experiment.plain(experiment.detectors[0])
        series = plain.evolved(experiment.state.ravel(order="F"), experiment.times[:1], 2, 0)
        return [("probabilities", answer, series @ plain.trace)]

    return fields


def _density_matrix(experiment):
    answer = ps.density_matrix(
        experiment.system, experiment.lasers, experiment.times, initial=experiment.state
    )

    def fields():
        series = experiment.plain().evolved(experiment.state.ravel(order="F"), experiment.times, 0)
        return [("elements", answer, series.reshape(-1, 3, 3).swapaxes(1, 2))]

    return fields


def _steady_state(experiment):
    answer = ps.steady_state(experiment.system, experiment.lasers, experiment.detectors[0]).cumulants
    state = ps.density_matrix(experiment.system, experiment.lasers, 0, initial="steady")

    def fields():
        exact, *rates = experiment.plain(experiment.detectors[0]).periodic(_PERIOD)
        return [("cumulants", answer, np.array(rates)), ("state", state.ravel(order="F"), exact)]

    return fields


def _covariance(experiment):
    answer = ps.covariance(experiment.system, experiment.lasers, experiment.detectors).values

    def fields():
        one, other = experiment.detectors
        a, b, both = (experiment.plain(*each).periodic(_PERIOD)[2] for each in ([one], [other], [one, other]))
        return [("values", answer, np.array([[a, (both - a - b) / 2], [(both - a - b) / 2, b]]))]

    return fields


def _asked(question, features, case):
    # Half of the smooth pulses go to collocation, which a small model would not otherwise get.
    forced = patch("photonstats._solvers.transient.choice._RADAU_STEPS", 0)
    with forced if case.draw.chance(0.5) else nullcontext():
        fields = question(Experiment(case, features))
    return cache(lambda: [(*field, _FLOOR) for field in fields()])


def _cases(*pairs):
    return [partial(_asked, question, features) for question, *features in pairs]


QUESTIONS = {
    "list of lasers": _cases(
        (_moments, second_colour, pulses),
        (_density_matrix, second_colour, second_colour, pulses),
        (_steady_state, second_colour, trains),
        (_distribution, second_colour, pulses, trains),
    ),
    "named drives": _cases(
        (_steady_state, second_drive),
        (_moments, second_drive, pulses),
        (_generating_function, second_drive, second_colour, pulses),
        (_steady_state, second_drive, trains),
    ),
    "sums of envelopes": _cases((_moments, sums), (_density_matrix, sums), (_steady_state, sums, trains)),
    "beats": _cases(
        (_steady_state, second_colour),
        (_steady_state, modulation, second_colour, second_drive),
        (_moments, modulation),
        (_covariance, second_colour),
        (_steady_state, modulation, trains),
        (_moments, modulation, second_colour, pulses),
    ),
    "gate": _cases(
        (_moments, gates),
        (_generating_function, gates, pulses),
        (_covariance, gates, trains),
        (_distribution, gates, second_drive, trains),
        (_moments, gates, second_colour),
    ),
    "local oscillator": _cases(
        (_covariance, oscillators),
        (_moments, oscillators, pulses),
        (_generating_function, oscillators, sums),
        (_steady_state, oscillators, gates, trains),
        (_distribution, oscillators, gates, pulses),
        (_steady_state, oscillators, second_colour),
    ),
}
