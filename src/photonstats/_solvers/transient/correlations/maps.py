"""A two-time correlation at every pair of some given times.

The source of each time is carried on to all the later ones, where the rows read it.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, groupby
from math import floor

import numpy as np
from numpy.polynomial import chebyshev

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS
from ...._runtime.threads import checkpoint
from ....physics.schedule import LIT, Schedule, duration_of
from ..propagation import Reading, propagate
from ..series import Columns, Series
from ..tilted_generator import TiltedGenerator
from .coincidences import NEGLIGIBLE
from .motion import Motion, total_map
from .problem import Problem, Signal
from .reduction import Reduction, checked
from .sweep import LINEAR_TOLERANCE, Feed, legs
from .time_scales import fastest_rate

# Values are verified down to this share of the largest one.
_FLOOR = 1e-4
# If all are zero but for rounding, they are verified down to this share of the rows times the sources.
_NOISE_FLOOR = 1e-5
# The maps between the times of a constant stretch are formed in batches of about this many numbers.
_BATCH_NUMBERS = 2**20


def correlation_map(
    tilted: TiltedGenerator,
    schedule: Schedule | None,
    signals: Sequence[Signal],
    pairs: Sequence[tuple[int, int]],
    times: Floats,
) -> Complexes:
    """G[pair, i, j] between a source at times[j] and a row at times[i], for j <= i. The `times` ascend.

    Each of the `pairs` names the signal of the source and that of the row.
    """
    problem = Problem(tilted, _until(tilted, schedule, Fraction(times[-1])), signals)
    periods, indices, own = _located(problem, times)
    by_stretch = [(index, np.flatnonzero(indices == index)) for index in np.unique(indices).tolist()]
    order = np.concatenate([places for _, places in by_stretch]).argsort()

    def emitted(columns: Columns) -> Reading:
        states = problem.states(columns)
        found = np.concatenate(
            [problem.sources(problem.stretches[k], own[at], states[at]) for k, at in by_stretch]
        )
        flat = np.ascontiguousarray(found[order] * problem.observed).view(float).reshape(len(times), -1).T
        return Reading(
            flat,
            abs(flat).max()
            + _FLOOR * _NOISE_FLOOR * problem.source_bounds(problem.stretches[0], states).max(),
        )

    sources = propagate(tilted, Series(), schedule, times, emitted, coherences=True).T.copy()
    sources = sources.view(complex if problem.of_fields else float).reshape(len(times), len(signals), -1)
    firsts, seconds = (list(each) for each in zip(*pairs, strict=True))

    rows = [problem.rows(problem.stretches[index], own[at])[:, seconds] for index, at in by_stretch]
    largest = max(abs(each).max() for each in rows) * abs(sources).max()

    def reading(values: Complexes) -> Reading:
        return Reading(values.view(float).reshape(1, -1), _FLOOR * abs(values).max() + _NOISE_FLOOR * largest)

    def swept(perturbed: bool) -> Reading:
        listed = (np.flatnonzero(indices == index) for index in range(len(problem.stretches)))
        feeds = [Feed(own[at], np.ones(len(at)), sources[at][:, firsts]) for at in listed]
        seen = [
            row
            for each, (_, at) in zip(rows, by_stretch, strict=True)
            for row in np.broadcast_to(each, (len(at), *each.shape[1:]))
        ]
        values, carried = (
            np.zeros((len(pairs), len(times), len(times)), sources.dtype),
            np.zeros((len(pairs), 0, 0)),
        )
        for leg in legs(problem, feeds, LINEAR_TOLERANCE, perturbed=perturbed, reading=False):
            carried = carried @ leg.kept.T
            if leg.joined is not None:
                now, carried = carried.shape[1], np.concatenate([carried, leg.joined[:, None]], axis=1)
                values[:, now, : now + 1] = (carried @ (seen[now] @ leg.vectors)[:, :, None])[:, :, 0]
        return reading(values)

    def read(reduction: Reduction) -> Reading:
        path, values = reduction.path(), np.zeros((len(pairs), len(times), len(times)), sources.dtype)
        # The first period alone cannot show that a band stays negligible.
        for band in reduction.every_band(path, lambda _: 0 if periods.any() else NEGLIGIBLE * largest):
            frames = [(band.motions[index].frame, at) for index, at in by_stretch]
            fed = [frame.lowered(own[at], sources[at][:, firsts]) for frame, at in frames]
            seen = [frame.dual.lowered(own[at], each) for (frame, at), each in zip(frames, rows, strict=True)]
            walk = _Walk(np.concatenate(fed)[order], np.concatenate(seen)[order], band.motions[0].parts.dtype)
            found = walk.through(band.motions, problem.first_repeated, periods, indices, own)
            if band.frequency:
                found *= np.exp(1j * band.frequency * np.subtract.outer(times, times))
            values += found if problem.of_fields else found.real
        return reading(values)

    values = checked(problem, read, [] if periods.any() else [swept])
    return values.view(sources.dtype).reshape(len(pairs), len(times), len(times))


def _until(tilted: TiltedGenerator, schedule: Schedule | None, end: Fraction) -> Schedule:
    """The schedule without what comes well after `end`. It has a cycle only if that is repeated by then."""
    last = LIT if schedule is None else schedule.last
    opening, cycle = schedule or ([], [])
    if last is None and float(end) >= float(duration_of([*opening, *cycle])):
        return Schedule(opening, cycle)
    pieces, begin = [], Fraction(0)
    for piece in opening if last else [*opening, *cycle]:
        if float(end) < float(begin + piece.duration):
            last = piece
            break
        pieces.append(piece)
        begin += piece.duration
    assert last is not None
    if callable(last.shape):
        steps = floor(max(end - begin, Fraction(0)) / last.duration * last.steps) + 1
        return Schedule(
            [*pieces, last._replace(duration=last.duration * steps / last.steps, steps=steps)], []
        )
    shortest = Fraction(1 / (fastest_rate(tilted, last) or 1))
    return Schedule([*pieces, last._replace(duration=max(end - begin, shortest))], [])


def _located(problem: Problem, times: Floats) -> tuple[Floats, Floats, Floats]:
    """For each time, the periods that are over, the index of its stretch, and the time since that began."""
    starts = list(accumulate((duration_of(each.pieces) for each in problem.stretches), initial=Fraction(0)))
    exact, periods = [Fraction(time) for time in times.tolist()], [0] * len(times)
    if problem.schedule.cycle:
        opening, period = starts[problem.first_repeated], starts[-1] - starts[problem.first_repeated]
        periods = [max((time - opening) // period, 0) for time in exact]
        exact = [time - count * period for time, count in zip(exact, periods, strict=True)]
    # A time that is an edge but for rounding belongs to the later stretch.
    indices = np.searchsorted(np.array(starts[1:-1], float), np.array(exact, float), "right")
    own = np.array([time - starts[index] for time, index in zip(exact, indices, strict=True)], float)
    return np.array(periods, object), indices, own.clip(min=0)


class _Walk:
    """The `sources` and `rows` (times, pairs, size) of all the times, on their way through one band."""

    def __init__(self, sources: Complexes, rows: Complexes, dtype: np.dtype[np.generic]) -> None:
        self._sources, self._rows, self._count = sources, rows, 0
        # The sources that have been met so far stand in the first rows of each pair's array.
        self._carried = np.zeros(sources.swapaxes(0, 1).shape, np.result_type(sources, dtype))
        self._values = np.zeros((sources.shape[1], len(sources), len(sources)), self._carried.dtype)

    def through(
        self, motions: Sequence[Motion], first_repeated: int, periods: Floats, indices: Floats, times: Floats
    ) -> Complexes:
        """The values [pair, i, j], for times that are located as by `_located`."""
        now, powers = (periods[0], indices[0]), list[Complexes]()
        for (period, index), group in groupby(
            range(len(times)), lambda place: (periods[place], indices[place])
        ):
            if period > now[0]:
                self._cross(motions[now[1] :])
                self._repeat(motions[first_repeated:], powers, period - now[0] - 1)
                now = period, first_repeated
            self._cross(motions[now[1] : index])
            visit = self._smooth if motions[index].stretch.smooth else self._constant
            visit(motions[index], times[list(group)])
            now = period, index + 1
        return self._values

    def _apply(self, matrix: Complexes) -> None:
        self._carried[:, : self._count] = self._carried[:, : self._count] @ matrix.T

    def _meet(self, sources: Complexes, rows: Complexes) -> None:
        """Take up the sources of the next times, and read all that is carried with their rows."""
        new = slice(self._count, self._count + len(sources))
        self._carried[:, new], self._count = sources.swapaxes(0, 1), new.stop
        values = rows.swapaxes(0, 1) @ self._carried[:, : new.stop].swapaxes(1, 2)
        self._values[:, new, : new.stop] = np.tril(values, new.start)

    def _cross(self, motions: Sequence[Motion]) -> None:
        for motion in motions:
            self._apply(motion.map)

    def _repeat(self, cycle: Sequence[Motion], powers: list[Complexes], count: int) -> None:
        """Cross whole periods, by the binary digits of their `count`. The `powers` are kept for later."""
        for digit in range(count.bit_length()):
            if digit == len(powers):
                powers.append(powers[-1] @ powers[-1] if powers else total_map(cycle))
            if count >> digit & 1:
                self._apply(powers[digit])

    def _constant(self, motion: Motion, times: Floats) -> None:
        waits = np.diff([0, *times, max(motion.stretch.duration, times[-1])])
        for place, matrix in enumerate(_exponentials(motion, waits)):
            self._apply(matrix)
            if place < len(times):
                self._meet(self._sources[self._count, None], self._rows[self._count, None])

    def _smooth(self, motion: Motion, times: Floats) -> None:
        edges = motion.edges
        owners = edges[1:-1].searchsorted(times, "right")
        shares = (times - edges[owners]) / np.diff(edges)[owners]
        weights = chebyshev.chebvander(2 * shares - 1, TERMS - 1) @ transform(TERMS, ends=False)[1].T
        firsts = owners.searchsorted(np.arange(len(edges)))
        cells = (pair for batch in motion.cells() for pair in zip(batch.forward, batch.backward, strict=True))
        for (forward, backward), first, last in zip(cells, firsts, firsts[1:], strict=False):
            # In between, everything is referred to the middle of the cell.
            self._apply(backward[-2])
            if last > first:
                new = slice(self._count, self._count + last - first)
                onward, back = (
                    np.tensordot(weights[first:last], each[:TERMS], 1) for each in (forward, backward)
                )
                self._meet(self._sources[new] @ back.swapaxes(1, 2), self._rows[new] @ onward)
            self._apply(forward[-1])


def _exponentials(motion: Motion, waits: Floats) -> Iterator[Complexes]:
    """The propagator of a constant stretch over each of the `waits`. Evenly spaced times share a few."""
    for batch in np.array_split(waits, min(1 + len(waits) * motion.size**2 // _BATCH_NUMBERS, len(waits))):
        checkpoint()
        distinct, places = np.unique(batch, return_inverse=True)
        transposed = motion.doublings.advanced(np.eye(motion.size)[None], distinct)
        yield from (transposed[place].T for place in places)
