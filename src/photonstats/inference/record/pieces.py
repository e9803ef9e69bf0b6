"""The likelihood of a small model in pieces, which registers and threads can work on side by side.

Each piece needs the state in which the last one ended. But counts make the emitter forget its past, so that
state is guessed from the last few of them. A piece whose guess turns out wrong is done again, which makes the
result that of one pass.
"""

from math import ceil

import numpy as np

from ..._arrays import Floats, Integers
from ..._runtime.threads import each
from .lanes import LANES, aligned
from .likelihood_kernels import follow_two
from .table_kernels import Tables

# The counts that a guess rests on, and those of one job of two pieces.
_MEMORY, _JOB = 128, 2**17
_OPERATIONS_PER_COUNT = 200
# A guess is right if each coordinate is within this share.
_AGREED = 1e-12


def lead_in(counts: int) -> int:
    """How many of these counts must be followed in turn, before the rest falls into equal pieces."""
    if counts < 8 * _MEMORY:
        return counts
    return _MEMORY + 1 + (counts - _MEMORY - 1) % (2 * ceil(counts / _JOB))


def follow_in_pieces(
    tables: Tables, state: Floats, numbers: Integers, detectors: Integers, done: int, block: int, sums: Floats
) -> bool:
    """As `follow`, past the lead-in. If a count is impossible it changes nothing, and returns False."""
    head, pieces = lead_in(len(numbers)), 2 * ceil(len(numbers) / _JOB)
    length = (len(numbers) - head) // pieces
    starts = head + length * np.arange(pieces)
    states, guesses, parts = (
        aligned(pieces, LANES),
        np.empty((pieces, LANES)),
        np.zeros((pieces, length // block + 2)),
    )

    def run(ends: Floats, begins: Integers, count: int, own: Floats) -> Floats:
        own[:] = 0
        follow_two(tables, ends, numbers, detectors, begins, count, done, block, own)
        return own

    def job(first: int) -> None:
        two = slice(first, first + 2)
        states[two] = state
        run(states[two], starts[two] - _MEMORY, _MEMORY, parts[two])
        guesses[two] = states[two]
        run(states[two], starts[two], length, parts[two])

    each(job, range(0, pieces, 2), count=pieces // 2, operations=_OPERATIONS_PER_COUNT * len(numbers))
    for piece in range(pieces):
        true = states[piece - 1] if piece else state
        if not (abs(guesses[piece] - true) <= _AGREED * abs(true)).all():
            twice = np.array([true, true])
            parts[piece] = run(twice, starts[[piece, piece]], length, np.empty_like(parts[:2]))[0]
            states[piece] = twice[0]
    if not np.isfinite(parts).all():
        return False
    for first, part in zip((done + starts) // block, parts, strict=True):
        sums[first : first + len(part)] += part[: len(sums) - first]
    state[:] = states[-1]
    return True
