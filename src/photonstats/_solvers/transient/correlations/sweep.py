"""One pass through a schedule that steps only the vectors which occur, for a large emitter.

The source S rho(t) of each first time t joins a block of vectors, and the sparse generator takes that block
on by Taylor steps. The block stays narrow, because its singular value decomposition is truncated after each
new member. An integral over the first time needs only a few of them, since what follows from a source changes
no faster than the source and the drive do. The cost grows with the fastest rate, but not with the cube of the
size.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS, Curve, distinct, gauss_rule, tabulated
from ...._runtime.threads import checkpoint
from ..propagation import Reading
from ..tables.cells import drive_powers, taylor_terms
from .factors import Factor
from .problem import Matrix, Problem, Stretch
from .stepped import SteppedStates
from .time_scales import first_edges

# A result that is linear in the sources needs the block to keep vectors down to this share of them.
LINEAR_TOLERANCE = 1e-13
# A step spans at most this many radians of a bound on the fastest mode.
_STEP_RADIANS = 10.0
# That bound is the root of the norm of this power of the generator's moduli.
_POWER = 8
# A Taylor series has at least this degree.
_LOWEST_DEGREE = 4
# It ends once its terms are below this share of all the sources, or below the vectors that are left out.
_NEGLIGIBLE = 1e-12
# The cells for the first time follow the sources to this share. Gauss's rule then gives twice the digits.
_ROUGHLY = 1e-7
# They follow this many random projections of the sources.
_PROJECTIONS = 4
# If that is not enough, the cells are halved up to this many times.
_MOST_HALVINGS = 2
# A perturbed run has this many nodes fewer in each of them.
_FEWER_NODES = 2
# It leaves out singular vectors that are this many times as strong.
_COARSER = 2.0


class Feed(NamedTuple):
    """The ascending `times` in a stretch at which `sources` (times, signals, size) join, with `weights`."""

    times: Floats
    weights: Floats
    sources: Complexes


class Leg(NamedTuple):
    """From one first time to the next, or from the start of a stretch to its first one.

    The leg begins with the block `vectors` (size, rank). In terms of its columns, those of the last leg's
    block have the coordinates `kept` (rank, former rank), and the new sources times their weight have the
    coordinates `joined` (signals, rank), if there are any. `arriving` is what the rows read off each column
    along the leg.
    """

    duration: float
    vectors: Complexes
    kept: Complexes
    joined: Complexes | None
    arriving: Factor | None


class _Quadrature:
    """The first times for an integral over all of them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._states, largest = problem, SteppedStates(problem, perturbed=False), 0.0
        directions = np.random.default_rng(0).normal(size=(problem.size, _PROJECTIONS))
        self._edges = []
        for index, stretch in enumerate(problem.stretches):

            def projected(times: Floats, index: int = index, largest: float = largest) -> Floats:
                values = (self._sources(self._states, index, times) @ directions).reshape(len(times), -1)
                return np.column_stack([values.view(float), np.full(len(times), largest)])

            listed = zip(stretch.edges, stretch.pieces, strict=False)
            first = [start + first_edges(problem.tilted, piece)[:-1:2] for start, piece in listed]
            curve = tabulated(
                projected, distinct(np.concatenate([*first, [stretch.duration]])), noise=_ROUGHLY
            )
            self._edges.append(curve.edges)
            largest = abs(curve.series[..., 0]).max()

    def feeds(self, halvings: int, *, perturbed: bool) -> list[Feed]:
        """Those of each stretch, by Gauss's rule on cells that have been halved so many times."""
        nodes, weights = gauss_rule(TERMS - _FEWER_NODES * perturbed)
        states, found = SteppedStates(self._problem, perturbed=True) if perturbed else self._states, []
        for index, coarse in enumerate(self._edges):
            edges = np.interp(
                np.arange((len(coarse) - 1 << halvings) + 1) / 2**halvings, np.arange(len(coarse)), coarse
            )
            lengths = np.diff(edges)[:, None]
            times = (edges[:-1, None] + lengths * nodes).ravel()
            found.append(Feed(times, (lengths * weights).ravel(), self._sources(states, index, times)))
        return found

    def _sources(self, states: SteppedStates, index: int, times: Floats) -> Complexes:
        return self._problem.sources(self._problem.stretches[index], times, states(index, times))


def integrating(
    problem: Problem, read: Callable[[Sequence[Feed], bool], Reading]
) -> Iterator[Callable[[bool], Reading]]:
    """Attempts at an integral over the first time, with ever more nodes. `read` learns if it is perturbed."""
    quadrature = _Quadrature(problem)

    def attempt(halvings: int, perturbed: bool) -> Reading:
        return read(quadrature.feeds(halvings, perturbed=perturbed), perturbed)

    yield from (partial(attempt, halvings) for halvings in range(_MOST_HALVINGS + 1))


def photons(problem: Problem, feeds: Sequence[Feed]) -> tuple[Floats, float]:
    """The terms that add up to the number of photons in the fields, and their highest intensity."""
    terms, highest = np.zeros(problem.size), 0.0
    for stretch, (times, weights, sources) in zip(problem.stretches, feeds, strict=True):
        products = (problem.rows(stretch, times)[:, :-1] * sources).real.sum(axis=1)
        terms, highest = terms + weights @ products, max(highest, products.sum(axis=1).max())
    return terms, highest


