"""Results filled from closed forms, so that output is tested without a solver."""

import numpy as np
from scipy import stats

from photonstats.statistics.covariance import Covariance
from photonstats.statistics.distribution import Distribution
from photonstats.statistics.generating_function import GeneratingFunction
from photonstats.statistics.moments import Moments
from photonstats.statistics.steady_state import SteadyState


def line_shape(rabi, detuning):
    return rabi**2 / (1 + 2 * rabi**2 + 4 * detuning**2)


def steady(rabi=1.0, detuning=0.0, **more):
    rabi, detuning = np.asarray(rabi, float), np.asarray(detuning, float)
    intensity = line_shape(rabi, detuning)
    mandel_q = 2 * intensity**2 * (4 * detuning**2 - 3) / rabi**2
    return SteadyState(
        rabi=rabi,
        detuning=detuning,
        intensity=intensity,
        mandel_q=mandel_q,
        cumulants=np.stack([intensity, intensity * (1 + mandel_q)], -1),
        factorial_cumulants=np.stack([intensity, intensity * mandel_q], -1),
        **more,
    )


def poisson_moments(times, rabi=1.0):
    """Of a Poisson process whose rate is `rabi`."""
    times, rabi = np.asarray(times, float), np.asarray(rabi, float)
    mean = np.multiply.outer(rabi, times)
    return Moments(
        rabi=rabi,
        detuning=np.float64(0),
        times=times,
        mean=mean,
        variance=mean,
        mandel_q=0 * mean,
        rate=np.multiply.outer(rabi, np.ones_like(times)),
        factorial_moments=np.stack([mean, mean**2], -1),
        factorial_cumulants=np.stack([mean, 0 * mean], -1),
        cumulants=np.stack([mean, mean], -1),
    )


def poisson_generating(times, s, **more):
    times, s = np.asarray(times, float), np.asarray(s)
    return GeneratingFunction(times=times, s=s, values=np.exp(np.multiply.outer(times, s - 1)), **more)


def binomial(trials, max_count):
    """Fair coins, as many as the window is long."""
    trials = np.asarray(trials)
    probabilities = stats.binom.pmf(np.arange(max_count + 1), trials[..., None], 0.5)
    return Distribution(
        time=1.0 * trials, probabilities=probabilities, tail=stats.binom.sf(max_count, trials, 0.5)
    )


def two_colours(first, second):
    """A stationary covariance between two filters, and their centres."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    values = np.multiply.outer(first * second, [[0, 1], [1, 0]]) + np.diag([2, 3])
    return Covariance(center=(first, second), width=(np.float64(1), np.float64(2)), times=None, values=values)
