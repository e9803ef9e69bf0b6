"""Kinetic schemes in every question, against their rate equations in plain SciPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, null_space

import photonstats as ps

RATES = np.array([[9, 0, 0.1], [0.5, 0, 0.3], [0.2, 0, -4]])
COUNTED = np.array([[0, 0, 0], [2, 0, 0.7], [0, 0, 0.4]])
PUMPED = np.array([[0, 1, 0.2], [0, 0, 0], [0, 0.5, 0]])
SCHEME, LASER = ps.models.kinetic(rates=RATES, counted=COUNTED, pumped=PUMPED), ps.Laser(pump=1.5)
TIMES, J, GROUND = np.array([0.3, 2.0, 7.0]), COUNTED.T, np.eye(3)[0]


def generator(pump=1.5):
    total = RATES + COUNTED + pump * PUMPED
    return total.T - np.diag(total.sum(axis=1))


L = generator()
STATE = null_space(L)[:, 0] / null_space(L).sum()
RATE = (J @ STATE).sum()


def rate_after(matrix, state):
    return np.array([(J @ expm(matrix * time) @ state).sum() for time in TIMES])


def test_long_time_questions():
    noise = [
        RATE
        + 2
        * (J @ np.linalg.solve(1j * w * np.eye(3) - L + STATE[:, None], (J - RATE * np.eye(3)) @ STATE))
        .sum()
        .real
        for w in (0, 1.3)
    ]
    assert_allclose(ps.steady_state(SCHEME, LASER).cumulants, [RATE, noise[0]], rtol=1e-11)
    assert_allclose(ps.noise_spectrum(SCHEME, LASER, [0, 1.3]).values, noise, rtol=1e-11)
    assert_allclose(ps.density_matrix(SCHEME, LASER), np.diag(STATE), atol=1e-13)
    growth = np.linalg.eigvals(L + np.expm1(0.8) * J).real.max()
    assert_allclose(ps.large_deviations(SCHEME, LASER, 0.8).growth, growth, rtol=1e-11)
    halves = [ps.Detector(efficiency=0.5)] * 2
    assert_allclose(ps.covariance(SCHEME, LASER, halves).values.sum(), noise[0], rtol=1e-11)


def test_questions_in_time():
    assert_allclose(ps.g2(SCHEME, LASER, TIMES).values, rate_after(L, J @ STATE) / RATE**2, rtol=1e-11)
    assert_allclose(
        ps.waiting_time(SCHEME, LASER, TIMES).values, rate_after(L - J, J @ STATE) / RATE, rtol=1e-11
    )
    assert_allclose(
        ps.decay_curve(SCHEME, LASER, TIMES, initial="ground").values, rate_after(L, GROUND), rtol=1e-11
    )
    blocks = expm(2 * (np.kron(np.eye(3), L - J) + np.kron(np.eye(3, k=-1), J)))[:, :3] @ STATE
    chances = ps.distribution(SCHEME, LASER, 2, max_count=2).probabilities
    assert_allclose(chances, blocks.reshape(3, 3).sum(axis=1), rtol=1e-11)
    assert_allclose(
        ps.generating_function(SCHEME, LASER, 2, 0.4).values, (expm(2 * (L - 0.6 * J)) @ STATE).sum()
    )
    assert_allclose(ps.moments(SCHEME, LASER, TIMES).mean, RATE * TIMES, rtol=1e-11)


def test_a_pulse_multiplies_the_pumped_rates_by_its_squared_modulus():
    laser = ps.Laser(pump=1.5, envelope=2j * ps.pulses.square(0.2))
    found = ps.decay_curve(SCHEME, laser, 0.2 + TIMES, initial="ground").values
    assert_allclose(found, rate_after(generator(0), expm(0.2 * generator(6)) @ GROUND), rtol=1e-11)


def test_the_light_of_two_levels_is_a_lorentzian_and_single_photons():
    dye = ps.models.kinetic(rates=np.zeros((2, 2)), counted=[[0, 0], [2, 0]], pumped=[[0, 1], [0, 0]])
    assert_allclose(abs(ps.g1(dye, LASER, TIMES).values), np.exp(-1.75 * TIMES), rtol=1e-9)
    density = ps.emission_spectrum(dye, LASER, [0, 1]).density
    assert_allclose(density, 6 / 7 * 1.75 / np.pi / (1.75**2 + np.array([0, 1])), rtol=1e-9)
    flash = ps.Laser(pump=1e9, envelope=ps.pulses.square(1e-9))
    assert_allclose(ps.source_quality(dye, flash).mean, 1 - np.exp(-1), rtol=1e-8)


def test_a_detector_picks_transitions_by_their_levels_or_by_number():
    for transitions in [(1, 2), (2, 2)], [1, 2]:
        found = ps.steady_state(SCHEME, LASER, ps.Detector(transitions=transitions)).intensity
        assert_allclose(found, 0.7 * STATE[1] + 0.4 * STATE[2], rtol=1e-11)


def test_without_pumped_rates_it_takes_no_laser():
    blinking = pickle.loads(pickle.dumps(ps.models.kinetic(rates=[[0, 3], [1, 0]], counted=np.diag([0, 8]))))
    assert_allclose(ps.g2(blinking, TIMES).values, 1 + np.exp(-4 * TIMES) / 3, rtol=1e-11)
    tags = ps.simulate(blinking, 2000.0, seed=1)
    # The variance of the count is 12 a unit of time.
    assert abs(len(tags) - 12_000) < 5 * np.sqrt(12 * 2000)
    with pytest.raises(ValueError, match="pumped"):
        ps.steady_state(blinking, LASER)


def test_a_long_chain_has_one_unknown_a_level():
    size = 300
    chain = ps.models.kinetic(rates=np.eye(size, k=1), counted=np.eye(size, k=1 - size))
    assert_allclose(ps.steady_state(chain).cumulants, [1 / size, 1 / size**2], rtol=1e-10)
    # A dead time is limited to 4,096 unknowns, which the coherences would exceed.
    assert_allclose(ps.steady_state(chain, None, ps.Detector(dead_time=1)).intensity, 1 / size, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ps.models.kinetic(rates=[[0, -1], [1, 0]], counted=np.eye(2)), "rates must be at least 0"),
        (lambda: ps.models.kinetic(rates=np.eye(3), counted=np.eye(2)), "rates must have shape"),
        (lambda: ps.models.kinetic(rates=np.eye(2), counted=[1, 2]), "counted must be a matrix"),
        (lambda: ps.steady_state(SCHEME, ps.Laser(1)), "pump="),
        (lambda: ps.steady_state(SCHEME, LASER, ps.Detector(transitions=[(0, 3)])), "pairs of levels"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()
