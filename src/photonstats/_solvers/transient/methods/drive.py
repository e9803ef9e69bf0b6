"""The coefficients of the driven parts along a smooth piece, as Chebyshev series for the kernels."""

import numpy as np

from ...._arrays import Floats
from ...._numerics.approximation.chebyshev import transform
from ....physics.chains import Chain
from ....physics.schedule import Piece
from ..tilted_generator import COUNTER, FIRST_DRIVEN, TiltedGenerator

# By then an interval is as short as the rounding of the times in it.
_MAX_HALVINGS = 45
# Keeps rounding from adding a step between two knots that are a whole number of steps apart.
_STEP_SLACK = 1 - 1e-9


def drive_series(tilted: TiltedGenerator, piece: Piece, edges: Floats, terms: int) -> tuple[Floats, Floats]:
    """The `edges`, refined where need be, and the series between them: (intervals, driven parts, terms)."""
    from .drive_kernels import unresolved

    shape, (nodes, to_series) = piece.shape, transform(terms, ends=False)
    if isinstance(shape, Chain):
        edges = _through_knots(edges, shape.knots)
    longest = np.diff(edges).max()

    def fitted(begins: Floats, ends: Floats) -> Floats:
        since = (ends - begins)[:, None] * nodes
        if isinstance(shape, Chain):
            # Each interval gets a clock of its own, or the rounding of the times would look like noise.
            drives = tilted.drives_along(shape.after(begins[:, None]), since)
        else:
            drives = tilted.drives_along(shape, begins[:, None] + since)
        return np.ascontiguousarray((drives @ to_series).swapaxes(0, 1))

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


def _through_knots(edges: Floats, knots: Floats) -> Floats:
    """Edges that are at least as fine, and include every knot. Between two knots they are evenly spaced."""
    corners = np.append(knots[knots < edges[-1]], edges[-1])
    spanned = np.diff(np.interp(corners, edges, np.arange(len(edges))))
    reached = np.append(0, np.ceil(_STEP_SLACK * spanned).clip(min=1).cumsum())
    return np.asarray(np.interp(np.arange(reached[-1] + 1), reached, corners))


def peak_drives(tilted: TiltedGenerator, piece: Piece) -> Floats:
    """About the largest size of each driven part's coefficient along the piece."""
    # Hashing a smooth piece would cost as much as sampling it. It is kept, so that its id is not used again.
    key = id(piece) if callable(piece.shape) else ("peak", piece.shape)
    if key not in tilted.memory:
        if callable(piece.shape):
            tilted.memory[key] = piece, abs(tilted.drives_along(piece.shape, piece.samples)).max(axis=1)
        else:
            tilted.memory[key] = piece, abs(tilted.drives(piece.shape)).reshape(-1, tilted.points).max(axis=1)
    return np.asarray(tilted.memory[key][1])


def driving_rate(tilted: TiltedGenerator, piece: Piece, counting: float = 1.0) -> float:
    """About the largest norm of the driven parts along the piece, with those of J times `counting`."""
    return float(peak_drives(tilted, piece).dot(driven_norms(tilted, counting)))


def counting_rate(tilted: TiltedGenerator, piece: Piece) -> float:
    """About the largest norm of the counter J along the piece."""
    varying = (tilted.norms * tilted.counting)[FIRST_DRIVEN:]
    return float(tilted.norms[COUNTER] + (tilted.counter_varies and peak_drives(tilted, piece) @ varying))


def driven_norms(tilted: TiltedGenerator, counting: float) -> Floats:
    norms = tilted.norms[FIRST_DRIVEN:]
    return (
        np.where(tilted.counting[FIRST_DRIVEN:], counting * norms, norms) if tilted.counter_varies else norms
    )
