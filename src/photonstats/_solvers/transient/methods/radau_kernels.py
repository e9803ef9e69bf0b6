"""The numba kernels for one step of Radau collocation, in doubles.

A state has the shape (blocks, size, columns). Its stages lie side by side on one more axis, so that a product
with the generator works on whole rows, and mixing the stages is one product for BLAS.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Flags, Floats, Integers
from ...._numerics.linear.banded_lu import Profile, factorise, solve
from ...._runtime.jit import kernel
from ..tilted_generator import FIRST_DRIVEN
from .kernel_settings import STAGES

# A size this close to underflow counts as none.
SMALLEST = 1e-280
# Newton's iteration ends once its relative correction is this small.
_CONVERGED = 1e-13
# If it has stopped improving, it ends at a correction that is this many times larger.
_STALLED = 100
# A weak coupling takes up to this many iterations to reach a faint kind of coordinate. A large correction to
# that kind is real until then, and is rounding afterwards.
_ARRIVALS = 6
# The iteration gives up after this many rounds, and the step is then split.
_MAX_ITERATIONS = 30
# A step of a given route cannot be split, so it is allowed this many.
_MAX_PATIENT_ITERATIONS = 200


class Rule(NamedTuple):
    """The collocation rule on [0, 1], for a polynomial that is 0 at 0 and is given at the nodes.

    The matrices act from the right.
    """

    nodes: Floats
    # Extrapolates to 0 from the nodes alone. What comes out is the part that the step does not resolve.
    defect: Floats
    # The eigenvalues of the derivative. They and the modes list their real parts, then the imaginary ones.
    rates: Floats
    derivative: Floats
    integral: Floats
    to_modes: Floats
    from_modes: Floats


class Rounded(NamedTuple):
    """The parts in doubles, stacked in compressed rows. A complex tilt has doubled their size."""

    indptr: Integers
    indices: Integers
    values: Floats
    # Each part acts within a block with this factor: 1 for L, and the tilt for a varying part of J.
    within: Floats
    # The parts that are flagged as `counting` bring these multiples of each block to the blocks above it.
    counting: Flags
    weights: Floats
    trace_only: bool


class Equations(NamedTuple):
    """`places` says where each element of the operator lies in Newton's matrix, or is -1."""

    operator: Rounded
    rule: Rule
    profile: Profile
    places: Integers
    kinds: Integers


@kernel
def _add_product(operator: Rounded, part: int, factors: Floats, x: Floats, out: Floats, rows: int) -> None:
    """Add the first `rows` of a part times x, with one factor for each stage. Arrays are (size, width)."""
    indptr, indices, values = operator.indptr, operator.indices, operator.values
    size, width = x.shape
    total = np.empty(width)
    for row in range(rows):
        begin, end = indptr[part * size + row], indptr[part * size + row + 1]
        if begin < end:
            for place in range(width):
                total[place] = 0.0
            # Four elements at a time save most of the loads and stores of the sum.
            grouped = end - (end - begin) % 4
            for entry in range(begin, grouped, 4):
                a, b, c, d = values[entry], values[entry + 1], values[entry + 2], values[entry + 3]
                i, j = np.uintp(indices[entry]), np.uintp(indices[entry + 1])
                k, m = np.uintp(indices[entry + 2]), np.uintp(indices[entry + 3])
                for place in range(width):
                    total[place] += (a * x[i, place] + b * x[j, place]) + (c * x[k, place] + d * x[m, place])
            for entry in range(grouped, end):
                value, column = values[entry], np.uintp(indices[entry])
                for place in range(width):
                    total[place] += value * x[column, place]
            for place in range(width):
                out[row, place] += factors[place] * total[place]


@kernel
def _add_slopes(operator: Rounded, factors: Floats, x: Floats, out: Floats) -> None:
    for part in range(len(factors)):
        if operator.within[part]:
            _add_product(operator, part, factors[part], x, out, len(x))


