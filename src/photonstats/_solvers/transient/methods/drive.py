"""The coefficients of the driven parts along a smooth piece, as Chebyshev series for the kernels."""

from typing import cast

import numpy as np

from ...._arrays import Floats
from ...._numerics.approximation.chebyshev import transform
from ....physics.schedule import Piece, Shape
from ..tilted_generator import FIRST_DRIVEN, TiltedGenerator

_MAX_HALVINGS = 45
_SAMPLES_PER_STEP = 3


def drive_series(tilted: TiltedGenerator, piece: Piece, edges: Floats, terms: int) -> tuple[Floats, Floats]:
    """Finer `edges` where need be, and the series between them: (intervals, driven parts, terms)."""
    from .drive_kernels import unresolved

    (nodes, to_series), longest = transform(terms, ends=False), edges[1] - edges[0]

    def fitted(begins: Floats, ends: Floats) -> Floats:
        times = begins[:, None] + (ends - begins)[:, None] * nodes
        series = tilted.drives_along(cast(Shape, piece.shape), times) @ to_series
        return np.ascontiguousarray(series.swapaxes(0, 1))

    series = fitted(edges[:-1], edges[1:])
    for _ in range(_MAX_HALVINGS):
        if not len(coarse := unresolved(series, tilted.norms[FIRST_DRIVEN:], edges, longest)):
            break
        begins, edges = edges[:-1], np.union1d(edges, edges[coarse] + np.diff(edges)[coarse] / 2)
        # Only the halves are new, and a dressed bath's coefficients are costly.
        parents = begins.searchsorted(edges[:-1], "right") - 1
        series, new = series[parents], np.isin(parents, coarse)
        series[new] = fitted(edges[:-1][new], edges[1:][new])
    return edges, series


def peak_drives(tilted: TiltedGenerator, piece: Piece) -> Floats:
    """About the largest size of each driven part's coefficient along the piece."""
    if not callable(piece.shape):
        return abs(tilted.drives(piece.shape))
    samples = _SAMPLES_PER_STEP * piece.steps
    times = np.arange(samples + 1) * (float(piece.duration) / samples)
    return np.asarray(abs(tilted.drives_along(piece.shape, times)).max(axis=1))


def driving_rate(tilted: TiltedGenerator, piece: Piece) -> float:
    """About the largest norm of the driven parts' sum along the piece."""
    # Hashing a piece would cost as much as sampling it. Keeping it keeps its identity from being used again.
    key = id(piece) if callable(piece.shape) else ("driving", piece.shape)
    if key not in tilted.memory:
        tilted.memory[key] = piece, float(peak_drives(tilted, piece).dot(tilted.norms[FIRST_DRIVEN:]))
    return float(tilted.memory[key][1])
