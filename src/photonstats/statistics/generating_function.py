"""The generating function of the number of counts."""

from dataclasses import dataclass

from .._output.plots import Picture
from ._layout import TIMES, Axis, Quantity
from ._result import Result, Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GeneratingFunction(Result):
    """G(s, t), the sum over n of s^n p_n(t), from `generating_function`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray
        The ends of the windows, as given.
    s : ndarray
        The counting variable, as given: a pure number, which may be complex.
    values : ndarray, shape (..., *times.shape, *s.shape)
        G(s, t), complex if `s` is.

    Examples
    --------
    >>> ps.generating_function(ps.models.two_level(gamma=1), ps.Laser(1), [1, 2, 3], [0, 0.5]).values.shape
    (3, 2)
    """

    times: Values
    s: Values
    values: Values

    _quantities = (Quantity("values", "G(s, t)", axes=(TIMES, Axis("s", "s", "s"))),)
    _picture = Picture(("values",), "time")
