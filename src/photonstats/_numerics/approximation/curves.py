"""Functions of time as piecewise Chebyshev series, f(t) = sum_k a_k T_k(x) on each cell.

A cell is halved until its last coefficients are negligible. Integrals and convolutions of the series are
then exact, whatever the ratio of the time scales. See Trefethen, Computing numerically with functions
instead of numbers, Commun. ACM 58(10), 91 (2015).
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import prod
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._arrays import Flags, Floats
from ..._errors import ConvergenceError
from ..._runtime.threads import checkpoint
from .chebyshev import transform, values_at_nodes

# The terms of a cell's series. So many resolve a decay by a factor of a thousand to 12 digits.
TERMS = 24
# A cell's error is taken to be the largest of this many last coefficients, since symmetry can cancel one.
_TAIL = 3
# The error may be this share of the largest value in the cell.
_TOLERANCE = 1e-12
# It must also stay below this share of the values at the cell's dimmer end, so that a decay keeps its digits.
_END_TOLERANCE = 1e-11
# An error below this share of the whole function is always accepted, unless the caller says otherwise.
FLOOR = 1e-14
_EPSILON = np.finfo(float).eps
# A resolved series is at most this many times as steep as a straight line across its range of values.
_STEEPEST = 16
# A function that needs more cells than this rings too fast to be worth following.
MAX_CELLS = 4096
# Interpolating in a cell is quicker than calling the function if the cell holds at least this many times.
_FEWEST_POINTS = 36
# Each graded cell is this many times as long as the one before.
_GROWTH = 3.0
# A convolution looks for an interruption after about this many intervals.
_INTERVALS_BETWEEN_CHECKPOINTS = 2**18
# Singular values below this share of the largest are rounding.
_RANK = 2e-15

# From times to values, with the times on the first axis.
Function = Callable[[Floats], Floats]


class RingingError(ConvergenceError):
    """A function needs more cells than it is allowed."""


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def legendre_analysis(count: int) -> Floats:
    """From the values at this many Gauss nodes to as many Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * gauss_rule(count)[0] - 1, count - 1))


@cache
def _integration(terms: int) -> Floats:
    """From coefficients to those of the integral from the start of a cell of length 1."""
    return chebyshev.chebint(np.eye(terms), lbnd=-1, scl=0.5, axis=1)