@kernel
def _newton_factors(equations: Equations, length: float, drives: Floats) -> Floats:
    """The factors of rate - length A, for each of the rule's rates, at the step's mean drive."""
    operator, profile, size = equations.operator, equations.profile, len(equations.kinds)
    factors = np.zeros((2 * profile.starts[-1] - size, STAGES))
    for part in range(FIRST_DRIVEN + len(drives)):
        scale = length if part < FIRST_DRIVEN else 0.0
        for stage in range(STAGES if part >= FIRST_DRIVEN else 0):
            scale += length / STAGES * drives[part - FIRST_DRIVEN, stage]
        scale *= operator.within[part]
        for entry in range(operator.indptr[part * size], operator.indptr[(part + 1) * size]):
            for mode in range(STAGES // 2 if equations.places[entry] >= 0 else 0):
                factors[equations.places[entry], mode] -= scale * operator.values[entry]
    for row in range(size):
        for mode in range(STAGES):
            factors[row, mode] += equations.rule.rates[mode]
    factorise(profile, factors)
    return factors


@kernel
def _iterate(
    equations: Equations, lu: Floats, factors: Floats, slopes: Floats, z: Floats, limit: int
) -> bool:
    """Solve D z = slopes + length A z, from z = 0. A faint kind of coordinate must converge for itself."""
    rule, kinds, (size, width) = equations.rule, equations.kinds, z.shape
    residual, modes = slopes.copy(), np.empty((z.size // STAGES, STAGES))
    staged, previous = residual.reshape(-1, STAGES), np.inf
    # The last relative correction of each kind in each column, or -1 once it has stalled at its rounding.
    pending = np.full((kinds.max() + 1, width // STAGES), np.inf)
    for iteration in range(limit):
        np.dot(staged, rule.to_modes, modes)
        solve(equations.profile, lu, modes)
        np.dot(modes, rule.from_modes, staged)
        sums = np.zeros((2, len(pending), width))
        for row in range(size):
            kind = np.uintp(kinds[row])
            for place in range(width):
                z[row, place] += residual[row, place]
                sums[0, kind, place] += abs(residual[row, place])
                sums[1, kind, place] += abs(z[row, place])
        moved, whole = sums[0].sum(), sums[1].sum() + SMALLEST
        if not moved < np.inf:
            return False
        done = close = moved <= _CONVERGED * whole * (_STALLED if moved > previous / 2 else 1)
        for label in range(len(pending)):
            for column in range(pending.shape[1]):
                own = sums[:, label, column * STAGES : (column + 1) * STAGES]
                share, before = own[0].sum() / (own[1].sum() + SMALLEST), pending[label, column]
                still = share <= _CONVERGED
                stalled = before < 2 * share and (share <= _STALLED * _CONVERGED or iteration >= _ARRIVALS)
                stalled |= before < 0
                pending[label, column] = -1 if close and stalled else np.inf if still else share
                done &= still or stalled
        if done:
            return True
        previous = moved
        np.dot(z.reshape(-1, STAGES), rule.derivative, staged)
        for row in range(size):
            for place in range(width):
                residual[row, place] = slopes[row, place] - residual[row, place]
        _add_slopes(equations.operator, factors, z, residual)
    return False


@kernel
def step(
    equations: Equations, length: float, drives: Floats, growth: Floats, x: Floats, lead: np.bool_
) -> Floats:
    """The change of every block at every stage, or an empty array if Newton's iteration fails.

    The blocks are solved in turn, since each is a source for those above it. `growth`, unless it is empty, is
    the rate at which the logarithm grows at each stage, times the length of the step. With `lead` it is
    computed here, so that the logarithm takes up all change in the first column's trace.
    """
    operator, (blocks, size, columns) = equations.operator, x.shape
    width, lu = columns * STAGES, _newton_factors(equations, length, drives)
    scales = np.empty((FIRST_DRIVEN + len(drives), width))
    factors = np.empty_like(scales)
    for part in range(len(factors)):
        for place in range(width):
            scales[part, place] = length * (
                drives[part - FIRST_DRIVEN, place % STAGES] if part >= FIRST_DRIVEN else 1
            )
            factors[part, place] = operator.within[part] * scales[part, place]
    changes, values, fed = (
        np.zeros((blocks, size, width)),
        np.empty((blocks, size, width)),
        np.empty((size, width)),
    )
    for block in range(blocks):
        rows, slopes = 1 if operator.trace_only and block == blocks - 1 else size, np.zeros((size, width))
        for power in range(1, min(block, len(operator.weights)) + 1):
            for row in range(size):
                for place in range(width):
                    earlier = fed[row, place] if power > 1 else 0.0
                    fed[row, place] = (
                        earlier + operator.weights[power - 1] * values[block - power, row, place]
                    )
        for part in range(len(scales) if block else 0):
            if operator.counting[part]:
                _add_product(operator, part, scales[part], fed, slopes, rows)
        for power in range(1, block + 1 if len(growth) else 0):
            for stage in range(STAGES if lead and power == block else 0):
                growth[block, stage] = slopes[0, stage] / values[0, 0, stage]
            for row in range(rows):
                for place in range(width):
                    slopes[row, place] -= growth[power, place % STAGES] * values[block - power, row, place]
        if rows < size:
            np.dot(
                slopes[0].reshape(-1, STAGES), equations.rule.integral, changes[block, 0].reshape(-1, STAGES)
            )
            break
        for row in range(size):
            for place in range(width):
                values[block, row, place] = x[block, row, place // STAGES]
        _add_slopes(operator, factors, values[block], slopes)
        if not _iterate(
            equations,
            lu,
            factors,
            slopes,
            changes[block],
            _MAX_ITERATIONS if lead else _MAX_PATIENT_ITERATIONS,
        ):
            return np.empty((0, 0, 0))
        for row in range(size):
            for place in range(width):
                values[block, row, place] += changes[block, row, place]
    return changes


@kernel
def commit(equations: Equations, changes: Floats, growth: Floats, change: Floats, log: Floats) -> None:
    for block in range(len(change)):
        for row in range(change.shape[1]):
            for column in range(change.shape[2]):
                change[block, row, column] += changes[block, row, (column + 1) * STAGES - 1]
        for stage in range(STAGES if len(growth) else 0):
            log[block] += growth[block, stage] * equations.rule.integral[stage, -1]


@kernel
def summed(start: Floats, change: Floats) -> Floats:
    x = start.copy()
    flat, other = x.reshape(-1), change.reshape(-1)
    for place in range(len(flat)):
        flat[place] += other[place]
    return x


@kernel
def follow(
    equations: Equations,
    length: float,
    drives: Floats,
    growth: Floats,
    start: Floats,
    change: Floats,
    log: Floats,
    integrals: Floats,
) -> bool:
    """Take one given step, and add to `integrals` that of the first block times each part's coefficient."""
    x, centring = summed(start, change), growth if growth.any() else growth[:0]
    changes = step(equations, length, drives, centring, x, np.bool_(False))
    if not len(changes):
        return False
    for part in range(len(integrals)):
        for stage in range(STAGES if equations.operator.within[part] else 0):
            weight = length * equations.operator.within[part] * equations.rule.integral[stage, -1]
            weight *= drives[part - FIRST_DRIVEN, stage] if part >= FIRST_DRIVEN else 1
            for row in range(x.shape[1]):
                for column in range(x.shape[2]):
                    value = x[0, row, column] + changes[0, row, column * STAGES + stage]
                    integrals[part, row, column] += weight * value
    commit(equations, changes, centring, change, log)
    return True
