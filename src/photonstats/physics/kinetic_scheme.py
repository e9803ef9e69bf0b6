"""A classical rate scheme, as a master equation whose jumps never make a coherence."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .master_equation import MasterEquation
from .operators import Elements


@dataclass(frozen=True, eq=False, init=False, repr=False)
class KineticScheme(MasterEquation):
    """Each rate k from level i to level j is the jump sqrt(k) |j><i|. `ps.models.kinetic` makes one.

    The `drive` holds the square roots of the pumped rates, and each of its elements is a jump of its own.
    """

    # The (from, to) of each counted jump, in the order of `counted`.
    transitions: tuple[tuple[int, int], ...] = ()

    def __init__(self, rates: Floats, counted: Floats, pumped: Floats | None) -> None:
        nothing = np.zeros(rates.shape)
        super().__init__(nothing, _jumps(rates), _jumps(counted))
        self._store(transitions=tuple(map(tuple, np.argwhere(counted).tolist())))
        if pumped is not None:
            self._store(drive=np.sqrt(pumped.T), excitation=nothing)


def _jumps(rates: Floats) -> list[Elements]:
    sources, targets = rates.nonzero()
    amplitudes = np.sqrt(rates[sources, targets])
    return [
        Elements(*each) for each in zip(targets[:, None], sources[:, None], amplitudes[:, None], strict=True)
    ]
