"""The intensity correlation, against closed forms and a plain integration."""

import laboratory
import numpy as np
import plain
import pytest
import strategies
from hypothesis import given
from laboratory import assert_close, paper_model, quadrature
from scipy import linalg

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)


@pytest.mark.parametrize("rabi", [1e-6, 0.1, 1, 30])
@pytest.mark.parametrize("unit", [1e-24, 1, 1e15])
def test_resonance_fluorescence_has_its_closed_form(rabi, unit):
    delays, ringing = np.array([0.1, 1, 2.5, 10, 60]), np.sqrt(complex(rabi**2 - 1 / 16))
    expected = 1 - np.exp(-0.75 * delays) * (
        np.cos(ringing * delays) + 0.75 / ringing * np.sin(ringing * delays)
    )
    result = ps.g2(ps.models.two_level(gamma=unit), ps.Laser(rabi * unit), delays / unit)
    assert_close(result.values, expected.real)


def test_a_defective_generator():
    assert_close(ps.g2(ATOM, ps.Laser(0.25), 4).values, 1 - 4 * np.exp(-3))


def test_the_antibunching_dip_keeps_its_digits_down_to_zero_delay():
    delays = np.array([0, 1e-30, 1e-12, 1e-6])
    assert_close(ps.g2(ATOM, ps.Laser(1), delays).values, 0.75 * delays**2 * (1 - delays / 2))


def test_one_call_spans_zero_delay_to_seconds():
    # With incoherent pumping only populations matter, and g2 is a sum of two exponentials.
    pumping, gamma, crossing, recovery = 3e8, 1e9, 40.0, 2.0
    ground, excited, dark = np.eye(3)
    steps = [(pumping, excited, ground), (crossing, dark, excited), (recovery, ground, dark)]
    jumps = [np.sqrt(rate) * np.outer(to, source) for rate, to, source in steps]
    emitter = ps.Emitter([0], [0], [[1]], gamma, dark=[0], jumps=jumps)
    total = pumping + gamma + crossing + recovery
    product = pumping * (crossing + recovery) + recovery * (gamma + crossing)
    fast = (total + np.sqrt(total**2 - 4 * product)) / 2
    slow = product / fast
    bunching = (product / recovery - fast) / (fast - slow)
    delays = np.append(0, np.geomspace(1e-13, 100, 46))
    expected = bunching * np.expm1(-slow * delays) - (1 + bunching) * np.expm1(-fast * delays)
    assert_close(ps.g2(emitter, ps.Laser(0), delays).values, expected)


@given(strategies.emitters(), strategies.lasers)
def test_random_emitters_match_a_plain_integration(emitter, laser):
    generator, counted = plain.liouvillian(emitter, laser.rabi, laser.detuning), plain.counting(emitter)
    expected = laboratory.g2(generator, counted, counted, [0, 0.3, 2])
    assert_close(ps.g2(emitter, laser, [0, 0.3, -2]).values, expected, floor=1e-3)


@given(strategies.emitters(), strategies.lasers, strategies.times)
def test_mandel_q_is_the_weighted_integral_of_g2(emitter, laser, time):
    delays, weights = quadrature(np.linspace(0, time, 9))
    detector = ps.Detector(efficiency=0.7, background=0.02)
    excess = ps.g2(emitter, laser, delays, detector).values - 1
    counts = ps.moments(emitter, laser, time, detector)
    assert_close(counts.mandel_q, 2 * counts.rate * weights @ ((1 - delays / time) * excess))


@given(strategies.seeds, strategies.lasers)
def test_two_detectors_swap_roles_at_negative_delays(seed, laser):
    emitter, chosen = strategies.random_emitter(seed, dark=1), ([(0, 0)], [(1, 0), (0, 1)])
    generator = plain.liouvillian(emitter, laser.rabi, laser.detuning)
    a, b = (plain.counting(emitter, transitions) for transitions in chosen)
    expected = [*laboratory.g2(generator, b, a, [2, 0.5]), *laboratory.g2(generator, a, b, [0.5, 2])]
    pair = [ps.Detector(transitions=transitions, efficiency=0.3) for transitions in chosen]
    assert_close(ps.g2(emitter, laser, [-2, -0.5, 0.5, 2], pair).values, expected)


