"""Counting statistics of each emission line."""

from dataclasses import dataclass

from .._output.plots import Picture, sticks
from ._layout import Axis, Quantity
from ._result import Result, Values

_LINES = Axis("frequency", "frequency", "emitted frequency", "rad/s")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EmissionLines(Result):
    """Long-time counting statistics of each emission line, from `emission_lines`.

    Shapes start with the sweep's, written ``...``. `Result` has the swept axes and the methods.

    Attributes
    ----------
    frequency : ndarray, shape (lines,)
        Angular frequencies, ascending, as offsets from the bare electronic transition.
    intensity : ndarray, shape (..., lines)
        Counts per unit time in each line.
    mandel_q : ndarray, shape (..., lines)
        Q of each line, counted on its own.

    Examples
    --------
    >>> ps.emission_lines(ps.models.two_level(gamma=1), ps.Laser(1)).intensity.round(4)
    array([0.3333])
    """

    frequency: Values
    intensity: Values
    mandel_q: Values

    _quantities = (
        Quantity("intensity", "intensity", "1/s", (_LINES,)),
        Quantity("mandel_q", "Mandel Q", axes=(_LINES,)),
    )
    _picture = Picture(("intensity", "mandel_q"), "frequency", sticks)
