"""Jitter, afterpulses, gates and local oscillators in the likelihood, against plain calculations."""

import numpy as np
import pytest
from inference import jitter_study
from plain_records import Atom, counter, liouvillian
from scipy import stats

import photonstats as ps
from photonstats._runtime.withholding import withholding
from photonstats.inference.record.likelihood import Likelihood

ATOM = ps.models.two_level(gamma=1)
TICK, PERIOD = 1e-10, 4.0
SKEWED = ([-0.1, 0.0, 0.15, 0.6], [0, 5, 2, 0])


def tags_at(times, channels, duration, **options):
    return ps.TimeTags(
        np.rint(np.divide(times, TICK)).astype(int), channels, tick=TICK, duration=duration, **options
    )


def constant(detectors, rabi=0.0, pump=0.0):
    jumps = [counter(each, rabi) for each in detectors]
    return ps.Laser(rabi, pump=pump), Atom([(1.0, liouvillian(rabi, pump), jumps)])


def pulsed(detectors, rabi=0.0, pump=0.0, length=0.05):
    """A square pulse from the time 1 of each period."""
    dark = liouvillian(), [counter(each) for each in detectors]
    lit = liouvillian(rabi, pump), [counter(each, rabi) for each in detectors]
    laser = ps.Laser(rabi, pump=pump, envelope=ps.pulses.train(ps.pulses.square(length, start=1), PERIOD))
    return laser, Atom([(1.0, *dark), (length, *lit), (PERIOD - 1 - length, *dark)])


DRIVES = {
    "driven": lambda detectors: constant(detectors, rabi=3),
    "pumped": lambda detectors: constant(detectors, pump=4),
    "pi pulses": lambda detectors: pulsed(detectors, rabi=60),
    "pump pulses": lambda detectors: pulsed(detectors, pump=30),
}


def pair_of(first, second):
    return [
        ps.Detector(efficiency=0.3, background=0.01, **first),
        ps.Detector(efficiency=0.45, background=0.002, **second),
    ]


@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize(
    ("jitters", "tolerance"),
    [((0.1, 0.15), 2e-6), ((0.1, 0), 2e-6), ((SKEWED, 0.05), 2e-5)],
    ids=["two Gaussians", "one is sharp", "measured"],
)
def test_lone_counts_and_close_pairs_with_jitter(drive, jitters, tolerance):
    detectors = pair_of({"jitter": jitters[0], "delay": 0.37}, {"jitter": jitters[1], "delay": -0.05})
    times, channels = [5.4, 9.2, 13.5, 13.1, 17.3, 17.6, 21.9, 24.99], [0, 1, 0, 1, 0, 0, 1, 0]
    tags, (laser, atom) = tags_at(times, channels, 30.0, period=PERIOD), DRIVES[drive](detectors)
    expected = atom.log_likelihood(tags, detectors, order=10)
    assert ps.log_likelihood(ATOM, laser, tags, detectors) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("measured", [False, True])
def test_the_study_of_random_experiments(measured):
    error, warned = jitter_study.error_per_count(1, measured)
    assert error < 2e-6
    assert not warned


def test_three_counts_within_the_jitter():
    detectors = pair_of({"jitter": 0.3}, {"jitter": 0.3})
    tags, (laser, atom) = tags_at([5.0, 5.0, 5.0], [0, 1, 0], 9.0), constant(detectors, pump=4)
    expected = atom.log_likelihood(tags, detectors, order=12)
    assert ps.log_likelihood(ATOM, laser, tags, detectors) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("drive", ["driven", "pi pulses"])
def test_many_lone_counts_take_their_maps_from_a_table(drive):
    detectors = pair_of({"jitter": 0.1}, {"jitter": 0.12, "delay": 0.01})
    random = np.random.default_rng(0)
    times = PERIOD * np.arange(1, 241) + random.uniform(0.95, 1.0, 240) + 1.2 * (np.arange(240) % 8 > 5)
    tags, (laser, atom) = tags_at(times, np.arange(240) % 2, 970.0, period=PERIOD), DRIVES[drive](detectors)
    expected = atom.log_likelihood(tags, detectors, order=12)
    assert ps.log_likelihood(ATOM, laser, tags, detectors) == pytest.approx(expected, abs=240 * 1e-7)


