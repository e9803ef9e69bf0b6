"""A detector with traps, against the closed forms of renewal theory and against sums over the counts."""

import numpy as np
import plain
import pytest
from laboratory import assert_close, quadrature
from scipy import linalg

import photonstats as ps

ATOM, LASER = ps.models.two_level(gamma=1), ps.Laser(2, 0.4)
BLINKING = ps.models.triplet(gamma=1, crossing=0.05, recovery=0.02)
TRAPS = [(0.06, 0.4), (0.02, 5.0)]


def lamp(rate):
    return ps.MasterEquation([[0]], counted=[[[np.sqrt(rate)]]])


def branches(traps):
    """The probability and the release rate of each state of the traps, beginning with the empty one."""
    return np.array([(1 - sum(p for p, _ in traps), 0), *((p, 1 / lifetime) for p, lifetime in traps)]).T


class Reference:
    """The emitter's state for each state of the traps, side by side, with one block for each count."""

    def __init__(self, emitter, laser, detector):
        generator, self.dead_time = plain.liouvillian(emitter, laser.rabi, laser.detuning), detector.dead_time
        one, (chances, rates) = np.eye(len(generator)), branches(detector.afterpulsing)
        counted = plain.counting(emitter, efficiency=detector.efficiency) + detector.background * one
        self.waiting = linalg.block_diag(*(generator - counted - rate * one for rate in rates))
        refill = np.kron(chances[:, None], linalg.expm(generator * self.dead_time))
        self.skipping = refill @ np.hstack([counted + rate * one for rate in rates])
        self.trace = np.tile(plain.trace_row(generator).real, len(rates))
        self.ground, self.rate = np.eye(len(self.trace))[0], self.trace @ self.skipping
        (awake,) = linalg.null_space(self.waiting + self.skipping, 1e-12).T
        self.awake = awake / ((self.trace + self.dead_time * self.rate) @ awake)

    def _series(self, state, time, count):
        blocks = np.kron(np.eye(count + 1), self.waiting) + np.kron(np.eye(count + 1, k=-1), self.skipping)
        return (linalg.expm(blocks * max(time, 0))[:, : len(state)] @ state).reshape(count + 1, -1)

    def probabilities(self, time, initial, most):
        starts, spans = [self.ground if initial == "ground" else self.awake], [time]
        if initial == "steady" and self.dead_time:
            # A detector that is dead at time 0 wakes at a uniformly distributed time.
            wakes, weights = quadrature(np.array([0, time % self.dead_time, self.dead_time]), 8)
            starts, spans = [*starts, *np.outer(weights, self.skipping @ self.awake)], [time, *(time - wakes)]
        at_most = [
            sum(
                (self._series(start, span - n * self.dead_time, n) @ self.trace).sum().real
                for start, span in zip(starts, spans, strict=True)
            )
            for n in range(most + 1)
        ]
        return np.diff(at_most, prepend=0)

    def rate_of_counts(self, state, time, most):
        """The rate of the first count, of the second, and so on."""
        spans = time - self.dead_time * np.arange(most)
        return [
            (self.rate @ self._series(state, span, n)[n]).real * (span >= 0) for n, span in enumerate(spans)
        ]


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150])
@pytest.mark.parametrize(("rate", "dead_time"), [(0.3, 0), (0.3, 0.8), (1e-12, 0.8), (1e4, 0.8)])
def test_poisson_light_is_a_renewal_process(rate, dead_time, unit):
    """After the dead time the wait is exponential, at a rate that depends on the trap that was filled."""
    chances, releases = branches(TRAPS)
    rates, waits = rate + releases, np.array([0, 0.5, 3]) / (rate + 1)
    mean, second, third = (factor * chances @ rates**-k for k, factor in ((1, 1), (2, 2), (3, 6)))
    interval, variance, skew = dead_time + mean, second - mean**2, third - 3 * second * mean + 2 * mean**3
    detector = ps.Detector(dead_time=dead_time / unit, afterpulsing=[(p, life / unit) for p, life in TRAPS])
    found = ps.steady_state(lamp(rate * unit), detector, order=3).cumulants / unit
    assert_close(
        found,
        np.array([interval**4, variance * interval**2, 3 * variance**2 - skew * interval]) / interval**5,
    )
    density = ps.waiting_time(lamp(rate * unit), (dead_time + waits) / unit, detector).values / unit
    assert_close(density, np.exp(-np.outer(waits, rates)) @ (chances * rates))


def test_poisson_light_with_one_trap_and_no_dead_time():
    """The trap is a two-state Markov chain, so every correlation is one exponential."""
    rate, probability, release = 0.2, 0.3, 2.5
    relaxation = rate + release * (1 - probability)
    full = probability * rate / relaxation
    intensity, excess = rate + release * full, release * (probability - full)
    times, detector = np.array([1e-3, 0.7, 40, 1e12]), ps.Detector(afterpulsing=[(probability, 1 / release)])
    decay = relaxation * times
    assert_close(ps.g2(lamp(rate), times, detector).values, 1 + excess / intensity * np.exp(-decay))
    binned = ps.g2(lamp(rate), [0], detector, bin_width=3).values
    assert_close(binned, [1 - excess / intensity * np.expm1(-1.5 * relaxation) / (1.5 * relaxation)])
    counts = ps.moments(lamp(rate), times, detector)
    assert_close([counts.mean, counts.rate], [intensity * times, intensity + 0 * times])
    assert_close(counts.mandel_q, 2 * excess / relaxation * (1 + np.expm1(-decay) / decay))
    fresh = ps.moments(lamp(rate), times, detector, initial="ground")
    assert_close(fresh.rate, intensity - release * full * np.exp(-decay))


