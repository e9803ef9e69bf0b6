"""The numba kernels that choose the steps of Radau collocation, from the defect that each leaves."""

from typing import NamedTuple, Self

import numpy as np

from ...._arrays import Floats, Integers
from ...._numerics.double_double.power_series import needs_centring
from ...._runtime.jit import kernel
from .kernel_settings import STAGES
from .radau_kernels import SMALLEST, Equations, commit, step, summed

# What a step may leave unresolved, relative to the largest size of that kind of coordinate. The
# error at the ends of steps is far smaller still.
_TOLERANCE = 2e-9
# No kind of coordinate is held to less than this share of the largest driven one.
_FAINTEST = 1e-6
# A step that fails is shortened by at most this factor, since its error estimate may be far off.
_MAX_SPLIT = 6.0
# A step is at most this many times as long as the one before.
_MAX_GROWTH = 2.0
# A step that is shorter than this share of the time would be lost in the rounding of the clock.
_SHORTEST_STEP = 1e-15


class Control(NamedTuple):
    """The drive's Chebyshev series between `edges`, and what decides the length of a step.

    A coordinate that turns fast reaches the others only in proportion to `coupling` over its frequency. With
    no `expected` sizes, a step is split only if its iteration fails.
    """

    edges: Floats
    drives: Floats
    frequencies: Floats
    coupling: float
    expected: Floats
    centred: bool


class Progress(NamedTuple):
    """The state of a march. Changes are kept apart from the start, so that slow ones keep their digits.

    `clock` holds the time, the next step's length (0 after a failure), and whether centring has begun.
    `largest` and `worst` hold the size and the defect, in tolerances, of each block and kind.
    """

    clock: Floats
    change: Floats
    log: Floats
    largest: Floats
    worst: Floats

    @classmethod
    def at(cls, start: Floats, kinds: Integers, centred: bool) -> Self:
        largest, worst = np.zeros((2, len(start), kinds.max() + 1))
        return cls(np.array([0.0, 1.0, centred]), np.zeros_like(start), np.zeros(len(start)), largest, worst)


@kernel
def scale_of(largest: Floats) -> Floats:
    """The size to which each block and kind is resolved."""
    scale = largest.copy()
    for block in range(len(scale)):
        floor = SMALLEST
        for kind in range(1, scale.shape[1]):
            floor = max(floor, _FAINTEST * largest[block, kind])
        for kind in range(scale.shape[1]):
            scale[block, kind] = max(scale[block, kind], floor)
    return scale


@kernel
def _measure(
    equations: Equations,
    control: Control,
    length: float,
    x: Floats,
    changes: Floats,
    log: Floats,
    sizes: Floats,
) -> Floats:
    """Raise `sizes` to those of this step, and return its defect in tolerances."""
    defects, reach = np.zeros(sizes.shape), STAGES / length + control.coupling
    for block in range(len(x)):
        for row in range(1 if equations.operator.trace_only and block == len(x) - 1 else x.shape[1]):
            kind, weight = equations.kinds[row], reach / max(control.frequencies[row], reach) / _TOLERANCE
            for column in range(x.shape[2]):
                defect, size = 0.0, abs(x[block, row, column])
                for stage in range(STAGES):
                    defect += equations.rule.defect[stage] * changes[block, row, column * STAGES + stage]
                    size = max(
                        size, abs(x[block, row, column] + changes[block, row, column * STAGES + stage])
                    )
                defects[block, kind] = max(defects[block, kind], weight * abs(defect))
                sizes[block, kind] = max(sizes[block, kind], size)
    # The terms of a block may cancel and leave only rounding, which no mesh could resolve. They do so for
    # Poisson light once it is centred, and for the second photon of an emitter that is hardly driven. So each
    # block counts as at least a share of the size of those terms.
    poisson = 1.0
    for block in range(1, len(x)):
        poisson *= min(sizes[1, 0], 1) / block
        terms = max(abs(log[block]), _FAINTEST * abs(log[1]), poisson)
        for kind in range(sizes.shape[1]):
            sizes[block, kind] = max(sizes[block, kind], _FAINTEST * terms * sizes[0, kind])
    return defects