@pytest.mark.parametrize("lifetime", [5e-12, 1e-15])
def test_a_lifetime_far_shorter_than_the_jitter_behind_coarse_ticks(lifetime):
    """Each weak pulse gives at most one count, which falls into a tick with the chance of that whole tick."""
    jitter, tick, chance = 1e-10, 64e-12, 1e-9
    laser = ps.Laser(pump=1e9, envelope=ps.pulses.train(ps.pulses.square(chance / 1e9), 200 * tick))
    phases = np.random.default_rng(1).integers(26, 37, 500)
    tags = ps.TimeTags(200 * np.arange(500) + phases, tick=tick, period=200 * tick)
    arrival = stats.exponnorm(lifetime / jitter, 2e-9, jitter)
    expected = np.log(chance * (arrival.cdf((phases + 1) * tick) - arrival.cdf(phases * tick)) / tick).sum()
    found = ps.log_likelihood(
        ps.models.two_level(gamma=1 / lifetime), laser, tags, ps.Detector(jitter=jitter, delay=2e-9)
    )
    assert found == pytest.approx(expected, abs=500 * 2e-6)


def test_jitter_under_smooth_pulses():
    """A weak Gaussian pump adds its own variance, half that of its envelope, to the jitter's."""
    sigma, jitter, chance = 0.1, 0.07, 1e-9
    laser = ps.Laser(
        pump=chance / (sigma * np.pi**0.5), envelope=ps.pulses.train(ps.pulses.gaussian(sigma, 2), 20)
    )
    times = np.random.default_rng(1).uniform(1.7, 3, 30)
    tags, spread = (
        tags_at(times + 20 * np.arange(30), None, 600.0, period=20.0),
        np.hypot(jitter, sigma / 2**0.5),
    )
    expected = np.log(chance * stats.exponnorm(1 / spread, 2, spread).pdf(times)).sum()
    assert ps.log_likelihood(ATOM, laser, tags, ps.Detector(jitter=jitter)) == pytest.approx(
        expected, abs=3e-5
    )


def test_jitter_leaves_poisson_light_as_it_is_however_crowded():
    tags = tags_at(np.sort(np.random.default_rng(2).uniform(5, 45, 20)), None, 50.0)
    found = ps.log_likelihood(ATOM, ps.Laser(0), tags, ps.Detector(background=0.5, jitter=0.5))
    assert found == pytest.approx(20 * np.log(0.5) - 25, abs=1e-6)


def test_counts_that_are_too_crowded_for_their_jitter_give_a_warning():
    tags = tags_at(np.linspace(5, 5.5, 10), None, 10.0)
    with pytest.warns(UserWarning, match="long against .* the time between counts"):
        found = ps.log_likelihood(ATOM, ps.Laser(0), tags, ps.Detector(background=0.5, jitter=0.5))
    assert found == pytest.approx(10 * np.log(0.5) - 5, abs=1e-5)


TRAPPED = pair_of(
    {"dead_time": 0.8, "afterpulsing": [(0.1, 0.5), (0.05, 6.0)], "delay": 0.123},
    {"afterpulsing": [(0.2, 1.5)]},
)


def scattered(seed, **options):
    """Arbitrary counts in two channels, each at least 1 after the last of its own."""
    times = (1 + np.random.default_rng(seed).exponential(2, (2, 12))).cumsum(axis=1)
    return tags_at(times.ravel(), np.arange(2).repeat(12), times.max() + 0.9, **options)


@pytest.mark.parametrize("drive", ["driven", "pi pulses"])
def test_afterpulses_are_states_beside_the_emitter(drive):
    tags, (laser, atom) = scattered(3, period=PERIOD), DRIVES[drive](TRAPPED)
    expected = atom.sharp_log_likelihood(tags, TRAPPED)
    assert ps.log_likelihood(ATOM, laser, tags, TRAPPED) == pytest.approx(expected, rel=1e-10)


def test_jitter_blurs_the_end_of_the_dead_time_and_the_afterpulses():
    """The wait between dark counts is exponential with either of two rates, plus two timing errors."""
    rate, dead_time, jitter, chance, lifetime = 1e-4, 2.0, 0.1, 0.3, 0.4
    detector = ps.Detector(
        background=rate, dead_time=dead_time, jitter=jitter, afterpulsing=[(chance, lifetime)]
    )
    for wait in 1.6, 2.0, 2.3, 3.0, 4.5, 9.0:
        spread = np.sqrt(2) * jitter
        densities = [
            stats.exponnorm(1 / (each * spread), dead_time, spread).pdf(wait)
            for each in (rate, rate + 1 / lifetime)
        ]
        rest = np.log(rate * (1 - chance)) - rate * (100 - wait - dead_time)
        with withholding() as doubts:
            found = ps.log_likelihood(ATOM, ps.Laser(0), tags_at([5, 5 + wait], None, 100.0), detector)
        assert found == pytest.approx(np.log(np.dot([1 - chance, chance], densities)) + rest, abs=1e-3)
        assert any("end of a dead time" in doubt for doubt in doubts) == (wait == dead_time)


