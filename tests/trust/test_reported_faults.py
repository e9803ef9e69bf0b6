"""Kinds of fault that users have reported in other solvers, each with its right answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

import photonstats as ps

ATOM, LASER = ps.models.two_level(gamma=1), ps.Laser(1)
CUMULANT_RATES = [1 / 3, 1 / 9, -1 / 27, 5 / 81]
LOWERING, FLIP = np.array([[0, 1], [0, 0]]), np.array([[0, 1], [1, 0]])


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=0)


def assert_counts_like_the_atom(emitter, laser):
    """From the ground state, long enough for the transient to have gone: the mean is (t - 1) / 3."""
    times = np.array([1e2, 1e9, 1e15])
    result = ps.moments(emitter, laser, times, order=4, initial="ground")
    assert_close(result.mean, (times - 1) / 3)
    assert_close(result.variance, times / 9 - 2 / 27)
    assert_close(result.cumulants[-1] / times[-1], CUMULANT_RATES)


def test_the_atom():
    result = ps.steady_state(ATOM, LASER, order=4)
    assert_close([result.intensity, result.mandel_q], [1 / 3, -2 / 3])
    assert_close(result.cumulants, CUMULANT_RATES)
    assert_counts_like_the_atom(ATOM, LASER)


def test_long_windows():
    # The window's share of Q is 1e-10, so the usual tolerance would not see it.
    q = ps.moments(ATOM, LASER, 1e9, initial="ground").mandel_q
    assert_allclose(q, -0.6666666665555555, rtol=1e-14)


@pytest.mark.parametrize("unit", [1e-24, 1e9, 1e15])
def test_no_absolute_cut_offs(unit):
    atom, laser = ps.models.two_level(gamma=unit), ps.Laser(unit)
    assert_close(ps.steady_state(atom, laser).mandel_q, -2 / 3)
    assert_close(ps.moments(atom, laser, 1e9 / unit, initial="ground").mandel_q, -0.6666666665555555)
    assert_close(
        ps.distribution(atom, laser, 10 / unit, max_count=12).probabilities,
        ps.distribution(ATOM, LASER, 10, max_count=12).probabilities,
    )


def test_no_lost_two_pi():
    rate = 40 * ps.units.MHz
    result = ps.steady_state(ps.models.two_level(gamma=rate), ps.Laser(rate))
    assert_close(result.intensity, 8.37758041e7)


def test_several_stationary_states():
    frozen = ps.models.spectral_jumps(gamma=1, shifts=[0, 1], rates=np.zeros((2, 2)))
    with pytest.raises(ps.NonUniqueSteadyStateError):
        ps.steady_state(frozen, LASER)
    times = np.array([1e12, 1e15])
    result = ps.moments(frozen, LASER, times, initial=np.diag([0.5, 0.5, 0, 0]))
    assert_close(result.mean, 5 * times / 21)
    assert_close(result.mandel_q, 4 * times / 105)


def test_an_unconnected_level():
    assert_counts_like_the_atom(ps.Emitter([0], [0], [[1]], 1, dark=[3]), LASER)


def test_defective_generators():
    assert_close(ps.g2(ATOM, ps.Laser(1 / 4), 4).values, 1 - 4 * np.exp(-3))
    assert_close(ps.distribution(ATOM, ps.Laser(1 / 2), 4, initial="ground").probabilities[0], 5 * np.exp(-2))


def test_no_spurious_damping():
    free = ps.MasterEquation(np.diag([0, 0.2]))
    state = ps.density_matrix(free, None, 1e7, initial=np.sqrt([0.5, 0.5]))
    assert_close(abs(state[0, 1]), 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_mixed_bases_of_a_master_equation(seed):
    turn = unitary_group.rvs(2, random_state=seed)
    hamiltonian, counted = (turn @ matrix @ turn.conj().T for matrix in (-FLIP / 2, LOWERING))
    result = ps.steady_state(ps.MasterEquation(hamiltonian, counted=[counted]), order=4)
    assert_close(result.cumulants, CUMULANT_RATES)


@pytest.mark.parametrize("secular", [False, True])
@pytest.mark.parametrize("emission", ["secular", "collective"])
def test_mixed_bases_of_an_emitter(emission, secular):
    position = np.diag([1, 2**0.5], 1) + np.diag([1, 2**0.5], -1)
    oscillator = np.diag([0.0, 30, 60])

    def counts(turn):
        ground, excited, coupling = (
            turn @ matrix @ turn.conj().T for matrix in (oscillator, oscillator + 9 * position, position)
        )
        baths = [ps.Bath.ohmic(coupling, 0.01, kT=20, secular=secular)]
        emitter = ps.Emitter.from_hamiltonians(ground, excited, 1, baths=baths, emission=emission)
        laser = ps.Laser(2, [-3, 0, 28])
        transient = ps.moments(emitter, laser, 5, order=3, initial="thermal")
        return ps.steady_state(emitter, laser, order=3).cumulants, transient.cumulants

    assert_close(counts(unitary_group.rvs(3, random_state=1)), counts(np.eye(3)))


def test_spectators():
    one = np.eye(2)
    pair = ps.MasterEquation(
        np.kron(-FLIP / 2, one) + np.kron(one, np.diag([0, 7])),
        jumps=[0.3 * np.kron(one, LOWERING), 0.1 * np.kron(one, LOWERING.T)],
        counted=[np.kron(LOWERING, one)],
    )
    assert_close(ps.steady_state(pair, order=4).cumulants, CUMULANT_RATES)
    assert_counts_like_the_atom(pair, None)


@pytest.mark.parametrize(
    ("emission", "intensity", "mandel_q"), [("collective", 1 / 2, -3 / 4), ("secular", 2 / 5, -12 / 25)]
)
def test_degenerate_levels(emission, intensity, mandel_q):
    emitter = ps.Emitter([0], [0, 0], [[1], [1]], 1, emission=emission)
    result = ps.moments(emitter, LASER, 1e12, initial="ground")
    assert_close([result.rate, result.mean / 1e12, result.mandel_q], [intensity, intensity, mandel_q])


def test_no_pulse_is_stepped_over():
    laser = ps.Laser(np.pi / 0.1, envelope=ps.pulses.square(0.1, start=100))
    assert_close(ps.distribution(ATOM, laser, 200).probabilities[1], 0.987634035)


def test_no_cancellation_in_the_inelastic_light():
    # The density is a rational function of the frequency, which w = tan(angle) / 2 makes smooth and periodic.
    angles = np.pi * (np.arange(64) + 0.5) / 64 - np.pi / 2
    density = ps.emission_spectrum(ATOM, ps.Laser(1e-4), np.tan(angles) / 2).density
    assert_close(np.pi * np.mean(density / (2 * np.cos(angles) ** 2)), 1.99999992e-16)
