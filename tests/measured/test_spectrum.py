"""The noise spectrum of a record, against a plain sum and against closed forms."""

import numpy as np
import pytest
from measured.light import blinking, tags_of
from numpy.testing import assert_allclose

from photonstats.measured import _spectrum


def test_against_the_plain_sum():
    times = np.random.default_rng(0).integers(0, 10**12, 500) * 1e-12
    frequencies = 2 * np.pi * np.arange(1, 301)
    plain = abs(np.exp(-1j * np.outer(frequencies, times)).sum(axis=1)) ** 2
    found = tags_of(times, duration=1).noise_spectrum(frequencies[1::3])
    assert_allclose(found.values, plain.reshape(-1, 3).mean(axis=1), 1e-3)


def test_a_modulation_is_a_line_of_known_area():
    random, depth = np.random.default_rng(1), 0.3
    times = random.uniform(0, 4, 200_000)
    tags = tags_of(
        times[random.random(len(times)) < (1 + depth * np.sin(2 * np.pi * 124 * times)) / 2], duration=4
    )
    found, rate = tags.noise_spectrum(2 * np.pi * np.arange(4, 500, 5)), len(tags) / 4
    line = found.values.argmax()
    assert found.axis[line] == pytest.approx(2 * np.pi * 124)
    assert (found.values[line] - rate) * 5 == pytest.approx((rate * depth / 2) ** 2, rel=0.12)


@pytest.mark.parametrize("bin_cost", [0, 50], ids=["periodogram", "pairs"])
def test_blinking_and_antibunching_are_lorentzian(monkeypatch, in_chunks, bin_cost):
    monkeypatch.setattr(_spectrum, "_BIN_COST", bin_cost)
    monkeypatch.setattr(_spectrum, "_SEGMENT_BINS", 2**11)
    in_chunks(3000)
    random, frequencies, pulls = np.random.default_rng(2), np.geomspace(1e3, 2e5, 12), []
    for _ in range(5):
        # Both have g2 = 1 + height exp(-decay |t|).
        on_and_off = blinking(random, np.sort(random.uniform(0, 2, 40_000)), 1e-4)
        two_steps = np.cumsum(random.gamma(2, 5e-5, 20_000))
        for times, height, decay in (on_and_off, 1, 1e4), (two_steps, -1, 4e4):
            found = tags_of(times).noise_spectrum(frequencies)
            expected = 1e4 + 1e8 * height * 2 * np.diff(np.arctan(found.edges / decay)) / np.diff(found.edges)
            pulls.append((found.values - expected) / found.errors)
    assert abs(np.mean(pulls, axis=0)).max() < 4 / np.sqrt(len(pulls))
    assert 0.7 < np.std(pulls) < 1.35


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        ([9, 5], "must rise"),
        ([-9, 5], "must rise"),
        ([1e3, 1e13], "at most"),
        ([100, 101, 102], "from each other"),
    ],
)
def test_bad_frequencies_are_refused(frequencies, message):
    with pytest.raises(ValueError, match=message):
        tags_of(np.array([0.1, 1.0])).noise_spectrum(frequencies)
