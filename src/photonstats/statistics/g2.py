"""The intensity correlation function."""

from dataclasses import dataclass

from .._output.plots import Picture
from ._layout import DELAYS, Quantity
from ._result import Result, Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class G2(Result):
    """The normalised intensity correlation in the stationary state, from `g2`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    delays : ndarray
        Times from the first count to the second, as given.
    values : ndarray, shape (..., *delays.shape)
        g2, a pure number that is 1 for uncorrelated counts.

    Examples
    --------
    >>> ps.g2(ps.models.two_level(gamma=1), ps.Laser(1), [1, 100]).values[-1].round(6).item()
    1.0
    """

    delays: Values
    values: Values

    _quantities = (Quantity("values", "g2", axes=(DELAYS,)),)
    _picture = Picture(("values",), "delay")
