from ..._arrays import Flags, Floats

def interpolated(
    nodes: Floats, samples: Floats, linear: int, points: Floats, tolerance: float
) -> tuple[Floats, Flags]: ...
