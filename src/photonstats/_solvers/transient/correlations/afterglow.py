"""Integrals of the state over the last stretch of a problem, which is constant and outlasts the light.

Each follows by doubling: the integral over (0, 2 h) is that over (0, h) plus exp(L h) times the same.
"""

from functools import cached_property

import numpy as np

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.curves import gauss_rule
from ...._numerics.approximation.doublings import BASE_NODES
from ...._runtime.threads import checkpoint
from .bands import Band
from .path import Path


class Afterglow:
    """Its integrals are in the coordinates of the path's last frame."""

    def __init__(self, path: Path) -> None:
        self._path, self._motion, self._zero = path, path.motions[-1], np.zeros(1)
        self._start = path.coordinates(len(path.motions) - 1, self._zero)

    @cached_property
    def total(self) -> Floats:
        """The integral of rho."""
        return self._motion.doublings.integral(self._start, self._motion.stretch.duration).ravel()

    @cached_property
    def outer(self) -> Floats:
        """The integral of rho rho^T."""
        doublings = self._motion.doublings
        states = doublings.at_nodes @ self._start[0]
        outer = (states.T * (doublings.step * gauss_rule(BASE_NODES)[1])) @ states
        for doubling in doublings.maps:
            checkpoint()
            outer = outer + doubling @ outer @ doubling.T
        return np.asarray(outer)

    def counted(self) -> Floats:
        """The terms that add up to the number of photons."""
        return np.asarray(self.rows(Band(0.0, [self._motion]))[-1].real * self.total)

    def rows(self, band: Band) -> Complexes:
        """The problem's rows in a band, with the shape (rows, size)."""
        rows = self._path.problem.rows(self._motion.stretch, self._zero)
        return np.asarray(band.motions[-1].frame.dual.lowered(self._zero, rows)[0])

    def emitting(self, band: Band) -> Complexes:
        """For each signal, the matrix that takes the state to its source in a band."""
        times = np.zeros(self._motion.size)
        basis = self._motion.frame.lifted(times, np.eye(self._motion.size))
        sources = self._path.problem.sources(self._motion.stretch, times, basis)
        return band.motions[-1].frame.lowered(times, sources).transpose(1, 2, 0)
