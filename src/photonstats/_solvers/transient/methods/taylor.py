"""Taylor's series for dx/dt = (A + sum_p d_p(t) F_p) x, by products with the sparse generator alone.

With x = sum x_k t^k and d_p = sum d_pj t^j about the start of a step,

    (k + 1) x_(k+1) = A x_k + sum_p F_p sum_j d_pj x_(k-j).

A step spans a few radians of the fastest rate, so this is the method for problems that are not stiff. For
a constant drive it is that of Al-Mohy and Higham, SIAM J. Sci. Comput. 33, 488 (2011).
"""

from functools import cache, lru_cache
from math import ceil, frexp, ldexp

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...._arrays import Floats, Integers
from ...._runtime.progress import progress
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..series import Columns, Series
from ..tilted_generator import COUNTER, FIRST_DRIVEN, UNDRIVEN, TiltedGenerator
from .drive import drive_series, driven_norms, driving_rate
from .kernel_settings import Stepping
from .propagator import OPERATIONS_BETWEEN_CHECKPOINTS, Precision, Propagator, level

# A step is at most this long, in units of the generator's inverse norm.
_RADIANS = 8.0
# With all powers of a smooth drive taken as positive, a step may be this long.
_MOST_RADIANS = 12.0
# Under a constant drive the mesh is this many times finer, and each step spans several of its intervals. The
# kernel then lengthens or shortens the steps by whole intervals.
_FIRST_SPAN = 4
# The drive's series on a step has this many terms. More would magnify their rounding too much as powers.
_DRIVE_TERMS = 16
# So few terms need this many steps for each step that the piece asks for.
_STEPS_PER_PIECE_STEP = 2
# A step takes as long as this many terms of the series in doubles.
_TERMS = {Precision.DOUBLE: 30, Precision.DOUBLE_DOUBLE: 200}
# The cost of a term in BLAS's operations, for each element of the operator.
_PER_ELEMENT = 30
# The same for each coordinate.
_PER_COORDINATE = 200


def _counting(series: Series) -> float:
    """The sum of the sizes of all the factors with which the counter acts."""
    return abs(sum(series.tilt)) + sum(map(abs, series.weights[: series.blocks - 1]))


def _undriven_norm(tilted: TiltedGenerator, series: Series) -> float:
    return float(tilted.norms.item(UNDRIVEN) + _counting(series) * tilted.norms.item(COUNTER))


def _fewest_steps(piece: Piece) -> float:
    """The number of steps per unit time that the envelope needs."""
    return _STEPS_PER_PIECE_STEP * piece.steps / float(piece.duration) if callable(piece.shape) else 0.0


def taylor_steps(tilted: TiltedGenerator, series: Series, piece: Piece, time: float) -> float:
    """An upper bound on the number of steps that reach `time`."""
    norm = _undriven_norm(tilted, series) + driving_rate(tilted, piece, _counting(series))
    return time * max(norm / _RADIANS, _fewest_steps(piece))


def _mesh(tilted: TiltedGenerator, series: Series, piece: Piece, end: float, count: int) -> Floats:
    """The edges of at most `count` steps up to `end`. Steps are longer where the drive is weak."""
    edges = np.arange(count + 1) / count * end
    if count <= _STEPS_PER_PIECE_STEP * piece.steps + 1:
        return edges
    drives = abs(tilted.drives_along(piece.shape, edges))
    driving = driven_norms(tilted, _counting(series)) @ np.maximum(drives[:, 1:], drives[:, :-1])
    paces = np.maximum((_undriven_norm(tilted, series) + driving) / _RADIANS, _fewest_steps(piece))
    taken = np.append(0, (paces / paces.max()).cumsum())
    return np.interp(np.linspace(0, taken[-1], ceil(taken[-1]) + 1), taken, edges)


def taylor_operations(
    tilted: TiltedGenerator, series: Series, precision: Precision = Precision.DOUBLE
) -> float:
    """The rough cost of one step of one column."""
    work = _PER_ELEMENT * tilted.parts.elements + _PER_COORDINATE * tilted.size
    return float(_TERMS[precision] * (series.blocks - series.trace_only) * work)


@cache
def _to_powers() -> Floats:
    """The matrix that turns Chebyshev coefficients on (0, 1) into those of the powers."""
    rows = [Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef for k in range(_DRIVE_TERMS)]
    return np.array([np.pad(row, (0, _DRIVE_TERMS - len(row))) for row in rows])


