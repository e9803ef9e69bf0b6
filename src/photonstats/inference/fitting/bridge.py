"""The likelihood, with the residuals of each count."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._experiment.experiment import Experiment
from ..record import log_likelihood
from ..record.log_likelihood import block_length
from ..record.no_count import NoCount, untimed

__all__ = ["Likelihood", "block_length"]


class Likelihood(log_likelihood.Likelihood):
    @classmethod
    def of(cls, emitter: Any, laser: Any, tags: Any, detectors: Any) -> "Likelihood":
        with Experiment(emitter, laser, untimed(list(detectors.values()))) as experiment:
            return cls(NoCount(experiment, None), tags, detectors)

    def blocks(self, observe: Any = None) -> Any:
        found: list[Any] = []
        sums = super().blocks(observe and found.append)
        if observe:
            each, times = np.concatenate(found), self._tags.ticks * self._tags.tick
            shares = np.ones((len(each), 1))
            observe(
                SimpleNamespace(
                    survivals=each, times=times, detectors=np.zeros(len(each), int), shares=shares
                )
            )
        return sums
