"""Any Lindblad problem with counted jumps."""

from collections.abc import Iterable
from dataclasses import dataclass

from scipy import sparse

from .._arrays import Complexes
from .immutable import Immutable
from .operators import MatrixLike, elements_of, hermitian, named_operators


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MasterEquation(Immutable):
    """d rho/dt = -i [H, rho] + sum (C rho C^+ - {C^+ C, rho} / 2), where some of the jumps C are counted.

    It stands in for an emitter in any question. The drive is part of H, so the laser is None or left out.

    Parameters
    ----------
    hamiltonian : Hermitian matrix, shape (size, size)
        H, as an angular frequency. Any matrix may be an array, a nested list, a SciPy sparse matrix or a
        QuTiP ``Qobj``.
    jumps : list of matrices, each of shape (size, size)
        The Lindblad operators that are not counted, in the square root of a rate.
    counted : list of matrices, each of shape (size, size)
        Those that are counted. They dissipate too, so do not repeat them in `jumps`.
        ``Detector(transitions=[...])`` picks among them by index.

    Examples
    --------
    A quantum dot that fills at rate 4, and empties into the counter at rate 1:

    >>> ps.MasterEquation(np.zeros((2, 2)), jumps=[[[0, 0], [2, 0]]], counted=[[[0, 1], [0, 0]]])
    MasterEquation(2 levels, jumps=1, counted=1)
    """

    hamiltonian: Complexes
    jumps: tuple[sparse.coo_array, ...]
    counted: tuple[sparse.coo_array, ...]

    def __init__(
        self, hamiltonian: MatrixLike, jumps: Iterable[MatrixLike] = (), counted: Iterable[MatrixLike] = ()
    ) -> None:
        self._store(hamiltonian=hermitian("hamiltonian", hamiltonian))
        self._store(jumps=self._operators("jumps", jumps), counted=self._operators("counted", counted))

    @property
    def size(self) -> int:
        """The number of levels.

        Examples
        --------
        >>> ps.MasterEquation(np.eye(3)).size
        3
        """
        return len(self.hamiltonian)

    def _operators(self, argument: str, operators: object) -> tuple[sparse.coo_array, ...]:
        return tuple(
            elements_of(name, operator, self.size).as_sparse(self.size)
            for name, operator in named_operators(argument, operators)
        )

    def __repr__(self) -> str:
        return f"MasterEquation({self.size} levels, jumps={len(self.jumps)}, counted={len(self.counted)})"
