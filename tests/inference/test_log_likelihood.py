"""The likelihood against a plain product of matrices, and against closed forms."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, null_space
from scipy.special import gammaln

import photonstats as ps
from photonstats._solvers.transient.tables import builder
from photonstats.measured import _record

GROUND, EXCITED, DARK = np.eye(3)
LOWERING = np.outer(GROUND, EXCITED)
JUMPS = [LOWERING, np.sqrt(0.3) * np.outer(DARK, EXCITED), np.sqrt(0.1) * np.outer(GROUND, DARK)]
TRIPLET = ps.models.triplet(gamma=1, crossing=0.3, recovery=0.1)
ATOM = ps.models.two_level(gamma=1)
ONE = np.eye(3)


def commutator(hamiltonian):
    return -1j * (np.kron(hamiltonian, ONE) - np.kron(ONE, hamiltonian.T))


def dissipator(jump):
    loss = jump.T @ jump
    return np.kron(jump, jump) - (np.kron(loss, ONE) + np.kron(ONE, loss)) / 2


def plain_log_likelihood(laser, tags, detectors, breaks=()):
    """For `TRIPLET`. Under a train, the envelope may jump at the `breaks` of each period."""
    undriven = commutator(-laser.detuning * np.diag(EXCITED)) + sum(map(dissipator, JUMPS))
    counters = [
        each.efficiency * np.kron(LOWERING, LOWERING) + each.background * np.eye(9) for each in detectors
    ]
    envelope, period = laser.envelope, getattr(laser.envelope, "period", None)

    def field(f):
        return commutator(-laser.rabi / 2 * (f * LOWERING.T + np.conj(f) * LOWERING))

    real, imaginary = field(1), field(1j)

    def carried(x, matrix, start, stop):
        if envelope is None or breaks:
            cuts = (
                [n * period + each for n in range(int(stop / period) + 1) for each in breaks]
                if breaks
                else []
            )
            for a, b in pairwise([start, *(cut for cut in cuts if start < cut < stop), stop]):
                x = expm((matrix + real * (envelope((a + b) / 2) if envelope else 1)) * (b - a)) @ x
            return x

        def slope(t, y):
            f = envelope(period * 10 + t)
            return ((matrix + f.real * real + f.imag * imaginary) @ y.reshape(x.shape)).ravel()

        solved = solve_ivp(slope, (start, stop), x.ravel(), "DOP853", rtol=1e-12, atol=1e-14, max_step=0.3)
        return solved.y[:, -1].reshape(x.shape)

    lasting = carried(np.eye(9, dtype=complex), undriven, 0, period or 1) - np.eye(9)
    x = null_space(lasting, 1e-9)[:, 0]
    x, total = x / x[::4].sum(), 0
    counts = [
        (tick * tags.tick - detectors[k].delay, k) for tick, k in zip(tags.ticks, tags.channels, strict=True)
    ]
    wakes = [(time + detectors[k].dead_time, -1) for time, k in counts if detectors[k].dead_time]
    events = sorted([*counts, *(each for each in wakes if each[0] < tags.duration), (tags.duration, -1)])
    for (start, _), (stop, fired) in pairwise([(0, -1), *events]):
        blind = {k for time, k in counts if time < (start + stop) / 2 < time + detectors[k].dead_time}
        x = carried(x, undriven - sum(each for k, each in enumerate(counters) if k not in blind), start, stop)
        x = x if fired < 0 else counters[fired] @ x
        x, total = x / x[::4].sum(), total + np.log(x[::4].sum().real)
    return total


def record(photons, seed=0, **options):
    """Arbitrary counts in two channels, each at least 1 after the last of its own."""
    random = np.random.default_rng(seed)
    ticks = (1000 + random.exponential(2000, (2, photons // 2))).astype(int).cumsum(axis=1)
    channels = np.arange(2).repeat(photons // 2)
    return ps.TimeTags(ticks.ravel(), channels, tick=1e-3, duration=(ticks.max() + 900) * 1e-3, **options)


PLAIN = [ps.Detector(efficiency=0.3, background=0.01), ps.Detector(efficiency=0.45, background=0.002)]
TIMED = [
    ps.Detector(efficiency=0.3, background=0.01, dead_time=0.87654321, delay=0.4321987),
    ps.Detector(efficiency=0.45, background=0.002, dead_time=0.5, delay=-0.7),
]


@pytest.mark.parametrize("detectors", [PLAIN, TIMED, [PLAIN[0], TIMED[1]]], ids=["plain", "timed", "mixed"])
def test_a_constant_laser(detectors):
    laser, tags = ps.Laser(2, 0.4), record(80)
    expected = plain_log_likelihood(laser, tags, detectors)
    assert ps.log_likelihood(TRIPLET, laser, tags, detectors) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("detectors", [PLAIN, TIMED], ids=["plain", "timed"])
@pytest.mark.parametrize("period", [0.7654321, 4.0])
def test_a_train_of_square_pulses(detectors, period):
    laser = ps.Laser(5, 0.4, ps.pulses.train(ps.pulses.square(0.4321, start=0.1), period))
    tags = record(40, period=period)
    expected = plain_log_likelihood(laser, tags, detectors, breaks=(0.1, 0.5321))
    assert ps.log_likelihood(TRIPLET, laser, tags, detectors) == pytest.approx(expected, rel=1e-11)


def test_a_train_of_chirped_gaussians():
    laser = ps.Laser(3, 0.4, ps.pulses.train(ps.pulses.gaussian(0.3, 1, chirp=2), 6.54321))
    tags = record(10)
    expected = plain_log_likelihood(laser, tags, TIMED)
    assert ps.log_likelihood(TRIPLET, laser, tags, TIMED) == pytest.approx(expected, rel=1e-10)


def test_a_smooth_pulse_on_a_very_stiff_model_is_blurred_and_says_so(monkeypatch):
    """A level far off resonance changes nothing but the stiffness."""
    monkeypatch.setattr(builder, "_MOST_CELLS", 400)
    stiff = ps.Emitter(ground=[0], excited=[0, 1e8], dipole=[[1], [1]], gamma=1)
    laser, tags = ps.Laser(3, envelope=ps.pulses.train(ps.pulses.gaussian(0.3, 3), 6)), record(10)
    with pytest.warns(UserWarning, match="timed only to"):
        found = ps.log_likelihood(stiff, laser, tags, PLAIN)
    assert found == pytest.approx(ps.log_likelihood(ATOM, laser, tags, PLAIN), abs=1e-3)


def test_chunks_do_not_matter_even_where_delays_reorder_counts_across_them(monkeypatch):
    laser, tags = ps.Laser(2, 0.4), record(80)
    detectors = [TIMED[0], ps.Detector(efficiency=0.45, delay=-0.85)]
    monkeypatch.setattr(_record, "CHUNK", 3)
    expected = plain_log_likelihood(laser, tags, detectors)
    assert ps.log_likelihood(TRIPLET, laser, tags, detectors) == pytest.approx(expected, rel=1e-11)


def test_a_defective_generator_from_a_picosecond_to_ten_thousand_lifetimes():
    """At rabi = gamma / 2 the waits are Erlang: w(t) = (gamma / 2)^3 t^2 exp(-gamma t / 2) / 2."""
    gamma, tick = 1e8, 1e-12
    # These propagators grow as the square of the wait before they decay. Rounding one and multiplying by
    # another therefore costs about 1e-16 (w / 4)^4 for a wait of w = gamma t / 2, whose chance is exp(-w).
    for gaps, tolerance in ([1, 7, 1000, 54321, 10**6], 1e-12), ([3, 10**7], 1e-10), ([3, 10**8], 1e-7):
        tags = ps.TimeTags(np.cumsum(gaps), tick=tick)
        waits = np.array(gaps) * tick * gamma / 2
        # The record ends one tick after its last count.
        expected = (np.log(gamma / 4 * waits**2) - waits).sum()
        found = ps.log_likelihood(
            ps.models.two_level(gamma=gamma), ps.Laser(gamma / 2), tags, initial="ground"
        )
        assert found == pytest.approx(expected, rel=tolerance)


def test_a_pumped_atom_over_a_million_gaps_of_twelve_decades():
    """Each wait is an excitation and then a decay."""
    gamma, pump, tick = 1e8, 3e3, 1e-12
    gaps = (10 ** np.random.default_rng(0).uniform(0, 12, 10**6)).astype(int)
    waits, tags = gaps * tick, ps.TimeTags(gaps.cumsum(), tick=tick)
    terms = np.log(gamma * pump / (gamma - pump) * -np.expm1((pump - gamma) * waits)) - pump * waits
    found = ps.log_likelihood(ps.models.two_level(gamma=gamma), ps.Laser(pump=pump), tags, initial="ground")
    assert found == pytest.approx(terms.sum(), rel=1e-12)


@pytest.mark.parametrize("hopping", [0.1, 1e-7])
def test_two_states_that_shine_alike(hopping):
    """Counts say little about which one the emitter is in, so an early error would last."""
    rates = np.array([0.5, 0.52])
    hops = [np.sqrt(hopping) * np.eye(2, k=k) for k in (1, -1)]
    emitter = ps.MasterEquation(np.zeros((2, 2)), hops, [np.diag(rates**0.5)])
    gaps = np.random.default_rng(1).integers(0, 4000, 3001)
    values, vectors = np.linalg.eigh(hopping * np.array([[-1, 1], [1, -1]]) - np.diag(rates))
    x, expected = np.full(2, 0.5), 0
    for gap, factor in zip([*gaps, 1], [*[rates] * len(gaps), 1], strict=True):
        x = factor * (vectors @ (np.exp(values * gap * 1e-3) * (x @ vectors)))
        x, expected = x / x.sum(), expected + np.log(x.sum())
    found = ps.log_likelihood(emitter, ps.TimeTags(gaps.cumsum(), tick=1e-3))
    assert found == pytest.approx(expected, rel=1e-12)


def test_an_impossible_count_deep_in_a_record():
    ticks = np.arange(1, 5000) * 100
    ticks[3000] = ticks[2999]
    assert ps.log_likelihood(ATOM, ps.Laser(1), ps.TimeTags(ticks, tick=0.01)) == -np.inf


def test_dark_counts_behind_a_dead_time():
    tags, rate, dead_time = record(60).cut(channels=0), 0.7, 0.6
    detector = ps.Detector(efficiency=0, background=rate, dead_time=dead_time)
    expected = len(tags) * np.log(rate) - rate * (tags.duration - len(tags) * dead_time)
    assert ps.log_likelihood(ATOM, ps.Laser(1), tags, detector) == pytest.approx(expected, rel=1e-12)


def test_an_empty_record_has_the_probability_of_no_count():
    empty = ps.TimeTags([], tick=0.5, duration=4)
    found = ps.log_likelihood(ATOM, ps.Laser(0.5), empty, initial="ground")
    assert found == pytest.approx(np.log(5) - 2, rel=1e-12)


def test_no_count_behind_a_filter_follows_from_the_factorial_moments():
    detector, laser = ps.Detector(filter=ps.Filter(0.5, 3), efficiency=0.5), ps.Laser(1)
    orders = np.arange(1, 7)
    moments = ps.moments(ATOM, laser, 1, detector, order=6).factorial_moments
    expected = 1 + moments @ ((-1.0) ** orders * np.exp(-gammaln(orders + 1)))
    found = ps.log_likelihood(ATOM, laser, ps.TimeTags([], tick=0.5, duration=1), detector)
    assert np.exp(found) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("ticks", "detector"), [([10, 10], ps.Detector()), ([10, 40], ps.Detector(dead_time=0.5))]
)
def test_an_impossible_record(ticks, detector):
    assert ps.log_likelihood(ATOM, ps.Laser(1), ps.TimeTags(ticks, tick=0.01), detector) == -np.inf


def test_rounding_to_ticks_may_bring_a_count_into_the_dead_time():
    tags = ps.TimeTags([10, 60], tick=0.01)
    assert ps.log_likelihood(ATOM, ps.Laser(1), tags, ps.Detector(dead_time=0.507)) > -np.inf


def test_channels_are_matched_by_number_by_order_or_by_key():
    tags, laser = record(20), ps.Laser(2, 0.4)
    expected = pytest.approx(plain_log_likelihood(laser, tags, PLAIN), rel=1e-11)
    renumbered = ps.TimeTags(tags.ticks, 2 * tags.channels + 1, tick=tags.tick, duration=tags.duration)
    off = ps.Detector(efficiency=0)
    for detectors in PLAIN, {3: PLAIN[1], 1: PLAIN[0]}, [off, PLAIN[0], off, PLAIN[1]]:
        assert ps.log_likelihood(TRIPLET, laser, renumbered, detectors) == expected
    with pytest.raises(ValueError, match=r"one for each of the channels \[1, 3\]"):
        ps.log_likelihood(TRIPLET, laser, renumbered, PLAIN[0])


def test_the_syncs_set_the_period():
    def found(period):
        laser = ps.Laser(5, envelope=ps.pulses.train(ps.pulses.square(0.5), period))
        return ps.log_likelihood(TRIPLET, laser, record(200, period=4.0001), PLAIN)

    assert found(4) == pytest.approx(found(4.0001), rel=1e-4)
    with pytest.raises(ValueError, match=r"pass tags\.period"):
        found(4.5)


CASES = json.loads((Path(__file__).parents[1] / "data/lab.json").read_text())


@pytest.mark.parametrize(
    "case", [case for case in CASES if case["group"] == "likelihood"], ids=lambda c: c["name"]
)
def test_reference_cases(case):
    emitter, given = getattr(ps.models, case["model"])(**case["parameters"]), case["arguments"]
    detectors = [ps.Detector(**each) for each in given["detectors"]]
    found = ps.log_likelihood(emitter, ps.Laser(**case["laser"]), ps.TimeTags(**given["tags"]), detectors)
    assert found == pytest.approx(case["expected"]["itself"], rel=case["tolerance"])
