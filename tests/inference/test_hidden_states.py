"""Hidden states against the forward and the backward pass written out, and against the states that were."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import photonstats as ps
from photonstats.inference.record import smoothing

RATES, BRIGHTNESS = np.array([[0, 5, 1], [7, 0, 9], [2, 11, 0]]), np.array([200, 900, 2500])
SWITCH = ps.models.kinetic(rates=RATES, counted=np.diag(BRIGHTNESS))
TRIPLET = ps.models.triplet(gamma=1, crossing=0.2, recovery=0.1)


def switching(duration, seed):
    """A record of `SWITCH`, the times at which it changed its state, and the states."""
    random, states, changes, times = np.random.default_rng(seed), [0], [0.0], []
    while changes[-1] < duration:
        exits = RATES[states[-1]]
        stay = random.exponential(1 / exits.sum())
        times.append(changes[-1] + stay * random.random(random.poisson(BRIGHTNESS[states[-1]] * stay)))
        changes.append(changes[-1] + stay)
        states.append(random.choice(3, p=exits / exits.sum()))
    times = np.concatenate(times)
    return (
        ps.TimeTags((times[times < duration] * 1e9).astype(int), tick=1e-9, duration=duration),
        changes,
        states,
    )


def in_stretches(monkeypatch, shortest, longest):
    for name, value in (
        ("_COUNTS_PER_LOOK", 2),
        ("_SHORTEST_STRETCH", shortest),
        ("_LONGEST_STRETCH", longest),
    ):
        monkeypatch.setattr(smoothing, name, value)


def both_passes(generator, jump, start, trace, tags, times, members):
    """`generator` includes the counted jumps, and `members` flags the group of each coordinate."""
    events = sorted([*((tick * tags.tick, 1) for tick in tags.ticks), *((time, 0) for time in times)])
    gaps = np.diff([0, *(time for time, _ in events), tags.duration])
    waits, factors = expm((generator - jump) * gaps[:, None, None]), [np.eye(len(jump)), jump]
    states, effects = [start], [trace @ waits[-1]]
    for index, (_, counted) in enumerate(events):
        states.append((state := factors[counted] @ waits[index] @ states[-1]) / abs(state).sum())
    for index, (_, counted) in reversed(list(enumerate(events))):
        effects.append((effect := effects[-1] @ factors[counted] @ waits[index]) / abs(effect).sum())
    asked = [not counted for _, counted in events]
    weights = (np.array(states[1:]) * effects[-2::-1])[asked].real @ members
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("stretch", [(20, 20), (1500, 1500), (20, 2**22), (2**16, 2**22)])
def test_a_classical_scheme(stretch, monkeypatch):
    """Over the shortest stretches the emitter remembers its state, and over the longer ones it forgets it."""
    in_stretches(monkeypatch, *stretch)
    tags, times = switching(0.6, seed=0)[0], np.linspace(0, 0.6, 41)
    generator = RATES.T - np.diag(RATES.sum(axis=1))
    start = np.linalg.solve(np.vstack([np.ones(3), generator[1:]]), np.eye(3)[0])
    expected = both_passes(generator, np.diag(BRIGHTNESS), start, np.ones(3), tags, times, np.eye(3))
    found = ps.hidden_states(SWITCH, tags, ps.Detector(), times[::-1])
    assert found.groups == ((0,), (1,), (2,))
    assert found.probabilities[::-1] == pytest.approx(expected, rel=1e-9, abs=1e-13)
    merged = ps.hidden_states(SWITCH, tags, None, times, groups=[[2, 0], [1]])
    assert merged.probabilities[:, 1] == pytest.approx(expected[:, 1], rel=1e-9, abs=1e-13)


def test_levels_that_coherence_joins_are_one_group():
    laser, detector = ps.Laser(2, 0.4), ps.Detector(efficiency=0.3, background=0.01)
    tags, times = ps.simulate(TRIPLET, laser, 1000, detector, seed=1), np.linspace(0.3, 999, 50)
    jump, members = 0.01 * np.eye(9), np.zeros((9, 2))
    jump[0, 4] += 0.3
    members[[0, 1, 3, 4], 0] = members[8, 1] = 1
    start = ps.density_matrix(TRIPLET, laser).ravel(order="F")
    generator = ps.liouvillian(TRIPLET, laser).toarray()
    expected = both_passes(generator, jump, start, np.eye(3).ravel(), tags, times, members)
    found = ps.hidden_states(TRIPLET, laser, tags, detector, times)
    assert found.groups == ((0, 1), (2,))
    assert found.probabilities == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("pulse", [None, ps.pulses.square(0.1), ps.pulses.gaussian(0.2, 1)])
def test_behind_real_detectors_it_weighs_the_likelihoods_of_the_first_states(pulse, monkeypatch):
    """By Bayes' rule, at time 0. The states hardly mix, so the effect passes through every kind of map."""
    in_stretches(monkeypatch, 2000, 2000)
    counted = np.diag([0, 0, 1.0, 1.1])[:, [2, 3, 0, 1]]
    scheme = ps.models.kinetic(rates=np.zeros((4, 4)), counted=counted, pumped=np.eye(4, k=2))
    laser = ps.Laser(pump=5 if pulse else 0.3, envelope=pulse and ps.pulses.train(pulse, 5))
    real = ps.Detector(efficiency=0.3, background=0.01, dead_time=0.9, jitter=0.05, afterpulsing=[(0.05, 2)])
    detectors = [real, ps.Detector(efficiency=0.2, background=0.01, dead_time=0.6, delay=0.1)]
    tags = ps.simulate(scheme, laser, 1500, detectors, seed=2, initial=np.eye(4)[0])
    each = np.array([ps.log_likelihood(scheme, laser, tags, detectors, initial=one) for one in np.eye(4)[:2]])
    expected = np.exp(each - each.max()) / np.exp(each - each.max()).sum()
    found = ps.hidden_states(
        scheme,
        laser,
        tags,
        detectors,
        np.linspace(0, 1500, 300),
        groups=[[0, 2], [1, 3]],
        initial=np.diag([0.5, 0.5, 0, 0]),
    )
    assert 0.01 < expected[0] < 0.99
    assert found.probabilities == pytest.approx(np.tile(expected, (300, 1)), abs=1e-5)


