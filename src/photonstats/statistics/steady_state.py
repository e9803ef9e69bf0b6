"""Long-time counting statistics."""

from dataclasses import dataclass

from .._output.plots import Picture
from ._layout import ORDER, Quantity
from ._result import Result, Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SteadyState(Result):
    """Long-time counting statistics, from `steady_state`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    intensity : ndarray, shape (...)
        Counts per unit time.
    mandel_q : ndarray, shape (...)
        Q = variance / mean - 1, in the limit of a long window.
    cumulants, factorial_cumulants : ndarray, shape (..., order)
        Of orders 1 to `order`, per unit time.

    Examples
    --------
    >>> result = ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1))
    >>> print(f"{result.intensity:.4f} {result.mandel_q:.4f}")
    0.3333 -0.6667
    """

    intensity: Values
    mandel_q: Values
    cumulants: Values
    factorial_cumulants: Values

    _quantities = (
        Quantity("intensity", "intensity", "1/s"),
        Quantity("mandel_q", "Mandel Q"),
        Quantity("cumulants", "cumulant rate", "1/s", (ORDER,)),
        Quantity("factorial_cumulants", "factorial cumulant rate", "1/s", (ORDER,)),
    )
    _picture = Picture(("intensity", "mandel_q"))