def _drive_powers(
    tilted: TiltedGenerator, series: Series, piece: Piece, edges: Floats
) -> tuple[Floats, Floats]:
    """The drives as power series on each step, with the steps halved until the state's series cannot cancel.

    The terms of that series grow as if every power of the drive had the same sign. On a falling flank, or
    under a beat, that is far more than the drive's own size would suggest.
    """
    from .drive_kernels import as_powers

    norms, integrals = driven_norms(tilted, _counting(series)), 1 / np.arange(1, _DRIVE_TERMS + 1)
    while True:
        edges, drives = drive_series(tilted, piece, edges, _DRIVE_TERMS)
        as_powers(drives, _to_powers())
        lengths = np.diff(edges)
        coarse = lengths * (abs(drives) @ integrals @ norms) > _MOST_RADIANS
        if not coarse.any():
            return edges, drives
        edges = np.union1d(edges, (edges[:-1] + lengths / 2)[coarse])


@lru_cache(16)
def _products(
    series: Series, size: int, scales: tuple[float, ...], counting: tuple[bool, ...], *, smooth: bool
) -> tuple[Integers, Floats]:
    """The `products` and `weights` of a `Stepping`, where the driven parts have these `scales`.

    If the piece is `smooth`, each driven part is also multiplied by its drive.
    """
    whole = series.blocks - series.trace_only
    parts = [(UNDRIVEN, -1, 1.0), (COUNTER, -1, 1.0)]
    parts += [(FIRST_DRIVEN + p, p if smooth else -1, scale) for p, scale in enumerate(scales) if scale]
    counters = [each for each in parts if counting[each[0]]]
    acting = [each for each in parts if not counting[each[0]]]
    # The undriven part already holds the real tilt of the constant counter.
    acting += [(part, drive, z.real * scale) for part, drive, scale in counters[1:] for z in series.tilt]
    rows = [(part, size, k, k, drive, scale) for k in range(whole) for part, drive, scale in acting]
    for part, drive, scale in counters:
        for power, weight in enumerate(series.weights[: series.blocks - 1], 1):
            rows += [
                (part, size if k < whole else 1, k - power, k, drive, weight * scale)
                for k in range(power, series.blocks)
            ]
        if series.imaginary:
            rows.append((part, size, 1, 0, drive, -series.weights[0] * scale))
    table = np.array(rows)
    return table[:, :5].astype(np.int64) * (size, 1, size, size, 1), table[:, 5].copy()


class Taylor(Propagator):
    """A smooth drive is known only to doubles, so its steps are in doubles at either precision."""

    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        from . import taylor_kernels

        run, tilted, series, order = self.run, self.run.tilted, self.run.series, times.argsort()
        result, state = columns.take(origins), Columns(columns.x.copy(), columns.log.copy())
        if not (end := len(times) and times.item(order[-1])):
            return result
        # A perturbed run steps differently, so that it also rounds differently.
        count, unit = max(ceil(taylor_steps(tilted, series, piece, end)), 1), ldexp(1.0, frexp(end)[1])
        if callable(piece.shape):
            precision, span = Precision.DOUBLE, 1
            edges = _mesh(tilted, series, piece, end, count + run.perturbed)
            edges, drives = _drive_powers(tilted, series, piece, edges)
            scales = (1.0,) * drives.shape[1]
        else:
            # Edges that are exact multiples leave no rounding in the time.
            step = ldexp(1 - run.perturbed / 4, frexp(end / count / _FIRST_SPAN)[1] - 1)
            precision, span = run.precision, _FIRST_SPAN
            edges, drives = step * np.arange(end // step + 2), np.zeros((1, 0, 0))
            scales = tuple(tilted.drives(level(piece)).tolist())
        counting = tuple(tilted.counting.tolist())
        products = _products(series, tilted.size, scales, counting, smooth=callable(piece.shape))
        parts = tilted.tilted_parts(series)
        high, low = run.perturb(unit * np.array([parts.high, parts.low]), precision)
        mesh = edges / unit, drives, times[order] / unit, order, origins
        kinds = series.centred, precision is Precision.DOUBLE_DOUBLE
        stepping = Stepping((parts.indptr, parts.indices, high, low), *products, *mesh, *kinds)
        steps, reached = len(edges) - 1, 0
        cost = taylor_operations(tilted, series, precision) * columns.width
        stride = ceil(span * OPERATIONS_BETWEEN_CHECKPOINTS / cost)
        with progress(steps, "stepping") as advance:
            while (before := reached) < steps:
                checkpoint()
                goal = min(reached + stride, steps)
                reached, span = taylor_kernels.march(stepping, state, result, reached, goal, span)
                advance(reached - before)
        return result
