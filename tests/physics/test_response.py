"""A histogram as a detector's jitter."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import exponnorm, norm

import photonstats as ps
from photonstats.physics.response import mean_and_deviation

PERIOD = 25.0


def histogram(edges, counts):
    return ps.Measurement("decay_curve", (edges[1:] + edges[:-1]) / 2, counts=counts)


def gaussian(step, sigma, total=1e12):
    edges = np.arange(0, PERIOD, step)
    return edges, total * np.diff(norm.cdf(edges, 3, sigma))


def dye(lifetime):
    emitter = ps.models.kinetic(
        rates=np.zeros((2, 2)), counted=[[0, 0], [1 / lifetime, 0]], pumped=[[0, 1], [0, 0]]
    )
    return emitter, ps.Laser(pump=1e9, envelope=ps.pulses.train(ps.pulses.square(1e-12), PERIOD))


@pytest.mark.parametrize(("bins_per_sigma", "tolerance"), [(1, 1e-3), (2, 1e-5), (5, 1e-7)])
def test_the_widening_by_the_bins_is_removed(bins_per_sigma, tolerance):
    # Straight lines through the bins would add a quarter of a bin squared to the variance.
    edges, counts = gaussian(0.1 / bins_per_sigma, 0.1)
    response = ps.Detector(jitter=histogram(edges, np.rint(counts))).jitter
    assert_allclose(mean_and_deviation(response), [3, 0.1], rtol=tolerance)


@given(st.lists(st.integers(0, 1000), min_size=2, max_size=9).filter(any), st.integers(0, 99))
def test_the_density_is_never_negative_and_gives_each_bin_its_count(counts, seed):
    edges = np.random.default_rng(seed).uniform(0.5, 2, len(counts) + 1).cumsum()
    measured = ps.Measurement("decay_curve", edges[1:], counts=counts, edges=edges)
    times, values = response = ps.Detector(jitter=measured).jitter
    areas = np.diff(times) * (values[1:] + values[:-1]) / 2
    assert values.min() >= 0
    assert_allclose(areas.reshape(-1, 2).sum(axis=1), counts[response.pulse], atol=1e-9)
    assert sum(counts[response.pulse]) == sum(counts)


@pytest.mark.parametrize("floor", [0.3, 5, 200])
def test_a_floor_is_removed_without_bias_and_padding_is_ignored(floor):
    edges, random = np.arange(0, PERIOD, 0.025), np.random.default_rng(1)
    means = 1e5 * np.diff(exponnorm.cdf(edges, 3, 3, 0.05)) + floor
    means[:40] = means[900:] = 0
    found = [ps.Detector(jitter=histogram(edges, random.poisson(means))).jitter for _ in range(20)]
    assert_allclose(np.mean([each.floor for each in found]), floor, rtol=0.05)
    # The floor would move the mean by 0.02 to 6. The shot noise of twenty such means is 2e-4 or more.
    assert abs(np.mean([mean_and_deviation(each)[0] for each in found]) - 3.15) < 3e-3


def test_a_tail_is_not_taken_for_a_floor():
    edges, random = np.arange(0, PERIOD, 0.025), np.random.default_rng(2)
    for _ in range(20):
        counts = random.poisson(1e4 * np.diff(exponnorm.cdf(edges, 4, 3, 0.05)).clip(0))
        times, values = ps.Detector(jitter=histogram(edges, counts)).jitter
        assert_allclose(np.diff(times) @ (values[1:] + values[:-1]) / 2, counts.sum())


@pytest.mark.parametrize("delay", [0, 0.0123, -4.5])
def test_a_decay_behind_a_counted_response_is_the_closed_form(delay):
    edges, counts = gaussian(0.02, 0.2)
    centres, detector = edges[1:] - 0.01, ps.Detector(jitter=histogram(edges, np.rint(counts)), delay=delay)
    found = ps.decay_curve(*dye(0.5), centres, detector, bin_width=0.02).values
    copies = [np.diff(exponnorm.cdf(edges + k * PERIOD, 2.5, 3 + delay, 0.2)) for k in (-1, 0, 1)]
    expected = -np.expm1(-1e-3) * np.sum(copies, axis=0) / 0.02
    assert_allclose(found, expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("background", [0, 1e-6])
def test_even_bins_keep_the_digits_of_a_far_tail(background):
    """Behind the response, the curve is exp(-t / lifetime) times the response's Laplace transform."""
    edges, counts = gaussian(0.02, 0.1, 1e6)
    detector = ps.Detector(jitter=histogram(edges, np.rint(counts)), background=background)
    centres = edges[1:] - 0.01
    found = ps.decay_curve(*dye(1.0), centres, detector, bin_width=0.02).values
    times, values = detector.jitter
    slopes = np.diff(values) / np.diff(times)
    transform = (
        np.sum(np.diff(values * np.exp(times)) - slopes * np.diff(np.exp(times))) / counts.round().sum()
    )
    expected = -np.expm1(-1e-3) * transform * np.exp(-centres) * np.sinh(0.01) / 0.01 + background
    assert_allclose(found[centres > 4], expected[centres > 4], rtol=1e-9)


def test_edges_that_were_rounded_in_print_are_even():
    edges, counts = gaussian(0.0274349, 0.1, 1e6)
    times, _ = ps.Detector(jitter=histogram(edges.round(4), np.rint(counts))).jitter
    assert np.ptp(np.diff(times)) < 1e-14


def test_it_survives_pickling_and_passing_on():
    edges, counts = gaussian(0.05, 0.1, 1e6)
    detector = ps.Detector(jitter=histogram(edges, np.rint(counts) + 3))
    for other in pickle.loads(pickle.dumps(detector)), ps.Detector(jitter=detector.jitter):
        assert_allclose(other.jitter, detector.jitter, rtol=0)
        assert other.jitter.histogram.counts.sum() == np.rint(counts + 3).sum()


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (ps.Measurement("g2", [0, 1], counts=[1, 2]), "be a decay_curve"),
        (ps.Measurement("decay_curve", [0, 1], counts=[0, 0]), "hold some counts"),
        (ps.Measurement("decay_curve", [1, 0], counts=[1, 2]), "bins of positive width"),
        (ps.Measurement("decay_curve", [1], counts=[1]), "bins of positive width"),
    ],
)
def test_what_is_no_response_is_refused(curve, words):
    with pytest.raises(ValueError, match=words):
        ps.Detector(jitter=curve)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"afterpulsing": (0.01, 5)}, r"afterpulsing\[0\] must be a pair"),
        ({"afterpulsing": [(2, 5)]}, "at most 1"),
        ({"afterpulsing": [(0.1, 0)]}, "lifetime of afterpulsing"),
        ({"afterpulsing": [(0.6, 1), (0.4, 2)]}, "never end"),
        ({"gate": (2, 1)}, "start < stop"),
        ({"gate": 2}, "be a pair"),
        ({"local_oscillator": [1, 2]}, "one number"),
        ({"local_oscillator": np.nan}, "finite"),
    ],
)
def test_bad_traps_gates_and_oscillators_are_refused(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ps.Detector(**arguments)
