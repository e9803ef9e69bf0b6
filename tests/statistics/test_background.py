"""Dark counts are an independent Poisson stream, in every question that takes a detector."""

import laboratory
import numpy as np
import plain
import pytest
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st
from laboratory import assert_close
from scipy import stats

import photonstats as ps

ATOM, EMITTER, RATE = ps.models.two_level(gamma=1), strategies.random_emitter(1), 0.3
CLEAN, NOISY = (ps.Detector(efficiency=0.4, background=rate) for rate in (0, RATE))
TRAINS = [ps.pulses.train(ps.pulses.square(1), 4), ps.pulses.train(ps.pulses.gaussian(0.2, 2), 4)]
ENVELOPES = [None, ps.pulses.gaussian(0.5, 2), *TRAINS]


@pytest.mark.parametrize(("rabi", "efficiency"), [(0, 1), (1, 0)])
@settings(max_examples=8)
@given(rate=st.floats(1e-3, 1e3), mean=st.floats(0.01, 30))
def test_background_alone_is_exactly_poisson(rabi, efficiency, rate, mean):
    laser, detector, time = ps.Laser(rabi), ps.Detector(efficiency=efficiency, background=rate), mean / rate
    assert_close(ps.steady_state(ATOM, laser, detector, order=5).cumulants, np.full(5, rate))
    counts = ps.moments(ATOM, laser, time, detector, order=4)
    assert_close(counts.factorial_moments, mean ** np.arange(1, 5))
    assert_close(counts.cumulants, np.full(4, mean))
    assert abs(counts.mandel_q) < 1e-15
    listed = ps.distribution(ATOM, laser, time, detector).probabilities
    assert_close(listed, stats.poisson.pmf(np.arange(len(listed)), mean))
    s = np.array([0, 0.5, 1j, 1.2])
    assert_close(ps.generating_function(ATOM, laser, time, s, detector).values, np.exp(mean * (s - 1)))
    assert_close(ps.g2(ATOM, laser, [-time, 0, time], detector).values, np.ones(3))
    assert_close(ps.waiting_time(ATOM, laser, [0, time], detector).values, rate * np.exp([0, -mean]))


def test_many_dark_counts_are_poisson():
    listed = ps.distribution(ATOM, ps.Laser(0), 10, ps.Detector(background=500)).probabilities
    assert_close(listed, stats.poisson.pmf(np.arange(len(listed)), 5000), floor=1e-3)


@pytest.mark.parametrize("envelope", [None, *TRAINS])
def test_background_adds_its_rate_to_every_long_time_cumulant(envelope):
    laser = ps.Laser(2, 0.5, envelope)
    clean, noisy = (ps.steady_state(EMITTER, laser, detector, order=4) for detector in (CLEAN, NOISY))
    assert_close(noisy.cumulants, clean.cumulants + RATE)
    assert_close(noisy.factorial_cumulants[1:], clean.factorial_cumulants[1:], 1e-8)


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_background_is_independent_of_the_signal_in_a_window(envelope):
    laser, times, s = ps.Laser(2, 0.5, envelope), np.array([1.5, 9]), np.array([0.3 + 0.8j])

    def both(question, *arguments, **options):
        return (question(EMITTER, laser, *arguments, detector, **options) for detector in (CLEAN, NOISY))

    clean, noisy = both(ps.moments, times, order=3)
    assert_close(noisy.cumulants, clean.cumulants + RATE * times[:, None])
    assert_close(noisy.rate, clean.rate + RATE)
    clean, noisy = both(ps.generating_function, times, s)
    assert_close(noisy.values, clean.values * np.exp(RATE * np.outer(times, s - 1)))
    clean, noisy = both(ps.distribution, 9, max_count=5)
    assert_close(
        noisy.probabilities, np.convolve(clean.probabilities, stats.poisson.pmf(range(6), 9 * RATE))[:6]
    )


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_a_strong_background_does_not_drown_the_signals_correlations(envelope):
    laser = ps.Laser(2, 0.5, envelope)
    clean, noisy = (ps.moments(ATOM, laser, 9, ps.Detector(background=rate)) for rate in (0, 100))
    assert_close(noisy.factorial_cumulants, clean.factorial_cumulants + np.array([900, 0]), 1e-8)


@pytest.mark.parametrize("passband", [None, ps.Filter(0.5, 2)])
def test_background_dilutes_g2(passband):
    laser, delays = ps.Laser(2, 0.5), [-1, 0, 0.4]
    clean = ps.Detector(filter=passband, efficiency=0.4)
    pair = [ps.Detector(filter=passband, efficiency=0.4, background=rate) for rate in (0.05, 0.2)]
    signal = ps.steady_state(ATOM, laser, clean).intensity
    excess, shares = ps.g2(ATOM, laser, delays, clean).values - 1, signal / (signal + np.array([0.05, 0.2]))
    assert_close(ps.g2(ATOM, laser, delays, pair).values, 1 + shares.prod() * excess)
    assert_close(ps.g2(ATOM, laser, delays, pair[0]).values, 1 + shares[0] ** 2 * excess)


def test_dark_counts_start_and_end_waits():
    generator, counted = (
        plain.liouvillian(EMITTER, 2, 0.5),
        plain.counting(EMITTER, efficiency=0.4) + RATE * np.eye(16),
    )
    expected = laboratory.rate_after(generator, counted, counted, [0, 1, 6], between=generator - counted)
    assert_close(ps.waiting_time(EMITTER, ps.Laser(2, 0.5), [0, 1, 6], NOISY).values, expected)


@pytest.mark.parametrize("passband", [None, ps.Filter(0.5, 2)])
@pytest.mark.parametrize(("envelope", "times"), [(None, None), (None, 7), (TRAINS[0], None), (TRAINS[0], 7)])
def test_background_adds_to_variances_and_not_to_covariances(envelope, times, passband):
    def values(*rates):
        detectors = [ps.Detector(filter=passband, efficiency=0.4, background=rate) for rate in rates]
        return ps.covariance(ATOM, ps.Laser(2, 0.5, envelope), detectors, times=times).values

    assert_close(values(0.1, 50), values(0, 0) + np.diag([0.1, 50]) * (times or 1))
