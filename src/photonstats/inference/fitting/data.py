"""What a fit needs of a data set, and how curves provide it.

Counts have the Poisson deviance 2 sum(mu - n + n ln(n / mu)) of Baker and Cousins, Nucl. Instrum. Methods
221, 437 (1984). Other values have the sum of squares.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._checks import refusal
from ...measured import Measurement
from .goodness import Goodness, deviance_terms, goodness
from .predictions import PREDICTIONS, Model, predicted

# Every bin expects this share of the mean count, so that a count where the model has none stays finite.
_STRAY = 1e-10
# Values without errors scatter by at least this share of their size.
_LEAST_SCATTER = 1e-10


class Linearised(NamedTuple):
    """Half the cost has this `gradient`, and the expected curvature root^T root."""

    gradient: Floats
    root: Floats


class Shown(NamedTuple):
    """A curve, the model in its normalisation, their signed distance in errors, and the free scale."""

    seen: Measurement
    prediction: Floats
    residuals: Floats
    scale: float | None


class Data(ABC):
    """`points` is how many numbers it holds, less a free scale. A prediction takes about `operations`."""

    points: int
    operations = 0.0
    observations = nuisances = 0
    # Whether its errors are correlated in a way that it does not record, or are not known at all.
    correlated = errors_unknown = False

    @abstractmethod
    def predict(self, model: Model) -> Floats:
        """Numbers that depend smoothly on the parameters, and are all that the other methods need."""

    @abstractmethod
    def cost(self, prediction: Floats) -> float:
        """-2 ln likelihood, up to a constant."""

    @abstractmethod
    def linearised(self, prediction: Floats, slopes: Floats) -> Linearised:
        """From the derivatives of the prediction, one column a parameter."""

    @abstractmethod
    def goodness(self, model: Model, prediction: Floats) -> Goodness: ...

    @abstractmethod
    def shown(self, model: Model) -> Shown | None: ...

    def deviations(self, prediction: Floats) -> Floats | None:
        """Where blocks of the record are known: rows whose Gram matrix is the residuals' covariance."""
        return None

    def log_likelihood(self, prediction: Floats) -> float:
        return -self.cost(prediction) / 2

    def sample(self) -> "Data":
        """A part that is enough to find the right valley."""
        return self


