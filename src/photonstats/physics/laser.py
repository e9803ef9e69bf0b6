"""The driving field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats
from .immutable import Immutable, summary
from .pulses import Envelope

_NO_PUMP = _checks.real_array("pump", 0.0)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Laser(Immutable):
    """A classical field, or a sweep over many.

    For the envelope f(t), it adds -detuning P_excited - (rabi / 2) sum (f d_mn |m><n| + h.c.) to the
    Hamiltonian, and a jump n -> m at the rate pump |f d_mn|^2 for each transition. A question also takes a
    list of lasers, and a dict of them for a `MasterEquation` with named drives.

    Parameters
    ----------
    rabi : float or array_like
        The Rabi frequency for an overlap of 1, as an angular frequency.
    detuning : float or array_like
        The laser's angular frequency minus that of the bare electronic transition. It broadcasts against
        `rabi` and `pump`, and results lead with that shape.
    envelope : optional
        A pulse or train from `photonstats.pulses`, which multiplies `rabi`. By default the drive is constant.
    pump : float or array_like
        The rate of incoherent excitation for an overlap of 1, as by a laser far above the line. The
        envelope multiplies it by its squared modulus.

    Examples
    --------
    >>> ps.Laser(rabi=0.5, detuning=np.linspace(-3, 3, 61))
    Laser(rabi=0.5, detuning=<61 values from -3 to 3>)
    >>> ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(pump=[1, 3])).intensity.round(4)
    array([0.5 , 0.75])
    """

    rabi: Floats
    detuning: Floats
    envelope: Envelope | None
    pump: Floats

    def __init__(
        self,
        rabi: ArrayLike = 0.0,
        detuning: ArrayLike = 0.0,
        envelope: Envelope | None = None,
        *,
        pump: ArrayLike = 0.0,
    ) -> None:
        if not isinstance(envelope, Envelope | None):
            remedy = "take one from ps.pulses, where sampled(times, values) gives any shape"
            raise TypeError(
                _checks.refusal("envelope", "be a pulse or a train", _checks.described(envelope), remedy)
            )
        self._store(
            rabi=_checks.real_array("rabi", rabi),
            detuning=_checks.real_array("detuning", detuning),
            envelope=envelope,
            pump=_NO_PUMP
            if type(pump) is float and not pump
            else _checks.real_array("pump", pump, minimum=0),
        )
        if self.rabi.ndim or self.detuning.ndim:
            _checks.broadcast_shape(**self._settings)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state | {"pump": state.get("pump", _NO_PUMP)})

    @property
    def _settings(self) -> dict[str, Floats]:
        """What can be swept, by name. A pump of zero is left out."""
        settings = {"rabi": self.rabi, "detuning": self.detuning}
        return settings | {"pump": self.pump} if self.pump.ndim or self.pump else settings

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the sweep: that of `rabi`, `detuning` and `pump` broadcast together.

        Examples
        --------
        >>> ps.Laser(rabi=[[1], [2]], detuning=[-1, 0, 1]).shape
        (2, 3)
        """
        return np.broadcast(self.rabi, self.detuning, self.pump).shape

    def __repr__(self) -> str:
        envelope = "" if self.envelope is None else f", envelope={self.envelope}"
        settings = ", ".join(f"{name}={summary(values)}" for name, values in self._settings.items())
        return f"Laser({settings}{envelope})"
