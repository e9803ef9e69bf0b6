"""Counters that vary: a detector's gate, and its local oscillator."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson
from sequenced import Beam, Sequenced, gaussian, lasers_of

import photonstats as ps

LOWER = np.array([[0.0, 1], [0, 0]])
ATOM = ps.models.two_level(gamma=1)
PULSES = [ps.pulses.square(1.5, 0.5), ps.pulses.gaussian(0.2, 2, chirp=3)]


def in_a_waveguide(share):
    """An atom that sends this share of its light along the laser, and detectors for that and the rest."""
    counted = [share**0.5 * LOWER, (1 - share) ** 0.5 * LOWER]
    atom = ps.MasterEquation(0 * LOWER, [], counted, drive=LOWER.T, excitation=LOWER.T @ LOWER)
    return (
        atom,
        ps.Detector(transitions=[0], local_oscillator=-0.5j / share**0.5),
        ps.Detector(transitions=[1]),
    )


@pytest.mark.parametrize("envelope", [None, *PULSES])
def test_a_gate_and_its_complement_add_up_to_the_mean(envelope):
    laser, detector = ps.Laser(4, [0, 1], envelope), ps.Detector(efficiency=0.4, background=0.1)
    halves = [replace(detector, gate=gate) for gate in [(-1, 1.9), (1.9, 9)]]
    early, late, whole = (ps.moments(ATOM, laser, [1, 5], each) for each in (*halves, detector))
    assert_allclose(early.mean + late.mean, whole.mean, rtol=1e-9)
    assert_allclose(early.rate + late.rate, whole.rate, rtol=1e-9)
    assert_allclose(
        ps.covariance(ATOM, laser, halves, times=5).values.sum(axis=(1, 2)), whole.variance[:, 1], rtol=1e-9
    )


@pytest.mark.parametrize("pulse", PULSES)
def test_under_a_train_they_do_so_in_every_period(pulse):
    laser = ps.Laser(4, 1, ps.pulses.train(pulse, 4))
    # The first reaches back into the period before, and no time after the sync exceeds the period.
    rates = [
        ps.steady_state(ATOM, laser, ps.Detector(gate=gate)).intensity
        for gate in [(-1, 1.9), (1.9, 3), (0, 9)]
    ]
    assert_allclose([sum(rates[:2]), rates[2]], ps.steady_state(ATOM, laser).intensity, rtol=1e-9)


def test_a_gate_sees_the_delayed_times():
    laser = ps.Laser(4, 1, ps.pulses.train(PULSES[0], 4))
    delayed, early = ps.Detector(gate=(2, 3), delay=0.75), ps.Detector(gate=(1.25, 2.25))
    assert_allclose(*(ps.steady_state(ATOM, laser, each).cumulants for each in (delayed, early)))
    with pytest.warns(ps.ValidityWarning, match="jitter is left out"):
        ps.steady_state(ATOM, laser, replace(early, jitter=0.1))


def test_a_gate_on_a_decay_in_the_dark():
    found = ps.moments(ATOM, ps.Laser(0, 0, PULSES[1]), [0.5, 9], ps.Detector(gate=(1, 2)), initial=[0, 1])
    assert_allclose(found.mean, [0, np.exp(-1) - np.exp(-2)], rtol=1e-9)


def test_a_large_emitter_takes_a_gate_and_an_oscillator():
    """A driven empty cavity stays coherent, so whatever is counted is Poisson light."""
    lower = np.diag(np.sqrt(np.arange(1.0, 12)), 1)
    cavity = ps.MasterEquation(0 * lower, [], [lower], drive=lower.T, excitation=lower.T @ lower)
    found = ps.moments(cavity, ps.Laser(0.3), 4e3, ps.Detector(gate=(5, 3e3), local_oscillator=2j))
    assert_allclose([found.mean, found.variance], abs(0.3j + 2j * 0.3) ** 2 * 2995, rtol=1e-9)


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_transmitted_and_scattered_photons_add_up_to_the_incident_ones(share):
    (atom, *detectors), rabis = in_a_waveguide(share), np.array([0.2, 1, 3])
    flux = rabis**2 / (4 * share)
    rates = [ps.steady_state(atom, ps.Laser(rabis, [[0], [0.7]]), each).intensity for each in detectors]
    assert_allclose(sum(rates), [flux, flux], rtol=1e-13)
    for pulse, duration in zip(PULSES, [1.5, 0.2 * np.pi**0.5], strict=True):
        means = [ps.moments(atom, ps.Laser(rabis, 0.3, pulse), 60, each).mean for each in detectors]
        assert_allclose(sum(means), flux * duration, rtol=1e-9)


@pytest.mark.parametrize(
    ("envelope", "duration"), [(None, 5), (PULSES[0], 1.5), (PULSES[1], 0.2 * np.pi**0.5)]
)
def test_with_no_emitter_coupled_the_oscillator_is_poisson_light(envelope, duration):
    laser, detector = (
        ps.Laser(2, 1, envelope),
        ps.Detector(transitions=[], efficiency=0.5, local_oscillator=0.6 + 0.8j),
    )
    mean = 0.5 * 4 * duration
    assert_allclose(ps.moments(ATOM, laser, 5, detector, order=4).cumulants, mean, rtol=1e-9)
    found = ps.distribution(ATOM, laser, 5, detector).probabilities
    assert_allclose(found, poisson.pmf(np.arange(len(found)), mean), atol=1e-10)


def test_a_transmitted_pulse_has_the_variance_of_its_definition():
    (atom, passed, _), beams = in_a_waveguide(0.9), [Beam(2, 0.2, gaussian(1, 9))]
    found = ps.moments(atom, lasers_of(beams), [9, 25], passed)
    expected = Sequenced(atom, beams, [passed]).moments(np.eye(4)[0], [9, 25])
    assert_allclose([found.mean, found.variance, found.rate], expected, rtol=1e-8, atol=1e-12)


def test_nearly_perfect_extinction_keeps_its_digits():
    """On resonance, an atom that sends all its light forwards with half the amplitude is a mirror."""
    rabis, detector = np.array([1e-6, 1e-4, 0.3]) * np.e, ps.Detector(local_oscillator=-1j)
    # |c + a|^2 with a = -i rabi, <c> = i rabi / (1 + 2 rabi^2) and <c^+ c> = rabi^2 / (1 + 2 rabi^2).
    with mpmath.workdps(50):
        expected = [float(x**2 - x**2 / (1 + 2 * x**2)) for x in map(mpmath.mpf, rabis)]
    assert_allclose(ps.steady_state(ATOM, ps.Laser(rabis), detector).intensity, expected, rtol=1e-9)
    assert ps.moments(ATOM, ps.Laser(rabis[1]), 1, detector).mean == pytest.approx(
        expected[1], rel=1e-9, abs=0
    )


TRAIN = ps.Laser(1, 0, ps.pulses.train(PULSES[0], 4))
LINES = ps.Emitter([0, 50], [0], [[0.8, 0.6]], gamma=1, jumps=[[[0, 1, 0], [0, 0, 0], [0, 0, 0]]])


@pytest.mark.parametrize(
    ("emitter", "laser", "options", "words"),
    [
        (ATOM, ps.Laser(1), {"gate": (0, 1)}, "detector.gate must be None for a long-time result"),
        (ATOM, TRAIN, {"gate": (4, 5)}, "detector.gate must open within the period"),
        (LINES, ps.Laser(1), {"local_oscillator": 1}, "must interfere with one counted operator"),
        (ATOM, ps.Laser(1), {"local_oscillator": 1, "filter": ps.Filter(0, 1)}, "must be 0 behind a Filter"),
        (ps.MasterEquation(0 * LOWER, [], [LOWER]), None, {"local_oscillator": 1}, "must come with a laser"),
    ],
)
def test_what_cannot_be_counted_is_refused_by_name(emitter, laser, options, words):
    with pytest.raises(ValueError, match=words):
        ps.steady_state(emitter, laser, ps.Detector(**options))
