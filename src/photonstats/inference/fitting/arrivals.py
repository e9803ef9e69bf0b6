"""Whether a pulsed record's counts come at the times after the sync that the model gives them.

The waits cannot tell, since at a low efficiency they are nearly exponential whatever the decay. So each
channel's histogram is compared with that of a record simulated from the model. Unlike `decay_curve`, that is
exact behind a dead time, afterpulses and a gate. Only the shapes are compared, by the chi-squared test of
homogeneity, so blinking that leaves the shape alone neither spoils a fit nor excuses one.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._errors import ConvergenceError
from ...measured import TimeTags, record_behind
from ...physics import Detector
from ...statistics.decay_curve import decay_curve
from ..record.counts import period_in_ticks
from ..record.detectors import changed
from ..record.simulate import simulate
from .arrangement import Arrangement
from .data import Fitted
from .goodness import Part, worst_stretch
from .missing_lifetime import FREE, ModelledDecay, missing_lifetime
from .predictions import Bins
from .response_noise import Histogram, by_convolution, noisy_responses
from .shared_noise import allowing_for, slow_modes
from .wording import span

# The simulated record has this many times the counts of the measured one, so it adds little noise.
_LONGER = 4
# A short record gets that factor twice, up to this many counts, which take little time.
_QUICKLY_SIMULATED = 2**19
# It has at most this many counts, which bounds its time and memory.
_MOST_SIMULATED = 2**22
# A fit gives the same verdict every time. No user will have made the measured record with this seed.
_SEED = 0x9E3779B97F4A7C15
# A channel's histogram has at most this many bins.
_BINS = 48
# Each holds at least about this many measured counts, so that their noise is Gaussian.
_FEWEST_IN_BIN = 50
# The edges of the bins are chosen among at most this many quantiles.
_QUANTILES = 2**11
# The simulated record is cut into this many blocks, whose scatter shows how blinking changes the shape.
_BLOCKS = 64
# Sums of this many neighbouring blocks show the changes that outlast one block.
_MERGED = 8
# The change of the shape with the parameters is found from this fraction of their uncertainty.
_SMALL = 0.1


class _Steps(NamedTuple):
    """The instrument's step after the sync in which each count of one channel came."""

    measured: Integers
    simulated: Integers
    block: Integers


