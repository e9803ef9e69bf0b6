"""Numbers near the ends of a double's range give the right answer or an error."""

import re
from fractions import Fraction
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from trust.calls import SWEEPING, TIMES, computed
from trust.processes import cpu_limit

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)
FILTERED = ps.Detector(filter=ps.Filter(0, 1))
# The errors by which a call admits that the arithmetic cannot give nine digits, and what they say.
HONEST_REFUSALS = {
    ps.ConvergenceError: "to nine digits|leaves a relative error|too faint to tell",
    ps.TooLargeError: "must be below .* for these rates",
}
# Fields that are rates, by call. The rest are pure numbers.
RATES = {
    "steady_state": {"intensity", "cumulants", "factorial_cumulants"},
    "moments": {"rate"},
    "emission_lines": {"intensity"},
    "emission_spectrum": {"elastic"},
    "waiting_time": {"values"},
    "decay_curve": {"values"},
    "two_time": {"values"},
    "covariance": {"values"},
    "noise_spectrum": {"values"},
    "large_deviations": {"growth", "intensity", "rate_function"},
}
DRIVES = {
    "constant": lambda unit: ps.Laser(unit, unit / 2),
    "detuning sweep": lambda unit: ps.Laser(unit, unit * np.linspace(-1, 1, 100)),
    "drive sweep": lambda unit: ps.Laser(unit * np.linspace(1, 2, 100)),
    "gaussian": lambda unit: ps.Laser(unit, 0, ps.pulses.gaussian(0.25 / unit, 1 / unit)),
    "train": lambda unit: ps.Laser(unit, 0, ps.pulses.train(ps.pulses.square(1 / unit), 5 / unit)),
}
CASES = [
    *((call, "constant") for call in SWEEPING),
    *(
        (call, drive)
        for call in SWEEPING
        for drive in DRIVES
        if "sweep" in drive and call.name == "steady_state"
    ),
    *((call, "gaussian") for call in SWEEPING if "initial" in call.takes and call.name != "waiting_time"),
    *((call, "train") for call in SWEEPING if call.takes.isdisjoint({"delays", "frequencies", "bias"})),
]
# These two take a train and no single pulse, and source_quality the reverse.
CASES = [
    (call, "train" if call.name in {"g1", "g2"} and drive == "gaussian" else drive) for call, drive in CASES
]
CASES = [(call, drive) for call, drive in CASES if call.name != "source_quality" or drive == "gaussian"]


@pytest.mark.parametrize("unit", [1e-300, 1e300])
@pytest.mark.parametrize(("call", "drive"), CASES, ids=str)
def test_any_unit_gives_the_same_numbers(call, drive, unit):
    def answer(unit):
        axes = {name: np.divide(call.good[name], unit) for name in TIMES if name in call.good}
        if "frequencies" in call.good:
            axes["frequencies"] = np.multiply(call.good["frequencies"], unit)
        emitter = ps.models.triplet(gamma=unit, crossing=unit / 4, recovery=unit / 8)
        fields = computed(call(emitter=emitter, laser=DRIVES[drive](unit), **axes))
        return {
            name: values / (unit if name in RATES.get(call.name, ()) else 1)
            for name, values in fields.items()
        }

    expected = answer(1.0)
    with cpu_limit(5):
        found = answer(unit)
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-9, atol=1e-15, equal_nan=False, err_msg=name)


def assert_right_or_refused(function, expected, *, at_the_edge):
    """Only at the edge of the arithmetic may the call refuse, and then only in one of the honest ways."""
    try:
        found = function()
    except tuple(HONEST_REFUSALS) as error:
        if at_the_edge and re.search(HONEST_REFUSALS[type(error)], str(error)):
            return
        raise
    assert_allclose(found, expected, rtol=1e-9, atol=np.finfo(float).tiny)


@pytest.mark.parametrize(
    "error",
    [
        ValueError("operands could not be broadcast together"),
        np.linalg.LinAlgError("Singular matrix"),
        ps.NonUniqueSteadyStateError("There is more than one stationary state."),
        ps.TooLargeError("The result needs 3 TB."),
    ],
)
def test_another_error_does_not_pass_for_a_refusal(error):
    with pytest.raises(type(error)):
        assert_right_or_refused(Mock(side_effect=error), 1, at_the_edge=True)


@pytest.mark.parametrize("exponent", [-300, -100, -30, 30, 100, 300])
@pytest.mark.parametrize("name", ["rabi", "detuning"])
def test_one_extreme_number_in_the_laser(name, exponent):
    laser = {"rabi": 1.0, "detuning": 0.0, name: 10.0**exponent}
    rabi, detuning = map(Fraction, laser.values())
    denominator = 1 + 4 * detuning**2 + 2 * rabi**2
    intensity = float(rabi**2 / denominator)
    elastic = float(rabi**2 * (1 + 4 * detuning**2) / denominator**2)
    # Beside a frequency of 1e30 the decay rate is in the last digits of a double-double.
    check = partial(assert_right_or_refused, at_the_edge=exponent > 0)
    check(lambda: ps.steady_state(ATOM, ps.Laser(**laser)).intensity, intensity)
    check(lambda: ps.moments(ATOM, ps.Laser(**laser), 3).mean, 3 * intensity)
    check(lambda: ps.emission_spectrum(ATOM, ps.Laser(**laser), 1).elastic, elastic)


@pytest.mark.parametrize("time", [1e-300, 1e-30, 1e30, 1e150, 1e300])
def test_extreme_times(time):
    check = partial(assert_right_or_refused, at_the_edge=time > 1e200)
    check(lambda: ps.moments(ATOM, ps.Laser(1), time).mean, time / 3)
    check(lambda: ps.moments(ATOM, ps.Laser(1), time).variance, time / (9 if time > 1 else 3))
    check(lambda: ps.g2(ATOM, ps.Laser(1), time).values, 1 if time > 1 else 0.75 * time**2)


@pytest.mark.parametrize("rabi", [1e-20, 1e-30, 1e-40, 1e-60, 1e-80, 1e-100])
def test_a_faint_drive_keeps_its_correlations(rabi):
    """They reach their weak-drive limits to a relative error of rabi^2."""
    # The rate of pairs is about rabi^4, which underflows below 1e-77.
    check = partial(assert_right_or_refused, at_the_edge=rabi < 1e-70)
    check(lambda: ps.g2(ATOM, ps.Laser(rabi), 3).values, (1 - np.exp(-1.5)) ** 2)
    limit = ps.g2(ATOM, ps.Laser(1e-6), 1, FILTERED).values
    check(lambda: ps.g2(ATOM, ps.Laser(rabi), 1, FILTERED).values, limit)


@pytest.mark.parametrize("s", [1e300, -1e300, 1e300j])
def test_a_generating_function_that_overflows(s):
    with pytest.raises((ps.ConvergenceError, ps.TooLargeError), match=r"overflows|must be"):
        ps.generating_function(ATOM, ps.Laser(1), 1, s)


def test_a_number_of_steps_that_overflows_is_refused():
    atom = ps.models.two_level(gamma=1)
    with pytest.raises(ps.TooLargeError, match="shorter than"):
        ps.generating_function(atom, ps.Laser(1), 100, 1e306)
    with pytest.raises(ps.TooLargeError, match="shorter than"):
        ps.steady_state(atom, ps.Laser(3, 0, ps.pulses.train(ps.pulses.square(1), 1e308)))
