"""Moments of the number of counts in a finite window."""

from dataclasses import dataclass

from .._output.plots import Picture
from ._layout import ORDER, TIMES, Quantity
from ._result import Result, Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Moments(Result):
    """Moments of the number of counts between time 0 and each time, from `moments`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray
        The ends of the windows, as given.
    mean, variance, mandel_q : ndarray, shape (..., *times.shape)
        Of the number of counts; Q = variance / mean - 1.
    rate : ndarray, shape (..., *times.shape)
        Counts per unit time at the end of the window.
    factorial_moments, factorial_cumulants, cumulants : ndarray, shape (..., *times.shape, order)
        Of orders 1 to `order`.

    Examples
    --------
    >>> ps.moments(ps.models.two_level(gamma=1), ps.Laser(1), [3, 6]).mean.round(6)
    array([1., 2.])
    """

    times: Values
    mean: Values
    variance: Values
    mandel_q: Values
    rate: Values
    factorial_moments: Values
    factorial_cumulants: Values
    cumulants: Values

    _quantities = (
        Quantity("mean", "mean count", axes=(TIMES,)),
        Quantity("variance", "variance", axes=(TIMES,)),
        Quantity("mandel_q", "Mandel Q", axes=(TIMES,)),
        Quantity("rate", "count rate", "1/s", (TIMES,)),
        Quantity("factorial_moments", "factorial moment", axes=(TIMES, ORDER)),
        Quantity("factorial_cumulants", "factorial cumulant", axes=(TIMES, ORDER)),
        Quantity("cumulants", "cumulant", axes=(TIMES, ORDER)),
    )
    _picture = Picture(("mean", "mandel_q"), "time", growing="mean")