def test_a_small_jitter_changes_little_behind_dead_times_and_traps():
    blurred = [ps.Detector(**vars(each) | {"jitter": 1e-4}) for each in TRAPPED]
    tags, (laser, atom) = scattered(3), constant(TRAPPED, rabi=3)
    expected = atom.sharp_log_likelihood(tags, TRAPPED)
    assert ps.log_likelihood(ATOM, laser, tags, blurred) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("drive", ["driven", "pi pulses"])
@pytest.mark.parametrize("second", [(5.6, 1), (6.4, 0), (9.5, 0)], ids=["other", "afterpulse", "later"])
def test_jitter_dead_time_and_afterpulses_together(drive, second):
    """The exact value integrates that without jitter over both true times, which moves the dead times too."""
    timing = {"efficiency": 0.05, "background": 0.01, "dead_time": 0.8, "afterpulsing": [(0.02, 1.5)]}
    detectors, jitter = [ps.Detector(**timing)] * 2, 0.03
    (laser, atom), seen, channels = DRIVES[drive](detectors), np.array([5.3, second[0]]), [0, second[1]]
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    values = [
        [
            atom.sharp_log_likelihood(tags_at(seen + jitter * np.array([a, b]), channels, 12.0), detectors)
            for a in nodes
        ]
        for b in nodes
    ]
    expected = np.log(weights @ np.exp(values) @ weights / (2 * np.pi))
    found = ps.log_likelihood(
        ATOM, laser, tags_at(seen, channels, 12.0), [ps.Detector(jitter=jitter, **timing)] * 2
    )
    # The likelihood neglects that the emitter's rate, which changes within a lifetime, shifts the true times.
    assert found == pytest.approx(expected, abs=jitter**2)


@pytest.mark.parametrize(("dead_time", "doubted"), [(2 * PERIOD, True), (1.75 * PERIOD, False)])
def test_a_dead_time_that_ends_within_a_later_pulse_is_doubted(dead_time, doubted):
    detector, laser = ps.Detector(efficiency=0.3, dead_time=dead_time, jitter=0.04), pulsed([], rabi=60)[0]
    fast = ps.models.two_level(gamma=5)
    tags = ps.simulate(fast, laser, 8e5, detector, seed=1)
    with withholding() as doubts:
        ps.log_likelihood(fast, laser, tags, detector)
    assert any("whole number of periods" in doubt for doubt in doubts) == doubted


@pytest.mark.parametrize("free", ["jitter", "delay"])
def test_each_block_is_smooth_in_the_jitter_and_the_delay(free):
    """A fit takes its errors from the slopes of the blocks, so one jump among them would spoil it."""
    laser, _ = pulsed([], rabi=60)
    real = {"efficiency": 0.3, "background": 0.01, "dead_time": 1.5, "jitter": 0.1, "delay": 0.3}
    tags = ps.simulate(ATOM, laser, 8000, [ps.Detector(**real)] * 2, seed=4)
    blocks = [
        Likelihood.of(
            ATOM, laser, tags, dict.fromkeys([0, 1], ps.Detector(**real | {free: real[free] + step}))
        ).blocks()
        for step in 1e-4 * np.arange(5)
    ]
    assert abs(np.diff(blocks, axis=0)).max() > 1e-3
    assert abs(np.diff(blocks, 3, axis=0)).max() < 2e-5


def test_gates_under_a_train():
    detectors = pair_of({"gate": (1.5, 3.5), "delay": 0.2, "dead_time": 0.8}, {"gate": (-1, 1.02)})
    every = scattered(5, period=PERIOD)
    phases = every.ticks * TICK % PERIOD
    kept = np.where(every.channels == 0, abs(phases - 2.5) < 1, abs(phases - 2.01) > 0.99)
    tags = ps.TimeTags(
        every.ticks[kept], every.channels[kept], tick=TICK, duration=every.duration, period=PERIOD
    )
    laser, atom = pulsed(detectors, rabi=60)

    def looking(k, time):
        return abs(time % PERIOD - 2.3) < 1 if k == 0 else abs(time % PERIOD - 2.01) > 0.99

    breaks = np.add.outer(PERIOD * np.arange(20), [1.3, 3.3, 1.02, 3]).ravel()
    expected = atom.sharp_log_likelihood(tags, detectors, looking, breaks)
    assert ps.log_likelihood(ATOM, laser, tags, detectors) == pytest.approx(expected, rel=1e-10)
    assert ps.log_likelihood(ATOM, laser, every, detectors) == -np.inf


