"""Decay curves behind a gate, with a local oscillator and under several lasers."""

import numpy as np
import pytest
from laboratory import assert_close, quadrature
from scipy import integrate, stats

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)
PULSE = ps.pulses.square(0.5, start=0.25)
TRAIN = ps.Laser(5, 0.3, ps.pulses.train(PULSE, 4))


def test_a_gate_cuts_a_blurred_decay_where_it_is_recorded():
    detector = ps.Detector(gate=(0.9, 2.2), jitter=0.2, delay=0.5)
    edges, blurred = np.linspace(0, 3, 7), stats.exponnorm(5, 0.5, 0.2)
    call = {"detector": detector, "initial": [0, 1]}
    binned = ps.decay_curve(ATOM, ps.Laser(0), edges[1:] - 0.25, bin_width=0.5, **call).values
    assert_close(binned, np.diff(blurred.cdf(edges.clip(0.9, 2.2))) / 0.5)
    points = ps.decay_curve(ATOM, ps.Laser(0), [0.5, 0.9, 2, 2.2], **call).values
    assert_close(points, [0, *blurred.pdf([0.9, 2]), 0])
    assert not ps.decay_curve(ATOM, ps.Laser(0), [5, 6], **call).values.any()


@pytest.mark.parametrize("width", [0, 0.7, 4, 13.3])
def test_a_gate_and_its_complement_add_up_under_a_train(width):
    times, options = np.linspace(-5, 9, 15) + 0.01, {"jitter": 0.1, "delay": 0.3, "background": 0.02}
    whole, inside, outside = (
        ps.decay_curve(ATOM, TRAIN, times, ps.Detector(gate=gate, **options), bin_width=width).values
        for gate in (None, (0.6, 2.5), (-1.5, 0.6))
    )
    assert_close(inside + outside, whole)


def test_a_gated_period_holds_the_gated_intensity():
    detector = ps.Detector(gate=(0.6, 9), delay=0.3, background=0.02)
    mean = ps.decay_curve(ATOM, TRAIN, 1.7, detector, bin_width=12).values
    assert_close(mean, ps.steady_state(ATOM, TRAIN, detector).intensity)
    with pytest.raises(ValueError, match="open within the period"):
        ps.decay_curve(ATOM, TRAIN, 1, ps.Detector(gate=(5, 6)))


@pytest.mark.parametrize("envelope", [PULSE, ps.pulses.train(PULSE, 60)], ids=["pulse", "train"])
def test_a_transmitted_pulse(envelope):
    """The mean of (c + a)^dagger (c + a), with the state from the optical Bloch equations."""
    laser, amplitude, times = ps.Laser(3, 0.4, envelope), -0.5j, np.array([-0.1, 0.1, 0.4, 0.7, 1.5])
    detector, lower = ps.Detector(local_oscillator=amplitude), np.array([[0, 1], [0, 0]])

    def rates(times):
        states = ps.density_matrix(ATOM, ps.Laser(3, 0.4, PULSE), times.clip(min=0))
        fields = lower + np.multiply.outer(3 * amplitude * ((times > 0.25) & (times < 0.75)), np.eye(2))
        return np.einsum("tij,tjk,tik->t", fields, states, fields.conj()).real

    assert_close(ps.decay_curve(ATOM, laser, times, detector).values, rates(times), floor=1e-3)
    nodes, weights = quadrature(np.array([-0.5, 0.25, 0.75, 1.5]))
    assert_close(ps.decay_curve(ATOM, laser, 0.5, detector, bin_width=2).values, weights @ rates(nodes) / 2)


def test_a_constant_laser_goes_on_after_a_pulse():
    lasers, edges = [ps.Laser(1, 0.2), ps.Laser(4, 0.2, PULSE)], np.array([0, 0.5, 1, 3, 30])
    found = ps.decay_curve(ATOM, lasers, (edges[1:] + edges[:-1]) / 2, bin_width=np.diff(edges)).values
    assert_close(found, np.diff(ps.moments(ATOM, lasers, edges).mean) / np.diff(edges))
    # Before the pulse and long after it, the constant laser alone gives (rabi^2 / 4) / (detuning^2 + 3 / 4).
    assert_close(ps.decay_curve(ATOM, lasers, [-3, 80], bin_width=1).values, [0.25 / 0.79] * 2)


def test_a_beat_from_the_ground_state_and_once_it_has_settled():
    def bloch(time, state):
        field, (excited, coherence, _) = 1 + 0.5 * np.exp(-2j * time), state
        absorbed = (field * coherence.conjugate()).imag
        return [-excited - absorbed, -coherence / 2 - 0.5j * field * (2 * excited - 1), excited]

    lasers, edges = [ps.Laser(1), ps.Laser(0.5, 2)], np.array([0, 1, 8, 20 * np.pi, 20 * np.pi + 1])
    counts = integrate.solve_ivp(bloch, (0, edges[-1]), [0j] * 3, "DOP853", edges, rtol=1e-12, atol=1e-13).y[
        2
    ]
    expected = np.diff(counts.real) / np.diff(edges)
    assert_close(
        ps.decay_curve(ATOM, lasers, [0.5, 4.5], bin_width=[1, 7], initial="ground").values,
        expected[:2],
        1e-8,
    )
    assert_close(ps.decay_curve(ATOM, lasers, 0.5 - np.pi, bin_width=1).values, expected[-1], 1e-8)
