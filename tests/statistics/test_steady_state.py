from dataclasses import replace

import numpy as np
import plain
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from strategies import detunings, emitters, rabis, random_emitter

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)


@pytest.mark.parametrize("rabi", [1e-12, 1e-4, 0.25, 1, -3, 1e6])
@pytest.mark.parametrize("detuning", [0, 0.4, -1e7])
def test_two_level_closed_form(rabi, detuning):
    result = ps.steady_state(ATOM, ps.Laser(rabi, detuning))
    denominator = 1 + 4 * detuning**2 + 2 * rabi**2
    assert_allclose(result.intensity, rabi**2 / denominator, rtol=1e-9)
    assert_allclose(result.mandel_q, -2 * rabi**2 * (3 - 4 * detuning**2) / denominator**2, rtol=1e-9)


def test_first_four_cumulants_of_an_atom():
    cumulants = ps.steady_state(ATOM, ps.Laser(1), order=4).cumulants
    assert_allclose(cumulants, [1 / 3, 1 / 9, -1 / 27, 5 / 81], rtol=1e-9)


@pytest.mark.parametrize("order", [5, 8, 20])
@pytest.mark.parametrize("rabi", [1e-3, 1, 1000])
def test_high_orders(rabi, order):
    result = ps.steady_state(ATOM, ps.Laser(rabi), order=order)
    assert_allclose(result.factorial_cumulants, plain.two_level_rates(rabi, order, factorial=True), rtol=1e-9)
    assert_allclose(result.cumulants, plain.two_level_rates(rabi, order, factorial=False), rtol=1e-9)


@given(emitters(), rabis, detunings)
def test_agrees_with_a_plain_solve(emitter, rabi, detuning):
    result = ps.steady_state(emitter, ps.Laser(rabi, detuning), order=5)
    expected = plain.stationary_rates(emitter, rabi, detuning, order=5)
    assert_allclose(result.factorial_cumulants, expected, rtol=1e-9)
    assert_allclose(result.cumulants, plain.ordinary_from_factorial(expected), rtol=1e-9)
    assert_allclose([result.intensity, result.mandel_q], [expected[0], expected[1] / expected[0]], rtol=1e-9)


@pytest.mark.parametrize("emission", ["secular", "collective"])
@pytest.mark.parametrize(
    ("detector", "transitions"),
    [
        (ps.Detector(transitions=[(1, 0)]), [(1, 0)]),
        (ps.Detector(transitions=[(0, 1), (1, 1)], efficiency=0.3), [(0, 1), (1, 1)]),
        (ps.Detector(window=(-50, 50)), [(0, 0)]),
        (ps.Detector(window=(-np.inf, 0)), [(0, 0), (0, 1)]),
        (ps.Detector(window=(200, 300)), [(1, 0), (1, 1)]),
        (ps.Detector(window=(-1, np.inf), transitions=[(0, 1), (1, 1)]), [(1, 1)]),
    ],
    ids=repr,
)
def test_detectors(detector, transitions, emission):
    emitter = replace(random_emitter(3, bath=None, emission=emission), ground=[0, 100], excited=[0, 300])
    result = ps.steady_state(emitter, ps.Laser(2, 299), detector, order=3)
    expected = plain.stationary_rates(emitter, 2, 299, 3, transitions)
    assert_allclose(result.factorial_cumulants, expected * detector.efficiency ** np.arange(1, 4), rtol=1e-9)


@pytest.mark.parametrize(
    ("rabi", "detector"),
    [
        (0, None),
        (1, ps.Detector(efficiency=0)),
        (1, ps.Detector(transitions=[])),
        (1, ps.Detector(window=(5, 6))),
    ],
)
def test_q_is_zero_where_nothing_is_counted(rabi, detector):
    result = ps.steady_state(ATOM, ps.Laser(rabi), detector, order=3)
    assert_array_equal([result.intensity, result.mandel_q, *result.cumulants], 0)


@pytest.mark.parametrize("dipole", [[0.6, 0.8], [0.3, 0.7j]])
def test_a_dark_state_gives_no_counts(dipole):
    result = ps.steady_state(ps.Emitter([0, 0], [0], [dipole], 1), ps.Laser(1, np.linspace(-1, 1, 2001)))
    assert_array_equal(result.intensity, 0)
    assert_array_equal(result.mandel_q, 0)


@pytest.mark.parametrize("hop", [1e-6, 1e-12, 1e-18])
def test_very_slow_blinking(hop):
    emitter = ps.models.spectral_jumps(gamma=1, shifts=[0, 1e9], rates=[[0, hop], [hop, 0]])
    result = ps.steady_state(emitter, ps.Laser(1))
    # A telegraph signal between the rates 1/3 and 0, up to terms of the order of hop / gamma.
    assert_allclose(result.intensity, 1 / 6, rtol=1e-9 + 10 * hop)
    assert_allclose(result.mandel_q, 1 / (6 * hop), rtol=1e-9 + 10 * hop)


@pytest.mark.parametrize(
    ("rabi", "detuning", "shape"),
    [(1, 0, ()), ([1], 0, (1,)), (1, [], (0,)), ([1, 2], [0, 3], (2,)), ([[1], [2]], [0, 1, 2], (2, 3))],
)
@pytest.mark.parametrize("order", [1, 3])
def test_shapes(rabi, detuning, shape, order):
    result = ps.steady_state(ATOM, ps.Laser(rabi, detuning), order=order)
    assert np.shape(result.intensity) == np.shape(result.mandel_q) == shape
    assert result.cumulants.shape == result.factorial_cumulants.shape == (*shape, order)
    assert np.isscalar(result.mandel_q) == (shape == ())
    expected = plain.stationary_rates(ATOM, rabi, detuning)
    assert_allclose(result.intensity, expected[..., 0], rtol=1e-9)
    assert_allclose(result.mandel_q, expected[..., 1] / expected[..., 0], rtol=1e-9)
