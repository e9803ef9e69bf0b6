"""The zeros with which an instrument fills the part of a histogram that it did not measure.

A run of zeros at either end is padding if the counts beside it stop abruptly: had they gone on at the same
level, the run could not have stayed empty by chance. A curve that fades to zero has no padding.
"""

import numpy as np

from .._arrays import Flags, Floats
from .kinds import DECAY_CURVE, G2, WAITING_TIME, Kind

# A run is padding if this many counts were due in it. It would stay empty once in a million times.
_COUNTS_DUE = 14
# The level beside a run is measured on this many counts, which gives it to about 15%.
_COUNTS_FOR_LEVEL = 40
# Counts that fall towards the run by more than this factor are the flank of a peak.
_FLANK = 2.5
# The highest bin may exceed the true peak by this many of its standard errors.
_NOISE = 3
# Padding is at least this many times as long as any run of zeros inside the curve, as between its peaks.
_LONGER_THAN_GAPS = 2


def measured_bins(kind: Kind, axis: Floats, counts: Floats, period: float | None) -> Flags:
    """False for the padding, and for the bin beside it, which may be filled only in part."""
    measured, filled = np.ones(len(counts), bool), np.flatnonzero(counts)
    if not kind.padded or len(filled) < 2 or (np.diff(axis) < 0).any():
        return measured
    first, last = filled[0], filled[-1]
    inner, longest_gap = counts[first + 1 : last], np.diff(filled).max() - 1
    leading, trailing = first, len(counts) - 1 - last
    level_first, level_last = _level(inner), _level(inner[::-1])
    if kind is DECAY_CURVE and 2 * level_first > (top := counts.max()) - _NOISE * np.sqrt(top):
        # The curve starts at its peak. Before a pulse it is as high as at the end of its tail.
        level_first = min(level_first, level_last)
    # Zeros at the shortest delays are real: they come from antibunching or from a dead time.
    from_zero_delay = kind is WAITING_TIME or (kind is G2 and 0 <= axis[0] <= axis[1] - axis[0])
    if leading > _LONGER_THAN_GAPS * longest_gap and leading * level_first > _COUNTS_DUE:
        measured[: first + 1] = from_zero_delay
    if trailing > _LONGER_THAN_GAPS * longest_gap and trailing * level_last > _COUNTS_DUE:
        measured[last:] = False
    if kind is DECAY_CURVE and period and axis[last] < axis[0] + period <= axis[-1]:
        # However far the curve has faded, zeros past the period are padding: the next pulse would be there.
        measured[np.searchsorted(axis, axis[0] + period) - 1 :] = False
    return measured


def _level(counts: Floats) -> float:
    """The mean count in the first few bins, or zero if they are the flank of a peak."""
    width = int(np.searchsorted(np.cumsum(counts), _COUNTS_FOR_LEVEL)) + 1
    if 2 * width > len(counts):
        return 0.0
    # The outer half of these bins is tested too, since a steep flank may lie wholly within the inner half.
    outer, near, far = (
        counts[: (width + 1) // 2].mean(),
        counts[:width].mean(),
        counts[width : 2 * width].mean(),
    )
    return 0.0 if max(near, far) > _FLANK * outer else float(outer)
