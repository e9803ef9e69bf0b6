"""Each estimator against brute force on small records, whatever the chunks."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import photonstats as ps
from photonstats.measured import _pairs, _record

pytestmark = pytest.mark.filterwarnings("ignore:The intensity drifts")

END, PERIOD = 4000, 37.3
EDGES = {
    "linear": np.arange(-60, 61, 4),
    "logarithmic": np.unique(np.geomspace(1, 3900, 25).astype(int)),
    "negative": [-3500, -900, -899, -20],
    "both": [-3999, -700, -30, -2, -1, 0, 1, 2, 3, 9, 500, 2500],
}


def record(seed, size=120, offset=0):
    """Bursts, and photons that share a tick."""
    random = np.random.default_rng(seed)
    ticks = np.sort(np.r_[random.integers(0, END, size), 1500 + random.integers(0, 25, size // 3)]) + offset
    channels = random.choice([0, 1, 5], len(ticks))
    return ticks, channels, ps.TimeTags(ticks, channels, tick=1, duration=END + offset, period=PERIOD)


def histogram(values, edges):
    return np.histogram(values, np.asarray(edges) - 0.5)[0]


def delays(ticks, channels, a, b):
    pairs = np.outer(channels == a, channels == b) & ~np.eye(len(ticks), dtype=bool)
    return (ticks - ticks[:, None])[pairs]


def syncs(period=PERIOD):
    return np.array([int(n * Fraction(period) + Fraction(1, 2)) for n in range(END)])


def after_sync(ticks):
    return ticks - syncs()[np.searchsorted(syncs(), ticks, "right") - 1]


@pytest.fixture(params=[1, 7, 1000], ids="chunks_of_{}".format)
def _chunks(request, in_chunks):
    in_chunks(request.param)


@pytest.mark.usefixtures("_chunks")
@pytest.mark.parametrize("edges", EDGES.values(), ids=EDGES)
@pytest.mark.parametrize("pair", [(1, 0), (5, 5)])
def test_g2_and_its_normalisation(edges, pair):
    ticks, channels, tags = record(1, 60)
    found = tags.g2(edges, pair)
    assert_array_equal(found.counts, histogram(delays(ticks, channels, *pair), edges))
    first, second = (ticks[channels == channel][:, None] for channel in pair)
    for low, high, exposure in zip(edges, edges[1:], found.exposure, strict=False):
        d = np.arange(low, high)
        inside = [((times >= 0) & (times < END)).sum() for times in (first + d, second - d)]
        expected = np.prod(inside) / (END - abs(d)).sum() * (1 - (pair[0] == pair[1]) / len(first))
        assert exposure == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert_allclose(found.values * found.exposure, np.where(found.exposure, found.counts, np.nan))


@pytest.mark.parametrize("cost", [0, 1.5, 1e9], ids=["listed", "mixed", "ranked"])
@pytest.mark.parametrize("offset", [0, 2**60])
def test_both_ways_of_counting_pairs_are_exact(monkeypatch, cost, offset):
    monkeypatch.setattr(_pairs, "_PAIR_COST", cost)
    for seed, edges in enumerate(EDGES.values()):
        ticks, channels, _ = record(seed, 400)
        found = ps.TimeTags(ticks + offset, channels, tick=1).g2(edges, (0, 1))
        assert_array_equal(found.counts, histogram(delays(ticks, channels, 0, 1), edges))


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999], ids=["faint", "even", "bright"])
def test_threads_count_the_same_pairs(share):
    random = np.random.default_rng(2)
    ticks, channels = np.sort(random.integers(0, 10**11, 100_000)), 1 * (random.random(100_000) > share)
    edges = np.geomspace(1e5, 1e10, 60).round()
    below = [np.searchsorted(ticks[channels == 1], ticks[channels == 0] + int(edge)).sum() for edge in edges]
    assert_array_equal(ps.TimeTags(ticks, channels, tick=1).g2(edges).counts, np.diff(below))


@pytest.mark.parametrize("pair", [(1, 0), (5, 5)])
@pytest.mark.parametrize("edges", [EDGES["linear"], [3, 40, 90], [-90, -40, -3]])
def test_stretches_add_up_to_the_whole(monkeypatch, edges, pair):
    ticks, channels, tags = record(4, 600)
    whole = tags.g2(edges, pair)
    monkeypatch.setattr(_pairs, "_BATCH", 16)
    monkeypatch.setenv("PHOTONSTATS_NUM_THREADS", "5")
    found = tags.g2(edges, pair)
    assert_array_equal(found.counts, histogram(delays(ticks, channels, *pair), edges))
    assert_allclose(found.replicates, whole.replicates, rtol=1e-9, atol=1e-9)


def test_a_second_thread_keeps_the_same_photons(monkeypatch):
    monkeypatch.setenv("PHOTONSTATS_NUM_THREADS", "2")
    monkeypatch.setattr(_record, "_WORTH_A_THREAD", 0)
    monkeypatch.setattr(_record, "CHUNK", 7)
    ticks, channels, tags = record(5)
    assert_array_equal(tags.cut(channels=5).ticks, ticks[channels == 5])


@pytest.mark.usefixtures("_chunks")
def test_the_other_estimators():
    ticks, channels, tags = record(3)
    chosen, ticks = (0, 5), ticks[channels != 1]
    assert_array_equal(
        tags.waiting_time([0, 1, 9, 200], chosen).counts, histogram(np.diff(ticks), [0, 1, 9, 200])
    )
    decay = tags.decay_curve([0, 1, 20, 38], chosen)
    assert_array_equal(decay.counts, histogram(after_sync(ticks), [0, 1, 20, 38]))
    assert_allclose(decay.values, decay.counts / (END / PERIOD * np.array([1, 19, 17.3])))
    windows, q = [1, 13, 170, 999], []
    for window in windows:
        counts = histogram(ticks, np.arange(0, END + 1, window))
        assert_allclose(tags.trace(window, chosen).values, counts / window)
        assert_allclose(tags.distribution(window, chosen).values, np.bincount(counts) / len(counts))
        q.append(counts.var(ddof=1) / counts.mean() - 1)
    assert_allclose(tags.mandel_q(windows, chosen).values, q, atol=1e-13)


@pytest.mark.usefixtures("_chunks")
def test_cuts_and_gates():
    ticks, channels, tags = record(4)
    plain = ps.TimeTags(ticks, channels, tick=1, duration=END).cut(1510, 3000, channels=[0, 5])
    kept = (ticks >= 1510) & (ticks < 3000) & (channels != 1)
    assert_array_equal([plain.ticks, plain.channels], [ticks[kept] - 1510, channels[kept]])
    assert plain.duration == 1490
    # The 27th sync is the nearest, and each photon keeps its time after its own.
    pulsed = tags.cut(1000)
    assert_array_equal(after_sync(pulsed.ticks) % 37, after_sync(ticks[ticks >= 1007]) % 37)
    assert abs(pulsed.ticks - (ticks[ticks >= 1007] - 1007)).max() <= 1
    gated = pickle.loads(pickle.dumps(tags.gate(5, 20)))
    assert_array_equal(gated.ticks, ticks[(after_sync(ticks) >= 5) & (after_sync(ticks) < 20)])


def test_the_time_after_the_sync_is_exact_after_days():
    period, numbers = 12_345.678, np.array([3, 10**9 + 7, 2 * 10**13 + 1]).repeat(3)
    starts = np.array([int(int(n) * Fraction(period) + Fraction(1, 2)) for n in numbers])
    tags = ps.TimeTags(starts + np.tile([0, 1, 12_344], 3), tick=1, period=period)
    assert_array_equal(tags.decay_curve([0, 1, 2, 12_344, 12_345]).counts, [3, 3, 0, 3])


@pytest.mark.filterwarnings("ignore:The peak of g2")
def test_peaks_follow_the_delay():
    ticks, channels, tags = record(5, 600)
    edges = np.rint((np.arange(-2, 4) - 0.5) * PERIOD + 100)
    areas = histogram(delays(ticks, channels, 0, 1), edges)
    assert_array_equal(tags.peak_areas(2, (0, 1), delay=100).counts, areas)
    heights = tags.g2(edges, (0, 1)).values
    assert tags.g2_zero(2, (0, 1), delay=100)[0] == pytest.approx(heights[2] / heights[[0, 1, 3, 4]].mean())


def test_arrays_are_copied_sorted_and_read_only():
    ticks = np.array([2**60 + 1, 5, 2**60])
    tags = ps.TimeTags(ticks, [0, 1, -2], tick=1e-12)
    ticks[:] = 0
    assert (tags.ticks.tolist(), tags.channels.tolist()) == ([5, 2**60, 2**60 + 1], [1, -2, 0])
    assert not tags.ticks.flags.writeable


def test_bins_that_could_hold_nothing_are_not_zero():
    tags = ps.TimeTags(np.arange(0, 6400, 64), tick=1, resolution=64)
    with pytest.warns(UserWarning, match="1 of the bins fall between"):
        found = tags.g2([1, 60, 70, 7000, 8000])
    assert np.isnan(found.values).tolist() == [True, False, False, True]


TAGS = ps.TimeTags([1, 2, 30, 40], [0, 1, 2, 2], tick=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ps.TimeTags([0.5], tick=1), "ticks must be integers"),
        (lambda: ps.TimeTags([1e17], tick=1), "ticks must be integers"),
        (lambda: ps.TimeTags([-1], tick=1), "ticks must be between 0"),
        (lambda: ps.TimeTags([1, 2], [0], tick=1), "equally long"),
        (lambda: ps.TimeTags([1], [10**6], tick=1), "channels must be between"),
        (lambda: ps.TimeTags([9], tick=1, duration=5), "duration must reach the last photon"),
        (lambda: ps.TimeTags([9], tick=1, period=0.1), "period must be between one tick"),
        (lambda: ps.TimeTags([], tick=1).g2([0, 1]), "has none"),
        (lambda: TAGS.g2([0, 1e-9]), r"pass channels=\(first, second\)"),
        (lambda: TAGS.g2([0, 1e-9], (0, 7)), r"among those with photons, \[0, 1, 2\]"),
        (lambda: TAGS.g2([1e-9, 0], 0), "edges must rise"),
        (lambda: TAGS.g2([0, 1e30], 0), "give them in seconds"),
        (lambda: TAGS.decay_curve([0, 1e-9]), "needs the period"),
        (lambda: TAGS.mandel_q([1e-9, 1]), "windows must be between 1e-09 s and 1e-08 s"),
        (lambda: TAGS.trace(1e-12), "window must be between"),
        (lambda: TAGS.cut(1), "start must come before stop"),
        (lambda: ps.TimeTags([10**15], tick=1).trace(1), "number of windows must be at most"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_gate_in_nanoseconds_is_noticed():
    tags = ps.TimeTags([1, 5, 11, 27], tick=1e-9, period=1e-8)
    with pytest.warns(UserWarning, match="stops at 5 s, far beyond the period of 1e-08 s"):
        assert len(tags.gate(0, 5)) == 4