def test_a_coherence_that_nothing_feeds_does_not_keep_the_emitter_from_forgetting(monkeypatch):
    """On resonance, the real part of the optical coherence has an effect of its own, which only decays."""
    lengths, rewind = [], smoothing._Smoother.rewind

    def spy(smoother, tape, *given, **named):
        lengths.append(len(tape))
        return rewind(smoother, tape, *given, **named)

    monkeypatch.setattr(smoothing._Smoother, "rewind", spy)
    detector = ps.Detector(efficiency=0.3, background=0.01)
    tags = ps.simulate(TRIPLET, ps.Laser(2), 2e6, detector, seed=5)
    ps.hidden_states(TRIPLET, ps.Laser(2), tags, detector, np.linspace(0, 2e6, 50))
    assert len(lengths) > 4
    assert max(lengths) < 2 * smoothing._SHORTEST_STRETCH


def test_it_is_calibrated():
    """The times are far enough apart to be nearly independent."""
    (tags, changes, states), times = switching(600.0, seed=3), np.linspace(0, 600, 30001)
    true = np.array(states)[np.searchsorted(changes, times, "right") - 1]
    found = ps.hidden_states(SWITCH, tags, None, times).probabilities
    right = true[:, None] == np.arange(3)
    for given in 0.2, 0.5, 0.8, 0.95:
        near = abs(found - given) < 0.05
        error = np.sqrt(given * (1 - given) / near.sum())
        assert near.sum() > 300
        assert right[near].mean() == pytest.approx(found[near].mean(), abs=4 * error)


def test_its_memory_does_not_grow_with_the_photons():
    peaks = []
    for photons in 2**17, 2**20:
        tags = ps.TimeTags(np.arange(photons) * 10**6, tick=1e-9)
        tracemalloc.start()
        ps.hidden_states(SWITCH, tags, None, np.linspace(0, tags.duration, 100))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # One double for each photon would add 7 MB.
    assert peaks[1] - peaks[0] < 3e6


@pytest.fixture(scope="module")
def found():
    return ps.hidden_states(SWITCH, switching(3.0, seed=4)[0], None, np.linspace(0, 3, 1501))


def test_the_intervals_share_out_the_record_and_select_each_brightness(found):
    tags, each = switching(3.0, seed=4)[0], [found.intervals(group) for group in range(3)]
    ends = np.sort(np.concatenate(each), axis=0)
    assert (ends[0, 0], ends[-1, 1]) == (0, 3)
    assert np.array_equal(ends[1:, 0], ends[:-1, 1])
    rates = [len(part) / part.duration for part in map(tags.select, each)]
    assert rates == pytest.approx(BRIGHTNESS, rel=0.15)
    assert found.rate[1:-1].mean() == pytest.approx(len(tags) / 3, rel=1e-2)


@pytest.mark.parametrize("suffix", ["npz", "nc"])
def test_it_prints_saves_and_loads(found, suffix, tmp_path):
    found.save(path := tmp_path / f"states.{suffix}")
    for copy in ps.load(path), pickle.loads(pickle.dumps(found)):
        assert (copy.groups, repr(copy)) == (found.groups, repr(found))
        assert np.array_equal(copy.intervals(2), found.intervals(2))


def test_its_plot_has_the_trace_and_a_band_for_each_group(found):
    ax = found.plot(units="ms")
    assert (ax.get_xlabel(), ax.get_xlim(), len(ax.collections)) == ("time (ms)", (0, 3000), 3)
    assert ax.lines[0].get_ydata().mean() == pytest.approx(found.rate.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [1, 11]}, "lie within the record"),
        ({"groups": [[0], [1, 2]]}, r"keep the levels \[0, 1\] together"),
        ({"groups": [[0, 1]]}, "each of the levels 0 to 2 exactly once"),
        ({"detectors": ps.Detector(dead_time=5)}, "within the dead time"),
    ],
)
def test_refusals(changes, message):
    given = {"tags": ps.TimeTags([2, 5], tick=1, duration=10), "detectors": None, "times": [1]}
    with pytest.raises(ValueError, match=message):
        ps.hidden_states(TRIPLET, ps.Laser(1), **given | changes)
