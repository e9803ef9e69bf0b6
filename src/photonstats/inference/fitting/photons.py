"""A record of photons as the data of a fit.

The scores of successive blocks of counts, each given the earlier ones, are uncorrelated even if the emitter
blinks. The sum of their outer products is therefore the information: Berndt, Hall, Hall and Hausman, Ann.
Econ. Soc. Meas. 3, 653 (1974).

Under the right model, the chance that each gap had of lasting so long is uniform, by the time-rescaling
theorem: Brown et al., Neural Comput. 14, 325 (2002). The deviance is that of their histogram.
"""

from contextlib import suppress

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._errors import ConvergenceError
from ..._experiment.experiment import Experiment
from ..._validity.validity import withheld, withholding
from ...measured import Measurement, TimeTags
from ..record.counts import by_channel
from ..record.log_likelihood import Likelihood, block_length
from ..record.no_count import NoCount, untimed
from .data import Curve, Data, Linearised, Shown
from .goodness import Goodness, goodness
from .predictions import Model

_SAMPLE, _SHOWN = 2**16, 2**21
_OPERATIONS_PER_PHOTON = 300
_BINS, _FEWEST_IN_BIN, _STEPS_IN_BIN = 64, 20, 100
_BINS_PER_DECADE, _DECAY_BINS = 10, 200
# The picture's longest delay spans at most this share of the record.
_LONGEST = 1e-2


class Unfittable(ValueError):
    """A mistake in `setup` that no other values of the parameters can mend."""


class Photons(Data):
    """The prediction is the log-likelihood of each block."""

    def __init__(self, tags: TimeTags) -> None:
        if not len(tags):
            raise ValueError("data must hold photons, but this record has none; check its cuts and gates.")
        self._tags, self.points, self.operations = tags, len(tags), _OPERATIONS_PER_PHOTON * len(tags)
        self.observations = len(tags)
        self._dead_times: list[float] = []

    def _likelihood(self, model: Model) -> Likelihood:
        detectors = by_channel(model.detectors, list(self._tags.photons))
        dead_times = [each.dead_time for each in detectors.values()]
        self._dead_times = self._dead_times or dead_times
        if dead_times != self._dead_times:
            raise Unfittable(
                "A dead time cannot be free in a fit to tags, since their likelihood grows with it up to the "
                "shortest wait in that channel; fix it at that wait, which tags.waiting_time shows."
            )
        with Experiment(model.emitter, model.laser, untimed(list(detectors.values()))) as experiment:
            likelihood = Likelihood(NoCount(experiment, None), self._tags, detectors)
        if (doubts := withheld.get()) is not None:
            doubts.update(likelihood.doubts())
        return likelihood

    def predict(self, model: Model) -> Floats:
        return self._likelihood(model).blocks()

    def cost(self, prediction: Floats) -> float:
        return -2 * float(prediction.sum())

    def linearised(self, prediction: Floats, slopes: Floats) -> Linearised:
        # Away from the maximum the blocks share a mean score, which is no information.
        shares = np.diff((np.arange(len(slopes) + 1) * block_length(self._tags)).clip(max=self.points + 1))
        total = slopes.sum(axis=0)
        return Linearised(-total, slopes - np.outer(shares / shares.sum(), total))

    def goodness(self, model: Model, prediction: Floats) -> Goodness:
        # Bins are finer in both tails, but span many of the instrument's steps.
        steps = _STEPS_IN_BIN * self._tags.resolution * self.points / self._tags.duration
        least = _FEWEST_IN_BIN / self.points
        bins = min(_BINS, int(np.sqrt(self.points) / 2))
        first, last = special.logit([min(least, 0.4), max(1 - max(least, steps), 0.6)]).tolist()
        inner = special.expit(np.linspace(first, last, bins))
        counts = np.zeros(len(inner) + 1)

        def tally(survivals: Floats) -> None:
            counts[:] += np.bincount(np.searchsorted(inner, survivals), minlength=len(counts))

        self._likelihood(model).blocks(tally)
        return goodness(counts, self.points * np.diff(inner, prepend=0, append=1))._replace(points=len(inner))

    def sample(self) -> Data:
        return self if self.points < 4 * _SAMPLE else Photons(self._first(_SAMPLE))

    def _first(self, photons: int) -> TimeTags:
        if self.points <= photons:
            return self._tags
        count = 0
        for chunk in self._tags._record.photons.stream():
            if (count := count + len(chunk.ticks)) > photons:
                return self._tags.cut(0, (int(chunk.ticks[photons - count]) + 1) * self._tags.tick)
        return self._tags

    def shown(self, model: Model) -> Shown | None:
        """The decay curve under a train, and else g2. They are drawn, and take no part in the fit."""
        tags, likelihood = self._first(_SHOWN), self._likelihood(model)
        channels = sorted(sorted(tags.photons, key=lambda channel: -tags.photons[channel])[:2])
        # The questions may leave out a dead time that the likelihood has treated, and would warn of it.
        with withholding(), suppress(ValueError, ConvergenceError):
            if likelihood.model.period and tags.period:
                width = tags.resolution * np.ceil(tags.period / tags.resolution / _DECAY_BINS)
                seen = tags.decay_curve(width * np.arange(tags.period // width + 1), channels[0])
                seen = Measurement(
                    seen.question, seen.axis, counts=seen.counts, edges=seen.edges, channels=seen.channels
                )
            else:
                rate, step = len(tags) / tags.duration, 2 * tags.resolution
                first = max(step, 0.1 / likelihood.model.pace, _FEWEST_IN_BIN / (rate * len(tags)))
                last = max(min(_LONGEST * tags.duration, 1e3 / rate), 2 * first)
                edges = np.geomspace(first, last, 2 + int(_BINS_PER_DECADE * np.log10(last / first)))
                seen = tags.g2(np.unique(np.rint(edges / step)) * step, channels)
            detectors = by_channel(model.detectors, list(self._tags.photons))
            return Curve(seen).shown(model._replace(detectors=detectors))
        return None
