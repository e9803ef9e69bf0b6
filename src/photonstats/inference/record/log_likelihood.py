"""The log-likelihood of a record of photons."""

from __future__ import annotations

from math import inf

from ... import _checks
from ..._experiment.no_count import NoCount
from ..._experiment.question import question
from ...measured import TimeTags
from ...physics import Emitter, MasterEquation
from ...physics.lasers import LaserLike
from ...physics.state import Initial
from .detectors import Detectors, by_channel, experiment_of
from .likelihood import ImpossibleRecord, Likelihood


@question
def log_likelihood(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    tags: TimeTags,
    detectors: Detectors = None,
    *,
    initial: Initial = None,
) -> float:
    """The logarithm of the probability density of a whole record, with no bins.

    The density is tr exp(L0 (T - t_n)) J_kn ... J_k1 exp(L0 t_1) rho, where L0 is L less the J_k of the
    detectors that are awake. It includes every property of the detectors. With jitter it is integrated over
    the true times and orders of the counts. No detector looks at the times that `TimeTags.gate` or
    `TimeTags.select` has left out.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, a list or dictionary of them, or None
        Constant lasers, or trains, whose periods start at the syncs. None, or left out, for a
        `MasterEquation` without a drive.
    tags : TimeTags
        The record. Its tick is in the inverse unit of the rates.
    detectors : Detector, or a list or dictionary of them, optional
        Detector k is channel k. A list with one for each channel that has photons is matched to those in
        rising order, whatever their numbers. By default one detector counts every photon. All start awake.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0; by default the stationary one.

    Returns
    -------
    float
        Minus infinity if the record is impossible, as with two counts within a dead time.

    Examples
    --------
    >>> dark = ps.Detector(efficiency=0, background=2)
    >>> tags = ps.TimeTags([1, 4, 5], tick=0.1, duration=1)
    >>> found = ps.log_likelihood(ps.models.two_level(gamma=1), ps.Laser(1), tags, dark)
    >>> print(f"{found:.6f} {3 * np.log(2) - 2:.6f}")
    0.079442 0.079442
    """
    _checks.instance("tags", tags, TimeTags)
    counters = by_channel(detectors, list(tags.photons))
    with experiment_of(emitter, laser, list(counters.values())) as experiment:
        likelihood = Likelihood(NoCount(experiment, initial), tags, counters)
        try:
            value = float(likelihood.blocks().sum())
        except ImpossibleRecord:
            value = -inf
    likelihood.warn_of_doubts(stacklevel=3)
    return value