class Curve(NamedTuple):
    """A function that is zero outside its `edges`. The `series` have the shape (cells, components, terms).

    They may be complex. Its kinks and narrow features lie at the `corners`.
    """

    edges: Floats
    series: Floats
    corners: Floats

    @classmethod
    def constant(cls, low: float, high: float, value: float) -> Self:
        return cls(ends := np.array([low, high], float), np.full((1, 1, 1), float(value)), ends)

    @classmethod
    def joined(cls, parts: Sequence["Curve"]) -> Self:
        """Curves that follow each other without gaps."""
        edges = np.concatenate([*(part.edges[:-1] for part in parts), parts[-1].edges[-1:]])
        shape = len(edges) - 1, parts[0].series.shape[1], max(part.series.shape[2] for part in parts)
        series = np.zeros(shape, complex if any(np.iscomplexobj(part.series) for part in parts) else float)
        start = 0
        for part in parts:
            series[start : (start := start + len(part.series)), :, : part.series.shape[2]] = part.series
        # Moving a curve far from zero may round its shortest cells away.
        edges = np.maximum.accumulate(edges)
        kept = edges[1:] > edges[:-1]
        corners = np.concatenate([part.corners for part in parts])
        return cls(np.append(edges[:-1][kept], edges[-1]), series[kept], corners)

    def __call__(self, times: Floats) -> Floats:
        from .curve_kernels import evaluate

        values = evaluate(self.edges, self._real_series(), np.ascontiguousarray(times))
        return values.view(self.series.dtype)

    def delayed(self, time: float) -> Self:
        """f(t - time)."""
        return type(self)(self.edges + time, self.series, self.corners + time)

    def mirrored(self) -> Self:
        """f(-t)."""
        signs = 1 - 2 * (np.arange(self.series.shape[2]) % 2)
        return type(self)(-self.edges[::-1], self.series[::-1] * signs, -self.corners[::-1])

    def mapped(self, matrix: Floats) -> Self:
        """matrix @ f(t)."""
        return type(self)(self.edges, matrix @ self.series, self.corners)

    def antiderivative(self) -> Self:
        """The integral from the first edge."""
        series = self._integrals()
        series[1:, :, 0] += series[:-1].sum(axis=2).cumsum(axis=0)
        return type(self)(self.edges, series, self.corners)

    def integral(self) -> Floats:
        return np.asarray(self._integrals().sum(axis=(0, 2)))

    def factored(self) -> tuple[Floats, Self]:
        """A matrix, and the curve of the fewest components that it maps to this one."""
        sizes = abs(self.series).max(axis=(0, 2))
        inverse = 1 / np.where(sizes > np.finfo(float).tiny, sizes, np.inf)
        directions = leading_directions(np.hstack(list(self.series)) * inverse[:, None])
        return sizes[:, None] * directions, self.mapped(directions.conj().T * inverse)

    def convolved(self, other: "Curve", times: Floats, stretches: Floats | None = None) -> Floats:
        """The integral of f_i(t - u) other_j(u) over u, with the shape (times, i j).

        For each time, `other` may be stretched by a factor, at equal area.
        """
        from .curve_kernels import convolve

        arrays = [
            each for one in (self, other) for each in (np.ascontiguousarray(one.edges), one._real_series())
        ]
        rule = gauss_rule((self.series.shape[2] + other.series.shape[2]) // 2)
        intervals = (len(self.edges) + len(other.edges)) * max(self.series.shape[1], other.series.shape[1])
        parts, stride = [], 1 + _INTERVALS_BETWEEN_CHECKPOINTS // intervals
        stretches = np.ones(len(times)) if stretches is None else stretches
        for part in (slice(start, start + stride) for start in range(0, max(len(times), 1), stride)):
            checkpoint()
            parts.append(convolve(*arrays, times[part].copy(), stretches[part].copy(), *rule))  # type: ignore[call-arg]
        if np.iscomplexobj(self.series):
            values = np.concatenate(parts).view(other.series.dtype)
            values = values.reshape(len(times), self.series.shape[1], 2, other.series.shape[1])
            return np.asarray(values[:, :, 0] + 1j * values[:, :, 1]).reshape(
                len(times), prod(values.shape[1::2])
            )
        return np.concatenate(parts).view(other.series.dtype)

    def _real_series(self) -> Floats:
        """The series as the kernels take them. A complex component becomes its real and imaginary part."""
        if not np.iscomplexobj(self.series):
            return np.ascontiguousarray(self.series)
        parts = np.stack([self.series.real, self.series.imag], axis=2)
        return np.ascontiguousarray(parts.reshape(len(parts), -1, parts.shape[3]))

    def _integrals(self) -> Floats:
        lengths = self.edges[1:] - self.edges[:-1]
        return np.asarray(lengths[:, None, None] * (self.series @ _integration(self.series.shape[2])))


def leading_directions(matrix: Floats) -> Floats:
    """Orthonormal columns that span those of `matrix`, up to rounding. There is at least one."""
    # A wide matrix has the left singular vectors of its triangular factor, which cost far less.
    directions, strengths, _ = np.linalg.svd(np.transpose(np.linalg.qr(matrix.T, "r")), full_matrices=False)
    return np.asarray(directions[:, : max(np.count_nonzero(strengths > _RANK * strengths[0]), 1)])


def graded(shortest: float, length: float) -> Floats:
    """Edges from 0 to `length` that grow geometrically, so that no decay can hide between the nodes."""
    count = int(np.ceil((np.log(length) - np.log(shortest)) / np.log(_GROWTH))) if shortest < length else 0
    return np.append(0, length * _GROWTH ** np.arange(-count, 1.0))


def distinct(times: Floats) -> Floats:
    """Sorted, and without those that differ from the one before by its rounding alone."""
    times = np.sort(times, axis=None)
    return np.asarray(times[np.append(True, times[1:] - times[:-1] > 4 * _EPSILON * abs(times[1:]))])


def polynomials(function: Function, edges: Floats, terms: int) -> Curve:
    """A function that is known to be a polynomial of so many terms on each cell."""
    values = function(_nodes(edges[:-1], edges[1:], terms))
    return Curve(edges, _by_cell(values, terms) @ transform(terms)[1], edges)


def tabulated(
    function: Function,
    edges: Floats,
    *,
    floor: float = FLOOR,
    noise: Floats | float = 0.0,
    most: int = MAX_CELLS,
    wanted: tuple[Floats, Floats] | None = None,
) -> Curve:
    """A continuous function, on up to `most` cells besides those given. Its later axes are flattened.

    Each component may be off by the share `floor` of its own largest value, and by the share `noise` of the
    largest along the function's last axis. If only the intervals between some starts and ends are `wanted`,
    the curve is zero on the cells that touch none.
    """
    lows, highs, largest = edges[:-1], edges[1:], np.zeros(())
    starts, idle, found = list[Floats](), list[Floats](), list[Floats]()
    wanted = wanted and (np.sort(wanted[0]), np.sort(wanted[1]))
    while len(lows):
        checkpoint()
        if sum(map(len, starts)) + len(lows) > most + len(edges):
            raise RingingError(
                f"The light rings too fast to follow: {most:,} polynomials do not resolve it. A sudden start "
                "under a laser that is far from some line does that; leave out the distant levels."
            )
        if wanted is not None:
            touched = wanted[0].searchsorted(highs, "right") > wanted[1].searchsorted(lows)
            idle.append(lows[~touched])
            lows, highs = lows[touched], highs[touched]
        values = function(_nodes(lows, highs, TERMS))
        largest = np.maximum(largest, abs(values).max(axis=0, initial=0))
        allowed = floor * largest + noise * largest.max(axis=-1, keepdims=True)
        series, good = _fitted(values, lows, highs, allowed.ravel())
        starts.append(lows[good])
        found.append(series[good])
        lows, highs = _halves(lows[~good], highs[~good])
    found.append(np.zeros((sum(map(len, idle)), *series.shape[1:])))
    order = (lows := np.concatenate(starts + idle)).argsort()
    return Curve(np.append(lows[order], edges[-1]), np.concatenate(found)[order], edges[[0, -1]])


def interpolated(function: Function, edges: Floats, times: Floats, *, floor: float = FLOOR) -> Floats:
    """function(times), with the shape (times, components), from fewer calls where the times are dense.

    It is zero outside the `edges`, and no narrow feature may lie between them.
    """
    order = times.argsort(kind="stable")
    times, lows, highs = times[order], edges[:-1], edges[1:]
    result, largest = None, 0.0
    while len(lows):
        firsts = times.searchsorted(lows)
        lasts = np.where(highs < edges[-1], times.searchsorted(highs), times.searchsorted(edges[-1], "right"))
        dense = (lasts - firsts >= _FEWEST_POINTS) & (highs - lows > _STEEPEST * np.spacing(abs(lows)))
        counts = (lasts - firsts)[~dense]
        direct = np.arange(counts.sum()) + (lasts[~dense] - counts.cumsum()).repeat(counts)
        lows, highs, firsts, lasts = lows[dense], highs[dense], firsts[dense], lasts[dense]
        values = function(np.concatenate([times[direct], _nodes(lows, highs, TERMS)]))
        result = np.zeros((len(times), values.shape[1])) if result is None else result
        result[order[direct]], largest = values[: len(direct)], abs(values).max(initial=largest)
        if not len(lows):
            break
        series, good = _fitted(values[len(direct) :], lows, highs, floor * largest)
        for cell in good.nonzero()[0]:
            ends, inside = np.array([lows[cell], highs[cell]]), slice(firsts[cell], lasts[cell])
            result[order[inside]] = Curve(ends, series[cell, None], ends)(times[inside])
        lows, highs = _halves(lows[~good], highs[~good])
    return np.asarray(result)


def is_resolved(series: Floats, allowed: Floats | float) -> Flags:
    """For each cell and component, where the error may be `allowed` plus a share of the cell's values."""
    return _is_resolved(series, series @ values_at_nodes(TERMS), allowed)


def _is_resolved(series: Floats, values: Floats, allowed: Floats | float) -> Flags:
    sizes = abs(values)
    size, end = sizes.max(axis=2), np.minimum(sizes[..., :_TAIL].max(axis=2), sizes[..., -_TAIL:].max(axis=2))
    error = abs(series[..., -_TAIL:]).max(axis=2) + _EPSILON * size
    # What is not finite cannot be mended by halving. The caller's check finds it.
    allowed = allowed + np.minimum(_TOLERANCE * size, _END_TOLERANCE * end) + np.finfo(float).tiny
    return np.asarray(~(error > allowed))


def _fitted(values: Floats, lows: Floats, highs: Floats, allowed: Floats | float) -> tuple[Floats, Flags]:
    values = _by_cell(values, TERMS)
    series = values @ transform(TERMS)[1]
    # Rounding the nodes of a short cell far from zero moves the values by this share of their range.
    noise = _STEEPEST * _EPSILON * np.maximum(-lows, highs) / (highs - lows)
    rounding = noise[:, None] * (values.max(axis=2) - values.min(axis=2))
    return series, np.asarray(_is_resolved(series, values, allowed + rounding).all(axis=1))


def _nodes(lows: Floats, highs: Floats, terms: int) -> Floats:
    nodes = lows[:, None] + (highs - lows)[:, None] * transform(terms)[0]
    nodes[:, -1] = highs
    return np.asarray(nodes.ravel())


def _by_cell(values: Floats, terms: int) -> Floats:
    return values.reshape(len(values) // terms, terms, prod(values.shape[1:])).swapaxes(1, 2)


def _halves(lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    middles = lows + (highs - lows) / 2
    return np.concatenate([lows, middles]), np.concatenate([middles, highs])
