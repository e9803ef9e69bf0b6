"""g2, g1 and the decay curve under a pulse train."""

import dataclasses
from functools import cache

import numpy as np
import plain
import pytest
import strategies
import two_times
from laboratory import assert_close, quadrature
from scipy import linalg, special
from scipy.integrate import solve_ivp

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("ignore:A bath ignores|Transitions near|Secular emission")

PERIOD = 2.5
ATOM = ps.models.two_level(gamma=1, dephasing=0.1)
TRIPLET = ps.models.triplet(gamma=1, crossing=0.05, recovery=0.02)
SAMPLES = [0.2, 0.5, 0.6, 1.1]
# Each with its kinks. The Gaussian lies across the end of the period.
PULSES = {
    "square": (ps.pulses.square(0.3, 0.4), [0.4, 0.7]),
    "chirped": (ps.pulses.gaussian(0.12, 0.1, chirp=20), []),
    "sampled": (ps.pulses.sampled(SAMPLES, [0.3, 1, 0.5j, 0]), SAMPLES),
}
DELAYS = np.array([0, 0.05, -0.2, 1.3, -2.4, 2.5, 5.2, -30.1])


def train(pulse, period=PERIOD, rabi=9, detuning=0.5, pump=0):
    return ps.Laser(rabi, detuning, ps.pulses.train(pulse, period), pump=pump)


@cache
def problem(shape):
    pulse, corners = PULSES[shape]
    emitter = strategies.random_emitter(len(shape), 2, 1, 1, bath=None, emission="collective")
    laser = train(pulse, pump=0.7)
    return emitter, laser, two_times.Train(emitter, laser, corners)


@pytest.mark.parametrize("shape", PULSES)
def test_a_pair_of_detectors_matches_a_plain_integration(shape):
    emitter, laser, reference = problem(shape)
    pair = ps.Detector(transitions=[(0, 0)], efficiency=0.4), ps.Detector(background=0.1)
    first, second = plain.counting(emitter, [(0, 0)]), plain.counting(emitter) + 0.1 * np.eye(16)
    assert_close(ps.g2(emitter, laser, DELAYS, pair).values, reference.g2(first, second, DELAYS), floor=1e-2)


@pytest.mark.parametrize("shape", PULSES)
def test_g1_matches_a_plain_integration(shape):
    emitter, laser, reference = problem(shape)
    field, delays = plain.lowering(emitter), abs(DELAYS[:-1])
    first, second = (plain.sandwich(each, np.eye(4)).toarray() for each in (field, field.conj().T))
    expected = np.array([reference.correlation(first, second, delay) for delay in delays])
    expected *= np.exp(1j * laser.detuning * delays) / expected[0]
    assert_close(ps.g1(emitter, laser, [delays, -delays]).values, [expected, expected.conj()], floor=1e-2)


def test_g1_of_a_line_far_from_the_laser_needs_no_cell_for_each_turn():
    """The line turns through 600,000 radians in a period, and some of its light outlasts that."""
    width, period, detuning, c = 2.0**-17, 6, 1e5, np.array([[0, 1.0], [0, 0]])
    dark = (plain.commutator(-detuning * c.T @ c) + plain.lindblad([c], 2)).toarray()
    lit = dark + plain.commutator(-1.5e5 * (c + c.T)).toarray()
    first, second = (plain.sandwich(each, np.eye(2)).toarray() for each in (c, c.T))

    def between(start, span):
        total = np.eye(4)
        while span > 0:
            step = min(span, (width if start < width else period) - start)
            total = linalg.expm((lit if start < width else dark) * step) @ total
            start, span = (start + step) % period, span - step
        return total

    state = np.linalg.matrix_power(between(0, period), 40)[:, 0]
    row, delays, expected = plain.trace_row(dark) @ second, np.array([0, 0.25, 2, 6, 7.125, 20]), []
    for delay in delays:
        corners = np.r_[0, width, period, -delay % period, (width - delay) % period]
        times, weights = quadrature(np.unique(corners))
        expected.append(weights @ [row @ between(t, delay) @ first @ between(0, t) @ state for t in times])
    laser = train(ps.pulses.square(width), period, 3e5, detuning)
    found = ps.g1(ps.models.two_level(gamma=1), laser, delays).values
    assert_close(found, np.exp(1j * detuning * delays) * expected / expected[0], floor=1)