def test_a_gated_record_brings_its_own_gate():
    laser, tags = pulsed([], rabi=60)[0], scattered(5, period=PERIOD).gate(1.5, 3.5)
    plain = ps.TimeTags(tags.ticks, tags.channels, tick=TICK, duration=tags.duration, period=PERIOD)
    expected = ps.log_likelihood(ATOM, laser, plain, pair_of({"gate": (1.5, 3.5)}, {"gate": (2, 3.5)}))
    assert ps.log_likelihood(ATOM, laser, tags, pair_of({}, {"gate": (2, 4)})) == pytest.approx(expected)
    with pytest.raises(ValueError, match="one pulse for each sync of a gated record"):
        ps.log_likelihood(ATOM, ps.Laser(1), tags, pair_of({}, {}))


@pytest.mark.parametrize("gate", [(1.2, 3), (0.95, 1.1), (-1, 0.9)])
def test_a_gate_acts_after_the_jitter(gate):
    """A weak pulse gives no count with the chance that it gives none whose recorded time is in the gate."""
    lifetime, jitter, chance = 0.2, 0.1, 1e-6
    laser = ps.Laser(pump=1e3, envelope=ps.pulses.train(ps.pulses.square(chance / 1e3, start=0.7), PERIOD))
    empty = ps.TimeTags([], tick=1e-3, duration=1e6 * PERIOD, period=PERIOD)
    detector = ps.Detector(gate=gate, jitter=jitter, delay=0.3)
    arrival = stats.exponnorm(lifetime / jitter, 1, jitter)
    expected = -sum(np.diff(arrival.cdf(np.add(gate, copy * PERIOD)))[0] for copy in (0, 1))
    found = ps.log_likelihood(ps.models.two_level(gamma=1 / lifetime), laser, empty, detector)
    assert found == pytest.approx(expected, abs=3e-5)


def test_a_gated_record_can_be_fitted():
    """The gate opens within the jitter of the pulse, and hides most photons. `simulate` did not make them."""
    random, period = np.random.default_rng(10), 12.5e-9
    times = period * np.flatnonzero(random.random(3 * 10**5) < 0.02)
    times += random.normal(2e-9, 1e-10, len(times)) + random.exponential(3e-10, len(times))
    tags = ps.TimeTags((times * 1e12).astype(int), tick=1e-12, duration=3e5 * period, period=period)
    laser = ps.Laser(np.pi * 1e15, envelope=ps.pulses.train(ps.pulses.square(1e-15), period))

    def setup(lifetime, efficiency):
        detector = ps.Detector(efficiency=efficiency, jitter=1e-10, delay=2e-9)
        return ps.models.two_level(gamma=1 / lifetime), laser, detector

    best = ps.fit(setup, tags.gate(2.2e-9, 9e-9), {"lifetime": 3.5e-10, "efficiency": 0.025})
    for name, truth in ("lifetime", 3e-10), ("efficiency", 0.02):
        assert abs(best.values[name] - truth) < 3.5 * best.errors[name] < 0.1 * truth
    assert best.p_value > 1e-3


def test_a_gate_that_opens_once_and_a_selection():
    detectors = pair_of({"gate": (0, 100), "delay": 0.2}, {"gate": (0.5, 30.5), "dead_time": 0.5})
    kept = np.array([[0, 10], [15, 30]])
    tags, (laser, atom) = scattered(6).select(kept), constant(detectors, rabi=3)
    whole = ps.TimeTags(tags.ticks, tags.channels, tick=TICK, duration=scattered(6).duration)

    def looking(k, time):
        time += detectors[k].delay
        return any(start < time < stop for start, stop in kept) and (k == 0 or time > 0.5)

    expected = atom.sharp_log_likelihood(whole, detectors, looking, [0.5, 9.8, 10, 14.8, 15, 29.8, 30])
    assert ps.log_likelihood(ATOM, laser, tags, detectors) == pytest.approx(expected, rel=1e-10)


def test_a_gate_with_afterpulses_is_refused():
    detector = ps.Detector(gate=(0, 1), afterpulsing=[(0.1, 1)])
    with pytest.raises(ValueError, match="afterpulsing must be empty behind a gate"):
        ps.simulate(ATOM, ps.Laser(1), 10, detector)


