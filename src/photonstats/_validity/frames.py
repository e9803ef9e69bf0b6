"""How much it matters that a jump of a driven master equation is constant in the laser's frame.

A jump may have parts that change the excitation by different amounts, as u sigma + v sigma^dagger has in a
squeezed vacuum. Their cross terms are constant in the rotating frame only if the reservoir's phase is locked
to the laser. If it is locked to the bare transition, they turn at a multiple of the detuning.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from .._arrays import Complexes, Floats
from .._assembly.dressed_levels import jump_rates
from .._solvers.grid import Grid
from ..physics import MasterEquation
from ..physics.lasers import Lasers, setting
from .trials import NO_EFFECT, Effect, spread

# Changes of the excitation count as equal if they agree to this many decimals.
_DECIMALS = 6
# The largest detuning of a sweep is sought among this many points.
_CANDIDATES = 4096


def mixed_jumps(equation: MasterEquation, lasers: Lasers, grid: Grid) -> Effect:
    """The fraction of the damping that lies in cross terms which the detuning turns within a lifetime."""
    effects = [NO_EFFECT]
    for number, (drive, frame) in enumerate(zip(lasers.drives, lasers.frames, strict=True)):
        excitation = equation._drives[drive].excitation
        if frame != number or excitation is None or not lasers.each[number].detuning.any():
            continue
        if not (crossed := _cross_terms([*equation.jumps, *equation.counted], excitation)):
            continue
        points, decays = spread(grid.size, _CANDIDATES), jump_rates(equation).sum(axis=0)
        detunings = abs(grid.at(points)[setting("detuning", number)])
        for strength, multiple in crossed:
            turning = multiple * detunings / np.hypot(multiple * detunings, decays[decays > 0].min())
            effects.append(Effect(points, strength * turning))
    return Effect(*map(np.concatenate, zip(*effects, strict=True)))


def _cross_terms(jumps: list[sparse.coo_array], excitation: Complexes) -> list[tuple[float, float]]:
    """For two parts of one jump, the size of their cross terms and the difference of the quanta they take.

    The size is relative to the summed rates of all the jumps that act on the same levels.
    """
    quanta = excitation.diagonal().real
    if np.count_nonzero(excitation) != np.count_nonzero(quanta):
        quanta, vectors = np.linalg.eigh(excitation)
        jumps = [sparse.coo_array(vectors.conj().T @ (jump @ vectors)) for jump in jumps]
    changes = [(quanta[jump.row] - quanta[jump.col]).round(_DECIMALS) for jump in jumps]
    mixed = [(jump, own) for jump, own in zip(jumps, changes, strict=True) if (own != own[:1]).any()]
    if not mixed:
        return []
    decays: Floats = np.sum(
        [np.bincount(each.col, abs(each.data) ** 2, len(quanta)) for each in jumps], axis=0
    )
    found = []
    for jump, own in mixed:
        distinct, part = np.unique(own, return_inverse=True)
        rates = np.bincount(part, abs(jump.data) ** 2) / decays[np.unique(jump.col)].sum()
        for (first, one), (second, other) in combinations(zip(distinct, rates, strict=True), 2):
            found.append((2 * np.sqrt(one * other), second - first))
    return found
