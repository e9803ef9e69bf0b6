"""The parameter sets, and their values in 256-bit arithmetic, from the reference cases."""

import json
from pathlib import Path

import numpy as np

import photonstats as ps

OURS = "photonstats"
FIGURES = {7: "fig7", 8: "fig8", 9: "fig9-solid"}
# The jobs that lead the manual's page on performance, and their descriptions there.
HEADLINES = {}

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
