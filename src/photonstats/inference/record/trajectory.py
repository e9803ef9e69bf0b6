"""One quantum trajectory of the counted photons alone, by the waiting-time method.

The next count comes when tr exp(L0 t) rho has fallen to a uniform random number. Photons that are not counted
stay inside L0, so they cost nothing. See Plenio and Knight, Rev. Mod. Phys. 70, 101 (1998).
"""

from collections.abc import Iterator
from math import frexp, inf, ldexp

import numpy as np

from ..._arrays import Floats, Integers
from ..._experiment.no_count import NoCount
from ..._runtime.threads import checkpoint
from ..._solvers.transient.tables.builder import Demand, Segment
from ...measured import CHANNEL
from .renewal import tabulated_waits
from .sampling import draw, draw_tabulated

# Within this many binary places of the time in which the count rate changes, the state is a straight line
# to 1e-10. So the search for a count's time ends there.
_GRAIN_BITS = 15
# Under a train the search must find the edges of the pulses, so phases are followed to this many places.
_PHASE_BITS = 44
# Negative rates that add up to less than this probability are put down to rounding.
_NEGLIGIBLE = 1e-9
# Rounding grows along a trajectory, where the trace may rise by this much.
_TOLERANCE = 1e-6
# The rates of a model that may not be positive are looked at for about this many waits.
_SAMPLES = 256
# A short record draws no more than this many random numbers in vain.
_FIRST_BATCH = 2**8
# Later batches grow to this size, which fits into the processor's cache.
_LARGEST_BATCH = 2**15
# A search returns to Python, for Ctrl-C, after counts that add up to this many matrix elements.
_BATCH_ELEMENTS = 1e7

# The number of the unit in which each count came, the phase in that unit, and its detector.
Batch = tuple[Integers, Floats, Integers]


class Trajectory:
    """The counts from the unit 0 to the unit `end`. A unit is the drive's period, or else the `tick`."""

    def __init__(self, model: NoCount, tick: float, end: int) -> None:
        self._model, self._end, self._unit = model, end, model.period or tick
        self._detectors = len(model.generator.counters)
        self._grain = min(
            ldexp(0.5, frexp(model.resolution(_GRAIN_BITS + 1, self._unit) / self._unit)[1]), 1.0
        )
        finest = model.resolution(_PHASE_BITS, self._unit) if model.period else self._grain * self._unit
        cycle = [Segment(piece, (1.0,) * self._detectors) for piece in model.cycle] if model.cycle else None
        demand = Demand(self._unit, 2 * end + 2, finest)
        self._propagators = model.propagators(cycle, np.ones((1, self._detectors)), demand)
        self._tables, self.doubt = self._propagators.tables, self._propagators.doubt
        if not model.positive:
            self._require_positive_rates()

    def batches(self, random: np.random.Generator) -> Iterator[Batch]:
        model, propagators = self._model, self._propagators
        waits = (
            None
            if model.period
            else tabulated_waits(model, propagators.squares, -propagators.fine_bits, self._unit)
        )
        largest = (
            _LARGEST_BATCH if waits else int(np.clip(_BATCH_ELEMENTS / model.size**2, 1, _LARGEST_BATCH))
        )
        state, source = self._tables.vector(model.start), len(waits.guides) - 1 if waits else 0
        clock, size = (0, 0.0), min(_FIRST_BATCH, largest)
        while True:
            checkpoint()
            batch = np.empty(size, np.int64), np.empty(size), np.empty(size, CHANNEL)
            uniform = random.random((size, 1 if waits and len(waits.detectors) == 1 else 2))
            count: int | None
            if waits:
                count, source = draw_tabulated(waits, source, clock, self._end, uniform, *batch)
            else:
                limits = self._end, self._grain, inf if model.positive else _TOLERANCE
                count = draw(self._tables, state, clock, *limits, uniform, *batch)
            if count is None:
                raise _negative("after some sequences of counts")
            if count < size:
                yield batch[0][:count], batch[1][:count], batch[2][:count]
                return
            # The caller may change the batch, so the time is read first.
            clock, size = (int(batch[0][-1]), float(batch[1][-1])), min(4 * size, largest)
            yield batch

    def _require_positive_rates(self) -> None:
        """Look at the waits for the first count and after it. A search would step over a negative rate."""
        times = np.union1d(np.geomspace(self._grain, self._end, _SAMPLES), np.linspace(0, 2, _SAMPLES // 2))
        states, rates = self._along(self._model.start, 0.0, times, "from the start")
        likeliest = (rates.sum(axis=1) * np.gradient(times)).argmax()
        for state, rate in zip(states[likeliest], rates[likeliest], strict=True):
            if rate > 0:
                self._along(state / rate, times[likeliest] % 1, times, "after a count")

    def _along(self, state: Floats, phase: float, times: Floats, when: str) -> tuple[Floats, Floats]:
        """For a first count in each detector at `times` after `phase`: the state it leaves, and its rate."""
        counted = np.empty((len(times), self._detectors, len(state)))
        for row, time in zip(counted, times, strict=True):
            # A negative rate makes the trace grow without bound.
            moved = self._tables.moved(state, phase, time, 1.0)
            row[:] = [self._tables.counted(moved, k, (phase + time) % 1) for k in range(self._detectors)]
        rates = counted[:, :, : self._model.generator.levels].sum(axis=2)
        if self._unit * np.gradient(times) @ -rates.clip(max=0).sum(axis=1) > _NEGLIGIBLE:
            raise _negative(when)
        return counted, rates


def _negative(when: str) -> ValueError:
    return ValueError(
        f"The model gives a negative count rate {when}, so no record of photons has its statistics. "
        "Redfield theory is outside its range: the secular option (Bath(secular=True), or secular_bath=True) "
        "is safe. Under collective emission, count all transitions or use a Filter."
    )
