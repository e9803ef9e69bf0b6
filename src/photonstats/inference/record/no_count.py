"""The emitter between counts: L0 = L - the sum of the J_k of the detectors that are awake.

tr exp(L0 t) rho is the probability of no count until t, and J_k rho is the state after a count of detector k,
times its rate. Simulation and likelihood both alternate the two; see Plenio and Knight, Rev. Mod. Phys. 70,
101 (1998).
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Flags, Floats
from ..._assembly.generator import Generator
from ..._assembly.operators import is_lindblad
from ..._assembly.terms import ENVELOPE
from ..._checks import refusal
from ..._experiment.evolution import Evolution, ground_state
from ..._experiment.experiment import Experiment
from ..._numerics.double_double.sparse_matrix import dense_sum, linked, widened
from ..._runtime.limits import MAX_DENSE_UNKNOWNS, require_at_most
from ..._solvers.grid import Grid
from ..._solvers.stationary.cumulants import stationary_states
from ..._solvers.transient.tilted_generator import TiltedGenerator
from ...physics import Detector
from ...physics.schedule import Piece, duration_of
from ...physics.state import Initial

# Filters are followed until one quantum more is this much less likely than the first.
_UNFILLED = 1e-10
_ROUNDING = 1e-12
_SAMPLES_PER_STEP = 4


def listed(detectors: Any) -> list[Detector]:
    """One detector or several. None counts every photon."""
    if detectors is None or isinstance(detectors, Detector):
        return [detectors or Detector()]
    items = _checks.sequence("detectors", detectors, "Detector objects")
    if not items:
        raise ValueError(
            refusal("detectors", "hold a Detector", "none", "leave it out to count every photon")
        )
    return [_checks.instance(f"detectors[{k}]", each, Detector) for k, each in enumerate(items)]


def changed(detector: Detector, **changes: Any) -> Detector:
    return Detector(**vars(detector) | changes)


def untimed(detectors: Sequence[Detector], **changes: Any) -> list[Detector]:
    """Without the properties that only move or drop counts, of which the generator knows nothing."""
    return [changed(each, dead_time=0, jitter=0, delay=0, **changes) for each in detectors]


class NoCount:
    """The matrices are dense, in the generator's coordinates, whose first `levels` add up to the trace."""

    def __init__(self, experiment: Experiment, initial: Initial) -> None:
        if experiment.grid.shape:
            got = f"a sweep of shape {experiment.grid.shape}"
            raise ValueError(
                refusal("the laser and the filters", "have one setting for a record", got, "use ps.scan")
            )
        _require_shared_photons(experiment)
        self.experiment, self.settings = experiment, experiment.grid.point(0)
        schedule = experiment.endless_train()
        self.cycle = schedule.cycle if schedule else [Piece(Fraction(1), 1.0, 1)]
        self.period = float(duration_of(self.cycle)) if schedule else None
        evolution = Evolution(experiment, "steady" if initial is None else initial, 1 + self._depth())
        tilted = evolution.tilted(0)
        start = tilted.states(tilted.start)[0]
        evolution.inspect_states(0, start)
        fed = _fed(evolution.generator, start[:, 0])
        self.generator = _dense_enough(evolution.generator.restricted(fed))
        self.start: Floats = start[fed, 0]
        self.size, self.levels = self.generator.size, self.generator.levels
        self.jumps = np.concatenate([each.dense() for each in self.generator.counters])

    def tilted(self, awake: Floats) -> TiltedGenerator:
        """Its value at s = 0 is L0. The trace takes the place of the first level."""
        return TiltedGenerator.of(self.generator, self.settings, ground_state(self.generator), awake)

    @cached_property
    def positive(self) -> bool:
        """Whether no rate can be negative. That of the rest of a collective dipole can."""
        emitter, countings = self.experiment.emitter, self.experiment.countings
        collective = self.experiment.filtered or getattr(emitter, "emission", None) == "collective"
        return is_lindblad(emitter) and not (collective and not all(each.chosen.all() for each in countings))

    @cached_property
    def count_rates(self) -> Floats:
        """The functional x -> tr J_k x of each detector."""
        return np.asarray(self.jumps[:, : self.levels].sum(axis=1))

    @cached_property
    def pace(self) -> float:
        """How quickly the count rate can change, relative to its size. Modes that it hides are left out."""
        generator, counted = self.generator, self.count_rates.sum(axis=0)
        coefficients = generator.coefficients({**self.settings, ENVELOPE: self._peak})
        change = counted @ dense_sum(generator.matrices, coefficients)[0]
        largest = abs(counted).max()
        pulses = [piece.steps / float(piece.duration) for piece in self.cycle if self.period]
        return float(max(largest, abs(change).max() / largest if largest else 0, *pulses))

    @cached_property
    def _peak(self) -> float:
        def peak(piece: Piece) -> float:
            times = np.linspace(0, float(piece.duration), _SAMPLES_PER_STEP * piece.steps + 1)
            return float(abs(piece.shape(times)).max() if callable(piece.shape) else abs(piece.shape))

        return max(map(peak, self.cycle))

    def _depth(self) -> int:
        """The quanta that the filters hold at most, under the strongest drive."""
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
        """A filter holds the photons that it passes for about 2 / width."""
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
    """The coordinates that can ever be non-zero. Here even a few idle ones would cost at every count."""
    levels = generator.basis.levels
    seeds = (np.arange(generator.size) < levels) | (start != 0)
    return linked([*generator.matrices, *generator.counters], seeds, levels)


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
