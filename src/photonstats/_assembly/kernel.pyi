from .._arrays import Floats, Integers

class Assembler:
    def __init__(
        self,
        first: Integers,
        second: Integers,
        position: Integers,
        drift: Floats,
        start: Integers,
        channel: Integers,
        column: Integers,
        value: Floats,
        weight: Floats,
        loss: bool,
    ) -> None: ...
    def capacity(self) -> int: ...
    def fill(self, indptr: Integers, indices: Integers, high: Floats, low: Floats) -> int: ...
