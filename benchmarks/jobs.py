"""The parameter sets, and their values in 256-bit arithmetic, from the reference cases."""

import json
from pathlib import Path

import numpy as np

import photonstats as ps

OURS = "photonstats"
FIGURES = {7: "fig7", 8: "fig8", 9: "fig9-solid"}
# The jobs that lead the manual's page on performance, and their descriptions there.
HEADLINES = {
    "10,000 detunings, Fig. 7": "Line shape and Q of the paper's molecule, at 10,000 detunings",
    "2,000 detunings of a 16-level cavity": "The same for an emitter in a cavity, at 2,000 detunings",
    "double resonance, 40 x 25 detunings": "A map of a double resonance, at 1,000 pairs of detunings",
    "g2 at 1,000 delays, triplet": "g2 of a blinking molecule, at 1,000 delays",
    "coincidence histogram at 1,000 delays, Gaussian pulses": "The coincidence histogram of a pulsed source",
    "phonon-damped Rabi rotations, 100 areas": "Rabi rotations of a dot among phonons, at 100 pulse areas",
    "spectrum after a pulse, 400 frequencies": "The emission spectrum after a pulse",
    "g2 in 2,000 bins from a PTU file": "g2 from a PTU file of ten million photons",
    "simulate 1e7 photons of two levels": "Ten million simulated photons",
    "fit two lifetimes behind a measured response of 4,096 bins": "Two lifetimes, fitted behind a response",
}

_CASES = json.loads((Path(__file__).parents[1] / "tests/data/cases.json").read_text())


class Case:
    def __init__(self, name):
        case = next(case for case in _CASES if case["name"] == name)
        self._model, self.parameters = getattr(ps.models, case["model"]), case["parameters"]
        self.rabi, self.detuning = case["laser"]["rabi"], np.array(case["laser"]["detuning"])
        self.arguments = case["arguments"]
        self.expected = {field: np.array(values) for field, values in case["expected"].items()}

    def emitter(self, **changes):
        return self._model(**self.parameters | changes)

    @property
    def intensity_and_q(self):
        return np.array([self.expected["intensity"], self.expected["mandel_q"]])

    def vibronic_sweep(self, points):
        """The reference detunings first; of the others, half lie within five widths of a line."""
        frequency, gamma, relaxation = (self.parameters[key] for key in ("frequency", "gamma", "relaxation"))
        quanta = np.arange(-1, 7)
        widths = np.minimum(gamma + 2 * relaxation * abs(quanta), frequency / 10)
        offsets = np.linspace(-5, 5, points // (2 * len(quanta)))
        lines = (frequency * quanta[:, None] + widths[:, None] * offsets).ravel()
        between = frequency * np.linspace(-1.5, 6.5, points - len(lines) - len(self.detuning))
        return np.concatenate([self.detuning, lines, between])


def intensity_and_q(result, points=None):
    return np.array([np.ravel(result.intensity)[:points], np.ravel(result.mandel_q)[:points]])