@pytest.mark.parametrize("shape", PULSES)
def test_the_decay_curve_matches_a_plain_integration(shape):
    emitter, laser, reference = problem(shape)
    expected = reference.rate(plain.counting(emitter), DELAYS - 0.25)
    assert_close(ps.decay_curve(emitter, laser, DELAYS, ps.Detector(delay=0.25)).values, expected)


@pytest.mark.parametrize(
    "pulse", [lambda at: ps.pulses.square(0.3, at), lambda at: ps.pulses.gaussian(0.1, at)]
)
def test_shifting_a_pulse_within_its_period_changes_no_histogram(pulse):
    diode = ps.Detector(jitter=0.1)
    first = ps.g2(TRIPLET, train(pulse(0)), DELAYS).values
    decay = ps.decay_curve(TRIPLET, train(pulse(0)), DELAYS, diode).values
    for start in 1.2, 2.4, 7.7:
        assert_close(ps.g2(TRIPLET, train(pulse(start)), DELAYS).values, first, floor=1e-4)
        assert_close(ps.decay_curve(TRIPLET, train(pulse(start)), DELAYS + start, diode).values, decay)


def test_pulses_that_touch_are_a_constant_laser():
    laser, diode = train(ps.pulses.square(PERIOD), rabi=2), ps.Detector(jitter=0.3, background=0.1)
    expected = ps.g2(TRIPLET, ps.Laser(2, 0.5), DELAYS, diode, bin_width=0.2).values
    assert_close(ps.g2(TRIPLET, laser, DELAYS, diode, bin_width=0.2).values, expected)
    pair = [ps.Detector(filter=ps.Filter(center, 2)) for center in (-1, 2)]
    assert_close(ps.g2(ATOM, laser, DELAYS, pair).values, ps.g2(ATOM, ps.Laser(2, 0.5), DELAYS, pair).values)


@pytest.mark.parametrize(
    "pulse", [ps.pulses.square(0.3), ps.pulses.gaussian(0.1, 0)], ids=["square", "Gaussian"]
)
def test_blinking_over_a_million_periods(pulse):
    # The shelf is reached from both levels alike, and hides the emitter whole: a random telegraph.
    off, on, period = 3e-8, 1e-8, 50
    switch = [np.sqrt(off) * np.array([[0, 0], [1, 0]]), np.sqrt(on) * np.array([[0, 1], [0, 0]])]
    lowering = np.array([[0, 1], [0, 0]])
    shutter = ps.MasterEquation(
        np.zeros((4, 4)),
        [*(np.kron(each, np.eye(2)) for each in switch), np.kron(np.diag([0, 1]), lowering)],
        [np.kron(np.diag([1, 0]), lowering)],
        drive=np.kron(np.eye(2), lowering.T),
        excitation=np.kron(np.eye(2), np.diag([0, 1])),
    )
    laser, phases = train(pulse, period), np.array([-0.5, 0, 0.125, 3])
    delays = period * np.array([[1], [1e3], [1e6], [1e12]]) + phases
    peak = ps.g2(ps.models.two_level(gamma=1), laser, period + phases).values
    assert_close(ps.g2(shutter, laser, delays).values, peak * (1 + off / on * np.exp(-(off + on) * delays)))
    # Bins of many whole periods, from the middle between two peaks on.
    width = 200_000 * period
    centres = period / 2 + width * np.array([0.5, 3, 10])
    envelope = 1 + off / on * np.exp(-(off + on) * centres) * np.sinh(x := (off + on) * width / 2) / x
    assert_close(ps.g2(shutter, laser, centres, bin_width=width).values, envelope)


