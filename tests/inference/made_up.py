"""Records of photons drawn in plain NumPy, with the flaws of real ones. None uses the library's models.

Each source gives the sorted times of its photons, and each flaw takes such times and returns others.
"""

import numpy as np

import photonstats as ps

NS, PERIOD = 1e-9, 12.5e-9
# The share of the pulses that excite the emitter in `pulsed_model`.
EXCITED = 1e-3


def flashes(random, count, duration, lifetimes, shares=None):
    """About `count` photons, each some lifetime after a pulse. `lifetimes` may depend on the pulse's time."""
    pulses = np.unique(random.integers(0, round(duration / PERIOD) - 1, random.poisson(count))) * PERIOD
    means = (
        lifetimes(pulses)
        if callable(lifetimes)
        else random.choice(np.atleast_1d(lifetimes), len(pulses), p=shares)
    )
    return np.sort(pulses + random.exponential(means))


def cycles(random, duration, gamma, pump, crossing=0.0, recovery=1.0):
    """Every photon of a pumped emitter, which crosses from its excited level to a dark shelf now and then."""
    shelved = crossing / (gamma + crossing)
    count = int(1.3 * duration / (1 / pump + 1 / (gamma + crossing) + shelved / recovery)) + 100
    dark = random.random(count) < shelved
    lengths = random.exponential(1 / pump, count) + random.exponential(1 / (gamma + crossing), count)
    times = np.cumsum(lengths + dark * random.exponential(1 / recovery, count))
    assert times[-1] > duration
    return times[~dark & (times < duration)]


def telegraph(random, duration, dwells):
    """A function that gives the state, 0 or 1, at any times. The states last for these mean `dwells`."""
    first = int(random.random() < dwells[1] / sum(dwells))
    count = 2 * int(20 + 2 * duration / sum(dwells))
    switches = np.cumsum(random.exponential(np.resize(np.roll(dwells, -first), count)))
    return lambda times: (first + np.searchsorted(switches, times)) % 2


def thinned(random, times, chance):
    """`chance` is that of keeping a photon: one number, or one for each."""
    return times[random.random(len(times)) < chance]


def with_dark_counts(random, times, rate, duration):
    return np.sort(np.append(times, random.uniform(0, duration, random.poisson(rate * duration))))


def split(random, times, share=0.5):
    """The photons behind each port of a beam splitter."""
    first = random.random(len(times)) < share
    return [times[first], times[~first]]


def counted(random, times, dead_time, probability=0.0, lifetime=1.0):
    """What a diode counts. Each count fills a trap with this probability, which may fire once it is awake."""
    counts, awake, afterpulse = [], -np.inf, np.inf

    def count(time):
        nonlocal awake, afterpulse
        counts.append(time)
        awake = time + dead_time
        afterpulse = awake + random.exponential(lifetime) if random.random() < probability else np.inf

    for time in times.tolist():
        while afterpulse < time:
            count(afterpulse)
        if time >= awake:
            count(time)
    return np.array(counts)


def behind_router(channels, dead_time):
    """The channels, if a count in any of them blinds all."""
    kept = counted(np.random.default_rng(0), np.sort(np.concatenate(channels)), dead_time)
    return [each[np.isin(each, kept)] for each in channels]


def blurred(random, times, jitter, delay=0.0):
    return times + random.normal(delay, jitter, len(times))


def tagged(channels, duration, period=None):
    """One array of times for each channel, rounded to picoseconds."""
    ticks = np.rint(np.concatenate(channels) * 1e12).astype(np.int64)
    numbers = np.repeat(np.arange(len(channels)), [len(each) for each in channels])
    inside = (ticks >= 0) & (ticks < round(duration * 1e12))
    return ps.TimeTags(ticks[inside], numbers[inside], tick=1e-12, duration=duration, period=period)


def pulsed_model(lifetime, efficiency, background=0.0, second=None, share=0.0, **timing):
    """The library's model of `flashes`. A `share` of the photons may have a `second` lifetime."""
    laser = ps.Laser(pump=EXCITED / 1e-13, envelope=ps.pulses.train(ps.pulses.square(1e-13), PERIOD))
    emitter = ps.models.two_level(gamma=1 / lifetime)
    if second is not None:
        decays, pumps = np.zeros((2, 3, 3))
        decays[1:, 0], pumps[0, 1:] = [1 / lifetime, 1 / second], [1 - share, share]
        emitter = ps.models.kinetic(rates=np.zeros((3, 3)), counted=decays, pumped=pumps)
    return emitter, laser, ps.Detector(efficiency=efficiency, background=background, **timing)


def efficiency_for(count, duration):
    """The efficiency at which `pulsed_model` gives so many photons."""
    return count * PERIOD / (duration * EXCITED)
