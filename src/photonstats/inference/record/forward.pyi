from enum import IntEnum

from ..._arrays import Floats, Integers
from ..._solvers.transient.tables.kernels import Tables
from ..._solvers.transient.tables.tape import Tape
from .readouts import Readouts

class Outcome(IntEnum):
    POSSIBLE = 0
    IMPOSSIBLE = 1
    NEGATIVE = 2
    ASLEEP = 3

class Forward:
    sums: Floats
    marked: int
    marked_states: Floats
    marked_places: Integers
    blurred_wakes: float
    error: float
    def __init__(
        self,
        tables: Tables,
        readouts: Readouts,
        scales: object,
        state: Floats,
        start: tuple[int, float],
        event_numbers: Integers,
        event_phases: Floats,
        event_bits: Integers,
        block: int,
        blocks: int,
        tape: Tape | None,
    ) -> None: ...
    def follow(
        self,
        numbers: Integers,
        phases: Floats,
        detectors: Integers,
        survivals: Floats,
        shares: Floats,
    ) -> tuple[Outcome, int]: ...
    def finish(self, end: tuple[int, float]) -> Outcome: ...
