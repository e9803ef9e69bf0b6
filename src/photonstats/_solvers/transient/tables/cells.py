"""The propagator of dx/dt = A(t) x under a smooth drive, and its inverse, as dense matrices on short cells.

The generator is A(t) = parts[0] + sum_p d_p(t) parts[p]. On each cell, the propagator F(t) = U(t, middle) and
its inverse B(t) obey F' = A F and B' = -B A. Both are summed as Taylor series about the middle of the cell,
for many cells at once. Between any two times of one cell, U(s, t) = F(s) B(t). A cell spans only a few
radians, so that this product loses few digits.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from ...._arrays import Floats
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS, Curve
from ...._runtime.threads import checkpoint
from .sparse_series import sum_series

# A cell spans at most this many radians of the fastest mode. A product of F and B is then a polynomial of
# `TERMS` terms to about 1e-12.
RADIANS = 6.0
# The fastest mode is looked for at these shares of each cell of the drive.
_PROBES = np.array([0.02, 0.5, 0.98])
# A series has at least this degree, so that the weakest elements of the propagator keep their digits too.
_LOWEST_DEGREE = TERMS
# No series on so short a cell needs more than this degree.
_HIGHEST_DEGREE = 96
# A series ends once two terms in a row are smaller than this.
_NEGLIGIBLE = 2.0**-53
# A drive's Chebyshev coefficients below this share of its largest on the cell are rounding.
_DRIVE_NOISE = 2.0**-47
# An element of a sparse matrix costs as much as this many of a dense one.
_SPARSE_SLOWNESS = 4
# A batch of cells has about this many matrix elements in each term, so that it stays in the cache.
_BATCH_ELEMENTS = 2**13


class Cells(NamedTuple):
    """Neighbouring cells, with the propagator from the middle of each and the inverse of that.

    Both have the shape (cells, TERMS + 2, size, size). They are given at the Chebyshev nodes
    `transform(TERMS, ends=False)` of each cell, then at its start, and then at its end.
    """

    edges: Floats
    forward: Floats
    backward: Floats

    @property
    def maps(self) -> Floats:
        """The propagator across each cell."""
        return np.asarray(self.forward[:, -1] @ self.backward[:, -2])


def nodes_of(edges: Floats) -> Floats:
    """The times of the Chebyshev nodes, with the shape (cells, TERMS)."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * transform(TERMS, ends=False)[0])


def radians(parts: Floats, coefficients: Curve) -> Floats:
    """About how far the fastest mode turns or decays on each cell of the `coefficients`.

    The root of the norm of a power of A is much nearer to its largest eigenvalue than its own norm is: see
    Al-Mohy and Higham, SIAM J. Matrix Anal. Appl. 31, 970 (2009).
    """
    lengths, found = np.diff(coefficients.edges), []
    values = coefficients.series @ chebyshev.chebvander(2 * _PROBES - 1, coefficients.series.shape[2] - 1).T
    for batch in _batches(len(lengths), parts):
        checkpoint()
        generators = parts[0] + np.tensordot(values[batch], parts[1:], (1, 0))
        norms = _norms(generators).clip(min=np.finfo(float).tiny)
        powers = np.linalg.matrix_power(generators / norms[..., None, None], 4)
        found.append((norms * _norms(powers) ** 0.25).max(axis=1))
    return np.asarray(lengths * np.concatenate(found))


def subdivided(edges: Floats, radians: Floats) -> Floats:
    """The edges of cells that are short enough, given the `radians` between these `edges`."""
    counts = np.ceil(radians / RADIANS).clip(min=1).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), edges)


def cell_maps(parts: Floats, coefficients: Curve, edges: Floats) -> Iterator[Cells]:
    """The cells between the `edges`, in batches. No cell may straddle an edge of the `coefficients`."""
    size = parts.shape[1]
    sideways: Any = parts.swapaxes(0, 1).reshape(size, -1)
    transposed: Any = parts.transpose(2, 0, 1).reshape(size, -1)
    if not np.iscomplexobj(parts) and np.count_nonzero(parts) * _SPARSE_SLOWNESS < parts.size:
        sideways, transposed = sparse.csr_array(sideways), sparse.csr_array(transposed)
    drives, halves = drive_powers(coefficients, edges, centred=True), np.diff(edges) / 2

    def at_points(matrix: Floats, batch: slice, sign: int) -> Floats:
        start = np.broadcast_to(np.eye(size, dtype=parts.dtype), (batch.stop - batch.start, size, size))
        terms = taylor_terms(matrix, drives[batch], sign * halves[batch], start, _LOWEST_DEGREE, _NEGLIGIBLE)
        values = _powers_at_points()[:, : terms.shape[1]] @ terms.reshape(*terms.shape[:2], -1).view(float)
        return np.asarray(values.view(parts.dtype).reshape(len(terms), -1, size, size))

    for batch in _batches(len(drives), parts):
        checkpoint()
        forward, backward = at_points(sideways, batch, 1), at_points(transposed, batch, -1).swapaxes(2, 3)
        yield Cells(edges[batch.start : batch.stop + 1], forward, backward)


