"""Simulated records against closed forms and against the questions."""

import numpy as np
import pytest
from scipy import stats

import photonstats as ps
from photonstats._experiment import no_count
from photonstats.inference.record import trajectory

ATOM = ps.models.two_level(gamma=1)
TRIPLET = ps.models.triplet(gamma=1, crossing=0.05, recovery=0.1)
# Seeded, so this is no rate of false alarms: it says how sharp the tests are.
UNLIKELY = 1e-3


def waits(tags):
    return np.diff(tags.ticks) * tags.tick


def assert_within_errors(seen, expected):
    pulls = (seen.values - expected) / seen.errors
    assert abs(pulls).max() < 4.5
    # Neighbouring points are correlated, so they count as fewer.
    assert np.mean(pulls**2) < 1 + 8 / len(pulls) ** 0.5


def averaged(function, edges):
    """Over each bin, by Gauss-Legendre."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return function(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2) @ weights / 2


def test_the_waits_of_a_defective_generator_are_erlang():
    tags = ps.simulate(ATOM, ps.Laser(0.5), 2e6, seed=1)
    assert stats.kstest(waits(tags), stats.gamma(3, scale=2).cdf).pvalue > UNLIKELY


def test_a_search_draws_the_same_waits_as_a_table():
    """In a rotated basis no count leaves the emitter in one level, so there is no table."""
    rotation = np.array([[0.6, 0.8j], [0.8j, 0.6]])
    hamiltonian, lowering = (
        rotation @ each @ rotation.conj().T for each in ([[0, 0.25], [0.25, 0]], np.eye(2, k=1))
    )
    tags = ps.simulate(ps.MasterEquation(hamiltonian, [], [lowering]), 3e5, seed=2)
    assert stats.kstest(waits(tags), stats.gamma(3, scale=2).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("tabulated", [True, False])
def test_each_wait_inverts_the_survival_probability_to_nine_digits(tabulated, monkeypatch):
    if not tabulated:
        monkeypatch.setattr(trajectory, "tabulated_waits", lambda *_: None)
    tags = ps.simulate(ATOM, ps.Laser(0.5), 1200, seed=3, tick=1e-12, initial="ground")
    uniform = np.random.default_rng(3).random((256, 2 - tabulated))[: len(tags), 0]
    reached = stats.gamma(3, scale=2).cdf(np.diff(tags.ticks, prepend=0) * tags.tick)
    assert len(tags) > 150
    assert abs(reached - uniform).max() < 1e-9


def test_rare_counts_of_a_fast_emitter_cost_nothing():
    """3e16 photons are emitted."""
    tags = ps.simulate(
        ps.models.two_level(gamma=1e12), ps.Laser(1e12), 1e5, ps.Detector(efficiency=3e-13), seed=4
    )
    assert stats.kstest(waits(tags), stats.expon(scale=10).cdf).pvalue > UNLIKELY


def test_a_stiff_molecule_has_the_rate_and_noise_of_its_colours():
    molecule = ps.models.vibronic(
        gamma=1e8, frequency=3.77e13, huang_rhys=0.03, relaxation=1e8, kT=0, levels=3, secular_bath=True
    )
    laser, red = ps.Laser(1e8), ps.Detector(window=(-np.inf, -1e13))
    tags = ps.simulate(
        molecule, laser, 2e-2, [ps.Detector(window=(-1e13, np.inf), efficiency=0.1), red], seed=5
    )
    windows = [1e-8, 1e-7, 1e-6]
    expected = ps.moments(molecule, laser, windows, red)
    assert tags.photons[1] == pytest.approx(expected.mean[0] * 2e6, abs=4 * tags.photons[1] ** 0.5)
    assert_within_errors(tags.mandel_q(windows, 1), expected.mandel_q)


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_a_projected_molecule_draws_the_same_record_as_the_whole_one(monkeypatch):
    molecule = ps.models.vibronic(gamma=1e8, frequency=3.77e13, huang_rhys=1, relaxation=1e7, kT=0, levels=9)
    detectors = [ps.Detector(window=window, efficiency=0.1) for window in [(-np.inf, -1e13), (-1e13, np.inf)]]
    records = []
    for largest in 0, np.inf:
        monkeypatch.setattr(no_count, "_LARGEST_UNPROJECTED", largest)
        # Only the whole model is too large for this limit.
        monkeypatch.setattr(no_count, "MAX_DENSE_UNKNOWNS", max(largest, 200))
        records.append(ps.simulate(molecule, ps.Laser(1e8, 3.77e13), 1e-4, detectors, seed=5, tick=1e-15))
    small, whole = records
    assert len(whole) > 50
    assert np.array_equal(small.channels, whole.channels)
    assert waits(small) == pytest.approx(waits(whole), rel=1e-6, abs=0)


def test_short_pi_pulses_give_one_photon_each_after_an_exponential_wait():
    laser = ps.Laser(np.pi * 1e6, envelope=ps.pulses.train(ps.pulses.square(1e-6), 40))
    tags = ps.simulate(ATOM, laser, 40 * 5000, seed=6)
    pulses, since = np.divmod(tags.ticks * tags.tick, 40)
    assert tags.period == pytest.approx(40)
    assert pulses.tolist() == list(range(5000))
    assert stats.kstest(since, stats.expon.cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("timing", [{"dead_time": 0.5}, {"delay": 300.0}, {"jitter": 0.01}])
def test_a_detector_with_a_past_sees_each_pi_pulse_once(timing):
    """Its trajectory starts before the record, and is drawn in several batches."""
    train = ps.pulses.train(ps.pulses.square(1e-9, start=1), 40)
    tags = ps.simulate(ATOM, ps.Laser(np.pi * 1e9, envelope=train), 8e4, ps.Detector(**timing), seed=3)
    periods = (tags.ticks * tags.tick - timing.get("delay", 0)) // 40
    assert (np.diff(periods) == 1).all()
    assert abs(len(tags) - 2000) <= 1


def test_a_long_delay_adds_no_counts():
    tags = ps.simulate(ATOM, ps.Laser(0.5), 1e5, ps.Detector(delay=1e3), seed=4)
    assert stats.kstest(waits(tags), stats.gamma(3, scale=2).cdf).pvalue > UNLIKELY
    # Erlang waits of order 3 have a Fano factor of a third.
    assert abs(len(tags) - 1e5 / 6) < 4 * (1e5 / 18) ** 0.5


def test_dark_counts_behind_a_dead_time_wait_for_it_and_then_exponentially():
    tags = ps.simulate(ATOM, ps.Laser(1), 1e5, ps.Detector(efficiency=0, background=2, dead_time=0.7), seed=7)
    assert stats.kstest(waits(tags), stats.expon(0.7, 0.5).cdf).pvalue > UNLIKELY


def test_afterpulses_compete_with_dark_counts_once_the_dead_time_is_over():
    traps = [(0.3, 0.1), (0.2, 3.0)]
    detector = ps.Detector(efficiency=0, background=0.5, dead_time=0.7, afterpulsing=traps)
    tags = ps.simulate(ATOM, ps.Laser(1), 1e5, detector, seed=7)

    def shorter(wait):
        untrapped = 0.5 + sum(chance * np.exp(-wait / lifetime) for chance, lifetime in traps)
        return 1 - untrapped * np.exp(-0.5 * wait)

    assert stats.kstest(waits(tags) - 0.7, shorter).pvalue > UNLIKELY


def test_a_gate_keeps_what_the_record_s_own_gate_keeps():
    """Without a dead time, it does not matter whether counts are dropped before the detector or after it."""
    laser = ps.Laser(5, envelope=ps.pulses.train(ps.pulses.square(0.7), 4))
    timing = {"efficiency": 0.5, "background": 0.05, "jitter": 0.3, "delay": 1.1}
    gated, whole = (
        ps.simulate(ATOM, laser, 4e3, ps.Detector(gate=gate, **timing), seed=1) for gate in [(1.5, 3), None]
    )
    assert len(gated) > 100
    assert np.array_equal(gated.ticks, whole.gate(1.5, 3).ticks)


def test_a_closed_gate_starts_no_dead_time():
    """The first count of a period comes an exponential wait after the gate opens, and is also its last."""
    laser = ps.Laser(0, envelope=ps.pulses.train(ps.pulses.square(1), 10))
    tags = ps.simulate(ATOM, laser, 2e4, ps.Detector(background=2, dead_time=4, gate=(-1, 2)), seed=2)
    assert (
        stats.kstest((tags.ticks * tags.tick + 1) % 10, stats.truncexpon(6, scale=0.5).cdf).pvalue > UNLIKELY
    )


def test_a_gate_without_a_train_opens_once():
    tags = ps.simulate(ATOM, ps.Laser(0), 100, ps.Detector(background=50, gate=(20, 60), delay=3), seed=3)
    assert stats.kstest(tags.ticks * tags.tick, stats.uniform(20, 40).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize(
    ("laser", "detector"),
    [
        (ps.Laser(1), ps.Detector(efficiency=0.5, local_oscillator=-0.5j)),
        (
            ps.Laser(2, 0, ps.pulses.train(ps.pulses.gaussian(0.5, 2), 5)),
            ps.Detector(local_oscillator=0.3 - 0.5j),
        ),
        ([ps.Laser(1, -1), ps.Laser(2, 1.5)], ps.Detector(efficiency=0.5)),
    ],
    ids=["oscillator", "pulsed oscillator", "beat"],
)
def test_the_rate_and_noise_of_other_light(laser, detector):
    tags, expected = ps.simulate(ATOM, laser, 1e5, detector, seed=4), ps.steady_state(ATOM, laser, detector)
    variance = 1e5 * expected.intensity * (1 + expected.mandel_q)
    assert len(tags) == pytest.approx(1e5 * expected.intensity, abs=4 * variance**0.5)
    assert_within_errors(tags.mandel_q([200]), expected.mandel_q)
    assert (tags.period is None) == (isinstance(laser, list) or laser.envelope is None)


def test_a_record_is_stationary_from_its_first_tick_to_its_last():
    """An awake detector would count at once, and jitter would leave the ends thin."""
    detector = ps.Detector(efficiency=0, background=3, dead_time=1, jitter=0.3, delay=2)
    counts = [len(ps.simulate(ATOM, ps.Laser(0), 0.5, detector, seed=seed)) for seed in range(150)]
    assert np.mean(counts) == pytest.approx(0.5 * 3 / (1 + 3), abs=3.3 * 0.5 / 150**0.5)


@pytest.mark.parametrize(
    ("jitter", "errors"),
    [(0.3, stats.norm(2, 0.3)), (([-1, 0, 3], [0, 5, 0]), stats.triang(0.25, 1, 4))],
    ids=["gaussian", "measured"],
)
def test_jitter_and_delay_move_each_count(jitter, errors):
    """The emitter is so fast that each photon marks its pulse."""
    laser = ps.Laser(np.pi * 1e9, envelope=ps.pulses.train(ps.pulses.square(1e-9), 10))
    detector = ps.Detector(jitter=jitter, delay=2)
    tags = ps.simulate(ps.models.two_level(gamma=1e5), laser, 5e4, detector, seed=8, tick=1e-6)
    assert stats.kstest(tags.ticks * tags.tick % 10, errors.cdf).pvalue > UNLIKELY


def test_a_filter_picks_the_bunched_light_between_the_mollow_peaks():
    laser, detector = ps.Laser(60), ps.Detector(filter=ps.Filter(30, 30))
    tags = ps.simulate(ATOM, laser, 4e4, detector, seed=9)
    expected = ps.moments(ATOM, laser, [0.5, 5], detector)
    assert len(tags) == pytest.approx(expected.mean[0] * 8e4, abs=4 * len(tags) ** 0.5)
    assert_within_errors(tags.mandel_q([0.5, 5]), expected.mandel_q)


REAL = ps.Detector(efficiency=0.4, background=0.01, dead_time=1.5)


@pytest.fixture(scope="module")
def behind_a_dead_time():
    return ps.simulate(TRIPLET, ps.Laser(2), 2e6, REAL, seed=10)


def test_g2_and_waits_behind_a_dead_time(behind_a_dead_time):
    edges = np.linspace(1.5, 19.5, 37)
    for name in "g2", "waiting_time":
        seen = getattr(behind_a_dead_time, name)(edges)
        expected = averaged(
            lambda t, name=name: getattr(ps, name)(TRIPLET, ps.Laser(2), t, REAL).values, edges
        )
        assert_within_errors(seen, expected)
    assert behind_a_dead_time.g2([-1.499, 1.499]).counts == 0


def test_counts_in_windows_behind_a_dead_time(behind_a_dead_time):
    windows, laser = np.geomspace(1, 300, 8), ps.Laser(2)
    assert_within_errors(
        behind_a_dead_time.mandel_q(windows), ps.moments(TRIPLET, laser, windows, REAL).mandel_q
    )
    seen = behind_a_dead_time.distribution(20)
    assert_within_errors(
        seen, ps.distribution(TRIPLET, laser, 20, REAL, max_count=len(seen.axis) - 1).probabilities
    )
    trace = behind_a_dead_time.trace(2e4).values
    assert trace.mean() == pytest.approx(
        ps.steady_state(TRIPLET, laser, REAL).intensity, abs=0.4 * trace.std()
    )


BLURRED = [
    ps.Detector(efficiency=0.4, background=0.002, jitter=0.2),
    ps.Detector(efficiency=0.3, jitter=([0, 0.2, 1], [0, 1, 0]), delay=1.5),
]


def test_g2_with_jitter_and_delay():
    seen = ps.simulate(TRIPLET, ps.Laser(3), 2e6, BLURRED, seed=11).g2(np.linspace(-5, 9, 57))
    assert_within_errors(seen, ps.g2(TRIPLET, ps.Laser(3), seen.axis, BLURRED, bin_width=0.25).values)


@pytest.mark.parametrize(
    "pulse", [ps.pulses.square(0.7, start=1), ps.pulses.gaussian(0.3, 1)], ids=["square", "smooth"]
)
def test_decay_curve_and_peaks_under_a_train(pulse):
    laser = ps.Laser(5, 0.5, ps.pulses.train(pulse, 6.123456789))
    tags = ps.simulate(TRIPLET, laser, 4e5, BLURRED, seed=12)
    for channel, detector in enumerate(BLURRED):
        seen = tags.decay_curve(np.linspace(0, 6, 31), channel)
        assert_within_errors(seen, ps.decay_curve(TRIPLET, laser, seen.axis, detector, bin_width=0.2).values)
    for seen in tags.g2(np.linspace(-8, 10, 37)), tags.peak_areas(3, delay=1.9):
        expected = ps.g2(TRIPLET, laser, seen.axis, BLURRED, bin_width=np.diff(seen.edges)).values
        assert_within_errors(seen, expected)


def test_a_seed_fixes_the_record():
    first, same, other = (ps.simulate(TRIPLET, ps.Laser(1), 1e3, seed=seed).ticks for seed in (1, 1, 2))
    assert np.array_equal(first, same)
    assert not np.array_equal(first[:50], other[:50])


def test_an_emitter_that_goes_dark_ends_its_record():
    assert len(ps.simulate(ATOM, ps.Laser(0), 1e6, seed=1)) == 0
    assert len(ps.simulate(ATOM, ps.Laser(0), 1e6, seed=1, initial=[0, 1])) == 1
    unlit = ps.Laser(0, envelope=ps.pulses.train(ps.pulses.square(1), 10))
    assert len(ps.simulate(ATOM, unlit, 1e6, seed=1, initial=[0, 1])) == 1


@pytest.mark.filterwarnings("ignore::photonstats.ValidityWarning")
def test_a_negative_rate_is_refused():
    bath = ps.Bath([[-2, 1, 0], [1, 0, 0], [0, 0, -2]], lambda w: np.maximum(w, 0))
    overdamped = ps.Emitter([0, 1], [0], [[1, -1]], 1, baths=[bath])
    assert ps.steady_state(overdamped, ps.Laser(2, -1)).intensity < 0
    for envelope in None, ps.pulses.train(ps.pulses.square(30), 40):
        with pytest.raises(ValueError, match="negative count rate"):
            ps.simulate(overdamped, ps.Laser(2, -1, envelope), 100)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"detectors": [ps.Detector(), ps.Detector()]}, "add up to at most 1"),
        ({"detectors": []}, "hold a Detector"),
        ({"laser": ps.Laser(1, [0, 1])}, "one setting"),
        ({"laser": ps.Laser(1, envelope=ps.pulses.square(1))}, "train"),
        ({"duration": 0}, "duration must be positive"),
        ({"tick": 1e-30}, "tick must be between"),
        ({"seed": -1}, "seed must be at least"),
        ({"duration": 1e13}, "GB of memory"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        ps.simulate(**{"emitter": ATOM, "laser": ps.Laser(1), "duration": 10} | changes)
