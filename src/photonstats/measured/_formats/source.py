"""What every reader of time tags returns, and how its photons become one record in the order of time."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import TooLargeError
from ..._runtime.limits import require_memory
from .._record import CHUNK, LAST_TICK, MOST_HELD, Chunk, Held, Photons, Record, in_order, joined, survey

PICOSECOND = 1e-12
# The relative rounding of a resolution that a header holds in single precision, such as 63.9999997 ps.
_SINGLE_PRECISION = 2e-7
# A header gives the duration in whole milliseconds, so it may be off by this many seconds.
_DURATION_ROUNDING = 2e-3
# It is also measured by another clock than the tags, which may differ by this fraction.
_CLOCK_MISMATCH = 1e-2
# A run is believed to go on after its last photon for up to this many mean waits between photons.
_LONGEST_QUIET_END = 20
# If the first photon comes after more than this many mean waits, the clock did not start with the run.
_LONGEST_QUIET_START = 1000
# Jitter may carry a micro time past the end of the period by this fraction of the period.
_LATE_FRACTION = 0.01
# The bytes that a photon needs while a whole file is sorted.
_BYTES_TO_SORT = 50
# Photons that are out of order by more than this many chunks cannot be sorted while they are read.
_MOST_CHUNKS_HELD_BACK = 4


class Unreadable(ValueError):
    """Says what is wrong with a file, in words that follow its name."""


@contextmanager
def foreign_errors(problem: str) -> Iterator[None]:
    """Report the failure of another library as damage to the file. Its error may be of any type."""
    try:
        yield
    except (Unreadable, TooLargeError, PermissionError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # A panic in a library that is written in Rust is no ordinary Exception.
        raise Unreadable(f"is damaged, or {problem}: {str(error)[:200] or type(error).__name__}") from None


class TagOptions(NamedTuple):
    """The options of `read_tags`, as given. `keep_syncs` asks for a T2 file's syncs among its photons."""

    keep_syncs: bool
    period: float | None
    spot: int | None
    unit: object
    column: Any
    decimal: str | None


@dataclass
class Log:
    """What a pass through a file has noticed: `remarks`, and the last tick that its clock reached."""

    remarks: list[str] = field(default_factory=list)
    clock: int = 0


@dataclass(frozen=True)
class Source:
    """A file's photons, of which there are at most `size`. `read` yields them nearly in the order of time.

    The `tick` is in seconds, and `period` and `resolution` are in ticks. The user is warned of the `remarks`.
    """

    read: Callable[[Log], Iterator[Chunk]]
    size: int
    tick: float
    period: float | None = None
    resolution: float = 1
    # In seconds, if the header states it.
    duration: float | None = None
    remarks: tuple[str, ...] = ()
    # The channel that holds the file's own sync records, in a format that has such.
    sync_channel: int | None = None


@dataclass(frozen=True)
class File:
    """A file that is read more than once. It may grow meanwhile, as it does during a run, but not change."""

    path: Path
    size: int
    modified: int
    inode: int

    @classmethod
    def at(cls, path: Path) -> "File":
        status = os.stat(path)
        return cls(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ino)

    def unchanged(self) -> Path:
        now = File.at(self.path)
        if now != self and (now.inode != self.inode or now.size <= self.size):
            raise OSError(f"{self.path} has changed since it was opened; call read_tags again.")
        return self.path


def seconds(name: str, value: object, longest: float = 1) -> float:
    """A time from a header, if it is one that an instrument could have."""
    if not isinstance(value, int | float) or not 1e-16 <= value <= longest:
        got = "missing" if value is None else f"{value!r:.40}"
        raise Unreadable(f"is damaged: its {name} is {got}, which is no usable time in seconds.")
    return float(value)


def picoseconds(name: str, value: object) -> float:
    """An instrument's step from seconds to picoseconds, without the rounding of single precision."""
    step = seconds(name, value) / PICOSECOND
    return float(round(step)) if abs(step - round(step)) <= _SINGLE_PRECISION * step else step


def latest(period: float, resolution: float) -> float:
    """The longest micro time that does not contradict the period."""
    return period * (1 + _LATE_FRACTION) + resolution


def record_of(source: Source) -> tuple[Record, list[str]]:
    """Go through the file once. Returns its record, and all that the user should be warned of."""
    log = Log()
    try:
        photons = survey(partial(ordered, source, log), source.size if source.size <= MOST_HELD else 0)
        if not isinstance(photons.stream, Held):
            photons = photons._replace(stream=partial(ordered, source))
    except Disorder:
        require_memory("sorting this file", _BYTES_TO_SORT * source.size, "sort its photons by time first")
        log = Log()
        photons = survey(Held(in_order(joined(list(source.read(log))))), source.size)
    if not photons.totals:
        log.remarks.append("holds no photons.")
    elif photons.first > _LONGEST_QUIET_START * (photons.last - photons.first) / max(photons.size - 1, 1) > 0:
        start = photons.first * source.tick
        log.remarks.append(
            f"has no photon before {start:.9g} s, and that empty time would distort g2 and Q; "
            f"if the run began later, use .cut({start:.9g})."
        )
    end = _end(source, photons, log)
    record = Record(photons, source.tick, end, source.period, max(source.resolution, 1))
    return record, [*source.remarks, *log.remarks]


def _end(source: Source, photons: Photons, log: Log) -> int:
    """The stated end of the run if the records bear it out, and otherwise the end of the records."""
    measured = max(photons.last + 1, log.clock)
    if source.duration is None or not 0 < source.duration / source.tick < LAST_TICK:
        return measured
    stated = round(source.duration / source.tick)
    if measured <= stated <= measured * (1 + _LONGEST_QUIET_END / max(photons.size, 1)):
        return stated
    if abs(stated - measured) > max(_DURATION_ROUNDING / source.tick, _CLOCK_MISMATCH * stated):
        log.remarks.append(
            f"says that it lasts {source.duration:.6g} s, but its records last "
            f"{measured * source.tick:.6g} s, which is taken as its duration."
        )
    return measured


class Disorder(Unreadable):
    """Photons are too far out of order to be sorted as they go by."""


def ordered(source: Source, log: Log | None = None) -> Iterator[Chunk]:
    """The photons in order. Each chunk is held back, so that it can be merged with the start of the next."""
    held, released = None, 0
    for chunk in source.read(log or Log()):
        if not len(chunk.ticks):
            continue
        chunk = in_order(chunk)
        if held is not None:
            early = int(np.searchsorted(held.ticks, chunk.ticks[0], "right"))
            if chunk.ticks[0] < released or len(held.ticks) - early > _MOST_CHUNKS_HELD_BACK * CHUNK:
                raise Disorder("has its photons far out of order; sort them by time first.")
            if early < len(held.ticks):
                chunk = in_order(joined([held.part(slice(early, None)), chunk]))
            if early:
                released = held.ticks[early - 1]
                yield held.part(slice(early))
        held = chunk
    if held is not None:
        yield held
