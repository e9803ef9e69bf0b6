"""A two-time correlation G(t, s) = c U(s, t) J rho(t), in factors that each depend on one time.

That G has this form is the quantum regression theorem: Lax, Phys. Rev. 129, 2342 (1963). The drive is cut
into stages, each timed from its own start. Where t and s lie in different stages, G is the product of

    arriving(s) = c U(s, 0),    the maps of the stages between,    leaving(t) = U(end, t) J rho(t).

Within a constant stage G = arriving(s - t) J rho(t). Within a smooth one G = arriving(s) U(t, 0)^-1 J rho(t),
so a smooth stage is kept short enough for U to be inverted.
"""

from collections.abc import Iterator, Sequence
from math import ceil, frexp, ldexp, log
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._errors import ConvergenceError
from ...._numerics.approximation.curves import FLOOR, Curve, distinct, tabulated
from ....physics.schedule import Piece, split
from .flow import SMOOTH_FLOOR, Flow, first_edges, step_noise

# The condition number that the map of a smooth stage may have, and that which a new cut aims at.
_WORST_CONDITION, _AIMED_CONDITION = 1e4, 1e3
# A component's rounding error is this share of the largest.
_NOISE = 1e-15
_LEAST_UNCANCELLED = 1e-7


class Crossing(NamedTuple):
    """A piece, or part of one, and U across it. Inverting U magnifies rounding by `condition`."""

    piece: Piece
    map: Floats
    condition: float


class Stage(NamedTuple):
    """One `arriving` for each c. For each J, `leaving` and the factor `own` of G within the stage."""

    duration: float
    smooth: bool
    map: Floats
    state: Floats
    arriving: list[Curve]
    leaving: list[Curve]
    own: list[Curve]
    # The states that were sampled on the way, one a row.
    visited: Floats


def light(rows: Floats, states: Floats) -> float:
    """The sum of each functional of its state, unless interference leaves too few of its digits."""
    terms = rows * states
    if abs(terms.sum()) < _LEAST_UNCANCELLED * abs(terms).sum():
        raise ConvergenceError(
            "The emitter is in a dark state, or so nearly that the correlations of its light cannot be told "
            "from rounding; give that state a way out, such as dephasing."
        )
    return float(terms.sum())


def crossings(flow: Flow, pieces: Sequence[Piece]) -> list[Crossing]:
    found: list[Crossing] = []
    for piece in pieces:
        decays = flow.coordinates.damping * float(piece.duration) if callable(piece.shape) else 0
        found += _cut(flow, piece, ceil(decays / log(_AIMED_CONDITION)))
    return found


def _cut(flow: Flow, piece: Piece, count: int) -> Iterator[Crossing]:
    """Into `count` parts, and further where the drive itself damps the emitter."""
    for part in split(piece, count):
        (across,) = flow.maps(part, np.array([float(part.duration)]))
        if (condition := np.linalg.cond(across) if callable(part.shape) else 1) < _WORST_CONDITION:
            yield Crossing(part, across, condition)
        else:
            yield from _cut(flow, part, ceil(log(np.fmin(condition, 1 / FLOOR), _AIMED_CONDITION)))


def stages(flow: Flow, path: Sequence[Crossing], state: Floats, rows: Floats, jumps: Floats) -> list[Stage]:
    """From `state` on, for a stack of functionals c, the `rows`, and one of superoperators J."""
    found = []
    for crossing in path:
        found.append(_stage(flow, crossing, state, rows, jumps))
        state = crossing.map @ state
    return found


def _stage(flow: Flow, crossing: Crossing, state: Floats, rows: Floats, jumps: Floats) -> Stage:
    (piece, across, condition), size = crossing, len(state)
    duration, smooth, visited = float(piece.duration), callable(piece.shape), []

    def emitted(states: Floats) -> Floats:
        visited.append(states)
        return np.asarray((jumps @ states.T).transpose(2, 0, 1))

    def smooth_factors(times: Floats) -> Floats:
        maps = flow.maps(piece, times)
        own = np.linalg.solve(maps, emitted(maps @ state).swapaxes(1, 2)).swapaxes(1, 2)
        return np.concatenate([rows @ maps, own], axis=1)

    def constant_factors(times: Floats) -> Floats:
        own = emitted(doublings.advanced(state[None, None], times)[:, 0])
        arriving = doublings.transposed().advanced(rows[None], times)
        return np.concatenate([arriving, own, doublings.advanced(own, duration - times)], axis=1)

    # Near a dark state, what is emitted is the small remainder of large terms.
    ends = np.stack([state, across @ state], axis=1)
    terms = (abs(jumps) @ np.stack([abs(state), abs(across) @ abs(state)], axis=1)).max(axis=(1, 2))
    cancelled = np.fmax(terms / np.maximum(abs(jumps @ ends).max(axis=(1, 2)), _NOISE * terms), 1)
    share = max(_NOISE * condition, smooth * step_noise(flow.coordinates.tilted, piece))
    noise = share * np.concatenate([np.ones(len(rows)), *[cancelled] * (2 - smooth)])[:, None]
    edges = first_edges(flow.coordinates.tilted, piece)
    if smooth:
        curve = tabulated(smooth_factors, edges, floor=SMOOTH_FLOOR, noise=noise)
    else:
        doublings = flow.doublings(piece, ldexp(1.0, frexp(duration)[1]))
        # What leaves just before the end has had no time to relax.
        edges = distinct(np.concatenate([edges, duration - edges[1:-2]]))
        curve = tabulated(constant_factors, edges, noise=noise)
    parts = [
        curve._replace(series=curve.series[:, start : start + size])
        for start in range(0, curve.series.shape[1], size)
    ]
    arriving, own, leaving = (
        parts[: len(rows)],
        parts[len(rows) :][: len(jumps)],
        parts[len(rows) + len(jumps) :],
    )
    leaving = leaving or [each.mapped(across) for each in own]
    return Stage(duration, smooth, across, state, arriving, leaving, own, visited[0])
