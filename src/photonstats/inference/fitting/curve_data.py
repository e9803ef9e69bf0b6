"""A measured curve as the data of a fit: by the Poisson likelihood if it has counts, or by least squares."""

from functools import partial
from math import nan

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._checks import refusal
from ...measured import Measurement, bin_edges, kinds
from . import goodness
from .arrangement import Arrangement
from .data import Data, Fitted, Judged, Linearised, Shown
from .goodness import Part, Stretch, deviance_terms
from .missing_lifetime import FREE, ModelledDecay, missing_lifetime
from .predictions import Bins, bins_of, predicted
from .response_noise import Histogram, Sensitivity, by_convolution, noisy_responses
from .shared_noise import allowing_for, split_off_brightness
from .wording import span

# Every bin expects this share of the mean count, so that a count where the model has none stays finite.
_STRAY = 1e-10
# Values without errors are taken to scatter by at least this share of their size.
_LEAST_SCATTER = 1e-10


class CurveData(Data):
    """Its prediction is that of the counts if they are known, and else that of the values."""

    is_curve = True

    def __init__(self, seen: Measurement) -> None:
        self._seen, self._kind = seen, kinds.KINDS[seen.question]
        if not self._kind.predictable:
            requirement, remedy = "be a curve that a model predicts", "fit the tags, or their distribution"
            raise ValueError(refusal("data", requirement, f"a {seen.question}", remedy))
        self.counted = seen.counts is not None
        self._kept = np.isfinite(seen.values) & (True if seen.exposure is None else seen.exposure > 0)
        self._free_scale = self.counted and seen.exposure is None
        self._observed = (seen.values if seen.counts is None else seen.counts.astype(float))[self._kept]
        if not self._observed.any():
            got = "only zeros or gaps"
            raise ValueError(refusal("data", "hold something to fit", got, "check the curve"))
        if not self.counted and seen.errors is not None and not (seen.errors[self._kept] > 0).all():
            remedy = "give such points an error, or NaN as their value"
            raise ValueError(refusal("the curve's errors", "be positive", "zero or NaN", remedy))
        self._exposure = np.ones(len(seen.axis))
        if self.counted and seen.exposure is not None:
            self._exposure = seen.exposure
        elif self.counted and seen.edges is not None:
            widths = np.broadcast_to(bins_of(seen, []).widths, seen.axis.shape)
            self._exposure = widths / widths.mean()
        # A distribution that lists every window also says that none held more counts: one more, empty bin.
        self._complete = self._kind is kinds.DISTRIBUTION and self._observed.sum() == self._exposure[0] > 1
        self._observed = np.append(self._observed, [0] * int(self._complete))
        self.points = len(self._observed) - int(self._free_scale or self._complete)
        self.observations = int(self._observed.sum()) if self.counted else len(self._observed)
        self.errors_unknown = not self.counted and seen.errors is None
        self.nuisances = int(self._free_scale or self.errors_unknown)
        self.correlated = self._kind.correlated and seen.replicates is None

    def predict(self, arrangement: Arrangement) -> Floats:
        return self._scaled(predicted(arrangement, self._seen))[0]

    def cost(self, prediction: Floats) -> float:
        if self.errors_unknown:
            return float(2 * np.log(self._errors(prediction)).sum())
        return self._deviance(prediction)

    def linearised(self, prediction: Floats, slopes: Floats) -> Linearised:
        errors = self._errors(prediction)
        root = slopes / errors[:, None]
        return Linearised((prediction - self._observed) / errors @ root, root)

    def deviations(self, prediction: Floats) -> Floats | None:
        if (replicates := self._seen.replicates) is None or self._free_scale:
            return None
        blocks, values = len(replicates), np.nan_to_num(replicates * self._exposure)[:, self._kept]
        values = np.pad(values - values.mean(axis=0), ((0, 0), (0, int(self._complete))))
        return np.asarray(values / self._errors(prediction) / np.sqrt(blocks * (blocks - 1)))

    def sensitivities(self, arrangement: Arrangement, prediction: Floats) -> list[Sensitivity]:
        detectors = arrangement.detectors_of(self._seen)
        if not noisy_responses(detectors):
            return []
        if self._kind is not kinds.DECAY_CURVE:
            return super().sensitivities(arrangement, prediction)
        centres, widths = bins_of(self._seen, detectors)
        bins = Bins(centres[self._kept], np.broadcast_to(widths, centres.shape)[self._kept])
        errors = np.sqrt(prediction.clip(1)) if self.counted else self._errors(prediction)
        total = self._observed.sum() if self._free_scale else None
        histogram = Histogram(bins, self._exposure[self._kept], errors, total)
        return list(by_convolution(arrangement, detectors, histogram))

    def judged(self, fitted: Fitted) -> Judged:
        errors = self._errors(fitted.prediction)
        modes = [errors[:, None] * (fitted.root @ fitted.wander)]
        modes += [each.modes() for each in fitted.sensitivities]
        scatter = self.deviations(fitted.prediction)
        if scatter is not None and self.counted:
            level = np.pad(self._exposure[self._kept], (0, int(self._complete)))
            brightness, scatter = split_off_brightness(
                scatter, self._observed / errors, errors, level / errors
            )
            modes.append(errors[:, None] * brightness)
        # However an emitter blinks, the bins of its decay curve are multinomial once their total is given.
        if self._kind is kinds.DECAY_CURVE and self.counted:
            scatter = None
        shared = np.hstack(modes)
        expected, penalty = allowing_for(
            shared, self._observed, fitted.prediction, None if self.counted else errors
        )
        part, scatter = self._part(expected, penalty, scatter, fitted)
        parts, cost = [part], self._full_cost(expected) + penalty
        if self._kind is kinds.DECAY_CURVE and scatter is None and not self.errors_unknown:
            parts += self._missing_lifetime(fitted, shared)
        return Judged(parts, cost, self._notes(), partial(self.shown, fitted.arrangement, expected, scatter))

    def shown(
        self, arrangement: Arrangement, expected: Floats | None = None, scatter: Floats | None = None
    ) -> Shown:
        """The residuals are those that the verdict saw: from `expected`, in errors that include `scatter`."""
        seen, values = self._seen, predicted(arrangement, self._seen)
        (prediction, scale), residuals = self._scaled(values), np.full(len(values), np.nan)
        if expected is None:
            expected, scatter = prediction, self.deviations(prediction)
        pulls = self._residuals(expected)
        if scatter is not None:
            # Blocks scatter as the counts that came, so only what exceeds that is a larger error.
            shot_noise = (self._observed / expected).clip(1) if self.counted else 1
            pulls /= np.sqrt(((scatter**2).sum(axis=0) / shot_noise).clip(1))
        residuals[self._kept] = pulls[: self._kept.sum()]
        if self._free_scale:
            # The values may be the counts themselves, or someone's normalisation of them.
            values = scale * values * self._exposure * seen.values[self._kept].sum() / self._observed.sum()
        names = "counts", "exposure", "edges", "channels", "window", "period"
        details = {name: getattr(seen, name) for name in names}
        without_replicates = Measurement(seen.question, seen.axis, seen.values, seen.errors, **details)
        return Shown(without_replicates, values, residuals, float(scale) if self._free_scale else None)

    def _scaled(self, values: Floats) -> tuple[Floats, float]:
        """The prediction, and its scale. A free scale is best where the totals agree."""
        prediction = (self._exposure * values)[self._kept]
        if not self.counted:
            return prediction, 1.0
        if self._complete:
            prediction = np.append(prediction, self._exposure[0] - prediction.sum())
        prediction = prediction.clip(0)
        scale = self._observed.sum() / (prediction.sum() or 1) if self._free_scale else 1.0
        return scale * prediction + _STRAY * self._observed.mean(), scale

    def _errors(self, prediction: Floats) -> Floats:
        if self.counted:
            return np.sqrt(prediction)
        if self._seen.errors is not None:
            return self._seen.errors[self._kept]
        variance = np.mean((self._observed - prediction) ** 2 + (_LEAST_SCATTER * self._observed) ** 2)
        return np.full(len(prediction), np.sqrt(variance))

    def _residuals(self, prediction: Floats) -> Floats:
        excess = self._observed - prediction
        if self.counted:
            return np.asarray(np.sign(excess) * np.sqrt(deviance_terms(self._observed, prediction)))
        return np.asarray(excess / self._errors(prediction))

    def _deviance(self, prediction: Floats) -> float:
        if self.counted:
            return float(deviance_terms(self._observed, prediction).sum())
        return float((self._residuals(prediction) ** 2).sum())

    def _full_cost(self, prediction: Floats) -> float:
        """-2 ln likelihood, with the constants that `cost` leaves out."""
        if self.counted:
            counts = self._observed
            return float(
                2 * (prediction - special.xlogy(counts, prediction) + special.gammaln(counts + 1)).sum()
            )
        return self._deviance(prediction) + float(np.log(2 * np.pi * self._errors(prediction) ** 2).sum())

    def _part(
        self, expected: Floats, penalty: float, scatter: Floats | None, fitted: Fitted
    ) -> tuple[Part, Floats | None]:
        """The test of the curve against `expected`, and the blocks' scatter that the fit has not absorbed."""
        size, deviance = len(expected), self._deviance(expected) + penalty
        if self.errors_unknown:
            return Part(deviance, self.points, nan, nan, 1.0, ""), None
        moments = goodness.poisson_moments(expected) if self.counted else (size, 2 * size)
        mean, variance = (each * self.points / size for each in moments)
        influence = fitted.root @ fitted.axes
        leverage = fitted.axes @ influence.T @ fitted.root
        degrees = self.points - float(np.trace(leverage))
        if degrees >= 1 and self.correlated and not self.counted:
            # At worst all the points move as one.
            deviance = goodness.equivalent_chi_squared(deviance, degrees, 2 * degrees**2, degrees, None)
        elif degrees >= 1 and scatter is not None:
            whole, scatter = scatter, scatter - scatter @ influence @ influence.T
            if self.counted:
                # Bins count by how well they are filled, since an empty one cannot scatter.
                typical = np.average((scatter**2).sum(axis=0), weights=expected.clip(max=1))
                mean *= max(degrees / self.points, typical)
            else:
                # An error may exceed the blocks' scatter, and other data sets move the parameters too.
                besides = (1 - (whole**2).sum(axis=0)).clip(0).sum()
                mean = (scatter**2).sum() + besides + abs(np.trace(leverage - leverage @ leverage))
            variance = max(2 * mean**2 / degrees, goodness.variance_between(scatter))
            deviance = goodness.equivalent_chi_squared(deviance, mean, variance, degrees, len(scatter))
            mean, variance = self.points, 2 * self.points
        stretch = self._worst_stretch(expected, scatter)
        chance = stretch.chance
        # With the noise of a counted response, the test for a smooth misfit would reject right models.
        if self.counted and scatter is None and not (fitted.sensitivities or self._kind is kinds.DECAY_CURVE):
            chance = 2 * min(chance, self._smooth_misfit(expected, fitted.root))
        return Part(deviance, self.points, mean, variance, chance, self._complaint(stretch)), scatter

    def _missing_lifetime(self, fitted: Fitted, shared: Floats) -> list[Part]:
        """The columns of `shared` are the modes of the noise that the bins share, in counts."""
        seen, kept, prediction = self._seen, self._kept, fitted.prediction
        rising = len(seen.axis) > 1 and (np.diff(seen.axis) > 0).all()
        if not rising or not np.diff(edges := bin_edges(seen)).all():
            return []
        errors, exposure = self._errors(prediction), self._exposure[kept]
        free = np.column_stack(
            [fitted.root @ fitted.axes, errors * self._free_scale / np.linalg.norm(errors)]
        )
        decay = ModelledDecay(
            edges,
            np.interp(seen.axis, seen.axis[kept], prediction / exposure),
            kept,
            errors / exposure,
            prediction if self.counted else np.full(len(errors), np.inf),
            seen.period,
        )
        modes = np.hstack([shared / errors[:, None], FREE * free])
        return [missing_lifetime(decay, (self._observed - prediction) / errors, modes, "The curve")]

    def _smooth_misfit(self, expected: Floats, root: Floats) -> float:
        errors = np.sqrt(expected)
        absorbed = np.column_stack([root, errors * self._free_scale])
        heights = expected / np.pad(self._exposure[self._kept], (0, int(self._complete)), "edge")
        return goodness.smooth_misfit((self._observed - expected) / errors, expected, heights, absorbed)

    def _worst_stretch(self, expected: Floats, scatter: Floats | None) -> Stretch:
        errors = self._errors(expected)
        if self.counted:
            return goodness.worst_stretch(
                self._observed, expected, scatter=None if scatter is None else scatter * errors
            )
        return goodness.worst_stretch(
            self._observed / errors,
            expected / errors,
            np.ones(len(errors)),
            scatter=scatter,
            longest=1 if self.correlated else None,
        )

    def _complaint(self, stretch: Stretch) -> str:
        axis, kind = self._seen.axis[self._kept], self._kind
        points = axis[min(stretch.first, len(axis) - 1) : stretch.stop]
        where = span(points.min(), points.max(), kind.axis_unit)
        side = "above" if stretch.high else "below"
        return f"The data lie furthest {side} the model where the {kind.axis_label} is {where}."

    def _notes(self) -> list[str]:
        notes = []
        if self.correlated:
            notes.append(
                "The errors are upper limits, since Q is correlated between windows in a way that the curve "
                "does not record. A curve from TimeTags records it."
            )
        if self.errors_unknown:
            notes.append(
                "A curve has no errors, so they were taken from its scatter, and the model is untested."
            )
        return notes