def after_sync(
    tags: TimeTags, detectors: Mapping[int, Detector], period: float, expected: float, fitted: Fitted
) -> Iterator[tuple[int, list[Part]]]:
    """The tests of each channel that has enough counts. The model `expected` so many in all of `tags`."""
    record, (emitter, laser, _) = record_behind(tags), fitted.arrangement
    ticks = period_in_ticks(record, period) or period
    # A count lies on a step, up to the rounding of its sync to a tick.
    measured = ((tags.ticks + min(record.resolution / 2, 1)) % ticks // record.resolution).astype(int)
    wanted = min(max(_LONGER * len(tags), min(_LONGER**2 * len(tags), _QUICKLY_SIMULATED)), _MOST_SIMULATED)
    duration = max(tags.duration * wanted / max(expected, len(tags) / _LONGER), period)
    replica = simulate(emitter, laser, duration, list(detectors.values()), seed=_SEED)
    phases = replica.ticks % (period / replica.tick) * (replica.tick / period) * ticks
    block = (replica.ticks * (replica.tick / replica.duration * _BLOCKS)).astype(int).clip(max=_BLOCKS - 1)
    start, stop = record.gate or (0, np.inf)
    for place, (channel, detector) in enumerate(detectors.items()):
        # With jitter the likelihood knows that times are rounded down. Without, it takes them as they are.
        rounding = 0.0 if detector.jitter else 0.5
        own = replica.channels == place
        simulated = ((phases[own] + rounding * record.resolution) % ticks // record.resolution).astype(int)
        passed = (start <= simulated * record.resolution) & (simulated * record.resolution < stop)
        steps = _Steps(measured[tags.channels == channel], simulated[passed], block[own][passed])
        if len(inner := _inner_edges(steps)):
            edges = (np.r_[0, inner, ticks / record.resolution] - rounding) * tags.resolution
            yield channel, _compared(steps, inner, edges, channel, detector, fitted)


def _inner_edges(steps: _Steps) -> Integers:
    """The first step of each bin but the first. A bin's width goes as one over the root of the density."""
    parts = min(min(len(steps.measured), len(steps.simulated)) // _FEWEST_IN_BIN, _QUANTILES)
    if parts < 2:
        return np.zeros(0, int)
    pooled = np.sort(np.append(steps.measured, steps.simulated))
    quantiles = pooled[np.arange(parts + 1) * (len(pooled) - 1) // parts]
    weights = np.cumsum(np.sqrt(np.diff(quantiles)))
    inner = np.unique(quantiles[1 + np.searchsorted(weights, np.arange(1, _BINS) / _BINS * weights[-1])])
    # Where many counts share a step, the quantile before it may leave a bin nearly empty.
    below, fewest = np.searchsorted(pooled, inner), len(pooled) / parts / 2
    return np.asarray(inner[(np.diff(below, prepend=0) >= fewest) & (len(pooled) - below >= fewest)])


def _compared(
    steps: _Steps, inner: Integers, edges: Floats, channel: int, detector: Detector, fitted: Fitted
) -> list[Part]:
    bins = len(inner) + 1

    def shares(found: Integers) -> Floats:
        return np.bincount(np.searchsorted(inner, found, "right"), minlength=bins) / len(found)

    sizes = np.array([len(steps.measured), len(steps.simulated)])
    measured, simulated = shares(steps.measured), shares(steps.simulated)
    pooled = sizes @ [measured, simulated] / sizes.sum()
    errors = np.sqrt(pooled * (1 / sizes).sum())
    cells = steps.block * bins + np.searchsorted(inner, steps.simulated, "right")
    table = np.bincount(cells, minlength=_BLOCKS * bins).reshape(_BLOCKS, bins)
    deviations = (table - np.outer(table.sum(axis=1), simulated)) / np.sqrt(sizes[1] * pooled)
    # Instruments round a time down or to the nearest step, so the delay is uncertain by half a step.
    rounding = (shares(steps.simulated + 1) - shares(steps.simulated - 1)) / 4
    modes = [errors[:, None] * slow_modes(deviations, _MERGED), rounding[:, None]]
    histogram = Histogram(Bins((edges[1:] + edges[:-1]) / 2, widths := np.diff(edges)), widths, errors, 1.0)
    if noisy_responses([detector]):
        modes += [each.modes() for each in by_convolution(fitted.arrangement, [detector], histogram)]
        modes.append(_changes(histogram, channel, fitted, fitted.wander))
    expected, penalty = allowing_for(np.hstack(modes), measured, simulated, errors)
    residuals = (measured - expected) / errors
    worst = worst_stretch(residuals, np.zeros(bins), np.ones(bins))
    subject = f"The times after the sync misfit: channel {channel}"
    complaint = (
        f"{subject} has too {'many' if worst.high else 'few'} "
        f"counts {span(max(edges[worst.first], 0), edges[worst.stop], 's')}."
    )
    modes.append(FREE * pooled[:, None] / sizes[0] ** 0.5)
    # Without what the parameters have absorbed, the test for a lifetime is only less sharp.
    with suppress(ValueError, ConvergenceError):
        modes.append(FREE * _changes(histogram, channel, fitted, fitted.axes))
    decay = ModelledDecay(
        edges, pooled / widths, np.ones(bins, bool), errors / widths, sizes[0] * pooled, np.ptp(edges)
    )
    return [
        Part(
            float(residuals @ residuals + penalty),
            bins - 1,
            bins - 1,
            2 * (bins - 1),
            worst.chance,
            complaint,
        ),
        missing_lifetime(decay, (measured - simulated) / errors, np.hstack(modes) / errors[:, None], subject),
    ]


def _changes(histogram: Histogram, channel: int, fitted: Fitted, steps: Floats) -> Floats:
    """How each column of `steps` in the parameters changes the bins' shares. A dead time is left out here."""

    def shares(arrangement: Arrangement) -> Floats:
        centres, widths = histogram.bins
        detector = changed(arrangement.detectors[channel], dead_time=0, afterpulsing=())
        counts = widths * decay_curve(*arrangement[:2], centres, detector, bin_width=widths).values
        return np.asarray(counts / counts.sum())

    best, columns = shares(fitted.arrangement), []
    for step in steps.T:
        # A parameter on a bound can move only one way, and the sign of a mode is of no account.
        if moved := fitted.moved(_SMALL * step) or fitted.moved(-_SMALL * step):
            columns.append((shares(moved) - best) / _SMALL)
    return np.reshape(columns, (-1, len(best))).T
