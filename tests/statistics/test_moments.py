import math

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import detunings, emitters, rabis, random_emitter, random_state, seeds

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)
PER_TIME = ["mean", "variance", "mandel_q", "rate"]
PER_ORDER = ["factorial_moments", "factorial_cumulants", "cumulants"]


# In shorter windows the higher moments are so small that SciPy's exponential loses their digits.
@given(emitters(largest=2), rabis, detunings, st.floats(1, 12), seeds)
def test_agrees_with_the_exponential_of_the_block_matrix(emitter, rabi, detuning, time, seed):
    state = random_state(seed, emitter.size)
    result = ps.moments(emitter, ps.Laser(rabi, detuning), time, order=3, initial=state)
    generator, counted = plain.liouvillian(emitter, rabi, detuning), plain.counting(emitter)
    moments = plain.factorial_moments(generator, counted, state, time, order=3)
    factorial_cumulants = plain.cumulants_of(moments)
    cumulants = plain.ordinary_from_factorial(factorial_cumulants)
    rate = plain.trace_row(counted) @ counted @ plain.stacked(plain.state_at(generator, state, time))
    assert_allclose(result.factorial_moments, moments, rtol=1e-9)
    assert_allclose(result.factorial_cumulants, factorial_cumulants, rtol=1e-9)
    assert_allclose(result.cumulants, cumulants, rtol=1e-9)
    assert_allclose([result.mean, result.variance, result.rate], [*cumulants[:2], rate.real], rtol=1e-9)
    assert_allclose(result.mandel_q, factorial_cumulants[1] / moments[0], rtol=1e-9)


def initial_states():
    emitter = random_emitter(5, dark=1)
    steady = plain.stationary_state(plain.liouvillian(emitter, 1.5, 0.3))
    vector, mixed = np.array([1, 1j, -1, 0, 1]) / 2, random_state(0, 5)
    cases = {
        "default": (None, steady),
        "steady": ("steady", steady),
        "thermal": ("thermal", plain.stationary_state(plain.liouvillian(emitter))),
        "ground": ("ground", np.diag([1, 0, 0, 0, 0])),
        "list": ([0, 0, 0, 1, 0], np.diag([0, 0, 0, 1, 0])),
        "vector": (vector, np.outer(vector, vector.conj())),
        "column": (vector[:, None], np.outer(vector, vector.conj())),
        "matrix": (mixed, mixed),
    }
    return [pytest.param(emitter, *case, id=name) for name, case in cases.items()]


@pytest.mark.parametrize(("emitter", "initial", "state"), initial_states())
def test_every_kind_of_initial_state(emitter, initial, state):
    found = ps.moments(emitter, ps.Laser(1.5, 0.3), 2, initial=initial).factorial_moments
    expected = plain.factorial_moments(
        plain.liouvillian(emitter, 1.5, 0.3), plain.counting(emitter), state, 2
    )
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "choice", [{"transitions": [(0, 1), (1, 1)]}, {"window": (-np.inf, -5)}], ids=["transitions", "window"]
)
def test_detectors(choice):
    emitter = ps.Emitter([0, 10], [0, 1], [[0.8, 0.6j], [-0.6, 0.8]], 1)
    detector = ps.Detector(**choice, efficiency=0.4)
    found = ps.moments(emitter, ps.Laser(2, 0.5), 6, detector, order=3, initial="ground").factorial_moments
    generator, counted = plain.liouvillian(emitter, 2, 0.5), plain.counting(emitter, [(0, 1), (1, 1)], 0.4)
    assert_allclose(
        found, plain.factorial_moments(generator, counted, np.diag([1, 0, 0, 0]), 6, 3), rtol=1e-9
    )


def test_q_of_an_atom_in_closed_form():
    # At rabi = gamma / sqrt(2), where the intensity is 1/4.
    time = np.geomspace(0.1, 1e15, 33)
    modes = -0.75 + np.array([[1j], [-1j]]) * math.sqrt(7) / 4
    weights = -0.5 + np.array([[1j], [-1j]]) * 1.5 / math.sqrt(7)
    # g2 - 1 is the sum of weight exp(mode delay), and Q = (2 I / t) int (t - delay) (g2 - 1).
    integral = (weights * (np.expm1(modes * time) - modes * time) / modes**2).sum(axis=0).real
    result = ps.moments(ATOM, ps.Laser(math.sqrt(0.5)), time)
    assert_allclose(result.mean, time / 4, rtol=1e-9)
    assert_allclose(result.mandel_q, integral / (2 * time), rtol=1e-9)


