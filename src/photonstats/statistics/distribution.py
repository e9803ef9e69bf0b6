"""The probability of each number of counts."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Integers
from .._output.plots import Picture, against_poisson
from ._layout import TIMES, Axis, Quantity
from ._result import Result, Values

_TIME = TIMES._replace(attribute="time")
_COUNTS = Axis("count", "counts", "number of counts n")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Distribution(Result):
    """The probability of each number of counts in a window, from `distribution`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    time : ndarray
        The length of the window, as given.
    probabilities : ndarray, shape (..., *time.shape, max_count + 1)
        Of 0 to `max_count` counts.
    tail : ndarray, shape (..., *time.shape)
        The probability of more than `max_count` counts.
    counts : ndarray of int, shape (max_count + 1,)
        The numbers 0 to `max_count`.

    Examples
    --------
    >>> ps.distribution(ps.models.two_level(gamma=1), ps.Laser(1), 2, max_count=3).counts
    array([0, 1, 2, 3])
    """

    time: Values
    probabilities: Values
    tail: Values

    _quantities = (
        Quantity("probabilities", "probability", axes=(_TIME, _COUNTS)),
        Quantity("tail", "probability of more counts", axes=(_TIME,)),
    )
    _picture = Picture(("probabilities",), "count", against_poisson)

    @property
    def counts(self) -> Integers:
        """The numbers of counts along the last axis of `probabilities`."""
        return np.arange(self.probabilities.shape[-1])
