"""Lorentzian filters, as a closed hierarchy of normally ordered moments.

A filter is a cavity in cascade, with no back-action. Its output amplitude b obeys
db/dt = -(width / 2 + i offset) b + (width / 2) c, where c is the radiated field. The blocks
R_mn = tr_cavity(b^m rho b^dagger^n) form one Hermitian matrix R, which obeys a master equation of
the usual shape, with block 00 the emitter's own state. Counting a photon maps R_(m+1)(n+1) to R_mn,
so statistics of order k need m, n <= k and nothing more: the cut is exact.
Cascaded systems are due to Gardiner, Phys. Rev. Lett. 70, 2269, and Carmichael, ibid. 2273 (1993).
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from .._runtime.limits import MAX_LEVELS, require_at_most
from .superoperator import Channels


def filter_settings(filter: int) -> tuple[str, str]:
    """The names of a filter's two settings."""
    return f"center {filter}", f"width {filter}"


class Mode(NamedTuple):
    """One radiated field sqrt(rate) c behind one filter. Its photons each carry this many `laser_quanta`."""

    filter: int
    rate: float
    operator: Complexes
    laser_quanta: float


class Cascade:
    """The states of the filters with at most `depth` quanta in all, in the order of that total.

    The matrix R holds one copy of the emitter's `levels` for each of them.
    """

    def __init__(self, modes: Sequence[Mode], depth: int, levels: int) -> None:
        self.copies = comb(len(modes) + depth, depth)
        what = "The number of levels times filter states"
        require_at_most(
            what, self.copies * levels, 2 * MAX_LEVELS, "use a lower order, or fewer levels or filters"
        )
        self.modes, self.levels = modes, levels
        self.laser_quanta = np.array([mode.laser_quanta for mode in modes], float)
        states = [
            quanta
            for total in range(depth + 1)
            for quanta in combinations_with_replacement(range(len(modes)), total)
        ]
        self.occupations = np.array(
            [[state.count(mode) for mode in range(len(modes))] for state in states], int
        )
        # lowered[copy, mode] is the copy with one quantum less, where there is one.
        self.lowered = np.zeros_like(self.occupations)
        for copy, state in enumerate(states):
            for place, mode in enumerate(state):
                self.lowered[copy, mode] = states.index(state[:place] + state[place + 1 :])

    def number(self, filter: int) -> Floats:
        """The operator that counts the quanta in one filter."""
        own = np.array([mode.filter == filter for mode in self.modes], float)
        return np.diag(np.repeat(self.occupations @ own, self.levels))

    def excitation(self) -> Floats:
        """The operator that counts the laser's quanta in the filters, which turn with the laser's frame."""
        return np.diag(np.repeat(self.occupations @ self.laser_quanta, self.levels))

    def output(self, mode: int) -> Floats:
        """The operator b of the field that has passed the filter, which takes one quantum from its mode."""
        lowering = np.zeros((self.copies, self.copies))
        (occupied,) = np.nonzero(self.occupations[:, mode])
        lowering[self.lowered[occupied, mode], occupied] = 1
        return np.kron(lowering, np.eye(self.levels))

    def width_drift(self, filter: int) -> Complexes:
        """The terms by which a filter decays and is fed by the emitter, for a width of 1."""
        drift: Complexes = -0.5 * self.number(filter).astype(complex)
        for index, mode in enumerate(self.modes):
            if mode.filter == filter:
                raising = np.zeros((self.copies, self.copies))
                raising[np.arange(self.copies), self.lowered[:, index]] = self.occupations[:, index]
                drift += 0.5 * np.kron(raising, mode.operator)
        return drift

    def counting(self, filter: int, efficiency: float) -> Channels:
        """The jumps that count the photons behind one filter."""
        jumps = []
        for index, mode in enumerate(self.modes):
            if mode.filter == filter:
                row, column = self.output(index).nonzero()
                jumps.append(Channels.lindblad(row, column, np.ones(len(row)), efficiency * mode.rate))
        return Channels.join(jumps)
