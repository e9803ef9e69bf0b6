"""Where the peaks of a pulsed g2 are summed."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._arrays import Floats
from .._checks import described, refusal
from . import _comb
from ._coincidences import Coincidences
from ._dead_time import Gap
from ._warnings import warn

Delay: TypeAlias = float | Literal["auto"]

# A window that was typed as the period may exceed the measured one by this share.
_SAME_PERIOD = 1e-3
# A peak is off centre if it lies further than this share of the window from the window's middle.
_OFF_CENTRE = 0.25
# A delay of more periods than this is more likely to be in nanoseconds than to be that of a cable.
_MOST_PERIODS = 1e5


class Comb(NamedTuple):
    """The peaks among `pairs` are a `period` apart. One lies at `position`, or none show if that is None."""

    pairs: Coincidences
    period: float
    position: float | None


class Windows(NamedTuple):
    """Windows of one `width`, a `period` apart, of which the central one lies at `delay`. All in seconds."""

    delay: float
    period: float
    width: float

    def centres(self, side_peaks: int) -> Floats:
        return self.delay + self.period * np.arange(-side_peaks, side_peaks + 1.0)


def checked_delay(delay: object) -> float | None:
    """None stands for "auto"."""
    if not isinstance(delay, str):
        return _checks.real_number("delay", delay)
    if delay != "auto":
        raise ValueError(refusal("delay", 'be a time or "auto"', described(delay), "give it in seconds"))
    return None


def place_windows(comb: Comb, delay: float | None, window: object, gap: Gap | None) -> Windows:
    """Find the central peak if no `delay` is given, and otherwise warn if it seems to lie elsewhere."""
    pairs, period, position = comb
    width = period if window is None else _checks.real_number("window", window, positive=True)
    if width > period * (1 + _SAME_PERIOD):
        requirement = f"be at most the period, {period:.6g} s"
        raise ValueError(refusal("window", requirement, str(window), "give its full width in seconds"))
    width = min(width, period)
    if delay is not None and not pairs.edges[0] <= delay <= pairs.edges[-1] and delay:
        if abs(delay) > _MOST_PERIODS * period:
            warn(f"The delay of {delay:g} s is {abs(delay) / period:.2g} periods long; give it in seconds.")
        # The user knows of a cable that is longer than the search reaches.
        return Windows(delay, period, width)
    peaks = _comb.peaks_within(pairs, period, (delay or 0) if position is None else position, width)
    if gap is not None:
        # The gap hides which peak is odd, but is itself centred on it.
        odd = _comb.OddPeak(_nearest(peaks, gap.centre), True)
    else:
        odd = _comb.find_odd_peak(pairs, peaks, width)
    if delay is None:
        delay = _nearest(peaks, 0) if odd.delay is None else odd.delay
        if not odd.sensitive:
            warn(
                "No peak of g2 stands out, and there are too few pairs to be sure that a dip would. The peak "
                f"at {_time(delay)} is taken as the central one; if the cables differ, pass their delay."
            )
    elif odd.delay is not None and abs(odd.delay - delay) > period / 2:
        warn(
            f"The peak of g2 at {_time(odd.delay)} stands out from the others, but the one at {_time(delay)} "
            'is taken as the central one. The cables probably differ; pass delay="auto".'
        )
    elif position is not None and abs(off := _wrapped(position - delay, period)) > _OFF_CENTRE * width:
        warn(
            f"The peaks of g2 lie {_time(abs(off))} from the middle of their windows, so their areas may be "
            'cut or mixed. The cables probably differ; pass delay="auto".'
        )
    return Windows(delay, period, width)


def _nearest(peaks: Floats, delay: float) -> float:
    return float(peaks[abs(peaks - delay).argmin()]) if len(peaks) else delay


def _wrapped(time: float, period: float) -> float:
    return (time + period / 2) % period - period / 2


def _time(seconds: float) -> str:
    return f"{round(seconds * 1e9, 2) + 0:.6g} ns"
