"""The loops of `_pairs`. Indices are unsigned, which spares numba a test for negative ones at each use."""

import numpy as np

from .._arrays import Floats, Integers
from .._runtime.jit import kernel

_ONE = np.uint64(1)
# Photons that stay in the fastest caches, together with their cells.
_TILE = 1024
# A look-up table has up to this many cells for each value in it, so that few cells hold more than one.
_CELLS_EACH = 16
# But it has no more cells than this, which take 32 MB.
_MOST_CELLS = 2**23
# Photons that are compared at once. A loop that ended after each would be mispredicted at random.
AHEAD = 4
# A bisection takes as long as this many look-ups in a table. It pays if the first channel is that much
# fainter.
SEARCH_COST = 32


@kernel
def pick(
    ticks: Integers, channels: Integers, a: int, b: int, first: Integers, second: Integers
) -> tuple[int, int]:
    """Copy the ticks of the channels `a` and `b` to `first` and `second`, and return their numbers."""
    m = n = 0
    for i in range(len(ticks)):
        tick, channel = ticks[i], channels[i]
        first[np.uint64(m)] = second[np.uint64(n)] = tick
        m += channel == a
        n += channel == b
    return m, n


@kernel
def cells_of(values: Integers) -> tuple[int, Integers]:
    """A look-up table with cells 2^`bits` wide: for each cell c, how many values lie below its start."""
    span, bits = values[-1] - values[0], 0
    while span >> bits > min(_CELLS_EACH * len(values), _MOST_CELLS):
        bits += 1
    cells = np.zeros((span >> bits) + 2, np.uint32)
    for i in range(len(values)):
        cells[np.uint64((values[i] - values[0]) >> bits) + _ONE] = i + 1
    highest = cells[0]
    for c in range(len(cells)):
        highest = max(highest, cells[c])
        cells[c] = highest
    return bits, cells


@kernel
def _bisect(values: Integers, low: int, high: int, limit: int) -> int:
    """The first place in [low, high) with a value of at least `limit`, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _below(values: Integers, start: int, limit: int) -> int:
    """How many of the next few `values` are below `limit`."""
    count = 0
    for k in range(AHEAD):
        count += values[np.uint64(start + k)] < limit
    return count


@kernel
def _bin(delays: Integers, edges: Integers, bits: int, cells: Integers, counts: Integers) -> None:
    low = edges[0]
    for i in range(len(delays)):
        delay = delays[i]
        above = np.uint64(cells[np.uint64(delay - low) >> np.uint64(bits & 63)])
        above += np.uint64(edges[above] <= delay)
        while edges[above] <= delay:
            above += _ONE
        counts[above - _ONE] += 1


@kernel
def list_pairs(
    first: Integers, second: Integers, edges: Integers, bits: int, cells: Integers, counts: Integers
) -> None:
    """Add each pair to its bin, which the `cells` of the edges find. `second` ends in sentinels."""
    low, high = edges[0], edges[-1]
    delays, size = np.empty(_TILE + AHEAD, np.int64), 0
    start = _bisect(second, 0, len(second), first[0] + low)
    for i in range(len(first)):
        time, found = first[i], AHEAD
        while found == AHEAD:
            found = _below(second, start, time + low)
            start += found
        j, found = start, AHEAD
        while found == AHEAD:
            found = 0
            for k in range(AHEAD):
                delay = second[np.uint64(j + k)] - time
                delays[np.uint64(size + k)] = delay
                found += delay < high
            j, size = j + AHEAD, size + found
            if size >= _TILE:
                _bin(delays[:size], edges, bits, cells, counts)
                size = 0
    _bin(delays[:size], edges, bits, cells, counts)


@kernel
def count_below(first: Integers, second: Integers, edges: Integers) -> Integers:
    """For each edge, the number of pairs with a shorter delay. `second` ends in sentinels."""
    pairs, reached = np.zeros(len(edges), np.int64), np.zeros(len(edges), np.int64)
    for k in range(len(edges)):
        reached[k] = _bisect(second, 0, len(second), first[0] + edges[k])
    tile = np.empty(_TILE + 1, np.int64)
    for start in range(0, len(first), _TILE):
        size = min(_TILE, len(first) - start)
        for i in range(size):
            tile[i] = first[start + i]
        tile[size] = second[-1]
        bits, cells = cells_of(tile[:size])
        for k in range(len(edges)):
            edge, origin, stop, j = edges[k], tile[0] + edges[k], tile[size - 1] + edges[k], reached[k]
            if second[min(j + SEARCH_COST * size, len(second) - 1)] < stop:
                for i in range(size):
                    j = _bisect(second, j, len(second), tile[i] + edge)
                    pairs[k] += j
            else:
                while second[j] < origin:
                    j += 1
                # Each second photon before `stop` makes such a pair with all of the tile but its `rank`.
                ranks = 0
                while second[np.uint64(j)] < stop:
                    time = second[np.uint64(j)]
                    cell, limit = np.uint64(time - origin) >> np.uint64(bits & 63), time - edge
                    rank = int(np.int64(cells[cell]))
                    if tile[np.uint64(rank + 1)] <= limit:
                        rank = _bisect(tile, rank, int(np.int64(cells[cell + _ONE])), limit + 1)
                    ranks, j = ranks + rank + (tile[np.uint64(rank)] <= limit), j + 1
                pairs[k] += j * size - ranks
            reached[k] = j
    return pairs


@kernel
def mean_ranks(values: Integers, edges: Integers) -> Floats:
    """For each bin, the number of `values` below t, averaged over the whole numbers t in it."""
    means = np.zeros(len(edges) - 1)
    start = _bisect(values, 0, len(values), edges[0])
    for k in range(len(means)):
        last, stop = edges[k + 1] - 1, start
        if start < len(values) and values[start] <= last:
            stop = _bisect(values, start, len(values), last + 1)
        # Integers add faster than floats. Their upper and lower bits are summed apart, so as not to overflow.
        upper = lower = 0
        for i in range(start, stop):
            upper += (last - values[np.uint64(i)]) >> 31
            lower += (last - values[np.uint64(i)]) & (2**31 - 1)
        means[k] = start + (upper * 2.0**31 + lower) / max(edges[k + 1] - edges[k], 1)
        start = stop
    return means
