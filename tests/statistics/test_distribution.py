import math

import numpy as np
import plain
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from strategies import detunings, emitters, rabis, random_emitter, random_state, seeds, times

import photonstats as ps

ATOM = ps.models.two_level(gamma=1)


def assert_matches_moments(emitter, laser, time):
    result, expected = ps.distribution(emitter, laser, time), ps.moments(emitter, laser, time)
    probabilities = result.probabilities
    mean = result.counts @ probabilities
    assert probabilities.min() >= 0
    assert_allclose(probabilities.sum(), 1, rtol=1e-12)
    assert_allclose(mean, expected.mean, rtol=1e-9)
    assert_allclose((result.counts - mean) ** 2 @ probabilities / mean - 1, expected.mandel_q, rtol=1e-9)
    return result


@given(emitters(largest=2), rabis, detunings, times, seeds)
def test_agrees_with_the_exponential_of_the_block_matrix(emitter, rabi, detuning, time, seed):
    state = random_state(seed, emitter.size)
    result = ps.distribution(emitter, ps.Laser(rabi, detuning), time, max_count=4, initial=state)
    generator = plain.liouvillian(emitter, rabi, detuning)
    expected = plain.probabilities(generator, plain.counting(emitter), state, time, 4)
    assert_allclose(result.probabilities, expected, rtol=1e-9, atol=1e-14)
    assert_allclose(result.tail, 1 - expected.sum(), rtol=1e-9, atol=1e-13)


def test_closed_form_at_a_defective_point_keeps_its_digits_far_into_the_tail():
    # At rabi = gamma / 2 each wait is the sum of three exponential waits of rate 1/2.
    expected = stats.poisson.pmf(np.arange(3 * 26), 2).reshape(-1, 3).sum(axis=1)
    found = ps.distribution(ATOM, ps.Laser(0.5), 4, max_count=25, initial="ground").probabilities
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("mean", [30, 300, 1e5])
def test_closed_form_at_many_counts(mean):
    result = ps.distribution(ATOM, ps.Laser(0.5), 6 * mean, initial="ground")
    # From the ratios of neighbours, since SciPy's Poisson probabilities lose digits at large means.
    steps = np.arange(1, 3 * len(result.counts) + 600)
    peak, ratios = int(3 * mean), 3 * mean / steps
    poisson = np.concatenate([np.cumprod(1 / ratios[:peak][::-1])[::-1], [1], np.cumprod(ratios[peak:])])
    expected = (poisson / poisson.sum()).reshape(-1, 3).sum(axis=1)[: len(result.counts)]
    assert_allclose(result.probabilities, expected, rtol=1e-9, atol=1e-13 * expected.max())
    assert 1 - expected.sum() < 1e-12


def test_a_hundred_thousand_counts_from_four_levels():
    emitter, laser = random_emitter(1), ps.Laser(2, 0.5)
    time = 1e5 / plain.stationary_rates(emitter, 2, 0.5)[0]
    result = assert_matches_moments(emitter, laser, time)
    assert abs(result.probabilities.argmax() - 1e5) < 10


def test_a_blinking_emitter_has_two_humps():
    hop, time = 1e-5, 6e3
    emitter = ps.models.spectral_jumps(gamma=1, shifts=[0, 2], rates=[[0, hop], [hop, 0]])
    probabilities = assert_matches_moments(emitter, ps.Laser(1), time).probabilities
    humps, _ = signal.find_peaks(probabilities, prominence=probabilities.max() / 10)
    assert_allclose(humps, [time / 19, time / 3], atol=2)
    assert_allclose(probabilities[: humps.sum() // 2].sum(), 0.5, atol=1e-3)


def test_a_rare_bright_spell_is_not_taken_for_noise():
    emitter = ps.models.spectral_jumps(gamma=1, shifts=[50, 0], rates=[[0, 1e-16], [1e-6, 0]])
    result = ps.distribution(emitter, ps.Laser(1), 3e4)
    assert_allclose(result.probabilities.sum() + result.tail, 1, rtol=1e-12)


def test_counts_before_an_emitter_is_shelved_for_good_are_geometric():
    emitter = ps.models.triplet(gamma=1, crossing=0.05, recovery=0)
    result = ps.distribution(emitter, ps.Laser(1), 1e9, initial="ground")
    assert_allclose(result.probabilities, 0.05 / 1.05 ** (result.counts + 1), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("group", [2, 3, 9])
def test_photons_that_come_in_groups(group):
    # A ring of counted jumps, one of them so slow that the others follow it at once.
    slow, bursts, levels = 1e-14, 300, np.eye(group)
    jumps = [np.outer(levels[(i + 1) % group], levels[i]) * (1 if i else slow**0.5) for i in range(group)]
    ring = ps.MasterEquation(np.zeros((group, group)), counted=jumps)
    result = ps.distribution(ring, None, bursts / slow, initial="ground")
    expected = stats.poisson.pmf(result.counts / group, bursts)
    assert_allclose(result.probabilities, expected, rtol=1e-9, atol=1e-13)


def test_efficiency_thins_the_counts_binomially():
    emitter, laser, chosen = random_emitter(2), ps.Laser(2), [(0, 1), (1, 0)]
    generator = plain.liouvillian(emitter, 2)
    state, counts = plain.stationary_state(generator), np.arange(19)
    emitted = plain.probabilities(generator, plain.counting(emitter, chosen), state, 3, counts[-1])
    detector = ps.Detector(transitions=chosen, efficiency=0.3)
    found = ps.distribution(emitter, laser, 3, detector, max_count=3).probabilities
    assert_allclose(found, stats.binom.pmf(counts[:4, None], counts, 0.3) @ emitted, rtol=1e-9)


@pytest.mark.parametrize("max_count", [0, 280, 310, 1000])
def test_the_tail_holds_what_max_count_leaves_out(max_count):
    result = ps.distribution(ATOM, ps.Laser(0.5), 1800, max_count=max_count, initial="ground")
    assert_array_equal(result.counts, np.arange(max_count + 1))
    assert_allclose(result.tail, stats.poisson.sf(3 * max_count + 2, 900), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(("rabi", "time"), [(0, 5), (1, 0)])
def test_no_count_is_certain_without_light_or_time(rabi, time):
    result = ps.distribution(ATOM, ps.Laser(rabi), time)
    assert_array_equal(result.probabilities, [1])
    assert result.tail == 0


def test_shapes():
    time = np.array([[4, 1, 4], [0, 2, 30]])
    result = ps.distribution(ATOM, ps.Laser([[0.5], [0]], [0, 0, 0, 0]), time, initial="ground")
    assert result.probabilities.shape == (2, 4, 2, 3, len(result.counts))
    assert result.tail.shape == (2, 4, 2, 3)
    assert_allclose(result.probabilities[0, 3, ..., 0], stats.poisson.cdf(2, time / 2), rtol=1e-9)
    assert_array_equal(result.probabilities[1, ..., 0], 1)
    assert_allclose(result.probabilities.sum(axis=-1), 1, rtol=1e-12)
    assert math.isclose(
        ps.distribution(ATOM, ps.Laser(0), 1, max_count=0, initial=[0, 1]).tail, 1 - 1 / math.e
    )


@pytest.mark.parametrize("max_count", [5, 15, 22])
def test_a_faint_tail_keeps_its_digits(max_count):
    result = ps.distribution(ATOM, ps.Laser(0.5), 40, max_count=max_count, initial="ground")
    assert_allclose(result.tail, stats.poisson.sf(3 * max_count + 2, 20), rtol=1e-9)
