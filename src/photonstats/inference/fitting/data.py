"""What a fit needs of a data set, be it a curve or a record of photons."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..._arrays import Floats
from ...measured import Measurement
from .arrangement import Arrangement
from .goodness import Part
from .response_noise import Sensitivity, by_raising


class Linearised(NamedTuple):
    """Half the cost has this `gradient`, and the expected curvature root^T root."""

    gradient: Floats
    root: Floats


class Fitted(NamedTuple):
    """What the finished fit means for one data set, which a test of the model must know.

    Attributes
    ----------
    arrangement, prediction
        Those of the best values.
    names : list of str
        The free parameters.
    root : ndarray, shape (points, parameters)
        As in `Linearised`.
    axes : ndarray, shape (parameters, directions)
        Changes of the parameters by one error. axes axes^T is the inverse of all data sets' curvature.
    wander : ndarray, shape (parameters, modes)
        The changes of the parameters that shared noise may have caused.
    moved : callable
        Gives the arrangement after a change of the parameters, or None where `setup` refuses.
    sensitivities : list of Sensitivity
        How the noise of each counted response reaches the prediction.
    """

    arrangement: Arrangement
    prediction: Floats
    names: Sequence[str]
    root: Floats
    axes: Floats
    wander: Floats
    moved: Callable[[Floats], Arrangement | None]
    sensitivities: Sequence[Sensitivity]


class Shown(NamedTuple):
    """A curve, the model in its normalisation, their signed distance in errors, and the free scale."""

    seen: Measurement
    prediction: Floats
    residuals: Floats
    scale: float | None


class Judged(NamedTuple):
    """A data set's `parts` for the verdict, its `notes`, and a function that computes the curve to draw.

    `cost` is -2 ln likelihood with all its constants, once any shared noise is allowed for.
    """

    parts: list[Part]
    cost: float
    notes: list[str]
    show: Callable[[], Shown | None]


class Data(ABC):
    """One data set of a fit.

    Attributes
    ----------
    points : int
        How many numbers it holds, less a free scale.
    observations : int
        The size of the sample for the Bayesian information criterion: its counts, or else its points.
    nuisances : int
        The parameters that it fits by itself, such as a free scale.
    operations : float
        About how many floating-point operations a prediction takes, if that is enough for threads to pay.
    correlated, errors_unknown : bool
        Whether its errors are correlated in a way that it does not record, or are not known at all.
    counted : bool
        Whether its points are counts in bins, whose shot noise is known.
    is_curve : bool
        Whether the gradient follows from residuals, so that the slopes at a nearby point will do. If not,
        the slopes themselves add up to the gradient, and their rounding matters.
    """

    points: int
    observations: int
    nuisances = 0
    operations = 0.0
    correlated = False
    errors_unknown = False
    counted = False
    is_curve = False

    @abstractmethod
    def predict(self, arrangement: Arrangement) -> Floats:
        """Numbers that depend smoothly on the parameters, and are all that the search needs."""

    @abstractmethod
    def cost(self, prediction: Floats) -> float:
        """-2 ln likelihood, up to a constant."""

    @abstractmethod
    def linearised(self, prediction: Floats, slopes: Floats) -> Linearised:
        """From the derivatives of the prediction, with one column for each parameter."""

    @abstractmethod
    def judged(self, fitted: Fitted) -> Judged:
        """How well the best model describes this data set."""

    def deviations(self, prediction: Floats) -> Floats | None:
        """One row for each block of a record, if known. Their Gram matrix is the residuals' covariance."""
        return None

    def sensitivities(self, arrangement: Arrangement, prediction: Floats) -> list[Sensitivity]:
        """How the shot noise of each counted response reaches the prediction."""
        return list(by_raising(arrangement, self.predict, prediction))

    def sample(self) -> "Data":
        """A part of the data that is enough to find the right valley of the cost."""
        return self
