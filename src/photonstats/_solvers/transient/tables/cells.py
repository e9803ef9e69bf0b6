"""The propagator of dx/dt = A(t) x under a smooth drive, and its inverse, as dense matrices on short cells.

The generator is A(t) = parts[0] + sum_p d_p(t) parts[p]. On each cell, the propagator F(t) = U(t, middle) and
its inverse B(t) obey F' = A F and B' = -B A. Both are summed as Taylor series about the middle of the cell,
for many cells at once. Between any two times of one cell, U(s, t) = F(s) B(t). A cell spans only a few
radians, so that this product loses few digits.
The recurrence for the terms is that of `methods/taylor.py`.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...._arrays import Floats
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS, Curve
from ...._runtime.threads import checkpoint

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
# A batch of cells has about this many matrix elements in each term, so that it stays in the cache.
_BATCH_ELEMENTS = 2**12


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
        return self.forward[:, -1] @ self.backward[:, -2]


def nodes_of(edges: Floats) -> Floats:
    """The times of the Chebyshev nodes, with the shape (cells, TERMS)."""
    return edges[:-1, None] + np.diff(edges)[:, None] * transform(TERMS, ends=False)[0]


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
    sideways = parts.swapaxes(0, 1).reshape(parts.shape[1], -1)
    transposed = parts.transpose(2, 0, 1).reshape(parts.shape[1], -1)
    drives = _drive_powers(coefficients, edges)
    for batch in _batches(len(drives), parts):
        checkpoint()
        forward, backward = _summed(sideways, drives[batch]), _summed(transposed, -drives[batch])
        yield Cells(edges[batch.start : batch.stop + 1], forward, backward.swapaxes(2, 3))


def _batches(count: int, parts: Floats) -> list[slice]:
    length = max(_BATCH_ELEMENTS // parts[0].size, 1)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def _norms(matrices: Floats) -> Floats:
    return np.asarray(abs(matrices).sum(axis=-2).max(axis=-1))


@cache
def _to_powers() -> Floats:
    """The matrix that turns Chebyshev coefficients into those of the powers of the same variable."""
    rows = [chebyshev.cheb2poly(row) for row in np.eye(TERMS)]
    return np.array([np.pad(row, (0, TERMS - len(row))) for row in rows])


@cache
def _powers_at_points() -> Floats:
    points = np.append(2 * transform(TERMS, ends=False)[0] - 1, [-1, 1])
    return np.vander(points, _HIGHEST_DEGREE + 1, increasing=True)


def _drive_powers(coefficients: Curve, edges: Floats) -> Floats:
    """The factor on each part, in powers of a time that runs from -1 to 1 on each cell.

    The shape is (cells, parts, powers), and the highest power comes first.
    """
    series = coefficients.series
    if len(edges) != len(coefficients.edges) or series.shape[2] != TERMS:
        values = coefficients(nodes_of(edges).ravel()).reshape(len(edges) - 1, TERMS, -1)
        series = values.swapaxes(1, 2) @ transform(TERMS, ends=False)[1]
    series = np.where(abs(series) > _DRIVE_NOISE * abs(series).max(axis=2, keepdims=True), series, 0)
    constant = np.broadcast_to(np.eye(1, TERMS), (len(series), 1, TERMS))
    powers = np.concatenate([constant, series @ _to_powers()], axis=1) * (np.diff(edges) / 2)[:, None, None]
    return np.ascontiguousarray(powers[:, :, np.flatnonzero(powers.any(axis=(0, 1)))[-1] :: -1])


def _summed(sideways: Floats, drives: Floats) -> Floats:
    """The solution of X' = A X that is the identity in the middle of each cell, at the points of `Cells`.

    The parts of A stand side by side. With X = sum_k X_k t^k and the drives d_p = sum_j d_pj t^j,
    (k + 1) X_(k+1) = sum_p parts[p] sum_j d_pj X_(k-j).
    """
    (count, _, powers), size = drives.shape, len(sideways)
    terms = np.empty((count, _HIGHEST_DEGREE + 1, size * size), sideways.dtype)
    terms[:, 0] = np.eye(size).ravel()
    for degree in range(1, _HIGHEST_DEGREE + 1):
        used = min(degree, powers)
        # The drives are real, so the real and imaginary parts of the terms can be mixed side by side.
        mixed = (drives[:, :, powers - used :] / degree) @ terms[:, degree - used : degree].view(float)
        terms[:, degree] = (sideways @ mixed.view(terms.dtype).reshape(count, -1, size)).reshape(count, -1)
        last_two = terms[:, degree - 1 : degree + 1].view(float)
        if degree >= _LOWEST_DEGREE and not degree % 2 and not abs(last_two).max() > _NEGLIGIBLE:
            break
    values = _powers_at_points()[:, : degree + 1] @ terms[:, : degree + 1].view(float)
    return np.asarray(values.view(terms.dtype).reshape(count, -1, size, size))
