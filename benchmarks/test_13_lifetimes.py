"""Two lifetimes behind a measured response, against a Poisson fit by FFT reconvolution in plain SciPy."""

import time
from functools import partial

import numpy as np
import pytest
from jobs import OURS
from scipy import fft, optimize, special

import photonstats as ps

JOB = "fit two lifetimes behind a measured response of 4,096 bins"
BINS, PERIOD, LIFETIMES = 4096, 25e-9, np.array([0.8e-9, 3.5e-9])
STEP = PERIOD / BINS
# The data give each lifetime to about 1%, so this only tells that a fit has found the minimum.
ACCURACY = 0.04
# A shared machine's speed changes within seconds. So the contenders take turns, and medians are compared.
TURNS = 40


@pytest.fixture(scope="module")
def histograms():
    """The response and the decay, with a million counts each, on a floor of dark counts."""
    random, count = np.random.default_rng(0), 1_000_000

    def histogram(delays):
        tail = random.exponential(0.2e-9, count) * (random.random(count) < 0.25)
        times = (random.normal(2e-9, 0.06e-9, count) + tail + delays) % PERIOD
        return np.histogram(times, BINS, (0, PERIOD))[0] + random.poisson(2, BINS)

    return histogram(0), histogram(random.exponential(random.choice(LIFETIMES, count, p=[0.4, 0.6])))


def ours(histograms):
    """With no start given. It includes the verdict, and errors that hold the response's own noise."""
    centres = STEP * (np.arange(BINS) + 0.5)
    response, decay = (
        ps.Measurement("decay_curve", centres, counts=each, period=PERIOD) for each in histograms
    )
    best = ps.fit(ps.setups.lifetimes(2, response=response), decay)
    return best.values["lifetime_1"], best.values["lifetime_2"]


FREQUENCIES = 2j * np.pi * fft.rfftfreq(BINS)


def by_scipy(method, histograms):
    """From a start that is a factor of 1.5 off. Times are in bins."""
    response, counts = histograms
    pulse = response - response[BINS // 2 :].mean()
    spectrum = fft.rfft(pulse / pulse.sum())

    def residuals(x):
        decays = x[2] / (1 + FREQUENCIES * x[0]) + x[3] / (1 + FREQUENCIES * x[1])
        model = (fft.irfft(spectrum * np.exp(-FREQUENCIES * x[4]) * decays) + x[5]).clip(1e-9)
        return np.sign(counts - model) * np.sqrt(2 * special.kl_div(counts, model))

    start = [*LIFETIMES * [1 / 1.5, 1.5] / STEP, counts.sum() / 2, counts.sum() / 2, 0, 1]
    found = optimize.least_squares(residuals, start, method=method, x_scale="jac", ftol=1e-7)
    return found.x[:2] * STEP


def test_lifetimes(report, histograms):
    contenders = [(OURS, "", ours)]
    contenders += [
        ("SciPy by FFT reconvolution", "0.1, aim 1", partial(by_scipy, each)) for each in ("lm", "trf")
    ]
    seconds = np.empty((TURNS, len(contenders)))
    for turn, place in np.ndindex(seconds.shape):
        start = time.perf_counter()
        contenders[place][2](histograms)
        seconds[turn, place] = time.perf_counter() - start
    for (who, goal, fit), typical in zip(contenders, np.median(seconds, axis=0), strict=True):
        error = float(abs(fit(histograms) / LIFETIMES - 1).max())
        assert error < ACCURACY
        report(JOB, float(typical), who, error=error, goal=goal)
