from ..._arrays import Floats, Integers
from .kernels import Rows

def complex_form(
    source: Rows, single_rows: int, single_columns: int
) -> tuple[Integers, Integers, Floats, Floats]: ...
