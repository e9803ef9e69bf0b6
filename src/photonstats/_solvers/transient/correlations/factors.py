"""A two-time correlation G(t, s) = r(s) U(s, t) S(t) rho(t), in factors that each depend on one time.

Time is cut into stages, each timed from its own start. Where t and s lie in different stages, G is the
product of

    arriving(s) = r(s) U(s, 0),    the maps of the stages between,    leaving(t) = U(end, t) S(t) rho(t).

Within a constant stage, G = arriving(s - t) own(t) with own(t) = S rho(t). Within a smooth one,
G = arriving(s) own(t) with own(t) = U(t, 0)^-1 S(t) rho(t). So a smooth stage ends before the emitter's
damping would make that inverse magnify rounding.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Complexes, Flags, Floats
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS, Curve, distinct, graded, tabulated
from ...._runtime.limits import require_memory
from ..tables.cells import nodes_of
from .lines import Turning
from .motion import Motion
from .path import Path
from .problem import closure
from .time_scales import FIRST_RADIANS, fastest_rate

# A smooth stage ends before the condition number of its map exceeds this.
_WORST_CONDITION = 1e3
# The ends of a long constant stage are resolved for this many times the longest delay.
_MARGIN = 1.25
# A vector of a constant stage is rounded by this share of its largest element.
_ROUNDING = 1e-15
# The sources of a smooth stretch are formed in batches of about this many numbers.
_BATCH_NUMBERS = 2**22

# From the index of a stretch and times in it to the sources there, with the shape (times, signals, size).
Sources = Callable[[int, Floats], Complexes]


class Factor(NamedTuple):
    """Several real or complex vectors as piecewise Chebyshev series: (cells, vectors, size, terms)."""

    edges: Floats
    series: Complexes

    def __call__(self, times: Floats) -> Complexes:
        """The values, with the shape (times, vectors, size)."""
        flat = self.series.reshape(len(self.series), -1, self.series.shape[3])
        return Curve(self.edges, flat, self.edges)(times).reshape(len(times), *self.series.shape[1:3])

    def curve(self, vector: int) -> Curve:
        """One of the vectors."""
        return Curve(self.edges, self.series[:, vector], self.edges[[0, -1]])


class Stage(NamedTuple):
    """The factors of G for each row and each signal, from the time `begin` of this `stretch` on."""

    stretch: int
    begin: float
    duration: float
    smooth: bool
    map: Complexes
    arriving: Factor
    own: Factor
    leaving: Factor


def stages(
    path: Path,
    motions: Sequence[Motion],
    *,
    sources: Sources | None = None,
    reach: float = inf,
    lines: Floats | None = None,
) -> list[Stage]:
    """The stages of the first of the problem's stretches, one for each of the `motions`.

    The `sources` are by default those of the path. The factors need be right only for delays up to `reach`,
    and in their integrals. Given the frequencies of the fields' `lines`, each field is taken in the frame of
    its own, and the integral of its `arriving` is then not known.
    """
    found, begin = [], 0.0
    for index, motion in enumerate(motions):
        own, turning = partial(sources or path.sources, index), Turning(lines, begin)
        if motion.stretch.smooth:
            found += _smooth(path, index, motion, own, turning)
        else:
            found.append(_constant(path, index, motion, own, reach, turning))
        begin += motion.stretch.duration
    return found


def counted(path: Path, found: Sequence[Stage], row: int) -> Floats:
    """The terms that add up to the integral of a row times the state, over stages in the path's frames."""
    terms = [
        stage.arriving.curve(row).integral().real
        * path.coordinates(stage.stretch, np.array([stage.begin]))[0]
        for stage in found
    ]
    return np.concatenate([np.zeros(0), *terms])


