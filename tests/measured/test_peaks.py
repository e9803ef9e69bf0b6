"""The pulsed g2(0) of records and of histograms, wherever the cables have put the central peak."""

import numpy as np
import pytest
from measured.light import PERIOD, blinking, laser, ns, single_photons, split
from numpy.testing import assert_allclose

import photonstats as ps
from photonstats.measured import _tag_peaks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("periods", [2, -7, 2.4, 0.5, -30.55])
def test_the_delay_of_a_cable_is_found_or_warned_of(periods):
    random = np.random.default_rng(0)
    tags = split(random, single_photons(random), periods * PERIOD, period=PERIOD)
    with pytest.warns(UserWarning, match="cables probably differ"):
        tags.g2_zero()
    assert tags.peak_areas(1, delay="auto").axis[1] == pytest.approx(periods * PERIOD, abs=0.05 * ns)
    assert tags.g2_zero(delay="auto")[0] == tags.g2_zero(delay=periods * PERIOD)[0] == 0


def test_a_long_record_is_searched_only_in_part(monkeypatch):
    monkeypatch.setattr(_tag_peaks, "_ENOUGH_PAIRS", 20_000)
    random = np.random.default_rng(11)
    peaks = split(random, single_photons(random), 40 * ns, period=PERIOD).peak_areas(1, delay="auto")
    assert_allclose(peaks.counts, [1000, 0, 1000], 0.15)


def test_a_record_without_syncs_finds_its_period():
    random = np.random.default_rng(1)
    peaks = split(random, single_photons(random, period=13.17 * ns), 40 * ns).peak_areas(delay="auto")
    assert peaks.period == pytest.approx(13.17 * ns, rel=1e-4)
    assert peaks.counts[5] == 0 < peaks.counts[4]


@pytest.mark.parametrize("memory", [None, 30 * ns, 2000 * ns], ids=["steady", "fast", "slow"])
def test_laser_light_gets_no_invented_dip(memory):
    """The lowest of 160 peaks lies nearly three errors below the rest."""
    random, pulls = np.random.default_rng(2), []
    for _ in range(8):
        times = laser(random, 100_000, 0.4)
        tags = split(
            random, blinking(random, times, memory) if memory else times, 0.3 * PERIOD, period=PERIOD
        )
        value, error = tags.g2_zero(delay="auto")
        sides = 1 + np.exp(-np.arange(1, 6) * PERIOD / memory).mean() if memory else 2
        pulls.append((value - 2 / sides) / error)
    assert abs(np.mean(pulls)) < 4 / np.sqrt(len(pulls))


def test_too_few_pairs_to_find_the_delay_are_warned_of():
    random = np.random.default_rng(3)
    tags = split(random, single_photons(random, 4000, 0.05), 3 * PERIOD, period=PERIOD)
    with pytest.warns(UserWarning, match="too few pairs"):
        tags.g2_zero(delay="auto")


def test_a_window_keeps_out_dark_counts():
    random, duration, dark = np.random.default_rng(4), 400_000 * PERIOD, 20_000
    times = np.r_[single_photons(random), random.uniform(0, duration, dark)]
    tags, window = split(random, times, period=PERIOD), 3 * ns
    accidental = (2 * 40_000 + dark) * dark * window / PERIOD
    value, error = tags.g2_zero(window=window)
    assert abs(value - accidental / (accidental + 40_000**2)) < 4 * error < 0.06
    peaks = tags.peak_areas(2, window=window)
    delays = tags.g2(np.linspace(-1, 1, 2) * window / 2 + 2 * PERIOD)
    assert (peaks.counts[-1], peaks.window, peaks.edges) == (delays.counts[0], pytest.approx(window), None)


def comb(
    random, areas, period, offset, start=-200 * ns, bins=3000, step=0.128 * ns, floor=1.0, lifetime=0.4 * ns
):
    """A histogram in which peak k has areas(k) pairs."""
    edges, numbers = start + step * np.arange(bins + 1), np.arange(-60, 61)
    distance = (edges[:, None] - offset - numbers * period) / lifetime
    below = (1 + np.sign(distance) * -np.expm1(-abs(distance))) / 2 @ areas(numbers)
    return ps.Measurement("g2", edges[1:] - step / 2, counts=random.poisson(np.diff(below).clip(0) + floor))


