"""Any Lindblad problem with counted jumps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from scipy import sparse

from .. import _checks
from .._arrays import Complexes, Floats
from .bath import Bath, named_baths
from .drives import Drive, Operators, argument, checked_drives, listed_drives
from .immutable import Model
from .operators import MatrixLike, elements_of, hermitian, named_operators, require_change


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MasterEquation(Model):
    """d rho/dt = -i [H, rho] + sum (C rho C^+ - {C^+ C, rho} / 2), where some of the jumps C are counted.

    It stands in for an emitter in any question. With a `drive` it takes a `Laser`, and for the envelope f

        H = hamiltonian - detuning excitation - (rabi / 2) (f drive + h.c.).

    A laser's pump adds the jump sqrt(pump) |f| drive. Without a `drive`, H is the `hamiltonian`, and the
    laser is None or left out.

    Several drives are given by name, and each adds such terms to H. The laser is then a dict with the same
    names. Any drive also takes a list of lasers.

    Parameters
    ----------
    hamiltonian : Hermitian matrix, shape (size, size)
        As an angular frequency, in the frame of a laser at zero detuning. Any matrix may be an array, a
        nested list, a SciPy sparse matrix or a QuTiP ``Qobj``.
    jumps : list of matrices, each of shape (size, size)
        The Lindblad operators that are not counted, in the square root of a rate.
    counted : list of matrices, each of shape (size, size)
        Those that are counted. They dissipate too, so do not repeat them in `jumps`.
        ``Detector(transitions=[...])`` picks among them by index.
    drive : matrix of shape (size, size), or dict of them, optional
        The raising operator through which the laser acts, a pure number, such as a^+ for a cavity.
    excitation : Hermitian matrix of shape (size, size), or dict of them, optional
        The number of the laser's quanta in each state, such as a^+ a + sigma^+ sigma. Its own drive must
        raise it by one, and any other must keep it. Sweeps are quickest where it is diagonal. A drive with
        no excitation has no rotating frame, and its laser has the factor exp(-i detuning t). For a Hermitian
        drive that is the modulation -rabi cos(detuning t) drive.
    baths : list of Bath
        Always dressed: their Redfield terms are taken in the eigenbasis of H. Their operators must commute
        with every `excitation`.

    Examples
    --------
    A quantum dot that fills at rate 4, and empties into the counter at rate 1:

    >>> ps.MasterEquation(np.zeros((2, 2)), jumps=[[[0, 0], [2, 0]]], counted=[[[0, 1], [0, 0]]])
    MasterEquation(2 levels, jumps=1, counted=1)

    A two-level atom under a laser:

    >>> lower = np.array([[0, 1], [0, 0]])
    >>> atom = ps.MasterEquation(np.zeros((2, 2)), [], [lower], drive=lower.T, excitation=lower.T @ lower)
    >>> ps.steady_state(atom, ps.Laser(1, detuning=[0, 1])).intensity.round(4)
    array([0.3333, 0.1429])
    """

    hamiltonian: Complexes
    jumps: tuple[sparse.coo_array, ...]
    counted: tuple[sparse.coo_array, ...]
    drive: Operators = None
    excitation: Operators = None
    baths: tuple[Bath, ...] = ()
    # For each level of a truncated basis, whether it is the highest of its ladder.
    _edge: Floats | None = None

    def __init__(
        self,
        hamiltonian: MatrixLike,
        jumps: Iterable[MatrixLike] = (),
        counted: Iterable[MatrixLike] = (),
        *,
        drive: MatrixLike | Mapping[str, MatrixLike] | None = None,
        excitation: MatrixLike | Mapping[str, MatrixLike] | None = None,
        baths: Iterable[Bath] = (),
        _edge: Floats | None = None,
    ) -> None:
        self._store(hamiltonian=hermitian("hamiltonian", hamiltonian))
        self._store(jumps=self._operators("jumps", jumps), counted=self._operators("counted", counted))
        if drive is not None or excitation is not None:
            raisings, numbers = checked_drives(drive, excitation, self.size)
            self._store(drive=raisings, excitation=numbers)
        self._store(
            baths=tuple(self._fitted(name, bath) for name, bath in named_baths(baths)),
            _edge=_edge if _edge is not None and len(_edge) == self.size else None,
        )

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

    @property
    def _drives(self) -> tuple[Drive, ...]:
        return listed_drives(self.drive, self.excitation)

    def _fitted(self, name: str, bath: Bath) -> Bath:
        """The bath, once its operator is known to be constant in every rotating frame."""
        _checks.require_matrix_shape(f"{name}.operator", bath.operator.shape, self.hamiltonian.shape)
        for drive in self._drives:
            if drive.excitation is not None:
                counter = argument("excitation", drive.name)
                requirement = f"commute with {counter}, to be constant in the rotating frame"
                remedy = "describe transitions that change it with jumps"
                require_change(f"{name}.operator", bath.operator, drive.excitation, 0, requirement, remedy)
        return bath

    def __repr__(self) -> str:
        model = f"{self._origin[0]}: " if self._origin else ""
        driven = f", drives={list(self.drive)}" if isinstance(self.drive, dict) else ", driven"
        extras = f", baths={len(self.baths)}" * bool(self.baths) + driven * (self.drive is not None)
        counts = f"{self.size} levels, jumps={len(self.jumps)}, counted={len(self.counted)}"
        return f"MasterEquation({model}{counts}{extras})"
