"""Counts in consecutive windows: their trace, their distribution, and Q = variance / mean - 1.

Only windows that hold a photon are visited, so short ones cost no more than long ones. The incomplete
window at the end of the record, or of each interval of a selection, is left out.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Integers
from .._runtime.limits import MAX_POINTS, require_at_most, require_memory
from ._jackknife import Blocks, Estimate
from ._record import Record


class _Windows:
    """Windows of one `width`, laid from the start of each stretch of the record and numbered throughout."""

    def __init__(self, record: Record, width: int) -> None:
        self._width, self._starts, self._whole = width, record.stretches[:, 0], record.intervals is None
        self._sizes = np.diff(record.stretches)[:, 0] // width
        self._firsts, self.size = np.cumsum(self._sizes) - self._sizes, int(self._sizes.sum())

    def holding(self, ticks: Integers) -> Integers:
        """The number of each photon's window. Photons in no window are left out, or get the number `size`."""
        if self._whole:
            return ticks // self._width
        stretch, place = self._places(ticks)
        return np.asarray((self._firsts[stretch] + place)[place < self._sizes[stretch]])

    def numbered(self, blocks: Blocks) -> Blocks:
        """The blocks, bounded by the numbers of windows in place of ticks."""
        stretch, place = self._places(blocks.bounds)
        return blocks._replace(bounds=self._firsts[stretch] + place.clip(0, self._sizes[stretch]))

    def _places(self, ticks: Integers) -> tuple[Integers, Integers]:
        stretch = (np.searchsorted(self._starts, ticks, "right") - 1).clip(0)
        return stretch, (ticks - self._starts[stretch]) // self._width


def _occupied(
    record: Record, grids: list[_Windows], channels: tuple[int, ...], description: str
) -> Iterator[tuple[int, Integers, Integers]]:
    """In batches: the index of one of the `grids`, the numbers of its occupied windows, and their photons."""
    # The last window of a chunk may go on in the next.
    open_number, open_count = np.zeros((2, len(grids)), np.int64)
    for ticks in record.ticks_in(channels, description):
        for which, grid in enumerate(grids):
            numbers = np.concatenate([open_number[which : which + 1], grid.holding(ticks)])
            lasts = np.flatnonzero(numbers[1:] != numbers[:-1])
            counts = np.diff(lasts, prepend=-open_count[which], append=len(numbers) - 1)
            open_number[which], open_count[which] = numbers[-1], counts[-1]
            yield which, numbers[lasts], counts[:-1]
    for which in np.flatnonzero(open_number < [grid.size for grid in grids]).tolist():
        yield which, open_number[which : which + 1], open_count[which : which + 1]


def trace(record: Record, width: int, channels: tuple[int, ...]) -> Integers:
    """The photons in each window of the record's own clock, whatever was selected."""
    size, grid = record.end // width, _Windows(replace(record, intervals=None), width)
    require_at_most("the number of windows", size, MAX_POINTS, "use a longer window, or cut() the record")
    require_memory("the trace", 80 * size, "use a longer window, or cut() the record")
    counts = np.zeros(size, np.int64)
    for _, numbers, photons in _occupied(record, [grid], channels, "trace"):
        counts[numbers] = photons
    return counts


def distribution(
    record: Record, blocks: Blocks, width: int, channels: tuple[int, ...]
) -> tuple[Estimate, Integers, Floats]:
    """The probability of each number of photons, the windows that held it, and all windows."""
    grid = _Windows(record, width)
    blocks = grid.numbered(blocks)
    counts = blocks.table(1, np.int64)
    for _, numbers, photons in _occupied(record, [grid], channels, "distribution"):
        if (size := photons.max(initial=0) + 1) > counts.shape[1]:
            counts, narrow = blocks.table(size, np.int64), counts
            counts[:, : narrow.shape[1]] = narrow
        for block, place in blocks.parts(numbers):
            counts[block] += np.bincount(photons[place], minlength=counts.shape[1])
    windows = np.diff(blocks.bounds)
    counts[:, 0] = windows - counts[:, 1:].sum(axis=1)
    estimate = blocks.jackknife(np.divide, counts, windows[:, None], least_error=1 / windows.sum())
    return estimate, counts.sum(axis=0), windows.sum()


def mandel_q(record: Record, blocks: Blocks, widths: Integers, channels: tuple[int, ...]) -> Estimate:
    """Q for each width, from the unbiased variance."""
    photons, pairs = blocks.table(len(widths)), blocks.table(len(widths))
    grids = [_Windows(record, width) for width in widths]
    numbered = [grid.numbered(blocks) for grid in grids]
    for which, numbers, counts in _occupied(record, grids, channels, "Q"):
        for block, place in numbered[which].parts(numbers):
            part = counts[place].astype(float)
            photons[block, which] += part.sum()
            pairs[block, which] += (part * (part - 1)).sum()
    windows = np.transpose([np.diff(each.bounds) for each in numbered])

    def q(windows: Floats, photons: Floats, pairs: Floats) -> Floats:
        values: Floats = (windows * pairs / photons - photons + 1) / (windows - 1)
        return values

    return blocks.jackknife(q, windows, photons, pairs, least_error=2 / photons.sum(axis=0).clip(1))
