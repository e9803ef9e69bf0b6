"""The ready-made setups, on data that the library's models did not make."""

import numpy as np
import pytest
from measured.light import PERIOD, blinded, detected, laser, ns, single_photons, split, switching, tags_of
from numpy.testing import assert_allclose
from scipy.stats import exponnorm
from setups.start_study import KINDS, trial

import photonstats as ps
from photonstats.setups._antibunching import _scheme

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_found(best, **truth):
    for name, value in truth.items():
        assert abs(best.values[name] - value) < 4 * best.errors[name] < abs(value), name


# These seeds give short records.
@pytest.mark.parametrize(("kind", "seed"), list(zip(KINDS, [1, 3, 11, 22], strict=True)))
def test_the_study_runs(kind, seed):
    found, pulls, _ = trial(kind, seed)
    assert found, pulls


def decay(random, lifetimes, shares, *, period=25 * ns, pulse=2 * ns, photons=200_000, bins=512, stated=True):
    """In bins of 64 ps, and padded with zeros past the period."""
    edges = np.arange(bins + 1) * 0.064 * ns
    times = random.normal(pulse, 0.1 * ns, photons) + random.exponential(
        random.choice(lifetimes, photons, p=shares)
    )
    counts = np.histogram(np.append(times, random.uniform(0, period, photons // 10)) % period, edges)[0]
    return ps.Measurement(
        "decay_curve", edges[1:] - edges[1] / 2, counts=counts, period=period if stated else None
    )


def test_lifetimes_without_noise_are_exact():
    """The shares count photons, and the light of earlier pulses is included."""
    edges, period = np.linspace(0, 20 * ns, 401), 20 * ns
    below = [
        exponnorm.cdf(edges + period * np.arange(-1, 30)[:, None], each / 0.1, ns, 0.1 * ns)
        for each in (0.5, 9)
    ]
    rates = 1e5 * period * np.diff(0.3 * below[0] + 0.7 * below[1]).sum(axis=0) / edges[1] + 2000
    curve = ps.Measurement(
        "decay_curve", edges[1:] - edges[1] / 2, rates, 1e-4 * rates, edges=edges, period=period
    )
    truth = {"lifetime_1": 0.5 * ns, "lifetime_2": 9 * ns, "share_1": 0.3, "share_2": 0.7, "delay": ns}
    truth |= {"jitter": 0.1 * ns, "intensity": 1e5, "background": 2000}
    assert ps.fit(ps.setups.lifetimes(2), curve).values == pytest.approx(truth, rel=1e-4, abs=0)


def test_a_padded_export_a_part_of_it_and_its_tail():
    curve = decay(np.random.default_rng(0), [4 * ns], [1])
    for part in curve, curve.cut(ns, 20 * ns), curve.cut(5 * ns):
        assert_found(best := ps.fit(ps.setups.lifetimes(1), part), lifetime_1=4 * ns)
        assert best.p_value > 1e-3
    assert "delay" not in best.values


def test_the_ripple_of_a_tail_is_not_taken_for_a_rise():
    times = np.arange(300) * 0.05 * ns
    counts = np.rint(1e6 * np.exp(-times / (4 * ns)) * (1 + 0.02 * (-1) ** np.arange(300)))
    best = ps.fit(ps.setups.lifetimes(1), ps.Measurement("decay_curve", times, counts=counts))
    assert best.values["lifetime_1"] == pytest.approx(4 * ns, rel=0.005)


def test_a_rise_across_the_ends_of_the_period():
    curve = decay(np.random.default_rng(1), [2 * ns], [1], period=25.6 * ns, pulse=0.01 * ns, bins=400)
    assert_found(ps.fit(ps.setups.lifetimes(1), curve), lifetime_1=2 * ns, jitter=0.1 * ns)


def test_a_period_that_is_not_stated_is_fitted_where_it_shows():
    random = np.random.default_rng(2)
    slow = decay(random, [6 * ns], [1], pulse=8 * ns, stated=False)
    assert_found(ps.fit(ps.setups.lifetimes(1), slow), lifetime_1=6 * ns, period=25 * ns)
    once = decay(random, [ns], [1], period=16 * ns, bins=250)
    twice = ps.Measurement(
        "decay_curve", slow.axis[:500], counts=random.poisson(np.tile(once.counts, 2) / 50)
    )
    assert_found(ps.fit(ps.setups.lifetimes(1), twice), lifetime_1=ns, period=16 * ns)


def test_faint_light_of_the_previous_pulse_is_not_taken_for_background():
    """Without a period this curve fits well too, but its lifetime is then more than five errors too short."""
    found, pulls, best = trial("lifetimes", 1011)
    assert found, pulls
    assert "period" in best.values


def test_curves_share_their_lifetimes_and_any_parameter_can_be_held():
    random, times = np.random.default_rng(3), [0.6 * ns, 3 * ns]
    curves = [decay(random, times, shares) for shares in ([0.2, 0.8], [0.7, 0.3])]
    best = ps.fit(ps.setups.lifetimes(2), curves, fixed={"lifetime_2": 3 * ns, "share_2_of_1": 0.3})
    assert_found(best, lifetime_1=0.6 * ns, share_1_of_0=0.2, share_2_of_0=0.8)
    assert best.values["share_1_of_1"] == pytest.approx(0.7)


def test_a_missing_lifetime_shows():
    curve = decay(np.random.default_rng(4), [0.6 * ns, 3 * ns], [0.4, 0.6], photons=50_000)
    one, two = (ps.fit(ps.setups.lifetimes(count), curve) for count in (1, 2))
    assert two.bic < one.bic
    assert one.p_value < 1e-6 < two.p_value


@pytest.mark.parametrize(
    ("zero", "times", "heights"),
    [
        (0, [1], []),
        (0.3, [1], []),
        (1.5, [1], []),
        (0, [1, 30], [2]),
        (1.2, [1, 1e3, 1e6], [0.8, 5]),
        (0.1, [1, 9], [0]),
    ],
)
def test_the_scheme_behind_antibunching_has_the_stated_g2(zero, times, heights):
    delays = np.append(0, np.geomspace(1e-2, 10 * max(times), 30))
    expected = 1 + np.append(zero - 1 - sum(heights), heights) @ np.exp(-delays / np.c_[times])
    assert_allclose(
        ps.g2(_scheme(zero, np.array(times, float), heights), None, delays).values, expected, 1e-7, 1e-9
    )


def test_g2_zero_is_that_before_jitter_in_a_record():
    """Two exponential steps give g2 = 1 - exp(-2 t / step), and a tenth of the counts are dark."""
    random = np.random.default_rng(5)
    times = np.cumsum(random.gamma(2, 10 * ns, 2_000_000))[random.random(2_000_000) < 0.2]
    times = np.append(times + random.normal(0, ns, len(times)), random.uniform(0, times[-1], len(times) // 9))
    best = ps.fit(ps.setups.antibunching(), split(random, times, 17 * ns))
    assert_found(best, g2_zero=1 - 0.9**2, dip_time=5 * ns, delay=17 * ns, jitter=np.sqrt(2) * ns)


def test_a_g2_of_positive_delays_on_a_logarithmic_scale():
    delays = np.geomspace(ns, 1e-3, 120)
    shape = 1 - 1.6 * np.exp(-delays / (6 * ns)) + 0.8 * np.exp(-delays / 4e-6)
    curve = ps.Measurement("g2", delays, np.random.default_rng(6).normal(shape, 0.01), 0.01)
    best = ps.fit(ps.setups.antibunching(1), curve)
    assert_found(
        best, g2_zero=0.2, dip_time=6 * ns, shoulder_time_1=4e-6, shoulder_height_1=0.8, dip_depth=1.6
    )
    assert "delay" not in best.values


def test_switching_behind_a_real_detector_and_the_number_of_states():
    random = np.random.default_rng(7)
    times, _ = switching(random, [[0, 3000], [1000, 0]], [5e4, 5e5], 0.2)
    tags = tags_of(detected(random, np.sort(times), 0.02))
    one, two = (ps.fit(ps.setups.switching(count), tags) for count in (1, 2))
    assert_found(
        two, brightness_1=5e4, brightness_2=5e5, rate_1_to_2=3000, rate_2_to_1=1000, afterpulsing=0.02
    )
    assert two.bic < one.bic


RANDOM = np.random.default_rng(8)
G2 = ps.Measurement("g2", np.arange(9), counts=np.arange(9))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ps.setups.lifetimes(0), "components must be at least 1"),
        (lambda: ps.setups.switching(99), "states must be at most"),
        (lambda: ps.setups.lifetimes(1, response=G2), "be a decay_curve"),
        (lambda: ps.fit(ps.setups.lifetimes(1), G2), "fits a decay curve or pulsed time tags"),
        (lambda: ps.fit(ps.setups.lifetimes(1), tags_of(laser(RANDOM, 999))), "has no period"),
        (lambda: ps.fit(ps.setups.switching(2), G2), "fits time tags"),
        (lambda: ps.fit(ps.setups.antibunching(), [G2, G2]), "fits one data set"),
        (lambda: ps.fit(ps.setups.antibunching(), tags_of(laser(RANDOM, 999))), "two detectors"),
        (
            lambda: ps.fit(ps.setups.antibunching(), split(RANDOM, single_photons(RANDOM), period=PERIOD)),
            "is pulsed",
        ),
        (lambda: ps.fit(ps.setups.antibunching(), split(RANDOM, single_photons(RANDOM))), "is pulsed"),
        (
            lambda: ps.fit(ps.setups.lifetimes(2), decay(RANDOM, [ns], [1]), fixed={"share_1": 1.2}),
            "add up to 1",
        ),
    ],
    ids=range(11),
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("mean", "seed"), [(20, 1), (20, 4), (20, 7), (0.5, 10), (300, 11)])
def test_laser_light_gets_no_invented_dip(mean, seed):
    counts = np.random.default_rng(seed).poisson(mean, 1000)
    best = ps.fit(
        ps.setups.antibunching(), ps.Measurement("g2", np.arange(-500, 500) * ns / 2, counts=counts)
    )
    assert "delay" not in best.values
    assert any("no evidence of antibunching" in note for note in best.notes)


def test_switching_takes_a_gated_record():
    random = np.random.default_rng(9)
    times, _ = switching(random, [[0, 100], [100, 0]], [2e3, 1e4], 0.25)
    pulses = np.unique(np.floor(times / PERIOD))
    times = (
        pulses * PERIOD + random.normal(3 * ns, 0.2 * ns, len(pulses)) + random.exponential(ns, len(pulses))
    )
    gated = tags_of(times, period=PERIOD).gate(ns, 5 * ns)
    guess = ps.setups.switching(2).guess([gated], {})
    emitter, pulsed, detectors = guess.setup(**guess.starts[0])
    assert np.isfinite(ps.log_likelihood(emitter, pulsed, gated, detectors))
    assert guess.starts[0]["brightness_2"] == pytest.approx(1e4, rel=0.3)


def test_pile_up_behind_a_shared_dead_time_is_noted():
    random = np.random.default_rng(10)
    pulses = np.sort(random.integers(0, 300_000, 36_000))
    times = np.sort(
        pulses * PERIOD + random.normal(2 * ns, 0.1 * ns, 36_000) + random.exponential(2 * ns, 36_000)
    )
    times = blinded(times, 30 * ns)
    routes = random.integers(0, 4, len(times))
    tags = tags_of(times, routes, period=PERIOD)
    assert any("pile-up" in note for note in ps.fit(ps.setups.lifetimes(1), tags).notes)


def pulse_and_decay(random, lifetimes, bins, span, floor):
    """The pulse comes at 2 ns, with 60 ps of jitter. `lifetimes` has one for each photon."""
    times = random.normal(2 * ns, 0.06 * ns, len(lifetimes)) + random.exponential(lifetimes)
    counts, edges = np.histogram(times % span, bins, (0, span))
    return ps.Measurement(
        "decay_curve", edges[1:] - edges[1] / 2, counts=counts + random.poisson(floor, bins)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_few_photons_keep_the_jitter_so_that_the_delay_has_a_true_error():
    random, setup = np.random.default_rng(0), ps.setups.lifetimes(1)
    curves = [pulse_and_decay(random, np.full(500, 0.8 * ns), 500, 12.5 * ns, 0.05) for _ in range(30)]
    assert sum("jitter" in setup.guess([each], {}).starts[0] for each in curves) >= 28


def test_one_high_bin_at_the_end_is_not_taken_for_the_next_pulse():
    curve = pulse_and_decay(np.random.default_rng(0), np.full(100_000, 4 * ns), 1000, 40 * ns, 4)
    counts = np.append(curve.counts[:-1], 11)
    best = ps.fit(ps.setups.lifetimes(1), ps.Measurement("decay_curve", curve.axis, counts=counts))
    assert "period" not in best.values
    assert_found(best, lifetime_1=4 * ns)
