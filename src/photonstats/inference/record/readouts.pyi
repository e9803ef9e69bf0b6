from collections.abc import Sequence

class Readouts:
    def __init__(self, readouts: Sequence[tuple[int, object, object]]) -> None: ...
