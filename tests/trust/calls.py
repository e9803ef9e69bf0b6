"""Every question, called by keyword, with a good value for each argument that is not given."""

import dataclasses
import inspect

import numpy as np
from scipy import sparse

import photonstats as ps

_GOOD = {
    "emitter": ps.models.two_level(gamma=1),
    "laser": ps.Laser(1),
    "times": [1, 2],
    "time": [1, 2],
    "delays": [1, 2],
    "frequencies": [1, 2],
    "s": [0, 2],
    "bias": [-1, 2],
    "detectors": [ps.Detector(efficiency=0.5)] * 2,
    "low": -2,
    "high": 2,
}


class Call:
    """A question. One whose times are optional is `timed` or not."""

    def __init__(self, function, *, timed=False):
        self.function, self.name = function, function.__name__ + "_at_times" * timed
        parameters = inspect.signature(function).parameters
        self.good = {
            name: _GOOD[name]
            for name, parameter in parameters.items()
            if parameter.default is parameter.empty or (timed and name == "times")
        }
        self.takes = set(parameters) - ({"times", "initial"} if self.good.keys().isdisjoint(TIMES) else set())

    def __call__(self, **arguments):
        arguments = self.good | arguments
        laser = arguments["laser"]
        if self.function is ps.source_quality and isinstance(laser, ps.Laser) and laser.envelope is None:
            arguments["laser"] = dataclasses.replace(laser, envelope=ps.pulses.square(1))
        return self.function(**arguments)

    def detecting(self, detector):
        """The argument that makes this call count with `detector`."""
        return {"detectors": [detector]} if "detectors" in self.takes else {"detector": detector}

    def __repr__(self):
        return self.name


TIMES = ("times", "time", "delays")
# Found rather than listed, so that a new question is held to the same rules.
_QUESTIONS = [
    member
    for member in map(ps.__dict__.get, ps.__all__)
    if inspect.isfunction(member)
    and "emitter" in inspect.signature(member).parameters
    # A record has no sweep and no arrays. tests/inference holds these to their own rules.
    and member not in (ps.simulate, ps.log_likelihood, ps.hidden_states)
]
CALLS = [*map(Call, _QUESTIONS), Call(ps.covariance, timed=True), Call(ps.density_matrix, timed=True)]
SOLVING = [call for call in CALLS if call.function is not ps.liouvillian]
SWEEPING = [call for call in SOLVING if call.function is not ps.resonance_grid]


def taking(*names):
    """The calls that take any of these arguments."""
    return [call for call in CALLS if call.takes.intersection(names)]


def arguments(*names):
    """Pairs of a call and one of these arguments that it takes."""
    return [(call, name) for call in CALLS for name in names if name in call.takes]


def computed(answer):
    """The computed arrays of any answer, by name."""
    if not isinstance(answer, ps.Result):
        return {"values": answer.toarray() if sparse.issparse(answer) else answer}
    axes = {*TIMES, "frequencies", "frequency", "s", "bias", "order"}
    axes |= {field.name for field in dataclasses.fields(ps.Result)}
    names = [field.name for field in dataclasses.fields(answer) if field.name not in axes]
    return {name: np.asarray(getattr(answer, name)) for name in names}


def assert_same(found, expected):
    found, expected = computed(found), computed(expected)
    assert found
    for name, values in expected.items():
        assert found[name].shape == values.shape
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-15, equal_nan=False, err_msg=name)
