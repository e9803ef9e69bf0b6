"""The spectrum of the emitted light."""

from dataclasses import dataclass

from .._output.plots import Picture, line_and_elastic
from ._layout import Axis, Quantity
from ._result import Result, Values

_FREQUENCIES = Axis("frequency", "frequencies", "emitted frequency", "rad/s")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EmissionSpectrum(Result):
    """The stationary spectrum of the emitted light, from `emission_spectrum`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    frequencies : ndarray
        Angular frequencies, as given, as offsets from the bare electronic transition.
    density : ndarray, shape (..., *frequencies.shape)
        Inelastic photons per unit time and unit angular frequency.
    elastic : ndarray, shape (...)
        Photons per unit time in the elastic line, which has no width. It lies at the laser's detuning,
        or at 0 for a `MasterEquation`.

    Examples
    --------
    >>> ps.emission_spectrum(ps.models.two_level(gamma=1), ps.Laser(1), [-1, 0, 1]).elastic.round(4).item()
    0.1111
    """

    frequencies: Values
    density: Values
    elastic: Values

    _quantities = (
        Quantity("density", "spectral density", "1/s per rad/s", (_FREQUENCIES,)),
        Quantity("elastic", "elastic weight", "1/s"),
    )
    _picture = Picture(("density",), "frequency", line_and_elastic)
