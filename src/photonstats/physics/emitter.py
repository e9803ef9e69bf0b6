"""A quantum emitter: its levels, its dipole and its surroundings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag

from .. import _checks
from .._arrays import Complexes, Flags, Floats
from .bath import Bath, named_baths
from .eigenbasis import Eigenbasis, transformed
from .immutable import Model
from .operators import (
    MatrixLike,
    elements_of,
    hermitian,
    keeping_excitation,
    named_operators,
    with_definite_change,
)

Emission = Literal["secular", "collective"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Emitter(Model):
    """A ground and an excited manifold joined by a dipole, and optional dark levels.

    Levels are ordered ground, excited, dark. In the frame that rotates with the laser,
    H = sum E_i |i><i| - detuning P_excited - (rabi / 2) sum (d_mn |m><n| + h.c.),
    and excited level m decays to ground level n at the rate gamma |d_mn|^2.
    Use `dataclasses.replace` to make a changed copy.

    Parameters
    ----------
    ground, excited : array_like, shapes (G,) and (E,)
        Energies as angular frequencies. Excited ones leave out the bare electronic transition.
    dipole : matrix, shape (E, G)
        d_mn, the overlap of excited level m with ground level n: a pure number, possibly complex.
        Any matrix may be an array, a nested list, a SciPy sparse matrix or a QuTiP ``Qobj``.
    gamma : float
        The radiative decay rate for an overlap of 1.
    dark : array_like, shape (D,)
        The energies of levels that neither absorb nor emit. They count as not excited.
    baths : list of Bath
        Their operators have shape (size, size), where size = G + E + D.
    jumps : list of matrices, each of shape (size, size)
        Lindblad operators that are not counted, in the square root of a rate. Each must raise, lower or
        keep the excitation as a whole.
    emission : {"secular", "collective"}
        Whether each transition is a Lindblad operator of its own, or there is only one,
        sqrt(gamma) sum conj(d_mn) |n><m|. They differ where lines overlap.

    See Also
    --------
    Emitter.from_hamiltonians : The same from matrices that are not yet diagonal.
    photonstats.models : Ready-made emitters.

    Examples
    --------
    Two ground levels share one excited level, and the upper of them relaxes to the lower at rate 0.04:

    >>> relaxation = [[0, 0.2, 0], [0, 0, 0], [0, 0, 0]]
    >>> ps.Emitter(ground=[0, 5], excited=[0], dipole=[[0.8, 0.6]], gamma=1, jumps=[relaxation])
    Emitter(2 ground + 1 excited levels, gamma=1, jumps=1, emission='secular')
    """

    ground: Floats
    excited: Floats
    dipole: Complexes
    gamma: float
    dark: Floats
    baths: tuple[Bath, ...]
    jumps: tuple[sparse.coo_array, ...]
    emission: Emission
    # For each level of a truncated basis, whether it is the highest of its ladder, and the share of its
    # emission that the truncation loses. It is a field, so that a copy from `dataclasses.replace` still warns
    # about too few levels.
    _truncation: tuple[Floats, Floats] | None

    def __init__(
        self,
        ground: ArrayLike,
        excited: ArrayLike,
        dipole: MatrixLike,
        gamma: float,
        *,
        dark: ArrayLike = (),
        baths: Iterable[Bath] = (),
        jumps: Iterable[MatrixLike] = (),
        emission: Emission = "secular",
        _truncation: tuple[Floats, Floats] | None = None,
    ) -> None:
        self._store(
            ground=_checks.real_vector("ground", ground, shortest=1),
            excited=_checks.real_vector("excited", excited, shortest=1),
            dark=_checks.real_vector("dark", dark, shortest=0),
            gamma=_checks.real_number("gamma", gamma, minimum=0),
            emission=_checked_emission(emission),
        )
        size = self.size
        _checks.require_levels("the emitter", size)
        is_excited = np.zeros(size, bool)
        is_excited[len(self.ground) : size - len(self.dark)] = True
        self._store(
            dipole=_checks.matrix("dipole", dipole, (len(self.excited), len(self.ground))),
            baths=tuple(self._fitted(name, bath, is_excited) for name, bath in named_baths(baths)),
            jumps=tuple(
                with_definite_change(name, elements_of(name, jump, size), is_excited).as_sparse(size)
                for name, jump in named_operators("jumps", jumps)
            ),
            _truncation=_truncation if _truncation and len(_truncation[0]) == size else None,
        )

    @classmethod
    def from_hamiltonians(
        cls,
        ground: MatrixLike,
        excited: MatrixLike,
        gamma: float,
        *,
        dipole: MatrixLike | None = None,
        dark: ArrayLike = (),
        baths: Iterable[Bath] = (),
        jumps: Iterable[MatrixLike] = (),
        emission: Emission = "secular",
    ) -> Self:
        """Diagonalise the Hamiltonian of each manifold, and carry the operators into that basis.

        Levels ascend within each manifold. Energies that differ only by rounding are made equal, and
        matrix elements that are only rounding noise are made zero, so that symmetries stay exact.

        Parameters
        ----------
        ground, excited : Hermitian matrices, shapes (G, G) and (E, E)
            The Hamiltonians as angular frequencies, without the bare electronic transition.
        gamma : float
            The radiative decay rate for an overlap of 1.
        dipole : matrix, shape (E, G), optional
            In the basis of the Hamiltonians. The default is the identity: the Condon approximation.
        dark : array_like, shape (D,)
            The energies of dark levels.
        baths : list of Bath
        jumps : list of matrices
            In the basis of the Hamiltonians. An operator spans all G + E + D levels or, where G = E, has
            shape (G, G) and acts alike in both manifolds and not on dark levels.
        emission : {"secular", "collective"}
            As for `Emitter`.

        Notes
        -----
        Secular emission depends on the basis within a set of degenerate levels. States that the
        Hamiltonian does not couple are kept as given; otherwise that basis is arbitrary. With degenerate
        levels use ``emission="collective"``, which is the same in every basis.

        Examples
        --------
        >>> emitter = ps.Emitter.from_hamiltonians([[-1, 0], [0, 1]], [[0, 2], [2, 0]], gamma=1)
        >>> emitter.excited
        array([-2.,  2.])
        >>> emitter.dipole**2
        array([[0.5, 0.5],
               [0.5, 0.5]])
        """
        ground, excited = hermitian("ground", ground), hermitian("excited", excited)
        dark = _checks.real_vector("dark", dark, shortest=0)
        size = len(ground) + len(excited) + len(dark)
        _checks.require_levels("the emitter", size)
        shared = ground.shape == excited.shape
        if dipole is None and not shared:
            got = f"None with {len(ground)} ground and {len(excited)} excited levels"
            requirement, remedy = "be given where the manifolds differ in size", "pass the overlaps"
            raise ValueError(_checks.refusal("dipole", requirement, got, remedy))
        dipole = np.eye(len(ground)) if dipole is None else dipole
        dipole = _checks.matrix("dipole", dipole, (len(excited), len(ground)))

        lower, upper, idle = Eigenbasis.of(ground), Eigenbasis.of(excited), np.zeros((len(dark), len(dark)))
        whole = Eigenbasis.joined(lower, upper, Eigenbasis(dark, np.eye(len(dark)), idle))

        def in_eigenbasis(name: str, value: object) -> Complexes:
            operator = _checks.matrix(name, value)
            if shared and operator.shape == (len(lower.energies),) * 2:
                operator = block_diag(operator, operator, idle)
            elif operator.shape != (size, size):
                shapes = f"{(size, size)}" + (f" or {lower.vectors.shape}" if shared else "")
                remedy = "let it span all levels, or the space that the two manifolds share"
                raise ValueError(
                    _checks.refusal(name, f"have shape {shapes}", f"shape {operator.shape}", remedy)
                )
            return transformed(operator, whole, whole)

        def turned(name: str, bath: Bath) -> Bath:
            operator = in_eigenbasis(f"{name}.operator", bath.operator)
            return replace(bath, operator=0.5 * (operator + operator.conj().T))

        return cls(
            lower.energies,
            upper.energies,
            transformed(dipole, upper, lower),
            gamma,
            dark=dark,
            baths=[turned(name, bath) for name, bath in named_baths(baths)],
            jumps=[in_eigenbasis(name, jump) for name, jump in named_operators("jumps", jumps)],
            emission=emission,
        )

    @property
    def size(self) -> int:
        """The number of levels.

        Examples
        --------
        >>> ps.models.triplet(gamma=1, crossing=0.1, recovery=0.01).size
        3
        """
        return len(self.ground) + len(self.excited) + len(self.dark)

    @property
    def energies(self) -> Floats:
        """The energies of all levels as angular frequencies, shape (size,): ground, excited, dark.

        Examples
        --------
        >>> ps.Emitter([0, 5], [1], [[0.8, 0.6]], gamma=1).energies
        array([0., 5., 1.])
        """
        energies = np.concatenate([self.ground, self.excited, self.dark])
        energies.setflags(write=False)
        return energies

    def _fitted(self, name: str, bath: Bath, is_excited: Flags) -> Bath:
        """The bath, once its operator and spectrum are known to suit these levels."""
        operator = keeping_excitation(f"{name}.operator", bath.operator, is_excited)
        if not bath._valid_everywhere:
            row, column = np.nonzero(operator)
            bath._rates(self.energies[column] - self.energies[row])
        return bath if operator is bath.operator else replace(bath, operator=operator)

    def __repr__(self) -> str:
        levels = f"{len(self.ground)} ground + {len(self.excited)} excited"
        levels += f" + {len(self.dark)} dark" if len(self.dark) else ""
        counts = {"baths": len(self.baths), "jumps": len(self.jumps)}
        extras = "".join(f"{name}={count}, " for name, count in counts.items() if count)
        model = f"{self._origin[0]}: " if self._origin else ""
        return f"Emitter({model}{levels} levels, gamma={self.gamma:g}, {extras}emission={self.emission!r})"


def _checked_emission(emission: object) -> str:
    if isinstance(emission, str) and emission in get_args(Emission):
        return str(emission)
    error = ValueError if isinstance(emission, str) else TypeError
    remedy = "choose 'collective' where lines overlap"
    raise error(
        _checks.refusal("emission", "be 'secular' or 'collective'", _checks.described(emission), remedy)
    )