def test_the_central_peak_over_a_side_peak_is_that_of_one_pulse():
    pulse = ps.pulses.gaussian(0.05, 0.5)
    centre, side = ps.g2(ATOM, train(pulse, 80, 25), [0, 80], bin_width=80).values
    mean, pairs = ps.moments(ATOM, ps.Laser(25, 0.5, pulse), 80).factorial_moments
    assert_close([centre, side], [pairs / mean**2, 1])


@pytest.mark.parametrize("width", [0, 0.4, 6.3])
def test_jitter_delay_and_bins_are_a_convolution(width):
    laser, kinks = train(ps.pulses.square(0.3)), np.add.outer(PERIOD * np.arange(-4, 6), [-0.3, 0, 0.3])
    pair = ps.Detector(jitter=0.12, delay=-0.1), ps.Detector(jitter=0.16, delay=0.6, background=0.2)
    times, weights = quadrature(np.union1d(kinks, np.linspace(-10, 12.5, 46)))
    centres = np.array([-2.2, 0.7, 0.8, 3.3, 5])
    offsets = np.subtract.outer(centres, times)

    def kernel(offsets, sigma):
        if not width:
            return np.exp(-((offsets / sigma) ** 2) / 2) / sigma / np.sqrt(2 * np.pi)
        return (
            special.ndtr((offsets + width / 2) / sigma) - special.ndtr((offsets - width / 2) / sigma)
        ) / width

    sharp = ps.g2(TRIPLET, laser, times, (ps.Detector(), ps.Detector(background=0.2))).values
    found = ps.g2(TRIPLET, laser, centres, pair, bin_width=width).values
    assert_close(found, kernel(offsets - 0.7, 0.2) @ (weights * sharp))
    sharp = ps.decay_curve(TRIPLET, laser, times).values + 0.2
    found = ps.decay_curve(TRIPLET, laser, centres, pair[1], bin_width=width).values
    assert_close(found, kernel(offsets - 0.6, 0.16) @ (weights * sharp))


def test_the_bins_of_a_period_hold_the_mean_count_rate():
    laser, edges = train(ps.pulses.gaussian(0.1, 0.2)), np.append(0, np.geomspace(1e-3, PERIOD, 50))
    diode = ps.Detector(efficiency=0.1, background=0.01, jitter=([-1, 0, 0.2, 4], [0, 5, 1, 0.5]))
    curve = ps.decay_curve(TRIPLET, laser, edges[1:] - np.diff(edges) / 2, diode, bin_width=np.diff(edges))
    intensity = ps.steady_state(TRIPLET, laser, dataclasses.replace(diode, jitter=0)).intensity
    assert_close(curve.values @ np.diff(edges) / PERIOD, intensity)
    assert_close(ps.decay_curve(TRIPLET, laser, 0.3, diode, bin_width=1e6 * PERIOD).values, intensity)


@pytest.mark.parametrize("unit", [1e-20, 1e9])
@pytest.mark.parametrize("period", [40, 1e7])
def test_a_short_weak_pump_gives_two_sided_exponentials(unit, period):
    laser = train(ps.pulses.square(1e-11 / unit, period / unit / 3), period / unit, 0, pump=1e3 * unit)
    phases = np.array([-4, -0.5, 0, 0.25, 8])
    found = ps.g2(ps.models.two_level(gamma=unit), laser, (period + phases) / unit).values
    # Next to the period, the delays themselves are rounded.
    assert_close(found, period / 2 * np.exp(-abs(phases)), max(1e-9, 4e-16 * period))


