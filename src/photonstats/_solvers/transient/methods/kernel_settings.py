"""What the integrators share with their numba kernels, and can know without loading numba."""

from typing import NamedTuple

from ...._arrays import Floats, Integers

# The number of Radau nodes in a step, whose error is then of order 31.
STAGES = 16


class Stepping(NamedTuple):
    """The generator's parts, and how they act on a series in the steps between `edges`.

    Each row of `products` names a part's first row, how many rows act, where their source and their target
    begin, and the drive that multiplies them, or -1. `drives` holds the powers of each drive on each step.
    The ascending `times` belong to the columns `targets` of the result, which have these `origins`.
    """

    parts: tuple[Integers, Integers, Floats, Floats]
    products: Integers
    weights: Floats
    edges: Floats
    drives: Floats
    times: Floats
    targets: Integers
    origins: Integers
    centred: bool
    extended: bool
