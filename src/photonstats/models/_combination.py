"""One chromophore in several independent environments."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from .. import _checks
from .._arrays import Complexes, Floats, Integers
from ..physics import Emitter
from ..physics.operators import elements_of

# The same rate may have come through different conversions of units.
_SAME_GAMMA = 1e-12


def combine(*, parts: Sequence[Emitter]) -> Emitter:
    """One chromophore in the environments of all `parts` at once.

    Energies add and overlaps multiply. Each part's baths and jumps act on its own environment. A jump that
    changes the excitation is sudden for the other environments, which follow their overlaps as they do in
    emission. While one part is in a dark level, the others move as they do beside the ground state.

    Parameters
    ----------
    parts : list of Emitter
        The same chromophore in one environment each, so all have the same `gamma` and `emission`.
        Any dephasing or non-radiative decay belongs in only one of them, since rates add.

    Returns
    -------
    Emitter
        Its ground levels are all combinations of the parts' ground levels, with the last part's index
        running fastest as in ``np.kron``; they are not sorted by energy. Excited levels likewise.
        Dark levels are the combinations of ground and dark levels that include a dark one.

    Examples
    --------
    >>> mode = ps.models.vibronic(gamma=1, frequency=100, huang_rhys=0.1, relaxation=5, kT=0, levels=3)
    >>> glass = ps.models.tls(gamma=1, asymmetry=3, tunneling=8, coupling=3, phonon_coupling=1e-4, kT=0)
    >>> ps.models.combine(parts=[mode, glass]).ground
    array([ -4.,   4.,  96., 104., 196., 204.])
    """
    parts = _checked_parts(parts)
    ground, excited, dark = _levels(parts)
    indices = np.array(ground + excited + dark).T
    lower, upper = slice(len(ground)), slice(len(ground), len(ground) + len(excited))
    energies = np.sum([part.energies[own] for part, own in zip(parts, indices, strict=True)], axis=0)

    def lifted(operator: Complexes, owner: int) -> Complexes:
        return np.asarray(operator[np.ix_(indices[owner], indices[owner])])

    def followed(owners: Sequence[int]) -> Complexes:
        """How these parts' environments come through a process that does not act on them."""
        factors = np.ones((len(energies), len(energies)))
        for owner in owners:
            factors = factors * lifted(_standing_still(parts[owner]), owner)
        return factors

    everyone = range(len(parts))
    others = {
        owner: followed([other for other in everyone if other != owner])
        for owner in everyone
        if parts[owner].baths or parts[owner].jumps
    }

    def jumps() -> Iterator[Complexes]:
        for owner, factors in others.items():
            for jump in parts[owner].jumps:
                yield lifted(jump.toarray(), owner) * factors

    emitter = Emitter(
        energies[lower],
        energies[upper],
        followed(everyone)[upper, lower],
        parts[0].gamma,
        dark=energies[upper.stop :],
        baths=[
            replace(bath, operator=lifted(bath.operator, owner) * factors)
            for owner, factors in others.items()
            for bath in parts[owner].baths
        ],
        # One dense matrix at a time, since a part may have thousands of jumps.
        jumps=[elements_of("jumps", jump, len(energies)) for jump in jumps()],
        emission=parts[0].emission,
        _truncation=_truncation(parts, indices),
    )
    origins = [{"model": part._origin[0], **part._origin[1]} for part in parts if part._origin]
    return emitter._made_by("combine", parts=origins) if len(origins) == len(parts) else emitter


def _checked_parts(value: object) -> list[Emitter]:
    items = _checks.sequence("parts", value, "emitters")
    parts = [_checks.instance(f"parts[{i}]", part, Emitter) for i, part in enumerate(items)]
    if not parts:
        raise ValueError(_checks.refusal("parts", "hold an emitter", "none", "list one for each environment"))
    first, remedy = parts[0], "give all parts the same value, since they share one chromophore"
    for i, part in enumerate(parts):
        if not math.isclose(part.gamma, first.gamma, rel_tol=_SAME_GAMMA):
            raise ValueError(
                _checks.refusal(f"parts[{i}].gamma", f"be {first.gamma}", str(part.gamma), remedy)
            )
        if part.emission != first.emission:
            requirement = f"be {first.emission!r}"
            raise ValueError(
                _checks.refusal(f"parts[{i}].emission", requirement, repr(part.emission), remedy)
            )
    excited = math.prod(len(part.excited) for part in parts)
    _checks.require_levels(
        "the combination", excited + math.prod(part.size - len(part.excited) for part in parts)
    )
    return parts


def _levels(parts: Sequence[Emitter]) -> tuple[list[tuple[int, ...]], ...]:
    """The ground, excited and dark levels of the whole, each as the level of every part."""
    grounds = [range(len(part.ground)) for part in parts]
    excited = [range(len(part.ground), part.size - len(part.dark)) for part in parts]
    unexcited = [
        [i for i in range(part.size) if i not in own] for part, own in zip(parts, excited, strict=True)
    ]
    ground = list(product(*grounds))
    return ground, list(product(*excited)), sorted(set(product(*unexcited)) - set(ground))


def _standing_still(part: Emitter) -> Complexes:
    """The identity on an environment: 1 within each manifold, and the overlaps between them."""
    operator = np.eye(part.size, dtype=part.dipole.dtype)
    lower, upper = slice(len(part.ground)), slice(len(part.ground), part.size - len(part.dark))
    operator[upper, lower], operator[lower, upper] = part.dipole, part.dipole.conj().T
    return operator


def _truncation(parts: Sequence[Emitter], indices: Integers) -> tuple[Floats, Floats] | None:
    """A level is at the edge if any part's is, and keeps the product of the parts' shares of emission."""
    truncated = [
        (part._truncation, own) for part, own in zip(parts, indices, strict=True) if part._truncation
    ]
    if not truncated:
        return None
    edge = np.max([edge[own] for (edge, _), own in truncated], axis=0)
    return edge, 1 - np.prod([1 - leak[own] for (_, leak), own in truncated], axis=0)
