"""The driving field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats
from .immutable import Immutable, summary
from .pulses import Envelope


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Laser(Immutable):
    """A classical field, or a sweep over many.

    It adds -detuning P_excited - (rabi envelope(t) / 2) sum (d_mn |m><n| + h.c.) to the Hamiltonian.

    Parameters
    ----------
    rabi : float or array_like
        The Rabi frequency for an overlap of 1, as an angular frequency.
    detuning : float or array_like
        The laser's angular frequency minus that of the bare electronic transition. It broadcasts against
        `rabi`, and results lead with that shape.
    envelope : optional
        A pulse or train from `photonstats.pulses`, which multiplies `rabi`. By default the drive is constant.

    Examples
    --------
    >>> ps.Laser(rabi=0.5, detuning=np.linspace(-3, 3, 61))
    Laser(rabi=0.5, detuning=<61 values from -3 to 3>)
    """

    rabi: Floats
    detuning: Floats
    envelope: Envelope | None

    def __init__(self, rabi: ArrayLike, detuning: ArrayLike = 0.0, envelope: Envelope | None = None) -> None:
        if not isinstance(envelope, Envelope | None):
            remedy = "take one from ps.pulses, where sampled(times, values) gives any shape"
            raise TypeError(
                _checks.refusal("envelope", "be a pulse or a train", _checks.described(envelope), remedy)
            )
        self._store(
            rabi=_checks.real_array("rabi", rabi),
            detuning=_checks.real_array("detuning", detuning),
            envelope=envelope,
        )
        _checks.broadcast_shape(rabi=self.rabi, detuning=self.detuning)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the sweep: that of `rabi` and `detuning` broadcast together.

        Examples
        --------
        >>> ps.Laser(rabi=[[1], [2]], detuning=[-1, 0, 1]).shape
        (2, 3)
        """
        return np.broadcast(self.rabi, self.detuning).shape

    def __repr__(self) -> str:
        envelope = "" if self.envelope is None else f", envelope={self.envelope}"
        return f"Laser(rabi={summary(self.rabi)}, detuning={summary(self.detuning)}{envelope})"