def test_earliest_moments_from_the_ground_state():
    # Each photon waits for (rabi t / 2)^2 gamma dt, so the k-th moment is k! (rabi^2 / 2)^k t^3k / (3k)!.
    time, orders = 1e-11, range(1, 7)
    expected = [math.factorial(k) * 2**k * time ** (3 * k) / math.factorial(3 * k) for k in orders]
    found = ps.moments(ATOM, ps.Laser(2), time, order=6, initial="ground").factorial_moments
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("order", [8, 20])
def test_high_orders_of_a_single_decay(order):
    result = ps.moments(ATOM, ps.Laser(0), 0.7, order=order, initial=[0, 1])
    chance = -math.expm1(-0.7)
    expected = [-math.factorial(k - 1) * (-chance) ** k for k in range(1, order + 1)]
    assert_allclose(result.factorial_cumulants, expected, rtol=1e-9)
    assert_allclose(result.factorial_moments, chance * np.eye(order)[0], rtol=1e-9, atol=1e-25)


@pytest.mark.parametrize(("rabi", "order"), [(1, 8), (1, 20), (0.01, 20), (30, 8)])
def test_high_orders_grow_at_their_long_time_rates(rabi, order):
    result = ps.moments(ATOM, ps.Laser(rabi), [1e4, 2e4], order=order, initial="ground")
    for found, factorial in (result.cumulants, False), (result.factorial_cumulants, True):
        expected = plain.two_level_rates(rabi, order, factorial=factorial)
        assert_allclose((found[1] - found[0]) / 1e4, expected, rtol=1e-9)


@pytest.mark.parametrize(("rabi", "order"), [(30, 20), (1000, 12)])
def test_tiny_factorial_cumulants_are_right_to_the_rounding_of_the_mean(rabi, order):
    found = ps.moments(ATOM, ps.Laser(rabi), [1e4, 2e4], order=order, initial="ground")
    expected = 1e4 * plain.two_level_rates(rabi, order, factorial=True)
    growth = np.diff(found.factorial_cumulants, axis=0)[0]
    assert_allclose(growth, expected, rtol=1e-9, atol=1e-16 * found.mean[1])


def test_factorial_cumulants_that_rounding_would_swamp_are_refused():
    with pytest.raises(ps.ConvergenceError, match="lower order"):
        ps.moments(ATOM, ps.Laser(30), 1e5, order=30, initial="ground")


def test_nothing_is_counted_at_time_zero():
    result = ps.moments(ATOM, ps.Laser(1), 0, order=5)
    assert_array_equal([result.mean, result.variance, result.mandel_q, *result.factorial_moments], 0)
    assert_allclose(result.rate, 1 / 3, rtol=1e-9)


@pytest.mark.parametrize(("dipole", "rabi"), [([0.6, 0.8], 1), ([0.6, 0.8], 10), ([0.3, 0.7j], 1)])
def test_a_dark_state_gives_no_counts(dipole, rabi):
    result = ps.moments(ps.Emitter([0, 0], [0], [dipole], 1), ps.Laser(rabi, 0.3), [1e-3, 1, 1e6])
    assert_allclose([result.mean, result.rate], 0, atol=1e-25)
    assert_array_equal(result.mandel_q, 0)


@pytest.mark.parametrize("order", [2, 4, 12])
@pytest.mark.parametrize("time", [1e6, 1e15])
def test_a_single_photon_in_long_windows(time, order):
    result = ps.moments(ATOM, ps.Laser(0), time, order=order, initial=[0, 1])
    assert_allclose([result.mean, result.mandel_q], [1, -1], rtol=1e-9)


def test_a_single_photon_has_no_negative_variance():
    result = ps.moments(ATOM, ps.Laser(0), [100, 1e9], order=6, initial=[0, 1])
    assert_allclose(result.mandel_q, -1, rtol=1e-9)
    assert (result.variance >= 0).all()


@pytest.mark.parametrize("time", [2.0, [], [3, 0, 1, 3], [[1, 2, 5], [4, 3, 2]]], ids=str)
@pytest.mark.parametrize(("rabi", "detuning"), [(1, 0), (1, []), ([[1], [2]], [0, 1, 2])], ids=str)
def test_shapes_and_order_of_times(rabi, detuning, time):
    result = ps.moments(ATOM, ps.Laser(rabi, detuning), time, order=1)
    intensity = np.square(rabi) / (1 + 4 * np.square(detuning) + 2 * np.square(rabi))
    expected = np.multiply.outer(intensity, time)
    assert {np.shape(getattr(result, name)) for name in PER_TIME} == {expected.shape}
    assert {np.shape(getattr(result, name)) for name in PER_ORDER} == {(*expected.shape, 1)}
    assert np.isscalar(result.mean) == (expected.shape == ())
    assert_allclose(result.mean, expected, rtol=1e-9)
    assert_array_equal(result.times, time)
