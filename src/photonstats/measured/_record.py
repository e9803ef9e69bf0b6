"""A record of photons as a stream of sorted chunks, which lies in memory or stays in its file."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Integers
from .._runtime.cores import cores
from .._runtime.limits import require_memory
from .._runtime.progress import progress
from .._runtime.threads import checkpoint

# Photons in a chunk: few enough for the processor's cache.
CHUNK = 2**17
# A record of more photons than this, at ten bytes each, stays in its file.
MOST_HELD = 2**24
# A tick plus or minus two delays must fit in 64 bits.
LAST_TICK = 2**61
# The type of a channel's number.
CHANNEL = np.int16
# With fewer photons than this, starting a second thread costs more than it saves.
_WORTH_A_THREAD = 2**20
# No more chunks than this wait for the second thread, which bounds the memory that they take.
_MOST_PENDING = 4


class Chunk(NamedTuple):
    """Photons in the order of their arrival."""

    ticks: Integers
    channels: Integers

    def part(self, place: slice) -> "Chunk":
        return Chunk(self.ticks[place], self.channels[place])


def joined(chunks: list[Chunk]) -> Chunk:
    return Chunk(*map(np.concatenate, zip(*chunks, strict=True)))


def in_order(chunk: Chunk) -> Chunk:
    """The photons by time. Those at the same tick keep their order."""
    if (chunk.ticks[1:] >= chunk.ticks[:-1]).all():
        return chunk
    order = np.argsort(chunk.ticks, kind="stable")
    return Chunk(chunk.ticks[order], chunk.channels[order])


# Each call starts again from the first photon. A chunk is never changed after it was yielded.
Stream = Callable[[], Iterator[Chunk]]


@dataclass(frozen=True)
class Held:
    """The stream of photons that lie in memory."""

    whole: Chunk

    def __call__(self) -> Iterator[Chunk]:
        for start in range(0, len(self.whole.ticks), CHUNK):
            yield self.whole.part(slice(start, start + CHUNK))

    def between(self, start: int, stop: int) -> Iterator[Chunk]:
        """The chunks of the photons in [start, stop)."""
        return Held(self.whole.part(slice(*np.searchsorted(self.whole.ticks, [start, stop]))))()


class Photons(NamedTuple):
    """A stream, the number of photons in each of its channels, and its first and last tick."""

    stream: Stream
    totals: dict[int, int]
    first: int
    last: int

    @property
    def size(self) -> int:
        return sum(self.totals.values())


def survey(stream: Stream, at_most: int) -> Photons:
    """Go through `stream` once, and keep its photons in memory if they are few enough."""
    totals: Counter[int] = Counter()
    first = last = size = 0
    held = None if isinstance(stream, Held) else _empty(min(at_most, MOST_HELD))

    def take(chunk: Chunk) -> None:
        nonlocal first, last, size, held
        first, last = first if size else int(chunk.ticks[0]), int(chunk.ticks[-1])
        totals.update(_tally(chunk.channels))
        start, size = size, size + len(chunk.ticks)
        if held is not None and size <= len(held.ticks):
            held.ticks[start:size], held.channels[start:size] = chunk
        else:
            held = None

    # Copying the photons to new memory takes as long as decoding them, so a second thread does the copying.
    chunks = (chunk for chunk in stream() if len(chunk.ticks))
    _hand_over(chunks, take, threaded=held is not None and at_most > _WORTH_A_THREAD and cores() > 1)
    if held is not None:
        for column in held:
            column.resize(size, refcheck=False)
        stream = Held(held)
    return Photons(stream, dict(sorted(totals.items())), first, last)


def _hand_over(chunks: Iterator[Chunk], take: Callable[[Chunk], None], *, threaded: bool) -> None:
    """Call `take` on each chunk in turn. If `threaded`, that happens while the next chunk is being read."""
    with ThreadPoolExecutor(1) as helper:
        pending: list[Future[None]] = []
        for chunk in chunks:
            checkpoint()
            if threaded:
                pending.append(helper.submit(take, chunk))
            else:
                take(chunk)
            if len(pending) > _MOST_PENDING:
                pending.pop(0).result()
        for each in pending:
            each.result()


def _empty(size: int) -> Chunk:
    return Chunk(np.empty(size, np.int64), np.empty(size, CHANNEL))


def _tally(channels: Integers) -> dict[int, int]:
    low, high = int(channels.min()), int(channels.max())
    # For the usual few channels, comparisons are several times faster than a histogram.
    if high - low < 8:
        counts = [np.count_nonzero(channels == channel) for channel in range(low, high + 1)]
    else:
        counts = np.bincount(channels.astype(np.intp) - low).tolist()
    return {channel: int(count) for channel, count in enumerate(counts, low) if count}


@dataclass(frozen=True)
class Record:
    """Photons at ticks in [0, `end`). All times but `tick` are in ticks, and none is rounded.

    Attributes
    ----------
    photons : Photons
        The stream of photons, and their numbers.
    tick : float
        The length of a tick, in seconds.
    end : int
        The length of the record.
    period : float or None
        The time between syncs. The first is at time zero.
    resolution : float
        The instrument's step.
    gate : (int, int) or None
        After `TimeTags.gate`: only the photons in [start, stop) after their sync were kept.
    intervals : ndarray of int, shape (n, 2), or None
        After `TimeTags.select`: only the photons in these [start, stop) were kept. They are in order, and
        do not touch.
    """

    photons: Photons
    tick: float
    end: int
    period: float | None
    resolution: float
    gate: tuple[int, int] | None = None
    intervals: Integers | None = None

    @property
    def size(self) -> int:
        return self.photons.size

    @property
    def stretches(self) -> Integers:
        """The [start, stop) in which photons were recorded: the `intervals`, or else the whole record."""
        return np.array([[0, self.end]]) if self.intervals is None else self.intervals

    @property
    def observed(self) -> int:
        """The length of all the `stretches` together."""
        return int(np.diff(self.stretches).sum())

    def observed_before(self, ticks: Integers) -> Integers:
        """How much of the `stretches` lies before each of `ticks`."""
        starts, lengths = self.stretches[:, 0], np.diff(self.stretches)[:, 0]
        latest = (np.searchsorted(starts, ticks, "right") - 1).clip(0)
        return np.asarray(
            (np.cumsum(lengths) - lengths)[latest] + (ticks - starts[latest]).clip(0, lengths[latest])
        )

    def photons_before(self, ticks: Integers, channels: tuple[int, ...]) -> Integers:
        """How many photons of `channels` came before each of `ticks`."""
        found = (np.searchsorted(part, ticks) for part in self.ticks_in(channels, "surveying"))
        return sum(found, np.zeros(len(ticks), np.int64))

    def stream(self) -> Iterator[Chunk]:
        """Every chunk that holds a photon, with no progress bar."""
        return (chunk for chunk in self.photons.stream() if len(chunk.ticks))

    def tick_of(self, number: int) -> int:
        """When the photon of this number came, counting from 0. Past the last photon, that is the `end`."""
        for chunk in self.stream():
            if number < len(chunk.ticks):
                return int(chunk.ticks[number])
            number -= len(chunk.ticks)
        return self.end

    def chunks(self, description: str) -> Iterator[Chunk]:
        """Every chunk that holds a photon, under a progress bar."""
        with progress(self.size, description) as advance:
            for chunk in self.stream():
                checkpoint()
                yield chunk
                advance(len(chunk.ticks))

    def ticks_in(self, channels: tuple[int, ...], description: str) -> Iterator[Integers]:
        """The ticks of `channels`, chunk by chunk."""
        everything = set(channels) >= set(self.photons.totals)
        for chunk in self.chunks(description):
            ticks = chunk.ticks if everything else chunk.ticks.compress(np.isin(chunk.channels, channels))
            if len(ticks):
                yield ticks

    @cached_property
    def whole(self) -> Chunk:
        """All photons at once."""
        if isinstance(self.photons.stream, Held):
            return self.photons.stream.whole
        require_memory("this record", 10 * self.size, "cut() it, or use its estimators, which read in parts")
        whole, start = _empty(self.size), 0
        for ticks, channels in self.chunks("reading"):
            stop = start + len(ticks)
            whole.ticks[start:stop], whole.channels[start:stop], start = ticks, channels, stop
        return whole
