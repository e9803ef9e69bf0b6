"""Parts of records and curves: selected intervals, cuts and padding."""

import numpy as np
import pytest
from measured.light import PERIOD, ns, split
from numpy.testing import assert_allclose, assert_array_equal

import photonstats as ps

END = 3000
INTERVALS = [(2500, 9000), (100, 400), (350, 700), (700, 720), (1000, 1003), (1500, 1500), (1800, 2300)]
JOINED = [(100, 720), (1000, 1003), (1800, 2300), (2500, END)]


@pytest.mark.filterwarnings("ignore:The intensity drifts")
@pytest.mark.parametrize("chunk", [7, 1000])
def test_estimators_against_brute_force(in_chunks, chunk):
    in_chunks(chunk)
    random = np.random.default_rng(0)
    ticks, channels = np.sort(random.integers(0, END, 300)), random.integers(0, 2, 300)
    tags = ps.TimeTags(ticks, channels, tick=1, duration=END).select(INTERVALS)
    seen = np.any([(np.arange(END) >= start) & (np.arange(END) < stop) for start, stop in JOINED], axis=0)
    assert_array_equal(tags.ticks, ticks[seen[ticks]])
    assert tags.duration == seen.sum()
    assert_array_equal(tags.cut(500, 2000).ticks, ticks[seen[ticks] & (ticks >= 500) & (ticks < 2000)] - 500)
    assert tags.cut(500, 2000).duration == tags.select([(500, 2000)]).duration == seen[500:2000].sum()
    trace = tags.trace(150)
    assert_array_equal(trace.exposure, seen.reshape(-1, 150).sum(axis=1))
    assert np.isnan(trace.values[5])
    for window in 2, 37, 240:
        counts = np.concatenate(
            [np.diff(np.searchsorted(ticks, np.arange(a, b + 1, window))) for a, b in JOINED]
        )
        assert_array_equal(tags.distribution(window).counts, np.bincount(counts))
        assert tags.mandel_q(window).values[0] == pytest.approx(counts.var(ddof=1) / counts.mean() - 1)
    waits = np.concatenate([np.diff(ticks[(ticks >= a) & (ticks < b)]) for a, b in JOINED])
    assert_array_equal(tags.waiting_time([0, 5, 2000]).counts, np.histogram(waits, [0, 5, 2000])[0])


def test_steady_light_keeps_its_rate_and_stays_poissonian():
    """The intervals are as short as the delays, so that their own pattern would show if it could."""
    random = np.random.default_rng(1)
    whole = split(random, random.uniform(0, 0.1, 100_000), period=PERIOD)
    tags = whole.select(np.sort(random.uniform(0, 0.1, 2000)).reshape(-1, 2))
    waits = np.linspace(0, 4e-6, 9)
    for found, expected in [
        (tags.g2(np.r_[-1e-3, -1e-4, 0, np.geomspace(1e-6, 1e-2, 9)]), 1),
        (tags.decay_curve(np.linspace(0, PERIOD, 6)), 1e6),
        (tags.mandel_q([1e-6, 1e-5, 1e-4]), 0),
        (tags.waiting_time(waits), -np.diff(np.exp(-1e6 * waits)) / np.diff(waits)),
        (tags.noise_spectrum(np.geomspace(1e3, 1e9, 13)), 1e6),
    ]:
        assert abs((found.values - expected) / found.errors).max() < 4, found.question
        assert np.median(found.errors) < 0.1 * max(np.max(expected), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tags: tags.select([1, 2, 3]), r"have shape \(n, 2\)"),
        (lambda tags: tags.select([(3, 2)]), "stop after they start"),
        (lambda tags: tags.select([]), "No time is left"),
        (lambda tags: tags.select([(0, 5)]).save("never.h5"), "cannot be saved"),
        (lambda tags: tags.trace(2).cut(20, 30), "enclose a point"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(ps.TimeTags([1, 2, 9], tick=1))


def test_a_cut_curve_keeps_all_its_columns():
    curve = split(np.random.default_rng(2), np.random.default_rng(3).random(999)).g2(np.linspace(0, 0.01, 11))
    part = curve.cut(0.002, 0.005)
    for name in "axis", "values", "errors", "counts", "exposure", "replicates":
        assert_array_equal(getattr(part, name), getattr(curve, name)[..., 2:5])
    assert_allclose(part.edges, [0.002, 0.003, 0.004, 0.005])


TIMES = np.arange(1000) * 0.05 * ns
DECAY = np.exp(-abs(TIMES - 10 * ns) / np.where(10 * ns > TIMES, 0.02 * ns, 3 * ns))


@pytest.mark.parametrize(
    ("question", "means", "measured"),
    [
        ("decay_curve", (1e4 * DECAY + 50) * (30.01 * ns > TIMES), (0, 600)),
        ("decay_curve", (1e4 * DECAY + 2) * (abs(TIMES - 25 * ns) < 20.01 * ns), (101, 900)),
        ("decay_curve", 1e4 * DECAY, (0, 1000)),
        ("decay_curve", 1e4 * DECAY * (10 * ns <= TIMES), (0, 1000)),
        ("decay_curve", 0 * DECAY + 0.05, (0, 1000)),
        ("waiting_time", 1e4 * DECAY ** (1 / 5) * (10 * ns <= TIMES), (0, 1000)),
        ("g2", 500.0 * (np.arange(1000) % 90 // 10 == 5), (0, 1000)),
    ],
    ids=["past the period", "both ends", "fades", "sharp rise", "sparse", "dead time", "between peaks"],
)
def test_padding(question, means, measured):
    random = np.random.default_rng(4)
    for _ in range(20):
        kept = np.flatnonzero(~ps.Measurement(question, TIMES, counts=random.poisson(means)).padding)
        assert_allclose([kept[0], kept[-1] + 1], measured, atol=4 * (measured[0] > 0))


def test_padding_of_a_faded_or_a_normalised_curve():
    counts = np.random.default_rng(5).poisson(100 * DECAY)
    faded = ps.Measurement("decay_curve", TIMES, counts=counts, period=45.01 * ns)
    normalised = ps.Measurement("decay_curve", TIMES, (counts + 9) * (np.arange(1000) <= 900) / 137)
    for curve in faded, normalised:
        assert_array_equal(curve.padding, np.arange(1000) >= 900)


def test_decay_curves_are_drawn_on_a_logarithmic_scale():
    ax = ps.Measurement("decay_curve", [1, 2, 3], counts=[900, 10, 0]).plot()
    ps.Measurement("decay_curve", [1, 2, 3], counts=[5, 4, 1]).plot(ax)
    assert ax.get_yscale() == "log"
    assert ax.get_ylim() == (0.5, 1800)
