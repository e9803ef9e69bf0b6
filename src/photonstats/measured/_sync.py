"""The number of the sync before a tick, and the time since. The period need not be whole in ticks."""

import numpy as np

from .._arrays import Integers


def sync_ticks(numbers: Integers, period: float) -> Integers:
    """The nearest tick to each of these syncs.

    The whole part of the period is multiplied in integers, since floats lose ticks beyond 2^53.
    """
    whole = int(period)
    ticks: Integers = numbers * whole + (numbers * (period - whole) + 0.5).astype(np.int64)
    return ticks


def split(ticks: Integers, period: float) -> tuple[Integers, Integers]:
    """The number of the last sync at or before each tick, and the ticks since."""
    numbers = ((ticks + 0.5) / period).astype(np.int64)
    since = ticks - sync_ticks(numbers, period)
    # Rounding assigns a few photons to the neighbouring sync, which is corrected here.
    doubtful = np.flatnonzero((since < 0) | (since >= int(period)))
    while len(doubtful):
        step = (sync_ticks(numbers[doubtful] + 1, period) <= ticks[doubtful]) * 1 - (since[doubtful] < 0)
        numbers[doubtful] += step
        since[doubtful] = ticks[doubtful] - sync_ticks(numbers[doubtful], period)
        doubtful = doubtful[step != 0]
    return numbers, since
