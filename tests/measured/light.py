"""Records of known light behind imperfect detectors, made without the library's own models."""

import numpy as np

import photonstats as ps

ns, PERIOD, DEAD = 1e-9, 12.5e-9, 87e-9


def tags_of(times, channels=None, **options):
    return ps.TimeTags(np.rint(times * 1e12).astype(np.int64), channels, tick=1e-12, **options)


def split(random, times, cable=0.0, **options):
    """Behind a beam splitter, with the cable of channel 1 longer by a delay."""
    channels = random.integers(0, 2, len(times))
    return tags_of(times + 2e-6 + cable * channels, channels, **options)


def single_photons(random, pulses=400_000, chance=0.1, lifetime=0.2 * ns, period=PERIOD):
    lit = np.flatnonzero(random.random(pulses) < chance)
    return lit * period + random.exponential(lifetime, len(lit))


def laser(random, pulses=400_000, chance=0.1, lifetime=0.2 * ns, period=PERIOD):
    lit = random.integers(0, pulses, random.poisson(chance * pulses))
    return np.sort(lit * period + random.exponential(lifetime, len(lit)))


def blinking(random, times, memory):
    """Only the photons of the bright half of the time, which has this correlation time."""
    switches = np.cumsum(random.exponential(2 * memory, int(times.max() / memory) + 10))
    return times[np.searchsorted(switches, times) % 2 == 0]


def blinded(times, dead_time):
    """The sorted `times` that a detector with this dead time counts."""
    kept = [times[0]]
    for time in times.tolist():
        if time - kept[-1] >= dead_time:
            kept.append(time)
    return np.array(kept)


def detected(random, times, probability):
    """Behind a dead time, with afterpulses 60 ns after it."""
    times = blinded(times, DEAD)
    first = times[random.random(len(times)) < probability]
    return blinded(np.sort(np.r_[times, first + DEAD + random.exponential(60 * ns, len(first))]), DEAD)


def switching(random, rates, brightness, duration):
    """Poisson light whose rate hops between states. Returns the photons' times and their states."""
    rates, states, ends = np.array(rates, float), [], [0.0]
    chances, state = rates / rates.sum(axis=1, keepdims=True), random.integers(len(rates))
    while ends[-1] < duration:
        states.append(state)
        ends.append(min(ends[-1] + random.exponential(1 / rates[state].sum()), duration))
        state = np.searchsorted(chances[state].cumsum(), random.random())
    counts = random.poisson(np.asarray(brightness)[states] * np.diff(ends))
    return random.uniform(np.repeat(ends[:-1], counts), np.repeat(ends[1:], counts)), np.repeat(
        states, counts
    )
