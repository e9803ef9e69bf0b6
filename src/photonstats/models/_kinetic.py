"""The rate schemes of photophysics."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Floats
from ..physics import MasterEquation
from ..physics.kinetic_scheme import KineticScheme


def kinetic(*, rates: ArrayLike, counted: ArrayLike, pumped: ArrayLike | None = None) -> MasterEquation:
    """A classical scheme of levels and rates, such as a Jablonski diagram, an NV centre or a FRET pair.

    It has no coherences, so each level is one unknown. Entry ``[i][j]`` of a matrix is the rate from level i
    to level j. Level 0 is what ``initial="ground"`` means.

    Parameters
    ----------
    rates : array_like, shape (n, n)
        The transitions that nobody sees. The diagonal is ignored.
    counted : array_like, shape (n, n)
        The transitions that send out a photon. An entry on the diagonal is Poisson light that the level gives
        while it lasts. ``Detector(transitions=[(i, j), ...])`` picks among them.
    pumped : array_like, shape (n, n), optional
        The rates that are multiplied by the laser's `pump`, and by the squared modulus of its envelope. The
        diagonal is ignored. Without them the scheme takes no laser.

    Returns
    -------
    MasterEquation
        Its `counted` operators are the non-zero entries of `counted`, row by row.

    Examples
    --------
    A molecule that blinks between 100 and 900 counts a second, and stays a second in each state:

    >>> blinking = ps.models.kinetic(rates=[[0, 1], [1, 0]], counted=np.diag([100, 900]))
    >>> found = ps.steady_state(blinking)
    >>> print(f"{found.intensity:.0f} counts a second, Q = {found.mandel_q:.0f}")
    500 counts a second, Q = 320

    Two levels under a pump:

    >>> dye = ps.models.kinetic(rates=np.zeros((2, 2)), counted=[[0, 0], [1, 0]], pumped=[[0, 1], [0, 0]])
    >>> ps.steady_state(dye, ps.Laser(pump=[1, 3])).intensity.round(4)
    array([0.5 , 0.75])
    """
    size = len(_checks.matrix("counted", counted))
    given = {"rates": rates, "counted": counted} | ({} if pumped is None else {"pumped": pumped})
    checked = {name: _rates(name, value, size) for name, value in given.items()}
    scheme = KineticScheme(checked["rates"], checked["counted"], checked.get("pumped"))
    return scheme._made_by("kinetic", **{name: each.tolist() for name, each in checked.items()})


def _rates(name: str, value: object, size: int) -> Floats:
    matrix = _checks.matrix(name, value, (size, size))
    if name != "counted":
        matrix = matrix - np.diag(matrix.diagonal())
    return _checks.real_array(name, matrix, minimum=0)
