"""The count rate tr J rho(t) of one detector, as seen through an instrument response."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import cycle, islice
from math import ceil, frexp, inf, ldexp, log
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._numerics.approximation.curves import (
    FLOOR,
    MAX_CELLS,
    Curve,
    RingingError,
    graded,
    tabulated,
)
from ...._runtime.limits import require_at_most
from ....physics.detector_states import DetectorStates
from ....physics.schedule import LIT, Piece, Schedule, duration_of
from ..choice import ALWAYS_DOUBLE_DOUBLE
from ..detected import after_count
from ..methods.propagator import to_the_end
from ..moments import DECAY_FLOOR, count_moments
from ..propagation import Reading, propagate, verified
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from ..timeline import Timeline
from .response import DEEP_FLOOR, Bins, InstrumentResponse
from .ringing import LARGEST_RINGING, ringing_rate
from .time_scales import FIRST_RADIANS, SMOOTH_FLOOR, first_edges, step_noise

# A constant piece that needs more cells than this is coarse-grained rather than sampled.
_MOST_SAMPLED = 128
# Each kink behind a dead time is smoother than the last. After so many, they need no edge of their own.
_KINKS = 12
# A curve reaches this much further than its last bin, so that rounding cannot leave the bin outside.
_MARGIN = 1 + 2.0**-20
# The validity of the model is inspected at this many times in each piece of a pulse.
_LOOKS = 8
# It is inspected at no more than about this many times in all.
_MOST_LOOKS = 64


def landmarks(schedule: Schedule | None, times: Floats) -> Floats:
    """The times at which to inspect a model's validity: throughout a pulse, or else some of `times`."""
    if schedule is None or not (pieces := schedule.cycle or schedule.opening):
        times = times[times >= 0]
    else:
        edges = np.cumsum([0.0, *(float(piece.duration) for piece in pieces)])
        times = np.interp(np.arange(_LOOKS * len(pieces) + 1) / _LOOKS, np.arange(len(edges)), edges)
    return times[:: 1 + len(times) // _MOST_LOOKS]


def seen_rate(
    tilted: TiltedGenerator,
    schedule: Schedule | None,
    bins: Bins,
    response: InstrumentResponse,
    *,
    scale: float = 0.0,
    before: float = 0.0,
) -> Floats:
    """The rate in each bin, where `tilted` starts at time 0 and the rate is `before` until then.

    If the rate is known to be of about the size `scale`, errors are measured against that.
    """
    if response.is_sharp(bins):
        return np.where(bins.centres < 0, before, _sharp(tilted, schedule, bins.centres.clip(min=0)))
    starts, ends = response.arguments(bins)
    earliest, reach = float(starts.min(initial=0)), float(ends.max(initial=0))
    pieces = _pieces_up_to(schedule, reach or -earliest or 1.0)
    curves = [Curve.constant(2 * earliest, 0.0, before)] if before and earliest else []
    floor = FLOOR if scale else DEEP_FLOOR

    def attempt(timeline: Timeline) -> Reading:
        rate = _Rate(tilted, timeline, bins, response, floor)
        curve = Curve.joined([*curves, *rate.along(pieces, _MARGIN * reach)])
        values = response.smoothed(curve, bins, floor=floor).T
        return Reading(values, DECAY_FLOOR * (scale or abs(curve.series[..., 0]).max()))

    return np.asarray(verified(tilted, Series(), schedule, 2 * reach, attempt)[0])


def _pieces_up_to(schedule: Schedule | None, reach: float) -> list[Piece]:
    """The schedule as one list, which goes a little beyond `reach`."""
    pieces, last = (list(schedule.opening), schedule.last) if schedule else ([], LIT)
    rest = _MARGIN * reach - duration_of(pieces)
    if last is not None and rest > -reach:
        # A power of two suits coarse graining.
        pieces.append(Piece(Fraction(ldexp(1.0, frexp(max(rest, reach / 2))[1])), last.shape, 1))
    elif last is None and schedule is not None:
        count = len(schedule.cycle) * max(ceil(rest / duration_of(schedule.cycle)), 1)
        require_at_most(
            "The number of pieces of a beat in a decay curve", count, MAX_CELLS, "use earlier times"
        )
        pieces += islice(cycle(schedule.cycle), count)
    return pieces


def seen_periodic_rate(
    tilted: TiltedGenerator,
    pieces: list[Piece],
    bins: Bins,
    response: InstrumentResponse,
) -> Floats:
    """The same under a train, where `tilted` starts in the state that a cycle of these `pieces` restores."""
    period, once = float(duration_of(pieces)), Schedule(pieces, [])
    if response.is_sharp(bins):
        return _sharp(tilted, once, bins.centres % period)
    # The whole periods in a bin contribute the mean rate. If they are taken off one end of the bin, the
    # centre of what remains has moved by half as many periods.
    whole, widths = np.divmod(bins.widths, period)
    rests = Bins(np.fmod(np.fmod(bins.centres, period) + whole % 2 * (period / 2), period), widths)
    shares = np.where(whole > 0, widths / np.maximum(bins.widths, period), 1)
    starts, ends = response.arguments(rests)
    first, last = np.ceil(starts.min(initial=0) / period) - 1, np.floor(ends.max(initial=0) / period)
    require_at_most("The span of the jitter in periods", last - first, MAX_CELLS, "check its unit")

    def attempt(timeline: Timeline) -> Reading:
        rate = _Rate(tilted, timeline, rests, response, DEEP_FLOOR, period)
        curve = Curve.joined(rate.along(pieces, period))
        copies = Curve.joined([curve.delayed(copy * period) for copy in np.arange(first, last + 1)])
        values = shares * response.smoothed(copies, rests, floor=DEEP_FLOOR).T
        values += (1 - shares) * curve.integral() / period
        return Reading(values, DECAY_FLOOR * abs(curve.series[..., 0]).max())

    return np.asarray(verified(tilted, Series(), once, period, attempt)[0])


def seen_after_count(
    tilted: TiltedGenerator,
    detector: DetectorStates,
    bins: Bins,
    response: InstrumentResponse,
) -> tuple[Floats, float]:
    """The rate of a `detector` with states of its own after one of its counts, and its stationary rate."""
    rate, stationary = after_count(tilted, detector, uninterrupted=False)

    def at_any(delays: Floats) -> Floats:
        ascending, places = np.unique(delays, return_inverse=True)
        return rate(ascending)[places, None]

    reach = _MARGIN * (max(response.arguments(bins)[1].max(initial=0), 2 * detector.dead_time) or 1.0)
    if detector.dead_time:
        corners = _kinks(detector, stationary, reach)
    else:
        corners = graded(FIRST_RADIANS / max(tilted.norms.max(), *detector.release_rates), reach)
    return response.applied(at_any, corners, bins)[:, 0], stationary


def _kinks(detector: DetectorStates, stationary: float, reach: float) -> Floats:
    """Edges of cells up to `reach`, within each of which the rate behind a dead time is smooth."""
    dead_time, shortest = detector.dead_time, detector.shortest_time
    # A saturated detector counts almost periodically, so its peaks are narrow and take long to wash out.
    saturation = min(1 / max(1 - stationary * dead_time, FLOOR), MAX_CELLS)
    # So does a run of afterpulses that follow at once, for as long as such a run is likely.
    runs = log(FLOOR) / log(detector.probabilities.sum()) if shortest < dead_time else 0
    count = int(min(reach / dead_time, _KINKS + saturation**2 + runs, MAX_CELLS))
    # The rate has a kink at each multiple of the dead time, and changes fastest just after it.
    within = graded(FIRST_RADIANS * min(1 / saturation, shortest / dead_time), 1.0)[:-1]
    early = dead_time * np.add.outer(np.arange(1.0, count + 1), within).ravel()
    later = graded(early[-1], reach)[1:]
    return np.union1d(early, later[later > early[-1]])


def _sharp(tilted: TiltedGenerator, schedule: Schedule | None, times: Floats) -> Floats:
    """The rate at these times, with no response or bins."""

    def read(columns: Columns) -> Reading:
        rate = tilted.rate(LIT.shape, np.zeros(columns.width), tilted.states(columns.x[:, 0]))[None]
        return Reading(rate, DECAY_FLOOR * abs(rate).max(initial=0))

    # The landmarks show how bright the light gets.
    ascending, places = np.unique(np.append(times, [0, *landmarks(schedule, times[:0])]), return_inverse=True)
    if tilted.counter_varies:
        (rates,) = count_moments(tilted, schedule, ascending, 1).rate
    else:
        (rates,) = propagate(tilted, Series(), schedule, ascending, read)
    return np.asarray(rates[places[: len(times)]])


class _Rate(NamedTuple):
    """The rate of one run as a function of time, resolved as finely as the `response` and `bins` need."""

    tilted: TiltedGenerator
    timeline: Timeline
    bins: Bins
    response: InstrumentResponse
    floor: float
    period: float = inf

    def along(self, pieces: Sequence[Piece], reach: float) -> list[Curve]:
        state, begin, curves = Columns.of(self.tilted.start, 1), Fraction(0), []
        for number, piece in enumerate(pieces, 1):
            curves.append(self._curve(piece, state, float(begin)).delayed(float(begin)))
            if (begin := begin + piece.duration) > reach or number == len(pieces):
                break
            state = self.timeline.evolve(piece, state, *to_the_end(piece, state))
        return curves

    def _curve(self, piece: Piece, state: Columns, begin: float) -> Curve:
        tilted, response = self.tilted, self.response

        def rate(times: Floats) -> Floats:
            columns = self.timeline.evolve(piece, state, times, np.zeros(len(times), int))
            return tilted.rate(piece.shape, times, tilted.states(columns.x[:, 0]))[:, None]

        # A narrow response sees the bottom of a dip, which keeps its digits on short cells.
        narrowest = response.support[1] - response.support[0] + self.bins.widths.min(initial=inf)
        edges = first_edges(tilted, piece, max(FIRST_RADIANS * narrowest, FLOOR * float(piece.duration)))
        if callable(piece.shape):
            return tabulated(rate, edges, floor=SMOOTH_FLOOR, noise=step_noise(tilted, piece))
        # Larger problems may be propagated in doubles, whose rounding hides the far tail of a decay.
        floor = self.floor if tilted.size <= ALWAYS_DOUBLE_DOUBLE else FLOOR
        try:
            most = _MOST_SAMPLED if tilted.size <= LARGEST_RINGING else MAX_CELLS
            return tabulated(rate, edges, floor=floor, most=most)
        except RingingError:
            if tilted.size > LARGEST_RINGING:
                raise
        counting = tilted.generator.at(tilted.settings_along(piece.shape, np.zeros(())))
        functional = counting.count_rates[tilted.counters.argmax()]
        corners = (
            None if response.density is not None else np.sort(np.ravel(self.bins.ends) % self.period) - begin
        )
        return ringing_rate(self.timeline.run, piece, functional, state, corners, response.grain)
