from ...._arrays import Floats, Integers

TERMS: int

class Tables:
    def __init__(
        self,
        matrices: Floats,
        logs: Floats,
        edges: Floats,
        origins: Integers,
        jumps: Integers,
        jump_logs: Floats,
        *,
        periodic: bool,
        resolved: bool,
        levels: int,
        bits: int,
        fine: int,
        coarse: int,
    ) -> None: ...
    def vector(self, state: Floats) -> Floats: ...
    def moved(self, state: Floats, phase: float, span: float, largest_log: float) -> Floats: ...
    def counted(self, state: Floats, detector: int, phase: float) -> Floats: ...
