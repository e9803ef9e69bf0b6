"""The compiled loop that decodes the 32-bit records of `words`."""

import numpy as np

from ..._arrays import Integers
from ..._runtime.jit import kernel


@kernel
def decode(
    words: Integers,
    kinds: Integers,
    places: tuple[int, int, int, int, int],
    micro: tuple[int, int, int],
    clock: tuple[int, int, int],
    times: tuple[float, float, float],
    counted: int,
    ticks: Integers,
    channels: Integers,
) -> tuple[int, int, int, int]:
    """Fill `ticks` and `channels`. The overflows so far amount to `counted` periods.

    `kinds` has a row for each code, with the fields of a `Kind`. A `_bit` is the lowest bit of a field.
    Returns the number of photons, the new `counted`, and the numbers of suspect records and late photons.
    """
    code_bit, channel_bit, channel_mask, count_bit, count_mask = places
    micro_bit, micro_mask, reversal = micro
    wrap, markers, last_count = clock
    period, resolution, latest = times
    size = suspect = late = 0
    kept = np.empty_like(words)
    plain = (kinds[:, 0] == 1) & (kinds[:, 1] == 0) & (kinds[:, 3] == 0)
    for i in range(len(words)):
        word = int(np.int64(words[i]))
        code = np.uint64(word) >> np.uint64(code_bit & 63)
        if plain[code]:
            ticks[np.uint64(size)], kept[np.uint64(size)] = counted, word
            size += 1
            continue
        overflows = kinds[code, 1] * ((word & markers) == 0) * max(word & kinds[code, 2], 1)
        counted = min(counted + overflows * wrap, last_count)
        suspect += kinds[code, 3]
        ticks[np.uint64(size)], kept[np.uint64(size)] = counted, word
        size += kinds[code, 0]
    # This second loop carries nothing from one photon to the next, so the compiler can vectorise it.
    whole = int(period)
    for i in range(size):
        word = int(np.int64(kept[i]))
        count = ticks[i] + ((word >> count_bit) & count_mask)
        since = (((word >> micro_bit) & micro_mask) ^ reversal) * resolution
        # The sync is rounded as in `sync_ticks`.
        ticks[i] = count * whole + int(count * (period - whole) + 0.5) + int(since + 0.5)
        channels[i] = (word >> channel_bit) & channel_mask
        late += since > latest
    return size, counted, suspect, late
