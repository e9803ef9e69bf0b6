from ...._arrays import Floats, Integers
from .kernels import Tables

class Tape:
    def __init__(self, tables: Tables) -> None: ...
    def __len__(self) -> int: ...
    def clear(self) -> None: ...
    def rewind(
        self,
        stop: int,
        least: int,
        rows: Floats,
        logs: Floats,
        marks: Integers,
        marked_rows: Floats,
        marked_logs: Floats,
    ) -> int: ...
