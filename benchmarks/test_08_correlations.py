"""The coincidence histogram, the indistinguishability, and g2 through jitter and bins."""

import math
from functools import cache

import numpy as np
import plain
import pytest
import qutip
import two_times
from jobs import OURS
from laboratory import quadrature
from scipy import special
from scipy.integrate import trapezoid

import photonstats as ps

SIGMA, CENTER, PERIOD, DEPHASING = 0.1, 0.9, 8.0, 0.1
RABI, ACCURACY = math.sqrt(math.pi / 2) / SIGMA, 1e-8
DOT, PULSE = ps.models.two_level(gamma=1, dephasing=DEPHASING), ps.pulses.gaussian(SIGMA, CENTER)
TRAIN = ps.Laser(RABI, envelope=ps.pulses.train(PULSE, PERIOD))
DELAYS, CHECKED = np.linspace(0, 3 * PERIOD, 1000), slice(None, None, 25)
LOWERING = qutip.destroy(2)


def generator(period=math.inf):
    jumps = [LOWERING, math.sqrt(2 * DEPHASING) * LOWERING.dag() * LOWERING]
    dark = qutip.liouvillian(0 * LOWERING, jumps).to("dense")
    field = qutip.liouvillian(-RABI / 2 * (LOWERING + LOWERING.dag())).to("dense")
    return qutip.QobjEvo([dark, [field, lambda t: math.exp(-0.5 * ((t % period - CENTER) / SIGMA) ** 2)]])


def options(method, tolerance, **more):
    return {"method": method, "rtol": tolerance, "atol": tolerance / 100, "normalize_output": False, **more}


@cache
def histogram():
    train, counted = two_times.Train(DOT, TRAIN, np.arange(0, PERIOD, 0.25)), plain.counting(DOT)
    return train, train.g2(counted, counted, DELAYS[CHECKED])


@pytest.mark.parametrize("setting", [OURS, ("vern7", 1e-8, 160), ("vern7", 1e-8, 180)], ids=str)
def test_histogram(race, setting):
    job, (train, expected) = "coincidence histogram at 1,000 delays, Gaussian pulses", histogram()
    common = {"pick": lambda values: values[CHECKED], "floor": 1, "required": ACCURACY}
    if setting == OURS:
        race(job, OURS, lambda: ps.g2(DOT, TRAIN, DELAYS).values, expected, **common)
        return
    # QuTiP is handed the long-time state and the mean rate. Over a period, equal steps are the best rule.
    method, tolerance, count = setting
    state, rate = qutip.Qobj(plain.unstacked(train.state)), train.mean(plain.counting(DOT))
    arguments = generator(PERIOD), state, np.arange(count) * PERIOD / count, DELAYS, []
    operators = LOWERING.dag(), LOWERING.dag() * LOWERING, LOWERING

    def averaged():
        pairs = qutip.correlation_3op_2t(
            *arguments, *operators, options=options(method, tolerance, max_step=0.5)
        )
        return pairs.real.mean(axis=0) / rate**2

    race(job, "QuTiP correlation_3op_2t", averaged, expected, goal="50, aim 500", once=True, **common)


def tuned_rule(start, end, decay):
    """Gauss-Legendre within the pulse, and Gauss-Laguerre for the known decay after it."""
    (inside, weights), (after, shares) = quadrature([start, end], 40), special.roots_laguerre(12)
    return np.r_[0, inside, end + after / decay], np.r_[0, weights, shares * np.exp(after) / decay]


def even_rule(step, end):
    """Romberg's weights for evenly spaced delays. Over the first time, equal weights are best."""
    times = np.arange(0, end + step / 2, step)
    rules = [trapezoid(np.eye(len(times))[:, ::skip], dx=skip * step) for skip in (1, 2, 4)]
    return times, (64 * rules[0] - 20 * rules[1] + rules[2]) / 45


TUNED, EVEN = "on a Gauss rule made for this pulse", "on an even grid"
RULES = {
    TUNED: (tuned_rule(0.3, 1.55, 1), tuned_rule(0, 1.2, 1 + 2 * DEPHASING)),
    EVEN: ((0.05 * np.arange(440), np.full(440, 0.05)), even_rule(0.01, 18)),
}


@pytest.mark.parametrize(
    ("rule", "method"), [(None, OURS), (TUNED, "vern7"), (TUNED, "tsit5"), (EVEN, "vern7")]
)
def test_indistinguishability(race, rule, method):
    job, laser = "indistinguishability after a Gaussian pulse", ps.Laser(RABI, envelope=PULSE)
    expected = two_times.indistinguishability(DOT, laser, 2 * CENTER, [], np.diag([1, 0]))
    if method == OURS:
        # Ours also finds the brightness and the purity.
        def ours():
            return ps.source_quality(DOT, laser, initial="ground").indistinguishability

        race(job, OURS, ours, expected, required=ACCURACY)
        return
    (times, weights), (delays, shares) = RULES[rule]
    arguments = generator(), qutip.fock_dm(2, 0), times, delays, [], LOWERING.dag(), LOWERING

    def integrated():
        field = qutip.correlation_2op_2t(*arguments, options=options(method, 1e-8))
        return 2 * weights @ abs(field) ** 2 @ shares / (weights @ field[:, 0].real) ** 2

    who, slow = f"QuTiP correlation_2op_2t, {rule}", len(times) > 100
    race(job, who, integrated, expected, required=ACCURACY, once=slow)


@pytest.mark.parametrize("who", [OURS, "ours, with neither jitter nor bins"])
def test_g2_with_jitter(race, who):
    triplet, laser = ps.models.triplet(gamma=1, crossing=0.05, recovery=0.02), ps.Laser(2, 0.4)
    job, delays = "g2 with jitter in 4,000 bins, triplet", 0.05 * np.arange(-2000, 2000)
    generator, counted = plain.liouvillian(triplet, 2, 0.4), plain.counting(triplet)
    rates, modes = np.linalg.eig(generator)
    jumped, trace = counted @ plain.stacked(plain.stationary_state(generator)), plain.trace_row(counted)
    weights = (trace @ counted @ modes) * np.linalg.solve(modes, jumped) / (trace @ jumped) ** 2
    if who != OURS:
        expected = (np.exp(np.outer(abs(delays), rates)) @ weights).real
        race(job, who, lambda: ps.g2(triplet, laser, delays).values, expected, floor=1, goal="at least 1/3")
        return
    # Each exponential becomes an exponentially modified Gaussian, and a short Gauss rule spans each bin.
    sigma, (offsets, shares) = 0.2 * math.sqrt(2), quadrature([-0.025, 0.025], 6)
    times = np.add.outer(delays, offsets)[..., None]
    expected = sum(
        np.exp(rates * t + (rates * sigma) ** 2 / 2)
        * special.erfc(-(t / sigma + rates * sigma) / math.sqrt(2))
        for t in (times, -times)
    )
    diode, expected = ps.Detector(jitter=0.2), (expected @ weights / 2).real @ shares / 0.05
    race(job, OURS, lambda: ps.g2(triplet, laser, delays, diode, bin_width=0.05).values, expected)