def test_a_cascade_is_bunched_in_one_order_and_antibunched_in_the_other():
    low, middle, top = np.eye(3)
    ladder = ps.MasterEquation(
        np.zeros((3, 3)), [np.outer(top, low)], [np.outer(middle, top), np.outer(low, middle)]
    )
    pair = ps.Detector(transitions=[0]), ps.Detector(transitions=[1])
    delays = np.array([-3, -1, -0.1, 0, 0.1, 1, 3])
    # A walk round a ring of three: the lower photon can follow at once, the upper one only after a step.
    phase = np.sqrt(0.75) * abs(delays) - np.where(delays < 0, 2 * np.pi / 3, 0)
    expected = 1 + 2 * np.exp(-1.5 * abs(delays)) * np.cos(phase)
    assert_close(ps.g2(ladder, delays, pair).values, expected)


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_the_molecule_from_picoseconds_to_seconds():
    molecule, laser = paper_model("fig9-solid"), ps.Laser(1e9)
    generator, counted = plain.sparse_liouvillian(molecule, 1e9), plain.sparse_counting(molecule)
    early, late = np.split(ps.g2(molecule, laser, [1e-12, 2e-12, 1e-6, 10]).values, 2)
    jumped = plain.unstacked(counted @ plain.stacked(plain.stationary_state(generator)))
    step = linalg.expm(generator.toarray() * 1e-12)
    states = [step @ plain.stacked(jumped), step @ (step @ plain.stacked(jumped))]
    expected = [
        (plain.trace_row(counted) @ (counted @ state)).real / jumped.trace().real ** 2 for state in states
    ]
    assert_close(early, expected)
    assert_close(late, [1, 1])


def test_the_shape_is_the_sweeps_then_that_of_the_delays():
    rabis, delays = [0.5, 2], np.array([[3, -1, 0], [1, 3, 0.5]])
    result = ps.g2(ATOM, ps.Laser(rabis, 0.4), delays)
    counted = plain.counting(ATOM)
    expected = [
        laboratory.g2(plain.liouvillian(ATOM, r, 0.4), counted, counted, abs(delays).ravel()) for r in rabis
    ]
    assert_close(result.values, np.reshape(expected, (2, 2, 3)), floor=1e-6)
    assert np.array_equal(result.delays, delays)
    assert ps.g2(ATOM, ps.Laser(rabis), []).values.shape == (2, 0)
    assert ps.g2(ATOM, ps.Laser([]), [1, 2, 3]).values.shape == (0, 3)


@pytest.mark.parametrize(
    ("laser", "delays", "detector", "error", "message"),
    [
        (ps.Laser([1, 0]), 1, None, ValueError, "count rate is zero at detuning 0, rabi 0"),
        (ps.Laser(1), 1, (ps.Detector(), ps.Detector(efficiency=0)), ValueError, "count rate is zero"),
        (ps.Laser(1, envelope=ps.pulses.square(1)), 1, None, ValueError, "must be None or a train"),
        (ps.Laser(1), [1, np.nan], None, ValueError, "delays"),
        (ps.Laser(1), 1, [ps.Detector()] * 3, ValueError, "one Detector or two"),
        (ps.Laser(1), 1, (ps.Detector(), "red"), TypeError, "detector"),
    ],
)
def test_refusals_name_the_cause(laser, delays, detector, error, message):
    with pytest.raises(error, match=message):
        ps.g2(ATOM, laser, delays, detector)


def test_several_stationary_states_are_refused():
    frozen = ps.models.spectral_jumps(gamma=1, shifts=[0, 1], rates=np.zeros((2, 2)))
    with pytest.raises(ps.NonUniqueSteadyStateError):
        ps.g2(frozen, ps.Laser(1), 1)


def test_a_sweep_in_which_only_some_points_beat():
    """Without their beat, the two fields of the second point would cancel."""
    atom = ps.models.two_level(gamma=1)
    found = ps.g2(atom, [ps.Laser(0.25), ps.Laser([0, -0.25], [0, 5])], 4).values
    alone = ps.g2(atom, [ps.Laser(0.25), ps.Laser(-0.25, 5)], 4).values
    np.testing.assert_allclose(found, [1 - 4 * np.exp(-3), alone], rtol=1e-9)