def _smooth(
    path: Path, index: int, motion: Motion, sources: Callable[[Floats], Complexes], turning: Turning
) -> list[Stage]:
    problem, frame, edges = path.problem, motion.frame, motion.edges
    times = nodes_of(edges).ravel()
    rows = frame.dual.lowered(times, problem.rows(motion.stretch, times))
    require_memory("A two-time correlation", 8 * rows.size * rows.itemsize, "use a square pulse")
    batches = np.array_split(times, 1 + rows.shape[1] * problem.size * len(times) // _BATCH_NUMBERS)
    emitted = np.concatenate([frame.lowered(each, sources(each)) for each in batches])
    rows, emitted = turning(rows, times, -1), turning(emitted, times, 1)
    rows, emitted = (each.reshape(len(edges) - 1, TERMS, *each.shape[1:]) for each in (rows, emitted))
    arriving, own = (np.empty(each.shape, np.result_type(each, motion.parts)) for each in (rows, emitted))
    identity, cell, firsts, maps = np.eye(motion.size), 0, [0], []
    across = inverse = identity
    for cells in motion.cells():
        for forward, backward in zip(cells.forward, cells.backward, strict=True):
            # These lead from the start of the stage to the middle of the cell, and back.
            middle, back = backward[-2] @ across, inverse @ forward[-2]
            if (
                cell > firsts[-1]
                and _norm(forward[-1] @ middle) * _norm(back @ backward[-1]) > _WORST_CONDITION
            ):
                firsts.append(cell)
                maps.append(across)
                middle, back = backward[-2], forward[-2]
            arriving[cell] = _times(_times(rows[cell], forward[:TERMS]), middle)
            own[cell] = _times(_times(emitted[cell], backward[:TERMS].swapaxes(1, 2)), back.T)
            across, inverse, cell = forward[-1] @ middle, back @ backward[-1], cell + 1
    arriving, own = (each.transpose(0, 2, 3, 1) @ transform(TERMS, ends=False)[1] for each in (arriving, own))
    found = []
    for (first, last), whole in zip(pairwise([*firsts, cell]), [*maps, across], strict=True):
        local = edges[first : last + 1] - edges[first]
        factors = (
            Factor(local, each) for each in (arriving[first:last], own[first:last], whole @ own[first:last])
        )
        found.append(Stage(index, float(edges[first]), float(local[-1]), True, whole, *factors))
    return found


def _constant(
    path: Path,
    index: int,
    motion: Motion,
    sources: Callable[[Floats], Complexes],
    reach: float,
    turning: Turning,
) -> Stage:
    problem, frame, stretch, doublings = path.problem, motion.frame, motion.stretch, motion.doublings
    duration, ends, slow = stretch.duration, stretch.edges, path.motions[index]
    rows, start = (
        frame.dual.lowered(ends[:1], problem.rows(stretch, ends[:1])),
        path.coordinates(index, ends[:1]),
    )
    dtype = np.result_type(rows, motion.parts)

    # Within the stage, only what a row can come to read matters. The rest may ring far longer.
    visible = _visible(rows[0], motion, of_fields=problem.of_fields)

    def read(times: Floats) -> Complexes:
        return turning(doublings.transposed().advanced(rows, times), times, -1)

    def emitted(times: Floats) -> Complexes:
        own, left = frame.lowered(times, sources(times)), duration - times
        # The rounding of the time that is left would turn a coherence by a phase that no polynomial fits.
        rounding = ((duration - left) - times)[:, None, None]
        leaving = turning(doublings.advanced(own + _times(rounding * own, motion.parts[0].T), left), times, 1)
        return np.concatenate([turning(own * visible, 0 * times, 1), leaving], axis=1)

    # Near a dark state, what is emitted is the small remainder of large terms.
    uncancelled = slow.frame.lifted(ends, np.vstack([start, abs(start) @ abs(slow.map).T]))
    terms, largest = (
        problem.source_bounds(stretch, uncancelled),
        abs(emitted(ends)).max(axis=(0, 2)).reshape(2, -1),
    )
    noise = path.noise * np.tile(np.fmax(terms, largest[0]), 2)
    fastest = min(fastest_rate(problem.tilted, stretch.pieces[0]), 2 * _fastest(motion, slow))
    shortest = FIRST_RADIANS / fastest if fastest else inf
    # Short delays join the other stages only to the ends of this one. The rest counts only by its mean.
    window = max(_MARGIN * reach, shortest) if path.whole else inf
    window = window if 2 * window < duration else duration
    edges = graded(shortest, window)
    arriving = _tabulated(read, edges, path.noise * abs(rows[0]).max(axis=1), dtype)
    # What leaves just before the end has had no time to relax, so the cells are short there too.
    both = _tabulated(
        emitted, distinct(np.append(duration - window + edges, duration - edges[1:-2])), noise, dtype
    )
    if rest := duration - window:
        later = doublings.transposed().integral(doublings.transposed().advanced(rows, edges[-1:])[0], rest)
        arriving = Factor(
            np.append(arriving.edges, duration), np.vstack([arriving.series, _mean(later, rest)])
        )
        state = slow.frame.lifted(ends[:1], slow.doublings.integral(start, rest))
        earlier = frame.lowered(ends[:1], problem.sources(stretch, ends[:1], state))
        earlier = turning(earlier * visible, ends[:1], 1)[0]
        both = Factor(
            np.append(0, both.edges), np.vstack([_mean(np.vstack([earlier, 0 * earlier]), rest), both.series])
        )
    own, leaving = (Factor(both.edges, part) for part in np.split(both.series, 2, axis=1))
    return Stage(index, 0.0, duration, False, motion.map, arriving, own, leaving)


def _visible(rows: Complexes, motion: Motion, *, of_fields: bool) -> Flags:
    """The coordinates that the rows come to read. Each field is read by its own row alone."""
    links = abs(motion.parts).sum(axis=0).T
    seeds = rows[:-1] != 0 if of_fields else np.atleast_2d(rows.any(axis=0))
    # A frame's coordinates are not the two parts of coherences, so each stands alone.
    return np.array([closure(links, each, motion.size) for each in seeds])


def _tabulated(
    function: Callable[[Floats], Complexes], edges: Floats, noise: Floats, dtype: np.dtype[Any]
) -> Factor:
    """Vectors (times, vectors, size) as a factor. Each vector has its own absolute `noise`."""
    count, width = len(noise), dtype.itemsize // 8

    def flat(times: Floats) -> Floats:
        # A last component of the size of the noise sets the scale below which nothing is resolved.
        values = np.ascontiguousarray(function(times), dtype).view(float)
        return np.concatenate(
            [values, np.broadcast_to(noise[:, None] / _ROUNDING, (len(times), count, 1))], axis=2
        )

    curve = tabulated(flat, edges, noise=_ROUNDING)
    series = curve.series.reshape(len(curve.series), count, -1, TERMS)[:, :, :-1]
    return Factor(curve.edges, series[:, :, ::2] + 1j * series[:, :, 1::2] if width == 2 else series)


def _mean(integrals: Complexes, length: float) -> Complexes:
    """The series of a cell on which the vectors are constant, and have these `integrals`."""
    return np.asarray((integrals / length)[None, :, :, None] * np.eye(TERMS)[0])


def _fastest(*motions: Motion) -> float:
    return max(_norm(motion.parts[0]) for motion in motions)


def _norm(matrix: Complexes) -> float:
    return float(abs(matrix).sum(axis=0).max())


def _times(vectors: Complexes, matrices: Complexes) -> Complexes:
    """vectors @ matrices, without making real matrices complex."""
    if np.iscomplexobj(vectors) and not np.iscomplexobj(matrices):
        both = np.concatenate([vectors.real, vectors.imag], axis=1) @ matrices
        return np.asarray(both[:, : vectors.shape[1]] + 1j * both[:, vectors.shape[1] :])
    return np.asarray(vectors @ matrices)
