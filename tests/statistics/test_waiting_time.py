"""The wait between counts, against closed forms, its sum rules and a plain integration."""

import laboratory
import numpy as np
import plain
import pytest
import strategies
from hypothesis import given
from laboratory import assert_close, paper_model, quadrature

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)


def assert_sum_rules(emitter, laser, detector, shortest, longest, panels):
    waits, weights = quadrature(np.append(0, np.geomspace(shortest, longest, panels)))
    density = ps.waiting_time(emitter, laser, waits, detector).values
    assert_close(weights @ density, 1)
    assert_close(weights @ (waits * density), 1 / ps.steady_state(emitter, laser, detector).intensity)


@pytest.mark.parametrize("rabi", [1e-4, 0.3, 1, 20])
def test_resonance_fluorescence_has_its_closed_form(rabi):
    waits, ringing = np.array([0, 1e-9, 0.1, 1, 7, 60, 400]), np.sqrt(complex(rabi**2 - 0.25))
    expected = abs(rabi / ringing * np.sin(ringing * waits / 2)) ** 2 * np.exp(-waits / 2)
    assert_close(ps.waiting_time(ATOM, ps.Laser(rabi), waits).values, expected)


def test_a_defective_generator():
    waits = np.array([0.5, 4, 30])
    assert_close(ps.waiting_time(ATOM, ps.Laser(0.5), waits).values, waits**2 / 16 * np.exp(-waits / 2))


@given(strategies.emitters(), strategies.lasers)
def test_random_emitters_match_a_plain_integration(emitter, laser):
    generator = plain.liouvillian(emitter, laser.rabi, laser.detuning)
    counted, waits = plain.counting(emitter, efficiency=0.6), [2, 0, 0.3]
    expected = laboratory.rate_after(generator, counted, counted, waits, between=generator - counted)
    assert_close(
        ps.waiting_time(emitter, laser, waits, ps.Detector(efficiency=0.6)).values, expected, floor=1e-3
    )


@given(strategies.emitters(largest=2), strategies.lasers)
def test_the_density_integrates_to_one_and_its_mean_is_the_inverse_rate(emitter, laser):
    assert_sum_rules(emitter, laser, ps.Detector(efficiency=0.8), 0.5, 1e7, 150)


@pytest.mark.parametrize(
    "detector", [None, ps.Detector(efficiency=1e-9), ps.Detector(efficiency=0.01, background=50)]
)
def test_the_sum_rules_hold_from_nanoseconds_to_dark_periods_of_seconds(detector):
    blinking = ps.models.triplet(gamma=1e9, crossing=1e3, recovery=0.5)
    assert_sum_rules(blinking, ps.Laser(1e9), detector, 1e-10, 1e6, 100)


def test_the_sum_rules_hold_for_one_line_of_a_molecule_in_a_glass():
    line = ps.Detector(transitions=[(0, 1)], efficiency=0.05)
    assert_sum_rules(paper_model("fig5"), ps.Laser(4e6, -5e8), line, 1e-9, 10, 500)


def test_a_poor_detector_sees_g2_and_then_an_exponential():
    laser, efficiency = ps.Laser(1), 1e-12
    early, late, rate = np.array([0.5, 3]), np.array([1e12, 2e13]), efficiency / 3
    density = ps.waiting_time(ATOM, laser, [early, late], ps.Detector(efficiency=efficiency)).values
    assert_close(density, [rate * ps.g2(ATOM, laser, early).values, rate * np.exp(-rate * late)])


def test_the_shape_is_the_sweeps_then_that_of_the_waits():
    assert ps.waiting_time(ATOM, ps.Laser([[1], [2]], [0, 1, 2]), np.ones((4, 5))).values.shape == (
        2,
        3,
        4,
        5,
    )
    assert ps.waiting_time(ATOM, ps.Laser(1), []).values.shape == (0,)


@pytest.mark.parametrize(
    ("laser", "waits", "detector", "message"),
    [
        (ps.Laser(0), 1, None, "count rate is zero"),
        (ps.Laser(1), -1, None, "delays"),
        (ps.Laser(1, envelope=ps.pulses.square(1)), 1, None, "envelope must be None for waiting_time"),
        (ps.Laser(1), 1, ps.Detector(filter=ps.Filter(0, 1)), "filter must be None for waiting_time"),
    ],
)
def test_refusals_name_the_cause(laser, waits, detector, message):
    with pytest.raises(ValueError, match=message):
        ps.waiting_time(ATOM, laser, waits, detector)
