"""The propagator U(t, 0) of each piece of a schedule, as dense matrices of doubles.

Each is rounded only after the method has formed it, so stiffness costs no digits.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import frexp, inf
from typing import NamedTuple

import numpy as np

from ...._arrays import DoubleDoubles, Floats, Integers
from ...._errors import TooLargeError
from ...._numerics.approximation.curves import gauss_rule, graded
from ...._numerics.approximation.doublings import BASE_NODES, HALVINGS, Doublings
from ...._numerics.double_double.sparse_matrix import SparseMatrix, coupled_groups
from ...._runtime.limits import require_at_most
from ....physics.schedule import Piece, Schedule
from ..methods.drive import driving_rate
from ..propagation import Reading, verified
from ..series import Columns, Series
from ..tilted_generator import UNDRIVEN, TiltedGenerator
from ..timeline import Timeline

MAX_UNKNOWNS, _MAX_RADIANS = 1024, 30_000
_BATCH_NUMBERS = 2**22
# The first cell of a constant piece spans this many radians.
FIRST_RADIANS = 8.0
# Under a smooth drive, values are in doubles and are relative to the pulse as a whole.
SMOOTH_FLOOR = 1e-13
_NOISE_PER_RADIAN, _MOST_NOISE = 3e-15, 3e-11
# A cell of a smooth piece begins as this many of its steps.
_STEPS_PER_CELL = 2


def fastest_rate(tilted: TiltedGenerator, piece: Piece) -> float:
    return float(tilted.norms[UNDRIVEN]) + driving_rate(tilted, piece)


def step_noise(tilted: TiltedGenerator, piece: Piece) -> float:
    """The rounding that stepping through a smooth piece's Rabi oscillations leaves in a state."""
    return min(_NOISE_PER_RADIAN * driving_rate(tilted, piece) * float(piece.duration), _MOST_NOISE)


def first_edges(tilted: TiltedGenerator, piece: Piece, shortest: float = inf) -> Floats:
    """Cells on which a function of the state in this piece hides nothing."""
    duration = float(piece.duration)
    if callable(piece.shape):
        count = -(-piece.steps // _STEPS_PER_CELL)
        return np.arange(count + 1) / count * duration
    rate = fastest_rate(tilted, piece)
    return graded(min(FIRST_RADIANS / rate if rate else inf, shortest), duration)


def own_columns(tilted: TiltedGenerator, states: DoubleDoubles) -> Columns:
    """States of any trace as the methods hold them: the inverse of `tilted.states`."""
    columns = Columns.of(states, 1)
    columns.x[:, 0, tilted.pivot] = states[:, 0]
    columns.x[:, 0, :1] = tilted.generator.trace @ states
    return columns


class Coordinates:
    """Those of the generator that the populations, the start or the `jumps` are coupled to."""

    def __init__(self, tilted: TiltedGenerator, jumps: Sequence[SparseMatrix] = ()) -> None:
        self.tilted, generator = tilted, tilted.generator
        groups = coupled_groups([*generator.matrices, *jumps])
        fed = (np.arange(tilted.size) < generator.basis.levels) | (tilted.start[0, :, 0] != 0)
        (self._kept,) = np.isin(groups, groups[fed]).nonzero()
        self.size = len(self._kept)
        require_at_most(
            "The number of unknowns of a two-time correlation", self.size, MAX_UNKNOWNS, "use fewer levels"
        )
        self.identity = own_columns(tilted, self.widened(np.eye(self.size)))

    @cached_property
    def _undriven(self) -> Floats:
        """The first of the tilted generator's parts."""
        parts, size = self.tilted.parts, self.tilted.size
        return self.dense(parts.restricted(np.ones(size, bool), np.arange(parts.rows) < size))

    @cached_property
    def damping(self) -> float:
        """The fastest decay with the laser off."""
        return float(-np.linalg.eigvals(self._undriven).real.min())

    def verified(self, pieces: Sequence[Piece], time: float, attempt: Callable[["Flow"], Reading]) -> Floats:
        """As `propagation.verified`, by a method that suits the maps of these pieces."""
        rate = abs(self._undriven).sum(axis=0).max() if any(callable(piece.shape) for piece in pieces) else 0
        radians = [rate * float(piece.duration) * callable(piece.shape) for piece in pieces]
        if sum(radians) > _MAX_RADIANS:
            raise TooLargeError(
                f"For a two-time correlation, a smooth pulse may span {_MAX_RADIANS:,} times the inverse of "
                f"the emitter's largest rate or level gap, but spans {sum(radians):.2g}; use a square pulse, "
                "or leave out the fastest decay or the distant levels."
            )
        # A map excites every mode, so no method can do with the steps that follow the envelope.
        steps = [
            max(piece.steps, int(each / FIRST_RADIANS)) for piece, each in zip(pieces, radians, strict=True)
        ]
        schedule = Schedule(
            [piece._replace(steps=each) for piece, each in zip(pieces, steps, strict=True)], []
        )
        return verified(
            self.tilted,
            Series(),
            schedule,
            time,
            lambda line: attempt(Flow(self, line)),
            coherences=True,
            maps=True,
        )

    def dense(self, matrix: SparseMatrix) -> Floats:
        """A superoperator, or the row of a functional."""
        return np.asarray(matrix.dense()[0, 0 if matrix.rows == 1 else self._kept][..., self._kept])

    def widened(self, states: Floats) -> DoubleDoubles:
        """In all the generator's coordinates."""
        x = np.zeros((2, self.tilted.size, states.shape[1]))
        x[0, self._kept] = states
        return x

    def states(self, columns: Columns) -> Floats:
        return np.asarray(self.tilted.states(columns.x[:, 0])[0, self._kept])

    def matrices(self, images: Columns) -> Floats:
        """From the images of the identity, one after the other."""
        return self.states(images).reshape(self.size, -1, self.size).swapaxes(0, 1)

    def repeats(self, times: Floats) -> tuple[Floats, Integers]:
        """The times and origins that take the identity to each of `times`."""
        return times.repeat(self.size), np.arange(self.size * len(times)) % self.size


class Flow(NamedTuple):
    coordinates: Coordinates
    timeline: Timeline

    def maps(self, piece: Piece, times: Floats) -> Floats:
        """With the shape (times, size, size)."""
        own, stride = self.coordinates, 1 + _BATCH_NUMBERS // self.coordinates.tilted.size**2
        parts = [
            own.matrices(
                self.timeline.evolve(piece, own.identity, *own.repeats(times[start : start + stride]))
            )
            for start in range(0, len(times), stride)
        ]
        return np.concatenate(parts)

    def doublings(self, piece: Piece, length: float) -> Doublings:
        """Of a constant piece, up to half of `length`. A power of two is the cheapest."""
        count = max(frexp(length * fastest_rate(self.coordinates.tilted, piece))[1] + HALVINGS, 1)
        times = np.ldexp(length, np.arange(-count, 0))
        step = float(times[0])
        return Doublings(step, self.maps(piece, step * gauss_rule(BASE_NODES)[0]), self.maps(piece, times))
