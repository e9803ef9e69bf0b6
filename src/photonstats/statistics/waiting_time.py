"""The wait between one count and the next."""

from dataclasses import dataclass

from .._output.plots import Picture
from ._layout import DELAYS, Quantity
from ._result import Result, Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WaitingTime(Result):
    """The density of the wait between one count and the next, from `waiting_time`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    delays : ndarray
        The waits, as given.
    values : ndarray, shape (..., *delays.shape)
        Probability per unit time.

    Examples
    --------
    >>> ps.waiting_time(ps.models.two_level(gamma=1), ps.Laser(1), [1, 2, 3]).values.shape
    (3,)
    """

    delays: Values
    values: Values

    _quantities = (Quantity("values", "waiting-time density", "1/s", (DELAYS,)),)
    _picture = Picture(("values",), "delay")
