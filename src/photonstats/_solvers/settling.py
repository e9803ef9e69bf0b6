"""Long windows of an emitter with several stationary states.

Rounding leaks about 1e-32 of the probability a step from one such state into another. If their count
rates differ, the cumulant of order k gains that leak times mean^k, which no precision outlasts. But
once the series of states has stopped changing, ln G only grows linearly, and can be continued exactly.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from .._arrays import Floats
from .._assembly.pair_kernels import add_scaled
from .._assembly.split_matrix import paired
from .dynamics import Columns, add_pairs

# A change is rounding below this, for each step of the first rung: a rate of 1e-28 of the fastest.
_ROUNDING = 2.0**-98


def finish_settled(
    columns: Columns, counts: Floats, rung: int, apply: Callable[[Columns], None], kernels: ModuleType
) -> None:
    """Take the columns that `apply`, the propagator of this rung, no longer changes to their end.

    Their `counts` become zero. The binary digits up to this rung's have been applied already.
    """
    steps = 2.0**rung
    remaining = 2 * np.floor(counts / (2 * steps))
    (late,) = np.nonzero((remaining > 0) & (columns.x[0, 0, 0] == 1))
    if not len(late):
        return
    once = _normalised(columns.take(late), apply, kernels)
    twice = _normalised(once.take(np.arange(len(late))), apply, kernels)
    add_pairs(twice.x, once.x, -1.0)
    add_pairs(twice.log, once.log, -1.0)
    # Of the last block only the trace is followed, and that is now zero.
    change, size = (abs(x[0, :-1]).max(axis=1) for x in (twice.x, once.x))
    leak = abs(twice.log[0, 1]) ** np.arange(len(size))[:, None]
    (settled,) = np.nonzero((change <= _ROUNDING * steps * (size + leak)).all(axis=0))
    add_scaled(once.log, twice.log, paired(remaining[late] - 1))
    columns.put(late[settled], once.take(settled))
    counts[late[settled]] = 0


def _normalised(columns: Columns, apply: Callable[[Columns], None], kernels: ModuleType) -> Columns:
    """Propagate in place, then divide each series by its trace, which moves into the logarithm."""
    apply(columns)
    log = kernels.series_log(columns.x[:, :, 0].copy())
    inverse = kernels.series_exp(log, -1.0)
    add_pairs(columns.log, log)
    for k in range(columns.x.shape[1] - 1, 0, -1):
        block = columns.x[:, k].copy()
        for j in range(k):
            add_scaled(block, columns.x[:, j].copy(), inverse[:, k - j].copy())
        columns.x[:, k] = block
    return columns
