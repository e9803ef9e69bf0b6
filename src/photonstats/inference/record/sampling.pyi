from ..._arrays import Floats, Integers
from ..._solvers.transient.tables.kernels import Tables

def draw_tabulated(
    waits: object,
    source: int,
    start: tuple[int, float],
    end: int,
    uniform: Floats,
    numbers: Integers,
    phases: Floats,
    detectors: Integers,
) -> tuple[int, int]: ...
def draw(
    tables: Tables,
    state: Floats,
    start: tuple[int, float],
    end: int,
    grain: float,
    tolerance: float,
    uniform: Floats,
    numbers: Integers,
    phases: Floats,
    detectors: Integers,
) -> int | None: ...
def register(
    ticks: Integers, fractions: Floats, dead_time: float, releases: Floats, end: int
) -> tuple[Integers, Floats, Integers] | None: ...
