"""A model outside its range gives one warning a call, at the user's line, and values that are not clipped."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from driven import dressed
from laboratory import paper_model
from mpmath import mp
from numpy.testing import assert_allclose
from trust import calls
from trust.calls import SOLVING, SWEEPING, taking
from trust.exact import Bath, Equation, Model
from trust.random_models import emitter_of

import photonstats as ps

LASER = ps.Laser(2, -1)
# A resonance grid holds no count rates, and ignores the laser's detuning.
ANSWERING = pytest.mark.parametrize("call", SWEEPING, ids=str)
ABOUT_THE_FIELD = ps.emission_spectrum, ps.g1, ps.source_quality, ps.two_time


def overdamped(strength, excited_shift, *, secular=False):
    """A bath that acts faster than the ground levels are split: past the range of Redfield theory."""
    bath = Bath(np.array([[-2, 1, 0], [1, 0, 0], [0, 0, excited_shift]]), strength, 1, 0.0, secular)
    counted = np.ones((1, 2), bool)
    return Model([0.0, 1.0], [0.0], np.array([[1, -1]]), 1.0, counted, baths=[bath])


NEGATIVE, GROWING = overdamped(1, -2), overdamped(4, 0)


def ladder(levels):
    return ps.models.vibronic(
        gamma=1, frequency=100, huang_rhys=2, relaxation=10, kT=0, levels=levels, secular_bath=True
    )


def the_warning(call, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        answer = call(**arguments)
    assert [each.category for each in caught] == [ps.ValidityWarning]
    assert caught[0].filename == (calls.__file__ if isinstance(call, calls.Call) else __file__)
    return str(caught[0].message), answer


def number_after(words, message):
    return float(re.search(rf"{words} (\S+)", message)[1])


# This model needs a lasting laser to go negative, and a source's quality is that of one pulse.
@pytest.mark.parametrize(
    "call", [call for call in SWEEPING if call.function is not ps.source_quality], ids=str
)
@pytest.mark.parametrize("laser", [LASER, ps.Laser(2, [100, -1, -1, 50])], ids=["one point", "a sweep"])
def test_a_negative_count_rate(call, laser):
    message, _ = the_warning(call, emitter=emitter_of(NEGATIVE), laser=laser)
    assert number_after("negative, down to", message) < 0
    assert "at detuning -1, rabi 2" in message
    assert "secular=True" in message


def test_a_negative_count_rate_is_reported_at_its_worst_and_not_clipped():
    detunings = np.linspace(-4, 4, 33)
    with mp.workprec(100):
        equation = Equation(NEGATIVE)
        exact = np.array([equation.stationary(equation.generator(2, d), 1)[1][0] for d in detunings], float)
    message, answer = the_warning(ps.steady_state, emitter=emitter_of(NEGATIVE), laser=ps.Laser(2, detunings))
    assert_allclose(answer.intensity, exact, rtol=1e-9, atol=1e-16)
    assert number_after("down to", message) == pytest.approx(exact.min(), rel=5e-3)
    assert f"at detuning {detunings[exact.argmin()]:g}," in message


@ANSWERING
def test_a_growing_mode(call):
    # Questions about the field always take collective emission.
    model = GROWING._replace(emission="collective" if call.function in ABOUT_THE_FIELD else "secular")
    growth = np.linalg.eigvals(Equation(model).generator(2, -1).astype(float)).real.max()
    message, _ = the_warning(call, emitter=emitter_of(GROWING), laser=LASER)
    assert number_after("grows at the rate", message) == pytest.approx(growth, rel=5e-3)
    assert "at detuning -1, rabi 2" in message
    assert "secular=True" in message


def test_a_growing_mode_inside_a_sweep():
    laser = ps.Laser(2, [100, -1, 30, 30, 100])
    message, _ = the_warning(ps.steady_state, emitter=emitter_of(GROWING), laser=laser)
    assert re.search(r"grows at the rate \S+ at detuning -1,", message)


def test_a_mode_that_overflows_is_an_error():
    with pytest.raises(ps.ConvergenceError, match="secular"):
        ps.moments(emitter_of(GROWING), LASER, 1e5, initial="ground")


@pytest.mark.parametrize("call", SOLVING, ids=str)
def test_the_secular_option_is_the_cure(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(emitter=emitter_of(overdamped(4, 0, secular=True)), laser=LASER)
    assert not any("Redfield" in str(each.message) for each in caught)


@ANSWERING
def test_too_few_levels(call):
    message, _ = the_warning(call, emitter=ladder(3), laser=ps.Laser(1, [0, 100]))
    assert "`levels`" in message


def test_more_levels_are_the_cure():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ps.steady_state(ladder(14), ps.Laser(1))
    assert caught == []


def test_several_causes_share_one_warning():
    hot = ps.models.vibronic(gamma=1, frequency=100, huang_rhys=0.1, relaxation=10, kT=100, levels=2)
    emitter = ps.models.combine(parts=[hot, emitter_of(NEGATIVE)])
    message, _ = the_warning(ps.steady_state, emitter=emitter, laser=ps.Laser(2, np.linspace(-4, 4, 3000)))
    assert "`levels`" in message
    assert "secular=True" in message


@pytest.mark.parametrize("call", taking("detector", "detectors"), ids=str)
def test_unresolved_lines_counted_apart(call):
    emitter = ps.Emitter([0], [0, 0.5], [[1], [1]], 1, emission="collective")
    message, _ = the_warning(call, emitter=emitter, **call.detecting(ps.Detector(transitions=[(0, 0)])))
    assert "Filter" in message


def test_the_warning_names_the_line_of_the_call():
    def script():
        ps.steady_state(emitter_of(NEGATIVE), LASER)

    with pytest.warns(ps.ValidityWarning) as caught:
        script()
    assert [(each.filename, each.lineno) for each in caught] == [
        (__file__, script.__code__.co_firstlineno + 1)
    ]


DOT = ps.models.quantum_dot(gamma=0.001, coupling=0.027, cutoff=2.2, kT=0.55)
PULSE = ps.pulses.gaussian(sigma=2, center=18)
OVERLAPPING = ps.Emitter([0], [-0.1, 0.1], [[1], [1]], 1)


def undressed(emitter, scale=1):
    baths = [replace(bath, operator=scale * bath.operator, dressed=False) for bath in emitter.baths]
    return replace(emitter, baths=baths)


def assert_silent(call, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(**arguments)
    assert [str(each.message) for each in caught] == []


@ANSWERING
def test_a_bath_that_should_be_dressed(call):
    message, _ = the_warning(call, emitter=undressed(DOT), laser=ps.Laser(0.3, [1e3, 1]))
    assert "dressed=True" in message
    assert "at detuning 1," in message


@pytest.mark.parametrize(("area", "detuning"), [(13, 1.5), (3, 0), (100, 0)])
def test_a_bath_that_should_be_dressed_under_a_pulse(area, detuning):
    arguments = {"laser": ps.Laser(area * np.sqrt(np.pi / 8), detuning, PULSE), "times": 36}
    assert "dressed=True" in the_warning(ps.moments, emitter=undressed(DOT), **arguments)[0]
    assert_silent(ps.moments, emitter=DOT, **arguments)
    assert_silent(ps.moments, emitter=undressed(DOT, 1e-3), **arguments)


@pytest.mark.parametrize(
    ("emitter", "laser"),
    [
        (undressed(DOT), ps.Laser(1e-3)),
        (undressed(DOT), ps.Laser(0, 1, pump=1)),
        (replace(DOT, baths=[ps.Bath.flat(np.diag([0, 1]), 5)]), ps.Laser(3, 1)),
        (replace(DOT, baths=[ps.Bath(np.diag([0, 1]), {0: 5.0}.__getitem__)]), ps.Laser(3, 1)),
        (paper_model("fig5"), ps.Laser(4e6, np.linspace(-2e9, 2e9, 99))),
        (replace(OVERLAPPING, emission="collective"), ps.Laser(0.1, 0.5)),
        (replace(OVERLAPPING, excited=[-50, 50]), ps.Laser(0.1, 50)),
        (replace(OVERLAPPING, dipole=[[1], [1e-4]], jumps=[np.diag([0, 1], 1)]), ps.Laser(0.1, 0.5)),
        (ps.models.spectral_jumps(gamma=1, shifts=[0, 0.1], rates=np.ones((2, 2))), ps.Laser(1)),
    ],
)
def test_negligible_approximations_are_silent(emitter, laser):
    assert_silent(ps.steady_state, emitter=emitter, laser=laser)


@pytest.mark.parametrize("seed", range(40))
def test_the_warning_on_dressing_follows_the_true_change(seed):
    strength, kT, cutoff, rabi, detuning = 10 ** np.random.default_rng(seed).uniform(
        [-4, -1, 0, -2, 0], [0, 1, 2, 0, 1.5]
    )
    bath = ps.Bath.ohmic(np.diag([0, 1]), strength, kT, cutoff=cutoff)
    emitter, laser = ps.Emitter([0], [0], [[1]], 1, baths=[bath]), ps.Laser(rabi, detuning)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        change = abs(
            ps.steady_state(emitter, laser).intensity / ps.steady_state(dressed(emitter), laser).intensity - 1
        )
    assert change > 0.01 if caught else change < 0.06


def test_secular_emission_on_overlapping_lines():
    laser = ps.Laser(0.1, 0.5)
    message, answer = the_warning(ps.steady_state, emitter=OVERLAPPING, laser=laser)
    rates = answer.intensity, ps.steady_state(replace(OVERLAPPING, emission="collective"), laser).intensity
    assert "emission='collective'" in message
    assert f"about {1 - min(rates) / max(rates):.0%}" in message
    assert_silent(ps.emission_spectrum, emitter=OVERLAPPING, laser=laser, frequencies=0)


def test_secular_emission_in_a_large_emitter():
    emitter = ps.Emitter([0], np.linspace(-1, 1, 20), np.full((20, 1), 0.5), 1)
    assert "emission='collective'" in the_warning(ps.steady_state, emitter=emitter, laser=ps.Laser(1))[0]


def test_too_few_photons():
    small, large = (ps.models.cavity(coupling=1, kappa=1, gamma=1, levels=levels) for levels in (3, 10))
    assert "`levels`" in the_warning(ps.steady_state, emitter=small, laser=ps.Laser(1, 1))[0]
    assert_silent(ps.steady_state, emitter=large, laser=ps.Laser(1, 1))


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_approximations_are_judged_alike_in_any_unit(unit):
    def sizes(unit):
        bath = ps.Bath.ohmic(np.diag([0, 1, 1]), 0.3, kT=unit)
        emitter = ps.Emitter([0], [-0.1 * unit, 0.1 * unit], [[1], [1]], unit, baths=[bath])
        message, _ = the_warning(ps.steady_state, emitter=emitter, laser=ps.Laser(0.1 * unit, 2 * unit))
        return re.findall(r"about (\d+)%", message)

    assert len(sizes(1)) == 2
    assert sizes(unit) == sizes(1)


def test_a_large_model_with_no_bohr_frequency_is_examined_for_growing_modes():
    lower = np.diag(np.sqrt(np.arange(1, 12)), 1)
    number, gamma, dephasing, rabi, detuning = lower.T @ lower, 1, 0.1, 0.3, 0.3
    bath = ps.Bath(number, lambda frequencies: dephasing + 0 * frequencies)
    cavity = ps.MasterEquation(0 * number, counted=[lower], drive=lower.T, excitation=number, baths=[bath])
    width = (gamma + dephasing) / 2
    expected = rabi**2 / 2 * width / (width**2 + detuning**2)
    assert ps.steady_state(cavity, ps.Laser(rabi, detuning)).intensity == pytest.approx(expected, rel=1e-9)
