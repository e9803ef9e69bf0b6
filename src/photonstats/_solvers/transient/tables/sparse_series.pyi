from ...._arrays import Floats, Integers

def sum_series(
    indptr: Integers,
    indices: Integers,
    values: Floats,
    drives: Floats,
    units: Floats,
    terms: Floats,
    lowest_degree: int,
    negligible: float,
) -> int: ...
