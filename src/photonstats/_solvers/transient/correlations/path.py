"""The emitter's own state rho(t) throughout a problem, from which the sources S(t) rho(t) follow."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...._arrays import Complexes, Floats
from ...._errors import ConvergenceError
from ...._numerics.approximation.chebyshev import transform
from ...._numerics.approximation.curves import TERMS, Curve
from .motion import Motion
from .problem import Problem
from .stepped import STEPPED_NOISE, SteppedStates
from .time_scales import first_edges

# Interference may leave this share of the terms of a count rate. Less would have too few digits.
_LEAST_UNCANCELLED = 1e-7
# A state from the dense matrices is rounded by this share of its largest coordinate.
_DENSE_NOISE = 1e-15
# The state is looked at no more often than this in one smooth stretch, to see how large things get.
_MOST_SAMPLES = 64


class Path:
    """The state that the `motions` make of one with the coordinates `start` in the first of their frames.

    If the frames do not hold the `whole` state, as behind a filter, the integrators supply it for the
    sources.
    """

    def __init__(self, problem: Problem, motions: Sequence[Motion], start: Floats, *, whole: bool) -> None:
        self.problem, self.motions, self._start, self.whole = problem, motions, start, whole
        self.noise = _DENSE_NOISE if whole else STEPPED_NOISE

    def coordinates(self, index: int, times: Floats) -> Floats:
        """The state in the frame of the stretch with this index, at times since that began."""
        if isinstance(known := self._known[index], Curve):
            return known(times)
        return self.motions[index].doublings.advanced(known[None, None], times)[:, 0]

    def states(self, index: int, times: Floats) -> Floats:
        """The same in the problem's coordinates, with the shape (times, size)."""
        if self.whole:
            return self.motions[index].frame.lifted(times, self.coordinates(index, times))
        return self._stepped(index, times)

    def sources(self, index: int, times: Floats) -> Complexes:
        """S(t) rho(t) for each signal, with the shape (times, signals, size)."""
        return self.problem.sources(self.problem.stretches[index], times, self.states(index, times))

    def samples(self) -> Iterator[tuple[int, Floats]]:
        """For each stretch, its index and some times that show how large the state's parts get in it."""
        for index, motion in enumerate(self.motions):
            if motion.stretch.smooth:
                yield index, motion.edges[:: 1 + len(motion.edges) // _MOST_SAMPLES]
            else:
                yield index, first_edges(self.problem.tilted, motion.stretch.pieces[0])

    @cached_property
    def populations(self) -> Floats:
        """Those of the emitter's levels at the sampled times, with the shape (levels, times)."""
        return np.concatenate(self._sampled)[:, : self.problem.tilted.generator.levels].T

    @cached_property
    def brightest(self) -> Floats:
        """About the largest value that each of the problem's rows reads off the state."""
        readings = [
            abs(self.problem.rows(self.problem.stretches[index], times) @ states[:, :, None]).max(axis=(0, 2))
            for (index, times), states in zip(self.samples(), self._sampled, strict=True)
        ]
        return np.asarray(np.max(readings, axis=0))

    @cached_property
    def _sampled(self) -> list[Floats]:
        return [
            self.motions[i].frame.lifted(times, self.coordinates(i, times)) for i, times in self.samples()
        ]

    @cached_property
    def _known(self) -> list[Curve | Floats]:
        """For a smooth stretch the coordinates as a function of time, and for a constant one their start."""
        state, found = self._start, list[Curve | Floats]()
        for motion in self.motions:
            if not motion.stretch.smooth:
                found.append(state)
                state = motion.map @ state
                continue
            values = []
            for cells in motion.cells():
                for forward, backward in zip(cells.forward, cells.backward, strict=True):
                    values.append(forward @ (backward[-2] @ state))
                    state = values[-1][-1]
            series = np.array(values)[:, :TERMS].swapaxes(1, 2) @ transform(TERMS, ends=False)[1]
            found.append(Curve(motion.edges, series, motion.stretch.edges))
        return found

    @cached_property
    def _stepped(self) -> SteppedStates:
        guess = self.motions[0].frame.lifted(np.zeros(1), self._start[None])
        return SteppedStates(self.problem, perturbed=self.motions[0].run.perturbed, guess=guess)


def light(terms: Floats) -> float:
    """The sum of the terms of a count, unless interference leaves too few of its digits."""
    if abs(terms.sum()) < _LEAST_UNCANCELLED * abs(terms).sum():
        raise ConvergenceError(
            "The emitter is in a dark state, or so nearly that the correlations of its light cannot be told "
            "from rounding; give that state a way out, such as dephasing."
        )
    return float(terms.sum())
