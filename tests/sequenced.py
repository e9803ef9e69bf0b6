"""Several lasers, gates and local oscillators, straight from their definitions, by SciPy's DOP853.

Only the public attributes of a `MasterEquation` and of a `Detector` are read, and an envelope comes as a
formula. Matrices are stacked by columns. The results are good to about 1e-11 if no rate is far from 1.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import photonstats as ps


class Pulse(NamedTuple):
    """The library's envelope, the same as a formula, and the times between which that is smooth."""

    envelope: object = None
    formula: object = lambda time: 1.0
    edges: tuple = ()
    period: float | None = None

    def __add__(self, other):
        return Pulse(
            self.envelope + other.envelope,
            lambda t: self.formula(t) + other.formula(t),
            self.edges + other.edges,
        )

    def __rmul__(self, factor):
        return Pulse(factor * self.envelope, lambda t: factor * self.formula(t), self.edges)

    def repeated(self, period):
        """The pulse must lie within the first period."""
        return Pulse(
            ps.pulses.train(self.envelope, period), lambda t: self.formula(t % period), self.edges, period
        )


def square(duration, start):
    return Pulse(
        ps.pulses.square(duration, start),
        lambda t: 1.0 * (start <= t < start + duration),
        (start, start + duration),
    )


def gaussian(sigma, center, chirp=0.0):
    def formula(time):
        return np.exp(-(1 / sigma**2 + 1j * chirp) * (time - center) ** 2 / 2)

    return Pulse(ps.pulses.gaussian(sigma, center, chirp=chirp), formula, (center - 3 * sigma, center))


def sampled(times, values):
    return Pulse(ps.pulses.sampled(times, values), lambda t: np.interp(t, times, values, 0, 0), tuple(times))


class Beam(NamedTuple):
    """A laser on the drive with this name."""

    rabi: float
    detuning: float = 0.0
    pulse: Pulse = Pulse()
    drive: str = ""
    pump: float = 0.0


def lasers_of(beams):
    """The beams as the library takes them."""
    named = {}
    for rabi, detuning, pulse, drive, pump in beams:
        named.setdefault(drive, []).append(ps.Laser(rabi, detuning, pulse.envelope, pump=pump))
    return named.get("", named)


def sandwich(left, right):
    return np.kron(right.T, left)


def commutator(operator):
    one = np.eye(len(operator))
    return -1j * (sandwich(operator, one) - sandwich(one, operator))


def dissipator(jump):
    one, loss = np.eye(len(jump)), jump.conj().T @ jump / 2
    return sandwich(jump, jump.conj().T) - sandwich(loss, one) - sandwich(one, loss)


class Sequenced:
    """G(s) for the sum of the counts of the `detectors`."""

    def __init__(self, system, beams, detectors=()):
        def by_name(operators):
            return operators if isinstance(operators, dict) else {} if operators is None else {"": operators}

        self.beams, self.detectors, self.one = beams, detectors, np.eye(system.size)
        self.counted, self.trace = [jump.toarray() for jump in system.counted], self.one.ravel()
        drives, numbers = by_name(system.drive), by_name(system.excitation)
        firsts = {beam.drive: beam.detuning for beam in reversed(beams)}
        self.frames = {name: firsts[name] * (name in numbers) for name in drives}
        hamiltonian = system.hamiltonian - sum(firsts[name] * number for name, number in numbers.items())
        jumps = [*self.counted, *(jump.toarray() for jump in system.jumps)]
        self.fixed = commutator(hamiltonian) + sum(map(dissipator, jumps))
        self.parts = {
            name: (commutator(-drive / 2), commutator(-drive.conj().T / 2), dissipator(drive))
            for name, drive in drives.items()
        }
        self.period = max(beam.pulse.period or 0 for beam in beams)

    def field(self, beam, time):
        restart = max(other.pulse.period or 0 for other in self.beams if other.drive == beam.drive)
        clock = time % restart if restart else time
        beat = np.exp(-1j * (beam.detuning - self.frames[beam.drive]) * clock)
        return beam.rabi * beam.pulse.formula(time) * beat

    def generator(self, time):
        total = self.fixed
        for beam in self.beams:
            (up, down, pumping), field = self.parts[beam.drive], self.field(beam, time)
            total = total + field * up + np.conj(field) * down
            if beam.pump:
                total = total + beam.pump * abs(beam.pulse.formula(time)) ** 2 * pumping
        return total

    def counter(self, time):
        total = 0 * self.fixed
        for detector in self.detectors:
            if detector.gate:
                since = time + detector.delay - detector.gate[0]
                if not 0 <= (since % self.period if self.period else since) < np.diff(detector.gate):
                    continue
            added = detector.local_oscillator * self.field(self.beams[0], time) * self.one
            for index in detector.transitions or range(len(self.counted)):
                jump = self.counted[index] + added
                total = total + detector.efficiency * sandwich(jump, jump.conj().T)
            total = total + detector.background * np.eye(len(total))
        return total

    def evolved(self, start, times, order=2, s=1):
        """The Taylor coefficients about `s` of the columns of `start`, as (times, powers, elements, ...)."""
        edges = [(edge, beam.pulse.period) for beam in self.beams for edge in (0, *beam.pulse.edges)]
        edges += [(edge - each.delay, self.period) for each in self.detectors for edge in each.gate or ()]
        last = max(times)
        cuts = [np.arange(edge % period, last, period) if period else [edge] for edge, period in edges]
        cuts = np.unique(np.concatenate([times, [0], *cuts]).clip(0, last))
        x = np.zeros((order + 1, *start.shape), complex)
        x[0], found = start, {0.0: x}

        def slope(time, flat, low, high):
            # An edge must not be seen from its far side.
            time, series = min(max(time, low), high), flat.reshape(order + 1, len(start), -1)
            counter = self.counter(time)
            change = (self.generator(time) + (s - 1) * counter) @ series
            change[1:] += counter @ series[:-1]
            return change.ravel()

        for begin, end in pairwise(cuts):
            if end - begin > 1e-12:
                inside = begin + 2e-14, end - 2e-14
                solved = solve_ivp(
                    slope, (begin, end), x.ravel(), "DOP853", args=inside, rtol=1e-12, atol=1e-15
                )
                x = solved.y[:, -1].reshape(x.shape)
            found[end] = x
        return np.array([found[time] for time in times])

    def moments(self, start, times):
        """The mean, the variance and the count rate at each time."""
        series = self.evolved(start, times)
        _, mean, half = (series @ self.trace).real.T
        rate = [(self.trace @ self.counter(time) @ x[0]).real for time, x in zip(times, series, strict=True)]
        return mean, 2 * half + mean - mean**2, np.array(rate)

    def periodic(self, period):
        """The long-time state at the start of a period, and the mean and the variance per unit time."""
        ((still, once, twice),) = self.evolved(np.eye(len(self.fixed)), [period])
        # Perturbation theory for the leading eigenvalue of the period's map.
        unit = self.one.ravel() / len(self.one)
        inverse = np.linalg.inv(np.eye(len(still)) - still + np.outer(unit, self.trace))
        state = inverse @ unit
        mean = self.trace @ once @ state
        half = self.trace @ (twice @ state + once @ inverse @ (once @ state - mean * state))
        return state, mean.real / period, (2 * half + mean - mean**2).real / period