@pytest.mark.parametrize(
    ("period", "offset", "start", "bins"),
    [
        (12.2, 27, -200, 3000),
        (6.1, -3, -200, 3000),
        (50, 130, 0, 3000),
        (13.1, 1, -38, 600),
        (25, 0, -90, 1400),
    ],
)
def test_a_histogram_finds_its_period_and_delay(period, offset, start, bins):
    random, pulls, window = np.random.default_rng(5), [], 5 * ns
    area, floor = 2000 * -np.expm1(-window / 0.8 / ns), window / 0.128 / ns
    for _ in range(12):
        curve = comb(random, lambda k: np.where(k, 2000, 100), period * ns, offset * ns, start * ns, bins)
        value, error = curve.g2_zero(delay="auto", window=window)
        pulls.append((value - (0.05 * area + floor) / (area + floor)) / error)
    assert abs(np.mean(pulls)) < 4 / np.sqrt(len(pulls))
    assert 0.4 < np.std(pulls) < 1.7
    assert curve.peak_areas(delay="auto").period == pytest.approx(period * ns, rel=3e-3)


@pytest.mark.parametrize(
    "areas",
    [
        lambda k: 5000 * np.where(k, 1 + 2 * np.exp(-abs(k) / 0.7), 1.2),
        lambda k: 5000 * np.select([k == 0, abs(k) == 1], [0.5, 0.75], 1),
        lambda k: 5000 * np.where(k, 1, 2),
        lambda k: 1e7 * np.where(k, 1 + 0.01 * np.sin(k**2), 0.7) * np.exp(-k / 40),
    ],
    ids=["shallow under fast blinking", "interferometer", "thermal", "uneven start-stop"],
)
def test_the_odd_peak_among_uneven_ones(areas):
    peaks = comb(np.random.default_rng(6), areas, PERIOD, 40 * ns).peak_areas(1, delay="auto")
    assert peaks.axis[1] == pytest.approx(40 * ns, abs=0.2 * ns)


def test_the_period_of_a_few_broad_peaks():
    areas, period = lambda k: np.where(k, 10_000, 1000), 100 * ns
    curve = comb(np.random.default_rng(10), areas, period, ns, -210 * ns, 3300, lifetime=20 * ns)
    assert curve.peak_areas(delay="auto").period == pytest.approx(period, rel=5e-3)


def test_normalised_and_padded_histograms_give_the_same():
    raw = comb(np.random.default_rng(7), lambda k: np.where(k, 4000, 800), PERIOD, 0, floor=5)
    expected = raw.g2_zero()
    padded = np.r_[raw.counts, np.zeros(500, int)]
    longer = ps.Measurement("g2", raw.axis[0] + 0.128 * ns * np.arange(len(padded)), counts=padded)
    for curve in longer, ps.Measurement("g2", raw.axis, raw.values / 37, raw.errors / 37):
        assert_allclose(curve.g2_zero(delay="auto"), expected, 0.01)
    assert_allclose(ps.Measurement("g2", raw.axis, raw.values / 37).g2_zero(12), expected, 0.4)


def test_the_histogram_of_a_record_agrees_with_the_record():
    random = np.random.default_rng(8)
    tags = split(random, np.r_[single_photons(random), laser(random, chance=0.02)], 25 * ns, period=PERIOD)
    curve = tags.g2(np.linspace(-100 * ns, 100 * ns, 1601))
    assert_allclose(
        curve.g2_zero(delay="auto", window=4 * ns), tags.g2_zero(delay="auto", window=4 * ns), 0.03
    )


DELAYS = np.linspace(-200 * ns, 200 * ns, 2001)
STEADY = ps.Measurement(
    "g2", DELAYS, counts=np.random.default_rng(9).poisson(99 - 90 * np.exp(-abs(DELAYS) / 1e-8))
)
PULSED = ps.Measurement("g2", DELAYS, counts=STEADY.counts, period=PERIOD)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (STEADY.g2_zero, "shows no comb"),
        (lambda: PULSED.g2_zero(window=1), "window must be at most the period"),
        (lambda: PULSED.g2_zero(delay="find"), 'be a time or "auto"'),
        (lambda: PULSED.g2_zero(delay=1e-6), "must hold the whole window"),
        (ps.Measurement("trace", DELAYS, DELAYS).peak_areas, "needs a g2"),
        (
            ps.TimeTags(np.random.default_rng(9).integers(0, 10**7, 9999), tick=1e-9).g2_zero,
            "needs the period",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
