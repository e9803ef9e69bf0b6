"""The count rate against time, as a histogram records it."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._solvers.transient.correlations.rates import landmarks, seen_periodic_rate, seen_rate
from .._solvers.transient.correlations.response import Bins, InstrumentResponse
from .._solvers.transient.moments import states_at
from .._solvers.transient.tilted_generator import TiltedGenerator
from ..physics import Detector
from ..physics.lasers import is_laser_like, labelled
from ..physics.schedule import Schedule
from ..physics.state import Initial
from .apparatus import Apparatus
from .evolution import RATE_NOISE, Evolution, without_noise
from .gating import GatedBins


def train_periods(laser: object) -> list[float]:
    """The periods of those lasers that are pulse trains."""
    envelopes = [each.envelope for _, each in labelled(laser)] if is_laser_like(laser) else []
    return [each.period for each in envelopes if each and each.period]


class Decay:
    """The rate in some `bins`. The `apparatus` holds the `detector` without its gate."""

    def __init__(
        self, apparatus: Apparatus, detector: Detector, bins: Bins, initial: Initial, periods: Sequence[float]
    ) -> None:
        self._apparatus, self._background = apparatus, detector.background
        self._start = initial if isinstance(initial, str) else "default" if initial is None else "given"
        self._periodic = bool(periods) or (apparatus.repeats and self._start in ("default", "steady"))
        if self._periodic:
            apparatus.require_lasting()
        self._gated = GatedBins.of(bins, detector, periods) if detector.gate else None
        self._bins = self._gated.parts if self._gated else bins
        self._response = InstrumentResponse.of(detector.jitter)
        self._evolution = Evolution(apparatus, "steady" if self._periodic else initial, 2)
        self.operations = self._evolution.operations

    def rates(self, point: int) -> Floats:
        """The mean rate in each bin, at one point of the sweep."""
        rates = self._gated.summed(self._ungated(point)) if self._gated else self._ungated(point)
        rounding = np.finfo(float).eps * self._evolution.generator.count_rates[0].row_norms()[0]
        scale = abs(rates).max(initial=rounding / RATE_NOISE)
        self._apparatus.validity.rates(point, rates, noise=RATE_NOISE * scale)
        return without_noise(rates, scale)

    def _ungated(self, point: int) -> Floats:
        apparatus, bins, response = self._apparatus, self._bins, self._response
        tilted = self._evolution.tilted(point)
        if self._periodic and (train := apparatus.train_at(point)):
            self._inspect(point, tilted, Schedule(train.cycle, []))
            return seen_periodic_rate(tilted, train.cycle, bins, response)
        schedule = apparatus.schedule_at(point, float(response.arguments(bins)[1].max(initial=0)))
        self._inspect(point, tilted, schedule)
        return seen_rate(tilted, schedule, bins, response, before=self._rate_before(tilted))

    def _inspect(self, point: int, tilted: TiltedGenerator, schedule: Schedule | None) -> None:
        if self._apparatus.validity.at_risk:
            times = landmarks(schedule, np.unique(self._bins.centres))
            self._evolution.inspect_states(point, states_at(tilted, schedule, times, coherences=False))

    def _rate_before(self, tilted: TiltedGenerator) -> float:
        """The count rate before time 0. Only a stationary state was there already."""
        if self._start in ("ground", "given"):
            return self._background
        # A local oscillator follows the first laser, which is off before its pulse.
        lit = self._start == "steady" or not any(self._apparatus.lasers.envelopes[:1])
        return float(tilted.rate(float(lit), np.zeros(1), tilted.states(tilted.start)).item())