@pytest.mark.parametrize("jitter", [0, 0.1])
@pytest.mark.parametrize("drive", [constant, lambda *given, rabi: pulsed(*given, rabi=rabi, length=2.0)])
def test_a_local_oscillator(drive, jitter):
    detectors = pair_of({"local_oscillator": -0.5j, "jitter": jitter}, {"local_oscillator": 0.1 + 0.2j})
    tags = tags_at([2.2, 5.1, 5.3, 10.9, 13.5, 18.0], [0, 0, 1, 0, 1, 1], 20.0, period=PERIOD)
    laser, atom = drive(detectors, rabi=1.5)
    expected = atom.log_likelihood(tags, detectors, order=10)
    assert ps.log_likelihood(ATOM, laser, tags, detectors) == pytest.approx(
        expected, abs=2e-6 if jitter else 1e-9
    )


@pytest.mark.parametrize("jitter", [0, 0.1])
@pytest.mark.parametrize("drive", ["driven", "pi pulses"])
def test_the_residuals_of_the_right_model_are_uniform(drive, jitter):
    detectors = [ps.Detector(**vars(each) | {"jitter": jitter}) for each in TRAPPED]
    laser, seen = DRIVES[drive](detectors)[0], []
    tags = ps.simulate(ATOM, laser, 2e4, detectors, seed=7)
    Likelihood.of(ATOM, laser, tags, dict(enumerate(detectors))).blocks(seen.append)
    survivals, shares, fired = (
        np.concatenate([getattr(each, name) for each in seen])
        for name in ("survivals", "shares", "detectors")
    )
    judged = ~np.isnan(survivals)
    assert judged.all() if not jitter else judged.sum() > 1000
    assert stats.kstest(survivals[judged], "uniform").pvalue > 1e-3
    first = shares[judged, 0]
    for weights in np.ones(len(first)), first - first.mean():
        assert abs(weights @ ((fired[judged] == 0) - first)) < 4 * np.sqrt(weights**2 @ (first * (1 - first)))


@pytest.mark.parametrize("gate", [None, (1.0, 2.5)])
def test_the_shortest_waits_after_sharp_pulses_are_uniform_too(gate):
    """The verdict of a fit looks closely at the waits whose survivals are nearly 1."""
    fast, laser, seen = ps.models.two_level(gamma=100), pulsed([], rabi=3e3, length=1e-3)[0], []
    detectors = [ps.Detector(efficiency=0.1, jitter=jitter, gate=gate) for jitter in (0.02, 0.1)]
    tags = ps.simulate(fast, laser, 4e5, detectors, seed=11)
    Likelihood.of(fast, laser, tags, dict(enumerate(detectors))).blocks(seen.append)
    survivals = np.concatenate([each.survivals for each in seen])
    edges = np.append(0, np.geomspace(2e-3, 1, 25))
    counts = np.histogram(1 - survivals[~np.isnan(survivals)], edges)[0]
    assert counts.sum() > 0.9 * len(tags)
    assert stats.chisquare(counts, counts.sum() * np.diff(edges)).pvalue > 1e-3


def test_a_dead_time_that_the_channels_share_gives_a_warning():
    random = np.random.default_rng(8)
    ticks = np.cumsum(80 + random.exponential(1000, 50_000)).astype(int)
    tags = ps.TimeTags(ticks, random.integers(0, 2, len(ticks)), tick=1e-9)
    with pytest.warns(ps.ValidityWarning, match="share a dead time of about [78]"):
        ps.log_likelihood(ATOM, ps.Laser(0), tags, [ps.Detector(efficiency=0, background=5e5)] * 2)


def test_a_beat_is_a_train_of_its_own_envelope():
    """Two tones that differ by a whole turn in each period are one laser whose envelope is their sum."""
    detectors, tags = pair_of({"dead_time": 0.8}, {"delay": 0.1}), scattered(9)
    offset, times = 2 * np.pi / PERIOD, (np.arange(400) + 0.5) * PERIOD / 400
    jumps = list(map(counter, detectors))
    staircase = Atom([(PERIOD / 400, liouvillian(1 + 2 * np.exp(-1j * offset * t)), jumps) for t in times])
    found = ps.log_likelihood(ATOM, [ps.Laser(1), ps.Laser(2, offset)], tags, detectors)
    # A staircase is right to the second order in its steps.
    assert found == pytest.approx(staircase.sharp_log_likelihood(tags, detectors), abs=2e-3)