def drive_powers(coefficients: Curve, edges: Floats, *, centred: bool) -> Floats:
    """The `coefficients` on each cell as power series, with the shape (cells, drives, powers).

    Their variable runs from -1 to 1 if they are `centred`, and otherwise from 0 to 1. The highest power comes
    first.
    """
    series = coefficients.series
    if len(edges) != len(coefficients.edges) or series.shape[2] != TERMS:
        values = coefficients(nodes_of(edges).ravel()).reshape(len(edges) - 1, TERMS, -1)
        series = values.swapaxes(1, 2) @ transform(TERMS, ends=False)[1]
    noise = _DRIVE_NOISE * abs(series).max(axis=2, keepdims=True)
    powers = np.where(abs(series) > noise, series, 0) @ _to_powers(-1 if centred else 0)
    return np.ascontiguousarray(powers[:, :, np.flatnonzero(powers.any(axis=(0, 1))).max(initial=0) :: -1])


def taylor_terms(
    sideways: Any, drives: Floats, units: Floats, start: Floats, lowest_degree: int, negligible: float
) -> Floats:
    """The terms X_k of the solution of X' = A X, with the shape (cells, degrees, size, columns).

    The parts of A stand side by side in a dense matrix, or in a real and sparse one. Each cell has its own
    `start` X_0 and unit of time. With X = sum_k X_k t^k and the drives d_p = sum_j d_pj t^j,

        (k + 1) X_(k+1) = unit (parts[0] X_k + sum_p parts[p] sum_j d_pj X_(k-j)).
    """
    (count, driven, powers), (_, size, columns) = drives.shape, start.shape
    terms = np.empty((count, _HIGHEST_DEGREE + 1, size, columns), start.dtype)
    terms[:, 0] = start
    if not isinstance(sideways, np.ndarray):
        indptr, indices = (np.asarray(each, np.intc) for each in (sideways.indptr, sideways.indices))
        last = sum_series(indptr, indices, sideways.data, drives, units, terms, lowest_degree, negligible)
        return terms[:, : last + 1]
    mixed = np.empty((count, (1 + driven) * size, columns), start.dtype)
    # The drives are real, so the real and imaginary parts of the terms can be mixed side by side.
    flat, sums = (
        terms.reshape(count, -1, size * columns).view(float),
        mixed.reshape(count, 1 + driven, -1).view(float),
    )
    drives, units = drives * units[:, None, None], units[:, None]
    for degree in range(1, _HIGHEST_DEGREE + 1):
        used = min(degree, powers)
        np.multiply(flat[:, degree - 1], units / degree, out=sums[:, 0])
        np.matmul(drives[:, :, powers - used :] / degree, flat[:, degree - used : degree], out=sums[:, 1:])
        np.matmul(sideways, mixed, out=terms[:, degree])
        if (
            degree >= lowest_degree
            and not degree % 2
            and not abs(flat[:, degree - 1 : degree + 1]).max() > negligible
        ):
            break
    return terms[:, : degree + 1]


def _batches(count: int, parts: Floats) -> list[slice]:
    length = max(_BATCH_ELEMENTS // parts[0].size, 1)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def _norms(matrices: Floats) -> Floats:
    return np.asarray(abs(matrices).sum(axis=-2).max(axis=-1))


@cache
def _to_powers(lowest: int) -> Floats:
    """The matrix that turns Chebyshev coefficients on (lowest, 1) into those of the powers."""
    slope, rows = 2 / (1 - lowest), np.eye(TERMS)
    rows[1, :2] = 1 - slope, slope
    for k in range(2, TERMS):
        rows[k] = 2 * np.convolve(rows[k - 1], rows[1, :2])[:TERMS] - rows[k - 2]
    return rows


@cache
def _powers_at_points() -> Floats:
    points = np.append(2 * transform(TERMS, ends=False)[0] - 1, [-1, 1])
    return np.vander(points, _HIGHEST_DEGREE + 1, increasing=True)
