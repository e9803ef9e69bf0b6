"""The fields that reach a detector, for the questions about their coherence and their colour."""

from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._assembly.colour import frame_of
from .._assembly.generator import Generator
from .._assembly.operators import radiated_fields
from .._assembly.terms import Settings
from .._solvers.transient.correlations.problem import Signal, field_signal
from .._solvers.transient.tilted_generator import TiltedGenerator
from .apparatus import Apparatus


class Radiation:
    """The independent `fields` sqrt(rate) c that the first detector sees, as (rate, c).

    The generator must have been assembled for colour, and behind a filter to the depth 1.
    """

    def __init__(self, experiment: Apparatus, generator: Generator) -> None:
        self.generator, counting, cascade = generator, experiment.countings[0], generator.cascade
        emitted = radiated_fields(experiment.emitter, counting.chosen)
        self._frames = [frame_of(experiment.emitter, experiment.light.beams, c) for _, c in emitted]
        self.fields = [
            (counting.efficiency * rate, c if cascade is None else cascade.output(mode))
            for mode, (rate, c) in enumerate(emitted)
        ]

    @cached_property
    def signals(self) -> list[Signal]:
        """The fields as the two-time solvers take them."""
        return [field_signal(self.generator, rate, operator) for rate, operator in self.fields]

    def frames(self, settings: Settings) -> Floats:
        """For each field, the frequency of the frame in which the solvers see it."""
        return np.array(
            [sum(q * settings[name] for name, q in frame.items()) for frame in self._frames], float
        )

    def starting_as(self, other: TiltedGenerator) -> TiltedGenerator:
        """This generator, with the settings and the initial state of one that has other coordinates."""
        if other.generator is self.generator:
            return other
        basis, levels = self.generator.basis, slice(self.generator.basis.levels)
        matrices = map(other.generator.basis.matrix, other.states(other.start))
        state = np.stack([basis.coordinates(matrix[levels, levels]).real for matrix in matrices])
        return TiltedGenerator.of(self.generator, other.settings, state, other.counters)
