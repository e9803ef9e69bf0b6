"""Scaling and squaring for long windows of an emitter with a dark state, or with several stationary states.

In each step, rounding leaks about 1e-32 of the probability from one such state into another. If their count
rates differ, the cumulant of order k gains that leak times mean^k, which spoils it in a long enough window.
But once the series of states has stopped changing, ln G(t + T) = ln G(t) + T d ln G / dt holds exactly, so
the squaring can stop. That is the power method, for the leading eigenvalue as a series. See Golub and Van
Loan, Matrix Computations (Johns Hopkins, 2013).
"""

from math import frexp

import numpy as np

from ...._arrays import DoubleDoubles, Floats
from ...._numerics.double_double.kernels import add_scaled
from ...._numerics.double_double.sparse_matrix import widened
from ...._runtime.threads import checkpoint
from ..series import Columns, add_into
from .squaring import Squaring

# A change below this in each of the smallest steps is only rounding. That is a rate of 1e-28 of the fastest.
_ROUNDING = 2.0**-98


class Settling(Squaring):
    """Squaring that stops, for each time, once the propagator no longer changes the state."""

    def _square(
        self, change: DoubleDoubles, log: DoubleDoubles, reference: Floats, columns: Columns, counts: Floats
    ) -> None:
        from ...._numerics.double_double.power_series import divide_series, series_log
        from .squaring_kernels import square_and_apply

        unit, form, counts = np.ones(change.shape[2]), self._form(change.shape[2]), counts.copy()
        # A perturbed run waits one squaring longer, so that it also tests whether the change had ended.
        brightest, waits = abs(change[0, 1, 0]).max(), np.full(len(counts), 1 + self.run.perturbed)

        def advanced(some: Columns) -> Columns:
            """Apply the present power, then move each series' trace into its logarithm."""
            square_and_apply(
                change, unit, log, some.x, some.log, np.ones(some.width), 0, 1, np.zeros(0), form
            )
            trace = series_log(some.x[:, :, 0].copy())
            divide_series(some.x, trace)
            add_into(some.log, trace)
            return some

        for digit in range(frexp(counts.max())[1]):
            checkpoint()
            square_and_apply(
                change, unit, log, columns.x, columns.log, counts, digit, digit + 1, reference.copy(), form
            )
            steps = 2.0**digit
            remaining = 2 * np.floor(counts / (2 * steps))
            (late,) = np.nonzero((remaining > 0) & (columns.x[0, 0, 0] == 1))
            if not len(late):
                continue
            once = advanced(columns.take(late))
            gain = advanced(once.take(np.arange(len(late))))
            add_into(gain.x, once.x, -1.0)
            add_into(gain.log, once.log, -1.0)
            counted = abs(gain.log[0, 1])
            # The last block is not tested. Only its trace is followed, and that has moved into the logarithm.
            moved, size = (abs(x[0, :-1]).max(axis=1) for x in (gain.x, once.x))
            leak = np.maximum(counted, np.minimum(abs(once.log[0, 1]), 1)) ** np.arange(len(size))[:, None]
            waits[late] -= (moved <= _ROUNDING * steps * (size + leak)).all(axis=0)
            # A gain that is only rounding belongs to a dark state, and must not be extrapolated.
            shining = counted > _ROUNDING * steps * brightest
            add_scaled(once.log, gain.log, widened(shining * (remaining[late] - 1)))
            (settled,) = np.nonzero(waits[late] == 0)
            columns.put(late[settled], once.take(settled))
            counts[late[settled]] = 0
