"""Checks of the arguments of `TimeTags` and its estimators."""

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Integers
from .._checks import described, first_flagged, refusal
from ._record import CHANNEL, LAST_TICK, Chunk, Held, Record, in_order, survey
from ._warnings import warn

# A gate that stops after this many periods was probably not given in seconds.
_WRONG_UNIT = 1e3

# Seconds turn into a whole number of ticks only to within this relative rounding.
_ROUNDING = 1e-12


def record_of(ticks: Any, channels: Any, tick: Any, duration: Any, period: Any, resolution: Any) -> Record:
    """A record of the user's arrays, copied and sorted."""
    tick = _checks.real_number("tick", tick, positive=True)
    times = _whole("ticks", ticks, 0, LAST_TICK, "count whole ticks from the start of the record")
    limits = np.iinfo(CHANNEL)
    numbers = _whole("channels", 0 if channels is None else channels, limits.min, limits.max, "renumber them")
    if times.ndim != 1 or numbers.shape not in ((), times.shape):
        got, remedy = f"shapes {times.shape} and {numbers.shape}", "give one of each for every photon"
        raise ValueError(refusal("ticks and channels", "be flat and equally long", got, remedy))
    whole = in_order(Chunk(times.astype(np.int64), np.broadcast_to(numbers, times.shape).astype(CHANNEL)))
    photons = survey(Held(whole), len(times))
    end = photons.last + 1
    if duration is not None:
        stated = _checks.real_number("duration", duration, positive=True, maximum=LAST_TICK * tick) / tick
        if stated < photons.last * (1 - _ROUNDING):
            requirement = f"reach the last photon, at {photons.last * tick:g} s"
            raise ValueError(refusal("duration", requirement, str(duration), "give it in seconds"))
        end = max(end, round(stated))
    period = None if period is None else in_ticks("period", period, tick)
    return Record(
        photons, tick, end, period, 1 if resolution is None else in_ticks("resolution", resolution, tick)
    )


def in_ticks(name: str, seconds: object, tick: float) -> float:
    """A time of at least one tick, in ticks. Only the error of the division is rounded away."""
    ticks = _checks.real_number(name, seconds, positive=True) / tick
    if not 1 - _ROUNDING <= ticks <= LAST_TICK:
        requirement = f"be between one tick, {tick:g} s, and {LAST_TICK * tick:.3g} s"
        raise ValueError(refusal(name, requirement, str(seconds), "give it in seconds"))
    return float(round(ticks)) if abs(ticks - round(ticks)) <= 4 * np.spacing(ticks) else ticks


def _whole(name: str, value: Any, low: int, high: int, remedy: str) -> Integers:
    # The general check would refuse a long record, as it limits an array to the points of a sweep.
    plain = type(value) is np.ndarray and value.dtype.kind in "iu"
    array = value if plain else _checks._numbers(name, value, real=True)
    if array.dtype.kind == "f" and (wrong := (array != np.rint(array)) | (abs(array) > 2.0**53)).any():
        raise TypeError(refusal(name, "be integers", f"the float {first_flagged(array, wrong)}", remedy))
    if array.size and not low <= int(array.min()) <= int(array.max()) <= high:
        got = first_flagged(array, (array < low) | (array > high))
        raise ValueError(refusal(name, f"be between {low} and {high:.6g}", got, remedy))
    return array


def chosen_channels(record: Record, channels: Any) -> tuple[int, ...]:
    """One channel or several, each with photons in it. None stands for all."""
    present = record.photons.totals
    if channels is None:
        return tuple(present)
    listed = _checks.sequence("channels", channels, "numbers") if np.iterable(channels) else (channels,)
    chosen = tuple(_checks.integer("channels", each, minimum=np.iinfo(CHANNEL).min) for each in listed)
    if not chosen or not set(chosen) <= set(present):
        requirement = f"be among those with photons, {list(present)}"
        raise ValueError(
            refusal("channels", requirement, described(channels), "print the record to see them")
        )
    return chosen


def added_channels(record: Record, channels: Any) -> tuple[int, ...]:
    """The channels whose photons an estimator adds up."""
    _require_photons(record)
    return tuple(dict.fromkeys(chosen_channels(record, channels)))


