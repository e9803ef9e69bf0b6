"""The whole state of a problem at any times, from the integrators that take single vectors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...._arrays import Floats, Integers
from ...._numerics.approximation.doublings import Doublings
from ....physics.schedule import Piece
from ..methods.propagator import Precision
from .motion import doublings_of, past
from .problem import Problem, dense
from .time_scales import fastest_rate

# Such a state may be rounded by this share of its largest coordinate.
STEPPED_NOISE = 1e-13
# If a filter has not settled after this many periods, the Floquet map of the whole generator is quicker.
_MOST_PERIODS = 4
# A constant piece is stepped if it spans no more than this many radians.
_MOST_STEPPED = 1000
# A longer one is squared if it falls into independent sectors of at most this size.
_LARGEST_SECTOR = 300
# Sectors are joined into groups of about this size.
_GROUPED = 32


class SteppedStates:
    """It is called with the index of a stretch and times in it, and gives states of the shape (times, size).

    A settled problem may be given a `guess` of its start that lacks only the deeper states of a filter. Those
    decay as fast as the filter is wide, so that one or two periods usually settle them.
    """

    def __init__(self, problem: Problem, *, perturbed: bool, guess: Floats | None = None) -> None:
        self._problem, self._timeline = problem, problem.timeline(perturbed=perturbed)
        self._pieces = [piece for stretch in problem.stretches for piece in stretch.pieces]
        self._firsts = np.cumsum([0, *(len(stretch.pieces) for stretch in problem.stretches)])
        self._sectors: dict[int, list[tuple[Integers, Doublings]]] = {}
        self._guess = guess if problem.settled else None

    def __call__(self, index: int, times: Floats) -> Floats:
        states = np.empty((len(times), self._problem.size))
        for number, places, own in self._problem.stretches[index].located(times):
            place = int(self._firsts[index]) + number
            states[places] = self._evolved(place, self._starts[place], own)
        return states

    @cached_property
    def _starts(self) -> list[Floats]:
        """The state at the start of each piece."""
        guess = self._guess
        for _ in range(_MOST_PERIODS):
            if guess is None:
                break
            states, observed = self._through(self._pieces, guess), self._problem.observed
            deeper = np.concatenate(states)[:, ~observed]
            if (abs(deeper[-1] - deeper[0]) <= STEPPED_NOISE * abs(deeper).max(axis=0)).all():
                return states
            guess = np.where(observed, guess, states[-1])
        return self._through(self._pieces[:-1], self._problem.start[None])

    def _through(self, pieces: Sequence[Piece], start: Floats) -> list[Floats]:
        states = [start]
        for place, piece in enumerate(pieces):
            states.append(self._evolved(place, states[-1], np.array([float(piece.duration)])))
        return states

    def _evolved(self, place: int, start: Floats, times: Floats) -> Floats:
        problem, piece = self._problem, self._pieces[place]
        if place not in self._sectors:
            self._sectors[place] = self._squared(piece)
        if not self._sectors[place]:
            origins = np.zeros(len(times), int)
            return problem.states(self._timeline.evolve(piece, problem.columns(start), times, origins))
        states = np.zeros((len(times), problem.size))
        for members, doublings in self._sectors[place]:
            states[:, members] = doublings.advanced(start[None, :, members], times)[:, 0]
        return states

    def _squared(self, piece: Piece) -> list[tuple[Integers, Doublings]]:
        """The propagators in each sector of a long constant piece. There are many if the laser is off."""
        problem, duration = self._problem, float(piece.duration)
        if callable(piece.shape) or fastest_rate(problem.tilted, piece) * duration <= _MOST_STEPPED:
            return []
        parts = problem.generator(piece)
        labels = connected_components(parts[0] != 0, directed=False)[1]
        if np.bincount(labels).max() > _LARGEST_SECTOR:
            return []
        # Small sectors are squared together, since each call has a cost of its own.
        groups = (np.bincount(labels).cumsum() // _GROUPED)[labels]
        run, found = self._timeline.run._replace(precision=Precision.DOUBLE), []
        for members in (np.flatnonzero(groups == group) for group in np.unique(groups)):
            generator = np.array([dense(part[members][:, members]) for part in parts])
            found.append((members, doublings_of(run, generator, past(duration))))
        return found
