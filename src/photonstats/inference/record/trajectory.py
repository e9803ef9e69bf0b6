"""One quantum trajectory of the counted photons alone, by the waiting-time method.

The next count comes when tr exp(L0 t) rho has fallen to a uniform random number. Photons that are not counted
stay inside L0, so they cost nothing. See Plenio and Knight, Rev. Mod. Phys. 70, 101 (1998).
"""

from collections.abc import Iterator
from math import exp, frexp, inf, ldexp

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.threads import checkpoint
from . import table_kernels as kernels
from .no_count import NoCount
from .propagators import ALL_PLACES, Propagators
from .renewal import tabulated_waits
from .sampling_kernels import draw, draw_tabulated

# Within 2^-15 of the inverse pace, the state is a straight line to 1e-10.
_GRAIN_PLACES = 15
# A negative probability is put down to rounding below the first size, and along a trajectory the second.
_NEGLIGIBLE, _TOLERANCE = 1e-9, 1e-6
_SAMPLES = 256
_FIRST_BATCH, _LARGEST_BATCH = 2**8, 2**15
# A search takes about this many products, and a batch at most this many operations.
_PRODUCTS, _BATCH_OPERATIONS = 50, 5e8

# The number of the unit in which each count came, the phase in that unit, and its detector.
Batch = tuple[Integers, Floats, Integers]


class Trajectory:
    """From the unit 0 to the unit `end`. A unit is the period of a train, or else the `tick`."""

    def __init__(self, model: NoCount, tick: float, end: int) -> None:
        self._model, self._end, self._unit = model, end, model.period or tick
        places = ALL_PLACES if model.period else _GRAIN_PLACES
        awake = np.ones((1, len(model.jumps)))
        self._propagators = Propagators(model, awake, self._unit, longest=2 * end, places=places)
        self._grain = min(ldexp(1, -_GRAIN_PLACES - frexp(model.pace * self._unit)[1]), 1.0)
        self.blur = self._propagators.blur
        if not model.positive:
            self._require_positive_rates()

    def batches(self, random: np.random.Generator) -> Iterator[Batch]:
        model, tables = self._model, self._propagators.tables
        waits = (
            None
            if model.period
            else tabulated_waits(model, self._propagators.squares, -tables.fine, self._unit)
        )
        affordable = _BATCH_OPERATIONS / (_PRODUCTS * model.size**2)
        largest = _LARGEST_BATCH if waits else int(np.clip(affordable, 1, _LARGEST_BATCH))
        vectors, source = self._propagators.vectors(kernels.ROWS), len(waits.guides) - 1 if waits else 0
        clock, size = kernels.Clock(0, 0.0), min(_FIRST_BATCH, largest)
        while True:
            checkpoint()
            batch = np.empty(size, np.int64), np.empty(size), np.empty(size, np.int16)
            uniform = random.random((size, 1 if waits and len(waits.detectors) == 1 else 2))
            if waits:
                count, source = draw_tabulated(waits, source, *clock, self._end, uniform, *batch)
            else:
                limits = self._end, self._grain, inf if model.positive else _TOLERANCE
                status, count = draw(tables, vectors, model.count_rates, clock, *limits, uniform, *batch)
                if status == kernels.NEGATIVE:
                    raise _negative("after some sequences of counts")
            if count < size:
                yield batch[0][:count], batch[1][:count], batch[2][:count]
                return
            # The caller may change the batch, so the time is read first.
            clock, size = kernels.Clock(int(batch[0][-1]), float(batch[1][-1])), min(4 * size, largest)
            yield batch

    def _require_positive_rates(self) -> None:
        """Look at the waits for the first count and after it. A search would step over a negative rate."""
        model = self._model
        times = np.union1d(np.geomspace(self._grain, self._end, _SAMPLES), np.linspace(0, 2, _SAMPLES // 2))
        states, rates = self._along(model.start, 0.0, times, "from the start")
        likeliest = (rates.sum(axis=1) * np.gradient(times)).argmax()
        for jump, rate in zip(model.jumps, rates[likeliest], strict=True):
            if rate > 0:
                self._along(jump @ states[likeliest] / rate, times[likeliest] % 1, times, "after a count")

    def _along(self, state: Floats, phase: float, times: Floats, when: str) -> tuple[Floats, Floats]:
        """The states at `times` after `phase`, and the density of a count in each detector."""
        size, states = self._model.size, []
        for whole, stop in zip(*np.divmod(phase + times, 1), strict=True):
            vectors = self._propagators.vectors(kernels.ROWS)
            vectors[kernels.STATE, :size] = state
            scale = kernels.advance(
                self._propagators.tables, 0, vectors, kernels.STATE, phase, int(whole), stop
            )
            # A negative rate makes the trace grow without bound.
            states.append(vectors[kernels.STATE, :size] * exp(min(scale, 1)))
        rates = np.array(states) @ self._model.count_rates.T
        if self._unit * np.gradient(times) @ -rates.clip(max=0).sum(axis=1) > _NEGLIGIBLE:
            raise _negative(when)
        return np.array(states), rates


def _negative(when: str) -> ValueError:
    return ValueError(
        f"The model gives a negative count rate {when}, so no record of photons has its statistics. "
        "Redfield theory is outside its range: the secular option (Bath(secular=True), or secular_bath=True) "
        "is safe. Under collective emission, count all transitions or use a Filter."
    )