@kernel
def _drives_at(
    control: Control, interval: int, time: float, length: float, nodes: Floats, out: Floats
) -> None:
    """Clenshaw's recurrence, at the nodes of a step."""
    begin, span = control.edges[interval], control.edges[interval + 1] - control.edges[interval]
    for part in range(len(out)):
        for stage in range(STAGES):
            u, later, latest = 2 * ((time - begin) + length * nodes[stage]) / span - 1, 0.0, 0.0
            for term in range(control.drives.shape[2] - 1, 0, -1):
                later, latest = latest, control.drives[interval, part, term] + 2 * u * latest - later
            out[part, stage] = control.drives[interval, part, 0] + u * latest - later


@kernel
def march(
    equations: Equations,
    control: Control,
    start: Floats,
    state: Progress,
    wanted: tuple[Floats, Integers, Integers, Floats, Floats],
    most: int,
) -> tuple[Floats, Floats, Floats]:
    """Up to `most` steps, each as long as it may be. Returns the length, the drives and the growth of each.

    `wanted` holds ascending times, their columns, those columns' origins, and their changes and logarithms.
    """
    (times, targets, origins, out, out_log), clock, blocks = wanted, state.clock, len(start)
    lengths, growths = np.empty(most), np.zeros((most, blocks, STAGES))
    drives, taken, due, interval = np.empty((most, control.drives.shape[1], STAGES)), 0, 0, 0
    started = clock[2] != 0
    while due < len(times) and times[due] <= clock[0]:
        due += 1
    while taken < most and due < len(times) and clock[1]:
        while control.edges[interval + 1] <= clock[0]:
            interval += 1
        goal = min(control.edges[interval + 1], times[due])
        pieces = np.ceil((goal - clock[0]) / clock[1])
        end = goal if pieces <= 1 else clock[0] + (goal - clock[0]) / pieces
        length, x = end - clock[0], summed(start, state.change)
        _drives_at(control, interval, clock[0], length, equations.rule.nodes, drives[taken])
        growths[taken] = 0.0
        growth = growths[taken, : blocks if clock[2] else 0]
        changes = step(equations, length, drives[taken], growth, x, np.bool_(True))
        error = np.inf
        if len(changes):
            if control.centred and not clock[2]:
                mean, top = x[1, 0, 0] + changes[1, 0, STAGES - 1], x[-1, 0, 0] + changes[-1, 0, STAGES - 1]
                if abs(mean) > 1 and needs_centring(mean, top, blocks):
                    clock[2] = 1
                    continue
            sizes, log = state.largest.copy(), state.log.copy()
            commit(equations, changes, growth, x.copy(), log)
            defects, error = _measure(equations, control, length, x, changes, log, sizes), 0.0
            for block in range(len(control.expected)):
                scale = scale_of(np.maximum(control.expected, sizes))
                for kind in range(sizes.shape[1]):
                    error = max(error, defects[block, kind] / scale[block, kind])
        factor = min(max(1.2 * error ** (1 / STAGES), 1 / _MAX_GROWTH), _MAX_SPLIT)
        if error > 1:
            clock[1] = length / max(factor, 1.5) if length > _SHORTEST_STEP * max(end, _SHORTEST_STEP) else 0
            # A step that is tried again may turn out not to need centring yet.
            clock[2] = started
            continue
        commit(equations, changes, growth, state.change, state.log)
        for block in range(blocks):
            for kind in range(sizes.shape[1]):
                state.largest[block, kind] = sizes[block, kind]
                state.worst[block, kind] = max(state.worst[block, kind], defects[block, kind])
        lengths[taken], taken, started = length, taken + 1, clock[2] != 0
        clock[0], clock[1] = end, max(length / factor, clock[1] if pieces <= 1 else 0.0)
        while due < len(times) and times[due] <= end:
            for block in range(blocks):
                out_log[block, targets[due]] = state.log[block]
                for row in range(start.shape[1]):
                    out[block, row, targets[due]] = state.change[block, row, origins[targets[due]]]
            due += 1
    return lengths[:taken], drives[:taken], growths[:taken]