def _require_photons(record: Record) -> None:
    if not record.size:
        raise ValueError("An estimate needs photons, but this record has none; check its cuts and gates.")


def channel_pair(record: Record, channels: Any) -> tuple[int, int]:
    """The channels of the first and the second photon of a pair."""
    _require_photons(record)
    chosen = chosen_channels(record, channels)
    if len(chosen) not in (1, 2):
        got = f"a record with channels {list(chosen)}" if channels is None else described(channels)
        raise ValueError(refusal("channels", "name one channel or two", got, "pass channels=(first, second)"))
    return chosen[0], chosen[-1]


def window_widths(record: Record, name: str, windows: Any, *, fewest: int) -> Integers:
    """Windows in whole ticks, of which the record holds at least the `fewest`."""
    given = _checks.real_vector(name, windows, shortest=1)
    # Without a sync that restarts them, all times are multiples of the resolution.
    step = round(record.resolution) if record.period is None else 1
    widths = np.rint(given.clip(0, LAST_TICK * record.tick) / record.tick / step).astype(np.int64) * step
    longest = np.sort(np.diff(record.stretches) // np.arange(1, fewest + 1), axis=None)[-fewest]
    if (wrong := (widths < 1) | (widths > longest * (1 + _ROUNDING))).any():
        requirement = f"be between {step * record.tick:g} s and {longest * record.tick:g} s for this record"
        got = first_flagged(given, wrong) if len(given) > 1 else str(given[0])
        raise ValueError(refusal(name, requirement, got, "give it in seconds, or record for longer"))
    return np.asarray(np.minimum(widths, longest))


def window_width(record: Record, window: object, fewest: int) -> int:
    seconds = _checks.real_number("window", window, positive=True)
    return int(window_widths(record, "window", [seconds], fewest=fewest)[0])


def interval(record: Record, start: object, stop: object, end: int, name: str) -> tuple[int, int]:
    """`start` and `stop` in ticks, within the `end` of the record's duration or period, as `name` says."""
    first = round(min(_checks.real_number("start", start, minimum=0) / record.tick, end))
    last = end if stop is None else _checks.real_number("stop", stop, minimum=0, finite=False) / record.tick
    if first >= (last := round(min(last, end))):
        requirement = f"come before stop and within the {name} of {end * record.tick:g} s"
        raise ValueError(refusal("start", requirement, str(start), "give both in seconds"))
    return first, last


def gate(record: Record, period: float, start: object, stop: object) -> tuple[int, int]:
    """`start` and `stop` in ticks, within the `period`."""
    ticks, seconds = interval(record, start, stop, int(np.ceil(period)), "period"), period * record.tick
    if stop is not None and _WRONG_UNIT * seconds < _checks.real_number("stop", stop, finite=False) < np.inf:
        warn(f"The gate stops at {stop} s, far beyond the period of {seconds:g} s; give it in seconds.")
    return ticks


def intervals_in_ticks(record: Record, intervals: object) -> Integers:
    """Pairs of (start, stop) in seconds, as ticks within the record."""
    given = _checks.real_array("intervals", intervals)
    if given.size and given.shape[-1:] != (2,):
        remedy = "list a (start, stop) in seconds for each"
        raise ValueError(refusal("intervals", "have shape (n, 2)", f"shape {given.shape}", remedy))
    given = given.reshape(-1, 2)
    if (backwards := given[:, 1] < given[:, 0]).any():
        got = str(tuple(given[backwards][0].tolist()))
        raise ValueError(refusal("intervals", "each stop after they start", got, "give (start, stop)"))
    return np.asarray(np.rint((given / record.tick).clip(0, record.end)), np.int64)


def one_channel(record: Record, channel: object) -> int:
    """The channel that was named, or the record's only one."""
    if len(chosen := added_channels(record, channel)) != 1:
        raise ValueError(refusal("channel", "name one channel", str(list(chosen)), "pass its number"))
    return chosen[0]


def required_period(record: Record, purpose: str) -> float:
    if record.period is None:
        raise ValueError(
            f"{purpose} needs the period of the pulses, but this record has none; pass period= to TimeTags, "
            "or sync= or period= to read_tags."
        )
    return record.period
