"""g2 from exact counts of photon pairs, with symmetric normalisation.

The pairs (a, b) with t_b - t_a below an edge e number sum_b later(t_b - e), where later(t) counts the photons
a after t. Differences between edges give the bins, however many pairs they hold. Narrow bins hold fewer
pairs than photons, and there the pairs are listed one by one. Then

    g2 = pairs * ticks / (first * second * width),

where `first`, `second` and `ticks` count only what could have a partner at that delay within the record.
The noise of the mean rates then cancels, which at long delays would outweigh all the rest.

T. A. Laurence, S. Fore and T. Huser, "Fast, flexible algorithm for calculating photon correlations",
Opt. Lett. 31, 829 (2006).
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from .._runtime.cores import cores
from .._runtime.limits import require_memory
from .._runtime.progress import progress
from .._runtime.threads import each
from . import _pair_kernels as kernels
from ._bins import TickBins, overlap
from ._jackknife import Blocks, Estimate, per_count
from ._record import Chunk, Held, Record

# A tick later than any photon's. The kernels stop at it, and so need no test for the end of the array.
_SENTINEL = 2**62 + 2**61
# The kernels look this far ahead, so that many sentinels follow the last photon.
_SENTINELS = kernels.AHEAD
# Listing one pair takes as long as this many look-ups of a rank.
_PAIR_COST = 2
# Pairs are counted whenever this many new photons have been read.
_BATCH = 2**19
# A thread takes on this many look-ups at once, which is soon enough done for Ctrl-C.
_TASK = 2**21
# A thread's part of the record is at least this many times the longest delay, since the parts overlap by it.
_STRETCH = 8
# What a look-up costs in arithmetic operations, by which the pool decides whether threads pay.
_OPERATIONS_PER_LOOK_UP = 20


class _Queue:
    """The ticks of one channel that are still needed."""

    def __init__(self) -> None:
        self._store, self._start, self._stop = np.empty(0, np.int64), 0, 0

    @property
    def ticks(self) -> Integers:
        return self._store[self._start : self._stop]

    @property
    def padded(self) -> Integers:
        self._store[self._stop : self._stop + _SENTINELS] = _SENTINEL
        return self._store[self._start : self._stop + _SENTINELS]

    def room(self, size: int) -> Integers:
        """Space for up to `size` more ticks, which `grow` then takes in."""
        room, kept = size + _SENTINELS, self.ticks
        if self._stop + room > len(self._store):
            if (needed := len(kept) * 5 // 4 + room) > len(self._store):
                require_memory("the photons within the longest delay", 24 * needed, "use shorter delays")
                self._store = np.empty(needed * 3 // 2, np.int64)
            self._store[: len(kept)], self._start, self._stop = kept, 0, len(kept)
        return self._store[self._stop :]

    def grow(self, size: int) -> None:
        self._stop += size

    def drop_before(self, tick: int) -> None:
        self._start += int(np.searchsorted(self.ticks, tick))


class _Sums(NamedTuple):
    """For each block of first photons and each bin: the pairs, and the photons that could be in one."""

    pairs: Integers
    first: Floats
    second: Floats


def g2(
    record: Record, blocks: Blocks, bins: TickBins, channels: tuple[int, int]
) -> tuple[Estimate, Integers, Floats]:
    """The estimate, the pairs in each bin, and those that uncorrelated photons would give."""
    exposure, (pairs, *normalisation) = _terms(record, blocks, bins, channels)
    expected = exposure(*(part.sum(axis=0) for part in normalisation)).clip(0)
    estimate = blocks.jackknife(
        lambda pairs, *rest: pairs / exposure(*rest), pairs, *normalisation, least_error=per_count(expected)
    )
    return estimate, pairs.sum(axis=0), expected


def totals(record: Record, bins: TickBins, channels: tuple[int, int]) -> tuple[Integers, Floats]:
    """As `g2`, without the estimate, whose errors take much memory in many bins."""
    whole = Blocks(np.array([0, record.end]), merged=1, independent=True)
    exposure, (pairs, *normalisation) = _terms(record, whole, bins, channels)
    return pairs[0], exposure(*normalisation)[0].clip(0)


def _terms(
    record: Record, blocks: Blocks, bins: TickBins, channels: tuple[int, int]
) -> tuple[Callable[..., Floats], list[Floats]]:
    """The function that gives the exposure, and tables by block and bin: the pairs, then its arguments."""
    pairs, first, second = _sums(record, blocks, bins.edges, channels)
    ticks, width = overlap(record, blocks.bounds, bins.edges), np.diff(bins.true)
    if record.intervals is not None:
        # In a selection, the photons that could have a partner are taken from each block's mean rate.
        observed = blocks.observed(record).clip(1)
        rates = (np.diff(record.photons_before(blocks.bounds, (each,))) / observed for each in channels)
        first, second = (rate[:, None] * ticks for rate in rates)
    if channels[0] == channels[1]:
        # N photons make N (N - 1) pairs.
        width = width * (1 - 1 / record.photons.totals[channels[0]])

    def exposure(first: Floats, second: Floats, ticks: Floats) -> Floats:
        return np.asarray(first * second * width / np.where(ticks > 0, ticks, np.inf))

    return exposure, [pairs, first, second, ticks]


def _sums(record: Record, blocks: Blocks, edges: Integers, channels: tuple[int, int]) -> _Sums:
    size = len(edges) - 1
    sums = _Sums(blocks.table(size, np.int64), blocks.table(size), blocks.table(size))
    before, after = min(edges[0], 0), max(edges[-1], 0)
    # In memory, stretches of whole blocks need not wait for each other, and each thread reads its own.
    most = min(cores(), len(sums.pairs), record.size // _BATCH)
    stretches = min(most, record.end // max(after - before, 1) // _STRETCH)
    if stretches < 2 or not isinstance(held := record.photons.stream, Held):
        _add_stretch(sums, record.chunks("correlating"), 0, record.end, blocks, edges, channels)
        return sums
    groups = np.array_split(np.arange(len(sums.pairs)), stretches)
    with progress(record.size, "correlating") as advance:

        def read(start: int, stop: int) -> Iterator[Chunk]:
            for chunk in held.between(start + before, stop + after):
                yield chunk
                advance(len(chunk.ticks))

        def add(group: Integers) -> None:
            start, stop = blocks.bounds[[group[0], group[-1] + 1]]
            _add_stretch(sums, read(start, stop), start, stop, blocks, edges, channels)

        each(add, groups, count=len(groups), operations=_OPERATIONS_PER_LOOK_UP * 4 * record.size)
    return sums


def _add_stretch(
    sums: _Sums,
    chunks: Iterable[Chunk],
    start: int,
    stop: int,
    blocks: Blocks,
    edges: Integers,
    channels: tuple[int, int],
) -> None:
    """Add the first photons in [start, stop). The `chunks` hold them and all their partners."""
    first, second = _Queue(), _Queue()
    # The bin that would pair each photon with itself.
    own = (edges[:-1] <= 0) & (edges[1:] > 0) & (channels[0] == channels[1])
    mirrored, end = 1 - edges[::-1], blocks.bounds[-1]

    def add(start: int, stop: int) -> None:
        first.drop_before(start)
        ticks = first.ticks[: np.searchsorted(first.ticks, stop)]
        parts = [(block, ticks[place]) for block, place in blocks.parts(ticks)]
        _count_pairs(parts, second.padded, edges, sums.pairs)
        for block, part in parts:
            sums.pairs[block, own] -= len(part)
            inside = kernels.mean_ranks(part, end + mirrored) - kernels.mean_ranks(part, mirrored)
            sums.first[block] += inside[::-1]
        bounds = blocks.bounds.clip(start, stop)
        before = kernels.mean_ranks(second.ticks, start + edges)
        for block in np.flatnonzero(np.diff(bounds)).tolist():
            after = kernels.mean_ranks(second.ticks, bounds[block + 1] + edges)
            sums.second[block] += after - before
            before = after
        first.drop_before(stop)
        second.drop_before(stop + edges[0])

    waiting = 0
    for chunk in chunks:
        sizes = kernels.pick(*chunk, *channels, first.room(len(chunk.ticks)), second.room(len(chunk.ticks)))
        first.grow(sizes[0])
        second.grow(sizes[1])
        waiting += len(chunk.ticks)
        ready = min(int(chunk.ticks[-1] - max(edges[-1], 0)), stop)
        # Each count costs time for all the photons held, so it waits for at least as many new ones.
        if ready > start and waiting >= max(_BATCH, len(second.ticks)):
            add(start, ready)
            start, waiting = ready, 0
    add(start, stop)


def _count_pairs(
    parts: list[tuple[int, Integers]], padded: Integers, edges: Integers, pairs: Integers
) -> None:
    """Add to the row of `pairs` that each part of the first photons names."""
    second = padded[:-_SENTINELS]
    if not parts or not len(second):
        return
    photons = sum(len(part) for _, part in parts)
    low, high, look_ups = _listed_range(photons, second, edges)
    listed = edges[low : high + 1]
    ranked = np.concatenate([edges[: low + 1 if low else 0], edges[high + (high == len(edges) - 1) :]])
    edge_cells = kernels.cells_of(listed)
    lock = threading.Lock()

    def count(task: tuple[int, Integers]) -> None:
        block, first = task
        counts = np.zeros(len(edges) - 1, np.int64)
        if len(ranked):
            ranks = kernels.count_below(first, padded, ranked)
            counts[:low], counts[high:] = np.diff(ranks[: low + 1]), np.diff(ranks[high - len(edges) :])
        if high > low:
            kernels.list_pairs(first, padded, listed, *edge_cells, counts[low:high])
        with lock:
            pairs[block] += counts

    step = 1 + int(_TASK / look_ups)
    tasks = [(block, part[at : at + step]) for block, part in parts for at in range(0, len(part), step)]
    each(count, tasks, count=len(tasks), operations=_OPERATIONS_PER_LOOK_UP * look_ups * photons)


def _listed_range(photons: int, second: Integers, edges: Integers) -> tuple[int, int, float]:
    """The first and last edge between which listing pairs is cheapest, and the look-ups for each photon."""
    # The rate that a typical photon sees around it, which in bursts is far above the mean.
    stride = min(64, len(second))
    spans = np.diff(second[::stride])
    rate = stride / max(float(np.median(spans)), 1) if len(spans) else 0
    per_edge = min(max(len(second) / photons, 1), kernels.SEARCH_COST)
    saving = per_edge * np.arange(len(edges)) - _PAIR_COST * rate * (edges - edges[0])
    high = int(np.argmax(saving - np.minimum.accumulate(saving)))
    low = int(np.argmin(saving[: high + 1]))
    return low, high, per_edge * len(edges) + 4 - (saving[high] - saving[low])