@pytest.mark.parametrize("initial", ["ground", "steady"])
@pytest.mark.parametrize("dead_time", [0, 1.25])
def test_windows(dead_time, initial):
    detector = ps.Detector(efficiency=0.9, background=0.1, dead_time=dead_time, afterpulsing=TRAPS)
    time, most, s = (3.4, 3, [0, -1, 0.3 + 0.4j, 5]) if dead_time else (0.3, 11, [0, -1, 0.3 + 0.4j])
    expected, n = Reference(ATOM, LASER, detector).probabilities(time, initial, most), np.arange(most + 1)
    call = {"detector": detector, "initial": initial}
    assert_close(
        ps.distribution(ATOM, LASER, time, max_count=most, **call).probabilities, expected, floor=1e-4
    )
    assert_close(ps.moments(ATOM, LASER, time, **call).factorial_moments, [n, n * (n - 1)] @ expected)
    assert_close(ps.generating_function(ATOM, LASER, time, s, **call).values, np.power.outer(s, n) @ expected)
    variance = ps.covariance(ATOM, LASER, [detector], times=time, initial=initial).values.item()
    assert_close(variance, n**2 @ expected - (n @ expected) ** 2)


@pytest.mark.parametrize("dead_time", [0, 0.75])
def test_g2_and_the_waiting_time(dead_time):
    detector = ps.Detector(efficiency=0.8, background=0.05, dead_time=dead_time, afterpulsing=TRAPS)
    reference, delays = Reference(BLINKING, LASER, detector), np.array([0.2, 0.75, 1.1, 2.4])
    intensity = (reference.rate @ reference.awake).real
    woken, most = reference.skipping @ reference.awake / intensity, 4 if dead_time else 14
    if dead_time:
        rates = np.array([reference.rate_of_counts(woken, delay - dead_time, most) for delay in delays])
        every = rates.sum(axis=1)
    else:
        rates = np.array([reference.rate_of_counts(woken, delay, 1) for delay in delays])
        live = reference.waiting + reference.skipping
        every = np.real([reference.rate @ linalg.expm(live * delay) @ woken for delay in delays])
    assert_close(ps.waiting_time(BLINKING, LASER, delays, detector).values, rates[:, 0])
    assert_close(ps.g2(BLINKING, LASER, [*delays, 1e6], detector).values, [*(every / intensity), 1])


def test_bins_hold_afterpulses_that_come_at_once():
    """In weak light a bin holds the probability of its afterpulse, however short the trap's lifetime."""
    detector = ps.Detector(dead_time=1, afterpulsing=[(0.05, 1e-5)])
    found = ps.g2(lamp(1e-13), [1, 2, 3], detector, bin_width=1).values
    assert_close(found * 1e-13 / 0.95, 0.05 ** np.arange(1, 4), 1e-8)


@pytest.mark.parametrize("dead_time", [0, 0.5])
def test_long_windows_approach_the_steady_state(dead_time):
    detector = ps.Detector(efficiency=0.05, dead_time=dead_time, afterpulsing=TRAPS[:1])
    counts = ps.moments(BLINKING, LASER, [5e4, 1e5], detector, order=3)
    rates = ps.steady_state(BLINKING, LASER, detector, order=3).cumulants
    assert_close((counts.cumulants[1] - counts.cumulants[0]) / 5e4, rates)
    assert_close(ps.covariance(BLINKING, LASER, [detector]).values.item(), rates[1])
    listed = ps.distribution(ATOM, LASER, 2e4, detector)
    mean, variance = ps.moments(ATOM, LASER, 2e4, detector).cumulants
    assert_close(listed.probabilities @ (listed.counts - mean) ** 2, variance, 1e-8)


def test_a_trap_that_is_never_filled_changes_nothing_and_darkness_stays_dark():
    idle = ps.Detector(afterpulsing=[(0, 1)])
    assert_close(ps.steady_state(ATOM, LASER, idle).cumulants, ps.steady_state(ATOM, LASER).cumulants, 0)
    detector = ps.Detector(afterpulsing=TRAPS)
    assert not ps.steady_state(ATOM, ps.Laser(0), detector).cumulants.any()
    assert ps.distribution(ATOM, ps.Laser(0), 9, detector).probabilities.tolist() == [1]


def test_a_local_oscillator_alone_is_poisson_light_behind_the_detector():
    states = {"dead_time": 0.8, "afterpulsing": TRAPS}
    drive = {"drive": [[0, 0], [1, 0]], "excitation": np.diag([0, 1])}
    decay = np.array([[0, 1], [0, 0]])
    unseen = ps.MasterEquation(np.zeros((2, 2)), [decay], [0 * decay], **drive)
    seen = unseen, ps.Laser(2), ps.Detector(local_oscillator=0.25j, **states)
    same = lamp(0.25), None, ps.Detector(**states)
    assert_close(*(ps.steady_state(*each).cumulants for each in (seen, same)))
    assert_close(*(ps.waiting_time(*each[:2], [1, 3], each[2]).values for each in (seen, same)))
    assert_close(
        *(ps.distribution(*each[:2], 3, each[2], max_count=3).probabilities for each in (seen, same))
    )