def test_a_smooth_pulse_far_longer_than_the_fastest_decay():
    # Pumped rate equations never cancel, so stepping from each first time needs no inverse.
    laser = train(ps.pulses.gaussian(0.05, 0.5), 1, 0, pump=30)
    fast = ps.models.two_level(gamma=60)
    times, weights = quadrature(np.linspace(0, 1, 11))
    rate = ps.decay_curve(fast, laser, times).values
    for delay in 0.004, 0.06:

        def slope(wait, excited):
            return 30 * laser.envelope(times + wait) ** 2 * (1 - excited) - 60 * excited

        after = solve_ivp(slope, (0, delay), 0 * times, "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
        assert_close(ps.g2(fast, laser, delay).values, weights @ (60 * after * rate) / (weights @ rate) ** 2)


def test_a_smooth_pulse_that_is_too_stiff_is_refused():
    with pytest.raises(ps.TooLargeError, match="use a square pulse"):
        ps.g2(ps.models.two_level(gamma=1, dephasing=1e9), train(ps.pulses.gaussian(0.1, 1)), 1)


def test_a_dark_train_and_one_that_never_forgets_are_refused():
    for question in ps.g2, ps.g1:
        with pytest.raises(ValueError, match=r"count rate is zero at detuning 0\.5, rabi 0"):
            question(ATOM, train(ps.pulses.square(1), rabi=[1, 0]), 1)
    frozen = ps.models.spectral_jumps(gamma=1, shifts=[0, 1], rates=np.zeros((2, 2)))
    with pytest.raises(ps.NonUniqueSteadyStateError):
        ps.g2(frozen, laser := train(ps.pulses.square(1)), 1)
    expected = ps.g2(ps.models.two_level(gamma=1), laser, DELAYS).values
    assert_close(ps.g2(frozen, laser, DELAYS, initial="ground").values, expected, floor=1e-4)


@pytest.mark.parametrize(
    "pulse", [ps.pulses.square(0.3), ps.pulses.gaussian(0.1, 0)], ids=["square", "Gaussian"]
)
@pytest.mark.parametrize("question", [ps.g2, ps.g1])
def test_an_emitter_that_goes_dark_gives_no_noise_for_an_answer(question, pulse):
    for crossing in 0.1, 1e-7:
        with pytest.raises(ValueError, match="count rate is zero"):
            question(ps.models.triplet(gamma=1, crossing=crossing, recovery=0), train(pulse), 1)
    low, other, top = np.eye(3)
    trap = ps.MasterEquation(
        np.zeros((3, 3)),
        counted=[np.outer(low, top), np.outer(other, top)],
        drive=np.outer(top, 0.8 * low + 0.6 * other),
        excitation=np.diag(top),
    )
    with pytest.raises(ps.ConvergenceError, match="dark state"):
        question(trap, train(pulse), 1)


@pytest.mark.parametrize(
    "pulse", [ps.pulses.square(0.3), ps.pulses.gaussian(0.1, 0)], ids=["square", "Gaussian"]
)
@pytest.mark.parametrize("crossing", [0.1, 1e-4])
def test_a_rarely_bright_emitter_is_bunched_by_the_inverse_of_its_recovery(pulse, crossing):
    rare, rarer = (
        recovery
        * ps.g2(
            ps.models.triplet(gamma=1, crossing=crossing, recovery=recovery), train(pulse), DELAYS[1:]
        ).values
        for recovery in (1e-15, 1e-17)
    )
    assert_close(rarer, rare)


@pytest.mark.parametrize("rabi", [10.5056, 13.4817, 40])
def test_a_short_pulse_of_many_turns(rabi):
    dot, pulse = ps.models.two_level(gamma=2e-5, dephasing=5e-7), ps.pulses.gaussian(1, 9)
    source = ps.source_quality(dot, ps.Laser(rabi, -1e-3, pulse))
    train = ps.Laser(rabi, -1e-3, ps.pulses.train(pulse, 4e6))
    assert_close(ps.g2(dot, train, [0, 4e6], bin_width=4e6).values, [source.g2, 1], 1e-8)
