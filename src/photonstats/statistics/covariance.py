"""Covariances between the counts of several detectors."""

from dataclasses import dataclass

from .._output.plots import Picture
from ._layout import TIMES, Component, Quantity
from ._result import Result, Values

_PAIR = (Component("detector_a", 0), Component("detector_b", 0))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Covariance(Result):
    """Covariances between the counts of several detectors, from `covariance`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    times : ndarray or None
        The ends of the windows, as given. None in the stationary case, which has no time axis.
    values : ndarray, shape (..., *times.shape, detectors, detectors)
        Covariances of the numbers of counts; per unit time in the stationary case.

    Examples
    --------
    >>> half = ps.Detector(efficiency=0.5)
    >>> ps.covariance(ps.models.two_level(gamma=1), ps.Laser(1), [half, half]).values.shape
    (2, 2)
    """

    times: Values | None
    values: Values

    _quantities = (Quantity("values", "covariance", axes=(TIMES, *_PAIR), stationary_unit="1/s"),)
    _picture = Picture(("values",), "time")