def legs(
    problem: Problem, feeds: Sequence[Feed], tolerance: float, *, perturbed: bool, reading: bool
) -> Iterator[Leg]:
    """The legs of the whole schedule. The block drops what is below the share `tolerance` of all sources.

    Only if the legs are for `reading` do they have `arriving`. They then end as soon as the light has died
    out.
    """
    squares = [feed.weights * (abs(feed.sources) ** 2).sum(axis=(1, 2)) for feed in feeds]
    unit = np.sqrt(sum(each.sum() for each in squares)) or 1.0
    tolerance *= _COARSER if perturbed else 1
    block, brightest = np.zeros((problem.size, 0), feeds[0].sources.dtype), 0.0
    for stretch, feed, own in zip(problem.stretches, feeds, squares, strict=True):
        marks, to_come = (
            np.r_[0, feed.times, stretch.duration],
            np.sqrt(np.r_[own[::-1].cumsum()[::-1], 0]) / unit,
        )
        steps = _Steps(problem, stretch, marks, min(tolerance / 10, _NEGLIGIBLE), perturbed=perturbed)
        rows = unit * problem.rows(stretch, marks[:1])[0, :-1] if reading else None
        for number, (start, end) in enumerate(pairwise(marks)):
            kept, joined = np.eye(block.shape[1]), None
            if number:
                root = np.sqrt(feed.weights[number - 1])
                widened = np.hstack([block, root / unit * feed.sources[number - 1].T])
                left, sizes, right = np.linalg.svd(widened, full_matrices=False)
                kept, joined = np.split(right[sizes > tolerance], [block.shape[1]], axis=1)
                block, joined = (left * sizes)[:, sizes > tolerance], root * joined.T
            moved, arriving = steps.across(block, start, end, rows)
            yield Leg(end - start, unit * block, kept, joined, arriving)
            block = moved
            if arriving is not None:
                brightest = max(brightest, now := abs(arriving.series).max())
                if (
                    stretch is problem.stretches[-1]
                    and max(now / (brightest or 1), to_come[number]) < tolerance
                ):
                    return


class _Steps:
    """The Taylor steps of one stretch, which end at each of the `marks`."""

    def __init__(
        self, problem: Problem, stretch: Stretch, marks: Floats, negligible: float, *, perturbed: bool
    ) -> None:
        self._negligible = negligible
        fixed = problem.generator(None if stretch.smooth else stretch.pieces[0])[0]
        parts, drives = [fixed], Curve(stretch.edges, np.zeros((1, 0, TERMS)), stretch.edges)
        if stretch.smooth:
            parts, drives = [fixed, *problem.driven], problem.drives(stretch, perturbed=perturbed)
        self._sideways = sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")
        peaks = np.append(1, abs(drives.series).sum(axis=2).max(axis=0))
        fastest = _fastest(sum(peak * abs(part) for peak, part in zip(peaks, parts, strict=True)))
        corners = np.union1d(marks, drives.edges)
        counts = np.ceil(np.diff(corners) * fastest / _STEP_RADIANS).clip(min=1).astype(int)
        self._edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), corners)
        self._drives = drive_powers(drives, self._edges, centred=False)

    def across(
        self, block: Complexes, start: float, end: float, rows: Complexes | None
    ) -> tuple[Complexes, Factor | None]:
        """The block after the steps between two marks, and what the `rows` read off it on the way."""
        first, last = self._edges.searchsorted([start, end])
        if not block.size:
            return block, None
        vectors, lengths, series = np.ascontiguousarray(block).view(float), np.diff(self._edges), []
        for step in range(first, last):
            checkpoint()
            here = slice(step, step + 1)
            (terms,) = taylor_terms(
                self._sideways,
                self._drives[here],
                lengths[here],
                vectors[None],
                _LOWEST_DEGREE,
                self._negligible,
            )
            vectors = terms.sum(axis=0)
            if rows is not None:
                seen = np.flatnonzero(rows.any(axis=0))
                values = rows[:, seen] @ np.ascontiguousarray(terms[:, seen]).view(block.dtype)
                series.append(values.transpose(1, 2, 0) @ _to_chebyshev(len(terms)))
        arriving = Factor(self._edges[first : last + 1] - start, np.array(series)) if series else None
        return vectors.view(block.dtype), arriving


def _fastest(moduli: Matrix) -> float:
    """A bound on the eigenvalues of any matrix whose elements have these moduli."""
    sums, norm = np.ones(moduli.shape[0]), float(moduli.sum(axis=0).max()) or 1.0
    for _ in range(_POWER):
        sums = sums @ moduli / norm
    return float(norm * sums.max() ** (1 / _POWER))


@cache
def _to_chebyshev(count: int) -> Floats:
    """The matrix that turns so many powers of a time from 0 to 1 into a Chebyshev series."""
    nodes, to_series = transform(TERMS, ends=False)
    return np.asarray(np.vander(nodes, count, increasing=True).T @ to_series)
