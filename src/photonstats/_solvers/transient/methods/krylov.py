"""Propagation of a large and stiff emitter under a constant drive, by rational Krylov projection.

`projection.py` finds a small system for the states that occur, and scaling and squaring exponentiates it.
The earliest times would need the most samples, so Taylor steps take those.
"""

from typing import cast

import numpy as np

from ...._arrays import Floats, Integers
from ....physics.schedule import Piece
from ....physics.shapes import Level
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from .krylov_basis import Wanted
from .krylov_samples import Effort
from .projection import Projection, project, projection_operations
from .propagator import Precision, Propagator, Run, level
from .squaring import Squaring
from .taylor import Taylor, taylor_operations, taylor_steps

# The estimate of the cost counts at most this many blocks, since samples follow only so many counts.
_MOST_BLOCKS_SAMPLED = 8
# Squaring a series with more blocks than this is so costly that the least effort leaves ringing to the next.
_LONG_SERIES = 4


def krylov_operations(tilted: TiltedGenerator, series: Series, effort: Effort, columns: int) -> float:
    """Roughly what one piece costs."""
    return projection_operations(tilted, effort, min(series.blocks, _MOST_BLOCKS_SAMPLED) * columns)


class Krylov(Propagator):
    """More `effort` buys more samples."""

    def __init__(self, run: Run, *, effort: Effort) -> None:
        super().__init__(run)
        self._effort = effort

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        reach = self._reach_of_taylor_steps(piece, columns.width)
        (early,), (late,) = np.nonzero(times <= reach), np.nonzero(times > reach)
        if not len(early):
            return self._projected(piece, columns, times, origins, float(times.min()))
        # If steps are taken anyway, the projection starts from where they end.
        onward = np.arange(columns.width if len(late) and times[early].any() else 0)
        spans = np.append(times[early], np.full(len(onward), reach))
        stepped = Taylor(self.run).evolve(piece, columns, spans, np.append(origins[early], onward))
        result = columns.take(origins)
        result.put(early, stepped.take(np.arange(len(early))))
        if len(late):
            start, elapsed = (stepped.take(len(early) + onward), reach) if len(onward) else (columns, 0.0)
            shortest = max(reach / 4, float(times[late].min()) - elapsed)
            result.put(late, self._projected(piece, start, times[late] - elapsed, origins[late], shortest))
        return result

    def _reach_of_taylor_steps(self, piece: Piece, width: int) -> float:
        """The time that Taylor steps reach for about the cost of the projection."""
        tilted, series = self.run.tilted, self.run.series
        budget = krylov_operations(tilted, series, self._effort, width) / self._effort.cost**0.5
        steps = budget / taylor_operations(tilted, series) / width
        return float(steps / max(taylor_steps(tilted, series, piece, 1.0), np.finfo(float).tiny))

    def _projected(
        self, piece: Piece, columns: Columns, times: Floats, origins: Integers, shortest: float
    ) -> Columns:
        projection = self._projection(level(piece), columns, shortest, float(times.max()))
        small, system = projection.reduced(columns).take(origins), projection.system
        precision = Precision.DOUBLE_DOUBLE if system.size <= self._effort.double_double else Precision.DOUBLE
        system.advance(Squaring(self.run._replace(precision=precision)), small, times)
        lifted = projection.lifted(small, levels := self.run.tilted.generator.basis.levels)
        # Both runs would round a coherence alike. Near a dark state, that rounding shows in the light.
        self.run.perturb(lifted.x[:, :, levels:], Precision.DOUBLE)
        return lifted

    def _projection(self, envelope: Level, columns: Columns, shortest: float, longest: float) -> Projection:
        """The last projection is kept, since series of one length share it, as do all complex values of s."""
        tilted, series, effort = self.run.tilted, self.run.series, self._effort
        place, tilt = (
            (envelope, effort, self.run.perturbed),
            0.0 if series.imaginary else sum(series.tilt).real,
        )
        key = shortest, longest, tilt, series.imaginary, series.trace_only, columns.x.tobytes()
        known, projection = tilted.memory.get(place, (None, None))
        if known != key:
            blocks = series.blocks - series.trace_only
            starts = [tilted.states(block)[0] for block in columns.x.swapaxes(0, 1)[:blocks]]
            if series.imaginary:
                wanted = Wanted([np.hstack(starts)], shortest, longest, envelope)
            else:
                wanted = Wanted(starts, shortest, longest, envelope, blocks - 1, tilt)
            if effort.cost == 1 and blocks > _LONG_SERIES:
                effort = effort._replace(ringing_shifts=0)
            tilted.memory[place] = key, (projection := project(self.run, effort, wanted))
        return cast(Projection, projection)
