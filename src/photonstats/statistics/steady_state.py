"""Long-time counting statistics."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Floats, Integers
from .._experiment.experiment import Experiment
from .._experiment.long_time import checked_order, long_time_series
from .._experiment.question import question
from .._experiment.takes import Takes
from .._output.plots import Picture
from .._results.layout import ORDER, Quantity
from .._results.result import Result, Values
from .._solvers import orders
from .._solvers.stationary.cumulants import Expansion
from ..physics import Detector, Emitter, MasterEquation
from ..physics.lasers import LaserLike
from ..physics.state import Initial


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


@question
def steady_state(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    detector: Detector | None = None,
    *,
    order: int = 2,
    initial: Initial = None,
) -> SteadyState:
    """The count rate, Mandel's Q and higher cumulants, in the limit of a long window.

    The factorial cumulant rates are the derivatives at s = 1 of the leading eigenvalue of L + (s - 1) J.
    Under a pulse train, or a beat of several lasers, they are averages over many periods.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of Laser, or None
        What drives it. Arrays in it are swept. None, or left out, for a `MasterEquation` with no drive.
    detector : Detector, optional
        What is counted; by default every photon. Its dead time and afterpulses are exact under a constant
        laser.
    order : int
        The highest order returned.
    initial : str or array_like, optional
        "ground", a state vector or a density matrix. Where there are several stationary states and only one
        can be reached from it, that one is used.

    Returns
    -------
    SteadyState
        Rates are per unit time, in the unit of the emitter's own rates. Shapes are the sweep's.

    Raises
    ------
    NonUniqueSteadyStateError
        If there are several stationary states, and `initial` does not single one out.

    Examples
    --------
    >>> spectrum = ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1, detuning=[0, 1]))
    >>> spectrum.intensity.round(4), spectrum.mandel_q.round(4)
    (array([0.3333, 0.1429]), array([-0.6667,  0.0408]))
    """
    order = checked_order(order)
    with Experiment(emitter, laser, [detector], initial=initial, takes=Takes.ALL) as experiment:
        depth = max(order, 2)
        factorial, ordinary = experiment.table(order, copies=3), experiment.table(order)
        mandel_q, scale = experiment.table(), orders.factorials(depth)[:, None]
        expansions = [Expansion(0, depth)]
        # Behind a saturated detector the counts are so regular that a conversion would cancel at any order.
        if depth > orders.HIGHEST_CONVERTED or experiment.timing.detector_states():
            expansions.append(Expansion(0, depth, orders.exponential_weights(depth)))

        def store(points: Integers, series: Floats) -> None:
            rates, *own = orders.finite(scale * series)
            factorial[points] = rates[:order].T
            ordinary[points] = (own[0] if own else orders.cumulants_from_factorial(rates))[:order].T
            mandel_q[points] = orders.mandel_q(rates[0], rates[1])

        long_time_series(experiment, expansions, store)
        return SteadyState(
            intensity=experiment.shaped(factorial[:, 0].copy()),
            mandel_q=experiment.shaped(mandel_q),
            cumulants=experiment.shaped(ordinary, order),
            factorial_cumulants=experiment.shaped(factorial, order),
        )
