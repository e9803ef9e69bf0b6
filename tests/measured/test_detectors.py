"""What a record shows of its detectors: dead times, shared or not, and afterpulses."""

import pickle

import numpy as np
import pytest
from measured.light import (
    DEAD,
    PERIOD,
    blinded,
    blinking,
    detected,
    laser,
    ns,
    single_photons,
    split,
    tags_of,
)

import photonstats as ps
from photonstats.measured import shared_dead_time

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def steady(random, rate=2e5, size=40_000):
    return np.cumsum(random.exponential(1 / rate, size))


def with_floor(random, times, share=0.5):
    return np.sort(np.r_[times, random.uniform(0, times.max(), int(share * len(times)))])


SHARING = {
    "constant laser": (steady, None),
    "pulsed laser": (lambda random: laser(random, 4_000_000, 0.005), PERIOD),
    "pulses without syncs": (lambda random: laser(random, 4_000_000, 0.01), None),
    "slow pulses over a floor": (lambda random: with_floor(random, laser(random, period=400 * ns)), 400 * ns),
    "slow decay": (lambda random: laser(random, lifetime=30 * ns, period=400 * ns), 400 * ns),
}


@pytest.mark.parametrize(("light", "period"), SHARING.values(), ids=SHARING)
def test_a_shared_dead_time_is_seen_in_the_record_and_in_its_histogram(light, period):
    random = np.random.default_rng(0)
    tags = split(random, blinded(light(random), DEAD), period=period)
    assert shared_dead_time(tags) == pytest.approx(DEAD, rel=0.02)
    with pytest.warns(UserWarning, match="share a dead time of 8"):
        curve = tags.g2(np.arange(-1000, 1001) * ns)
    bare = ps.Measurement("g2", curve.axis + 30 * ns, counts=curve.counts)
    assert shared_dead_time(bare) == pytest.approx(DEAD, rel=0.04)


def test_each_estimator_that_it_spoils_says_so_and_its_curve_remembers(tmp_path):
    random = np.random.default_rng(1)
    tags = split(random, blinded(laser(random, 2_000_000, 0.01), DEAD), period=PERIOD)
    for estimate in (
        lambda: tags.peak_areas(12, delay="auto"),
        lambda: tags.waiting_time([0, 1e-6]),
        lambda: tags.distribution(1e-6),
        lambda: tags.noise_spectrum([1e4, 2e4]),
        lambda: tags.decay_curve([0, PERIOD]),
        lambda: tags.mandel_q([1e-6, 1e-5]),
    ):
        with pytest.warns(UserWarning, match="share a dead time") as caught:
            curve = estimate()
        assert [each.filename for each in caught] == [__file__]
    curve.save(tmp_path / "q.npz")
    for again in ps.load(tmp_path / "q.npz"), pickle.loads(pickle.dumps(curve)), curve.cut(2e-6):
        assert shared_dead_time(again) == pytest.approx(DEAD, rel=0.01)
    with pytest.warns(UserWarning, match="share a dead time"):
        assert tags.g2_zero(12)[0] == 0
    with pytest.warns(UserWarning, match="channel is blind for 87"):
        tags.g2_zero(12, 0)
    assert shared_dead_time(tags.g2([1e-6, 1e-5])) is shared_dead_time(tags.mandel_q(1e-6, 0)) is None


def test_antibunching_is_not_taken_for_a_dead_time():
    """With no dark counts at all, so that the gap is as empty as a dead time's."""
    random = np.random.default_rng(2)
    for _ in range(60):
        size, period = int(10 ** random.uniform(2, 4.3)), random.choice([PERIOD, 200 * ns])
        # With two steps g2 rises linearly, and with three as the square, as under a resonant laser.
        constant = np.cumsum(random.gamma(random.choice([2, 3]), 10 ** random.uniform(-8, -6), size))
        pulsed = single_photons(random, 3 * size, 0.3, period * 10 ** random.uniform(-3, -0.7), period)
        cable = random.choice([0, random.uniform(0, 3) * period])
        for times, known in (constant, None), (pulsed, None), (pulsed, period):
            tags = split(random, times, cable, period=known)
            assert shared_dead_time(tags) is None
        delays = np.subtract.outer(*(tags.ticks[tags.channels == each][:500] for each in (0, 1))) * 1e-12
        counts, edges = np.histogram(delays, random.integers(30, 2000), (-6 * period, 6 * period))
        assert shared_dead_time(ps.Measurement("g2", edges[1:], counts=counts)) is None


@pytest.mark.parametrize("probability", [0, 0.02])
def test_one_detector(probability):
    random = np.random.default_rng(3)
    tags = tags_of(detected(random, steady(random, 5e4, 100_000), probability))
    found, error = tags.afterpulsing()
    assert abs(found - probability) < 4 * error < 0.005
    assert tags.dead_time() == pytest.approx(DEAD, rel=0.02)


def test_bunching_is_not_taken_for_afterpulses():
    random = np.random.default_rng(4)
    parts = [blinking(np.random.default_rng(5), steady(random, 2e5, 100_000), 1e-6) for _ in range(2)]
    parts = [
        detected(random, part[part < 0.49], chance) for part, chance in zip(parts, (0.03, 0), strict=True)
    ]
    tags = tags_of(np.concatenate(parts), np.repeat([0, 1], [*map(len, parts)]))
    for channel, probability in enumerate([0.03, 0]):
        found, error = tags.afterpulsing(channel)
        assert abs(found - probability) < 4 * error < 0.02
    assert shared_dead_time(tags) is None
    assert tags_of(steady(random)).dead_time() is None
    with pytest.raises(ValueError, match="name one channel"):
        tags.dead_time()
