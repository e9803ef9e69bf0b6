"""The probability that a count is followed by an afterpulse.

Afterpulses show in the autocorrelation of one channel as an excess just after its dead time. The emitter's
own bunching shows there too, but equally in the correlation with a second channel, which is subtracted.
"""

import numpy as np

from ._bins import delay_bins
from ._jackknife import Blocks
from ._record import Record

# The traps of an avalanche diode have emptied after this time, in seconds.
_TRAPS_EMPTY = 1e-6
# A slower detector is given this many of its dead times.
_DEAD_TIMES = 10
# A second channel with a smaller share of the first one's photons would add more noise than it is worth.
_FAINTEST_PARTNER = 0.25
# Among fewer photons than this, a usual detector gives not even a handful of afterpulses.
_FEWEST_PHOTONS = 500


def afterpulsing(record: Record, blocks: Blocks, channel: int, dead_time: float) -> tuple[float, float]:
    """The probability for `channel`, and its standard error."""
    from . import _pairs

    window, totals = (
        max(_TRAPS_EMPTY, _DEAD_TIMES * dead_time, _DEAD_TIMES * record.tick),
        record.photons.totals,
    )
    if record.period is not None:
        # Windows of whole periods hold equal numbers of pulses.
        window = np.ceil(window / (period := record.period * record.tick)) * period
    edges = max(dead_time, record.tick) + window * np.arange(3)
    bins, rate = delay_bins(record, edges), totals[channel] / (record.observed * record.tick)
    correlation, _, exposure = _pairs.g2(record, blocks, bins, (channel, channel))
    if not exposure.all() or totals[channel] < _FEWEST_PHOTONS:
        raise ValueError(
            f"Afterpulses show only in {_FEWEST_PHOTONS} photons or more, and over more than "
            f"{2 * window:g} s, which this channel does not have; record for longer."
        )
    samples = correlation.pseudo_values
    partner = max(set(totals) - {channel}, key=totals.__getitem__, default=None)
    if partner is not None and totals[partner] >= _FAINTEST_PARTNER * totals[channel]:
        for pair in (channel, partner), (partner, channel):
            samples = samples - _pairs.g2(record, blocks, bins, pair)[0].pseudo_values / 2
    # The first window holds the afterpulses, and the second gives the level without them. A detector that has
    # just woken is sure to be awake, which alone adds half the square of the share of the time it is blind.
    excess = (samples[:, 0] - samples[:, 1]) * rate * window - (rate * dead_time) ** 2 / 2
    # An afterpulse may have its own, so that a probability p gives p / (1 - p) further counts in all.
    found = blocks.jackknife(
        lambda extra, blocks: extra / (blocks + extra),
        excess,
        np.ones(len(excess)),
        least_error=1 / totals[channel],
    )
    return float(found.values), float(found.errors)
