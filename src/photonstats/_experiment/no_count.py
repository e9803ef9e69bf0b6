"""The emitter between counts: L0 = L - the sum of the J_k of the detectors that are awake.

tr exp(L0 t) rho is the probability of no count until t, and J_k rho is the state after a count of detector k,
times its rate. Simulation and likelihood both alternate the two; see Plenio and Knight, Rev. Mod. Phys. 70,
101 (1998).
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import count
from math import ldexp
from typing import NamedTuple

import numpy as np

from .._arrays import Flags, Floats, Integers
from .._assembly.generator import Generator
from .._assembly.operators import is_lindblad
from .._assembly.terms import ENVELOPE, matrices_of
from .._checks import refusal
from .._numerics.double_double.sparse_matrix import SparseMatrix, linked, widened
from .._runtime.limits import MAX_DENSE_UNKNOWNS, require_at_most
from .._solvers.grid import Grid
from .._solvers.stationary.cumulants import stationary_states
from .._solvers.transient.small_generator import checked_projection
from .._solvers.transient.tables.builder import Demand, Propagators, Segment
from ..physics.schedule import duration_of, peak
from ..physics.state import Initial
from .evolution import Evolution
from .experiment import Experiment

# Filters are followed until one quantum more is this much less likely than the first.
_UNFILLED = 1e-10
# Numbers of the size 1 that were meant to be equal may differ by this much.
_ROUNDING = 1e-12
# Up to this many unknowns, dense propagators cost less than a projection and its check.
_LARGEST_UNPROJECTED = 256
# A projection resolves waits down to this share of the time in which the count rate changes.
_SHORTEST_WAIT = 0.1


class Outcomes(NamedTuple):
    """For each kind of count: its detector, the functional of its rate, and which of `states` it leaves."""

    detectors: Integers
    rates: Floats
    following: Integers
    states: Floats


class NoCount:
    """The generator and the first state of one experiment, with only the coordinates that a record needs.

    `cycle` lists the pieces of one `period` of a train or a beat. Both are None under a constant laser.
    """

    def __init__(self, experiment: Experiment, initial: Initial) -> None:
        if experiment.grid.shape:
            got = f"a sweep of shape {experiment.grid.shape}"
            raise ValueError(
                refusal("the laser and the filters", "have one setting for a record", got, "use ps.scan")
            )
        _require_shared_photons(experiment)
        self.experiment, self.settings = experiment, experiment.grid.point(0)
        self.stationary = initial is None or (isinstance(initial, str) and initial == "steady")
        experiment.require_lasting()
        schedule = experiment.train_at(0)
        self.cycle = schedule.cycle if schedule else None
        self.period = float(duration_of(self.cycle)) if self.cycle else None
        self._peak = max(map(peak, self.cycle)) if self.cycle else 1.0
        evolution = Evolution(experiment, "steady" if initial is None else initial, 1 + self._depth())
        tilted = evolution.tilted(0)
        start = tilted.states(tilted.start)[0]
        evolution.inspect_states(0, start)
        fed = _fed(tilted.generator, start[:, 0])
        self.generator = tilted.generator.restricted(fed)
        self.start: Floats = start[fed, 0]
        self._tilted = tilted
        # After a projection, the emitter's own coordinates are this matrix times the generator's.
        self._basis: Floats | None = None

    @property
    def size(self) -> int:
        return self.generator.size

    @property
    def train_period(self) -> float | None:
        """The time between syncs, if the laser is a train."""
        return self.period if self.experiment.has_train else None

    def project(self) -> None:
        """Swap a large generator under constant lasers for a checked projection of it, if there is one."""
        if self.period or self.size <= _LARGEST_UNPROJECTED or not self.pace:
            return
        if small := checked_projection(self._tilted, _SHORTEST_WAIT / self.pace):
            self.generator, self.start, self._basis = small.generator, small.start[0, :, 0], small.basis

    def outcomes(self) -> Outcomes | None:
        """The ways in which a count can happen, if each leaves the emitter in one of its levels."""
        own = self.generator if self._basis is None else self._tilted.generator
        counters = SparseMatrix.stack(own.counters).rounded()
        places = np.unique(counters.nonzero()[0]).astype(np.intp)
        detectors, rows = np.divmod(places, own.size)
        if not len(rows) or rows.max() >= own.levels:
            return None
        levels, following = np.unique(rows, return_inverse=True)
        rates, states = counters[places].toarray(), np.eye(own.levels, own.size)[levels]
        if self._basis is None:
            return Outcomes(detectors, rates, following, states)
        small = np.linalg.lstsq(self._basis, states.T, rcond=None)[0]
        if abs(self._basis @ small - states.T).max() > _ROUNDING:
            return None
        return Outcomes(detectors, rates @ self._basis, following, small.T)

    def propagators(self, cycle: Sequence[Segment] | None, sets: Floats, demand: Demand) -> Propagators:
        """The tables for a `cycle`, which is this model's with the detectors' gates added."""
        return Propagators(_dense_enough(self.generator), self.settings, cycle, sets, demand)

    def resolution(self, bits: int, unit: float) -> float:
        """A time in which the count rate changes by about 2^-`bits` of itself."""
        return ldexp(1 / self.pace if self.pace else unit, -bits)

    @cached_property
    def positive(self) -> bool:
        """Whether no rate can be negative. That of the uncounted part of a collective dipole can be."""
        emitter, countings = self.experiment.emitter, self.experiment.countings
        collective = self.experiment.filtered or getattr(emitter, "emission", None) == "collective"
        return is_lindblad(emitter) and not (collective and not all(each.chosen.all() for each in countings))

    @cached_property
    def pace(self) -> float:
        """How quickly the count rate can change, relative to its size. Modes that it hides are left out."""
        generator = self.generator
        counted = np.sum([rate.dense()[0, 0] for rate in generator.count_rates], axis=0)
        change = np.zeros(generator.size)
        scales = generator.coefficients({**self.settings, ENVELOPE: self._peak})
        for matrix, scale in zip(generator.matrices, scales, strict=True):
            weighted = scale * counted[matrix.row_of_element] * matrix.high
            change += np.bincount(matrix.indices, weighted, generator.size)
        largest = abs(counted).max()
        pulses = [piece.steps / float(piece.duration) for piece in self.cycle or ()]
        return float(max(largest, abs(change).max() / largest if largest else 0, *pulses))

    def _depth(self) -> int:
        """The number of quanta that the filters hold at most, under the strongest drive."""
        if not self.experiment.filtered:
            return 0
        first = 0.0
        for depth in count(1):
            generator = _dense_enough(self.experiment.assemble(depth=depth))
            state = stationary_states(generator, Grid({**self.settings, ENVELOPE: self._peak}))[0]
            for quanta in range(1, depth + 1):
                state = widened(self._without_a_quantum(generator, state) / quanta)
            filled = abs(state[0, : generator.levels].sum())
            first = first or filled
            if filled <= _UNFILLED * first:
                break
        return depth

    def _without_a_quantum(self, generator: Generator, state: Floats) -> Floats:
        """The state less one quantum of any filter, which holds the photons it passes for about 2 / width."""
        lowered: Floats = np.sum(
            [
                2 / detector.filter.width * ((counter @ state)[0] - detector.background * state[0])
                for detector, counter in zip(self.experiment.detectors, generator.counters, strict=True)
                if detector.filter is not None
            ],
            axis=0,
        )
        return lowered


def _fed(generator: Generator, start: Floats) -> Flags:
    """The coordinates that can ever be non-zero. Even a few idle ones would cost time at every count."""
    levels = generator.basis.levels
    seeds = (np.arange(generator.size) < levels) | (start != 0)
    varying = [matrix for terms in generator.counter_terms for matrix in matrices_of(terms)]
    return linked([*generator.matrices, *generator.counters, *varying], seeds, levels)


def _dense_enough(generator: Generator) -> Generator:
    remedy = "use fewer levels, or a wider filter"
    require_at_most("The number of unknowns behind a record", generator.size, MAX_DENSE_UNKNOWNS, remedy)
    return generator


def _require_shared_photons(experiment: Experiment) -> None:
    total = np.sum([each.efficiency * each.chosen for each in experiment.countings], axis=0).max(initial=0)
    if total > 1 + _ROUNDING:
        requirement = "add up to at most 1 on each transition, since a photon is counted only once"
        remedy = "behind a beam splitter, give each detector its share"
        raise ValueError(refusal("the detectors' efficiencies", requirement, f"{total:.6g}", remedy))