class Curve(Data):
    """The prediction is that of the counts if they are known, and else of the values."""

    def __init__(self, seen: Measurement) -> None:
        if seen.question not in PREDICTIONS:
            remedy = "fit the tags themselves, or their distribution"
            raise ValueError(
                refusal("data", "be a curve that a model predicts", f"a {seen.question}", remedy)
            )
        self._seen, self._poisson = seen, seen.counts is not None
        self._kept = np.isfinite(seen.values) & (True if seen.exposure is None else seen.exposure > 0)
        self._free = self._poisson and seen.exposure is None
        self._observed = (seen.values if seen.counts is None else seen.counts.astype(float))[self._kept]
        if not self._observed.any():
            raise ValueError(
                refusal("data", "hold something to fit", "only zeros or gaps", "check the curve")
            )
        self._exposure = np.ones(len(seen.axis))
        if self._poisson and seen.exposure is not None:
            self._exposure = seen.exposure
        elif self._poisson and seen.edges is not None:
            self._exposure = np.diff(seen.edges) / np.diff(seen.edges).mean()
        # A distribution that lists every window also says that none held more counts.
        self._complete = seen.question == "distribution" and self._observed.sum() == self._exposure[0] > 1
        self._observed = np.append(self._observed, [0] * int(self._complete))
        self.points = len(self._observed) - (self._free or self._complete)
        self.errors_unknown = not self._poisson and seen.errors is None
        self.observations = int(self._observed.sum()) if self._poisson else len(self._observed)
        self.nuisances = int(self._free or self.errors_unknown)
        self.correlated = seen.question == "mandel_q" and seen.replicates is None
        if not self._poisson and seen.errors is not None and not (seen.errors[self._kept] > 0).all():
            remedy = "give such points an error, or NaN as their value"
            raise ValueError(refusal("the curve's errors", "be positive", "zero or NaN", remedy))

    def predict(self, model: Model) -> Floats:
        return self._scaled(predicted(model, self._seen))[0]

    def _scaled(self, values: Floats) -> tuple[Floats, float]:
        """The best scale makes the totals agree, so it need not be searched for."""
        prediction = (self._exposure * values)[self._kept]
        if not self._poisson:
            return prediction, 1.0
        if self._complete:
            prediction = np.append(prediction, self._exposure[0] - prediction.sum())
        prediction = prediction.clip(0)
        scale = self._observed.sum() / (prediction.sum() or 1) if self._free else 1.0
        return scale * prediction + _STRAY * self._observed.mean(), scale

    def _errors(self, prediction: Floats) -> Floats:
        if self._poisson:
            return np.sqrt(prediction)
        if self._seen.errors is not None:
            return self._seen.errors[self._kept]
        variance = np.mean((self._observed - prediction) ** 2 + (_LEAST_SCATTER * self._observed) ** 2)
        return np.full(len(prediction), np.sqrt(variance))

    def _residuals(self, prediction: Floats) -> Floats:
        excess = self._observed - prediction
        if self._poisson:
            return np.asarray(np.sign(excess) * np.sqrt(deviance_terms(self._observed, prediction)))
        return np.asarray(excess / self._errors(prediction))

    def cost(self, prediction: Floats) -> float:
        if self.errors_unknown:
            return float(2 * np.log(self._errors(prediction)).sum())
        return float((self._residuals(prediction) ** 2).sum())

    def log_likelihood(self, prediction: Floats) -> float:
        seen = self._observed
        if self._poisson:
            return float((special.xlogy(seen, prediction) - prediction - special.gammaln(seen + 1)).sum())
        return float(
            -(self._residuals(prediction) ** 2 + np.log(2 * np.pi * self._errors(prediction) ** 2)).sum() / 2
        )

    def linearised(self, prediction: Floats, slopes: Floats) -> Linearised:
        errors = self._errors(prediction)
        root = slopes / errors[:, None]
        return Linearised((prediction - self._observed) / errors @ root, root)

    def deviations(self, prediction: Floats) -> Floats | None:
        if (replicates := self._seen.replicates) is None or self._free:
            return None
        blocks, values = len(replicates), np.nan_to_num(replicates * self._exposure)[:, self._kept]
        values = np.pad(values - values.mean(axis=0), ((0, 0), (0, int(self._complete))))
        return np.asarray(values / self._errors(prediction) / np.sqrt(blocks * (blocks - 1)))

    def goodness(self, model: Model, prediction: Floats) -> Goodness:
        errors = None if self._poisson else self._errors(prediction)
        found = goodness(self._observed, prediction, errors, self.deviations(prediction), self.correlated)
        return found._replace(points=self.points, tested=not self.errors_unknown)

    def shown(self, model: Model) -> Shown:
        seen, values = self._seen, predicted(model, self._seen)
        (prediction, scale), residuals = self._scaled(values), np.full(len(values), np.nan)
        pulls = self._residuals(prediction)
        if (deviations := self.deviations(prediction)) is not None:
            # Blocks scatter as the counts that came, so only what exceeds that is a larger error.
            shot = (self._observed / prediction).clip(1) if self._poisson else 1
            pulls /= np.sqrt(((deviations**2).sum(axis=0) / shot).clip(1))
        residuals[self._kept] = pulls[: self._kept.sum()]
        if self._free and seen.counts is not None:
            # The values may be the counts themselves, or someone's normalisation of them.
            values = scale * values * self._exposure * seen.values[self._kept].sum() / self._observed.sum()
        details = {
            name: getattr(seen, name)
            for name in ("counts", "exposure", "edges", "channels", "window", "period")
        }
        lean = Measurement(seen.question, seen.axis, seen.values, seen.errors, **details)
        return Shown(lean, values, residuals, float(scale) if self._free else None)
