"""A rough picture of a blinking record, from which `switching` takes its starts.

g2 gives the time for which the emitter remembers its state. The counts in windows shorter than that are a
mixture of Poisson distributions, one for each state, which is taken apart by expectation maximisation: A. P.
Dempster, N. M. Laird and D. B. Rubin, J. R. Stat. Soc. B 39, 1 (1977).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats, Integers
from ..measured import TimeTags, record_behind

# g2 is read from this delay on, in seconds, past the emitter's antibunching and the detector's afterpulses.
_SHORTEST = 1e-6
# It is read up to this share of the record.
_LONGEST = 0.1
# One start is made for each time at which g2 - 1 has fallen to one of these shares of its height.
_FALLS = (0.4, 0.75, 0.15)
# A window holds at least this many photons on average, or its counts could not tell the states apart.
_FEWEST_PHOTONS = 2
# Of a long record, this many windows are enough.
_MOST_WINDOWS = 2**20
# The steps of expectation maximisation. It need not converge, since the real fit goes on from there.
_STEPS = 200
# No state starts with less than this share of the mean brightness, or of the time.
_LEAST_SHARE = 0.01
# States start at least this factor apart in brightness, since equal ones would stay equal.
_APART = 1.15


class States(NamedTuple):
    """The states' rising `brightness` and their shares of the time, and the time in which they are forgotten.

    `chances` holds, for each number of counts in a `window`, the probability of each state.
    """

    brightness: Floats
    occupancies: Floats
    memory: float
    window: float
    chances: Floats


def rough_states(tags: TimeTags, count: int) -> list[States]:
    """One picture for each of a few time scales."""
    rate, end = len(tags) / tags.duration, record_behind(tags).end * tags.tick
    height, memories = _bunching(tags)
    found = []
    for memory in memories[: 1 if count == 1 else None]:
        window = min(max(memory / 2, _FEWEST_PHOTONS / rate, end / _MOST_WINDOWS, tags.resolution), end)
        means, occupancies, chances = _mixture(np.bincount(_window_counts(tags, window)[1]), count)
        contrasts = means / (means @ occupancies or 1) - 1
        # A window that holds several switches lowers the contrast, which g2 knows in full.
        contrasts *= np.sqrt(max(height / max(contrasts**2 @ occupancies, _LEAST_SHARE**2), 1))
        steps = _APART ** np.arange(count)
        brightness = steps * np.maximum.accumulate(rate * (1 + contrasts).clip(_LEAST_SHARE) / steps)
        found.append(States(brightness, occupancies.clip(_LEAST_SHARE), memory, window, chances))
    return found


def mean_lifetimes(tags: TimeTags, states: States, channel: int, delay: float) -> list[float]:
    """Each state's lifetime, from the photons of the windows in which the emitter was likely in it."""
    record, period = record_behind(tags), tags.period or 0
    windows, counts = _window_counts(tags, states.window)
    chances = np.zeros((windows.max() + 2, len(states.brightness)))
    chances[windows] = states.chances[counts]
    # The first Fourier coefficient of a decay is 1 / (1 - i w lifetime), and a flat background adds nothing
    # to it. That is the phasor method: M. A. Digman et al., Biophys. J. 94, L14 (2008).
    phasors = np.zeros(len(states.brightness), complex)
    for ticks in record.ticks_in((channel,), "lifetimes"):
        times = ticks * tags.tick
        weights = chances[(times // states.window).astype(int).clip(max=len(chances) - 1)]
        phasors += np.exp(2j * np.pi * (times - delay) / period) @ weights
    lifetimes = (
        np.tan(np.angle(phasors).clip(_LEAST_SHARE, np.pi / 2 - 10 * _LEAST_SHARE)) * period / (2 * np.pi)
    )
    return list(lifetimes.tolist())


def _bunching(tags: TimeTags) -> tuple[float, list[float]]:
    """The height of g2 - 1, and the delays at which it has fallen off."""
    unit, longest = tags.period or tags.resolution, _LONGEST * tags.duration
    shortest = max(_SHORTEST, 2 * unit)
    if longest < 4 * shortest:
        return 0.0, [longest]
    # Edges halfway between two pulses leave the pulses out of g2.
    edges = (np.unique(np.rint(shortest / unit * 2 ** np.arange(np.log2(longest / shortest)))) - 0.5) * unit
    brightest = sorted(tags.photons, key=tags.photons.__getitem__)[-2:]
    g2 = tags.g2(edges, brightest)
    # The curve's own errors include the blinking, which here is the signal, so only its shot noise is used.
    excess = np.nan_to_num(g2.values - 1)
    errors = np.maximum(excess + 1, 1) / np.sqrt(np.asarray(g2.counts).clip(1))
    top = int(np.argmax(excess - 3 * errors))
    fallen = (top + np.argmax(np.append(excess[top:], -np.inf) < share * excess[top]) for share in _FALLS)
    return float(excess[top]), list(dict.fromkeys(float(edges[place]) for place in fallen))


def _window_counts(tags: TimeTags, window: float) -> tuple[Integers, Integers]:
    """The numbers of the windows that were observed for at least half of their length, and their counts."""
    trace = tags.trace(window)
    exposure = np.asarray(trace.exposure)
    numbers = np.flatnonzero(exposure >= exposure.max() / 2)
    return numbers, np.rint(trace.values[numbers] * exposure.max()).astype(int)


def _mixture(histogram: Integers, count: int) -> tuple[Floats, Floats, Floats]:
    """The rising means and the weights of a Poisson mixture, and each part's chance given a count."""
    numbers = np.flatnonzero(histogram)
    windows, shares = histogram[numbers], np.cumsum(histogram[numbers]) / histogram.sum()
    # The means start evenly spread, so that a rare state at either end has one near it.
    low, high = np.interp([_LEAST_SHARE, 1 - _LEAST_SHARE], shares, numbers)
    means, weights = np.linspace(low, high + 1, 2 * count + 1)[1::2], np.full(count, 1 / count)
    for _ in range(_STEPS):
        chances = special.softmax(np.log(weights) + special.xlogy(numbers[:, None], means) - means, axis=1)
        totals = (windows @ chances).clip(_LEAST_SHARE)
        means, weights = (windows * numbers @ chances / totals).clip(_LEAST_SHARE**2), totals / totals.sum()
    order, table = np.argsort(means), np.zeros((len(histogram), count))
    table[numbers] = chances[:, order]
    return means[order], weights[order], table
