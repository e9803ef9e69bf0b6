"""The stationary questions under several lasers and with a local oscillator, and what they refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import photonstats as ps

ATOM, LOWER, ONE = ps.models.two_level(gamma=1), np.eye(2, k=1), np.eye(2)
RAMAN = ps.Emitter([0, 50], [0], [[0.8, 0.6]], gamma=1, jumps=[np.diag([1, 0], 1)])
FREQUENCIES, BIASES = np.array([0.3, 2]), np.array([-0.7, 0.4])
QUESTIONS = {
    "noise_spectrum": lambda laser, *detector: ps.noise_spectrum(ATOM, laser, FREQUENCIES, *detector).values,
    "large_deviations": lambda laser, *detector: ps.large_deviations(ATOM, laser, BIASES, *detector).growth,
}


def plainly(question, rabi, detuning, amplitude):
    """For density matrices that are stacked by rows."""
    drift = 1j * (detuning * LOWER.T @ LOWER + rabi / 2 * (LOWER + LOWER.T)) - LOWER.T @ LOWER / 2
    generator = np.kron(drift, ONE) + np.kron(ONE, drift.conj()) + np.kron(LOWER, LOWER)
    field, trace = LOWER + amplitude * rabi * ONE, ONE.ravel()
    counter = np.kron(field, field.conj())
    if question == "large_deviations":
        return [np.linalg.eigvals(generator + np.expm1(bias) * counter).real.max() for bias in BIASES]
    state = np.linalg.solve(np.vstack([trace, generator[1:]]), np.eye(4)[0])
    rate = trace @ counter @ state
    solved = [
        np.linalg.solve(1j * w * np.eye(4) - generator, counter @ state - rate * state) for w in FREQUENCIES
    ]
    return (rate + 2 * np.array(solved) @ (trace @ counter)).real


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("rabi", [0.5, [2, 0.5, 2]], ids=["one drive", "a sweep"])
@pytest.mark.parametrize("amplitude", [-0.5j, 1 + 0.25j])
def test_a_local_oscillator(question, rabi, amplitude):
    found = QUESTIONS[question](ps.Laser(rabi, 0.3), ps.Detector(local_oscillator=amplitude))
    expected = [plainly(question, each, 0.3, amplitude) for each in np.ravel(rabi)]
    assert_allclose(found.reshape(-1, 2), expected, rtol=1e-9)


def test_deep_extinction_keeps_its_digits():
    """An atom that sends half its light forwards lets only the inelastic part of a weak laser through."""
    rabi = 2.0**-20
    atom = ps.MasterEquation(0 * ONE, [LOWER / 2], [LOWER / 2], drive=LOWER.T, excitation=LOWER.T @ LOWER)
    found = ps.steady_state(atom, ps.Laser(rabi), ps.Detector(local_oscillator=-1j)).intensity
    saturation = 2 * rabi**2 / 0.5**2
    assert found == pytest.approx(rabi**2 * saturation / (1 + saturation), rel=1e-9, abs=0)


@pytest.mark.parametrize("question", QUESTIONS)
def test_two_lasers_of_one_colour_add_their_fields(question):
    found = QUESTIONS[question]([ps.Laser(0.5, 0.3), ps.Laser(1, 0.3)])
    assert_allclose(found, plainly(question, 1.5, 0.3, 0), rtol=1e-9)


def test_each_of_two_weak_tones_adds_its_light_to_every_line():
    lines = ps.emission_lines(RAMAN, [ps.Laser(1e-6, -1), ps.Laser(2e-6, 0.5)])
    absorbed = 0.64 * (1e-12 / 5 + 4e-12 / 2)
    assert_allclose(lines.intensity, absorbed * np.array([0.36, 0.64]), rtol=1e-9)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_beat_and_a_gate_are_refused_by_name(question):
    with pytest.raises(ValueError, match="beat"):
        QUESTIONS[question]([ps.Laser(1), ps.Laser(1, 2)])
    with pytest.raises(ValueError, match="gate"):
        QUESTIONS[question](ps.Laser(1), ps.Detector(gate=(0, 1)))


def test_a_resonance_grid_refuses_several_lasers():
    with pytest.raises(TypeError, match="tunes one laser"):
        ps.resonance_grid(ATOM, [ps.Laser(1), ps.Laser(1, 2)], -1, 1)
