"""The detectors of a record, as users give them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import refusal
from ..._experiment.experiment import Experiment
from ..._experiment.takes import Takes
from ...measured import CHANNEL
from ...physics import Detector, Emitter, MasterEquation
from ...physics.lasers import LaserLike

Detectors = Detector | Sequence[Detector] | Mapping[int, Detector] | None


def listed(detectors: Any) -> list[Detector]:
    """One detector or several, as a list. None stands for one that counts every photon."""
    if detectors is None or isinstance(detectors, Detector):
        return [detectors or Detector()]
    items = _checks.sequence("detectors", detectors, "Detector objects")
    if not items:
        raise ValueError(
            refusal("detectors", "hold a Detector", "none", "leave it out to count every photon")
        )
    return [_checks.instance(f"detectors[{k}]", each, Detector) for k, each in enumerate(items)]


def changed(detector: Detector, **changes: Any) -> Detector:
    """A copy of the detector with other values for some of its arguments."""
    return Detector(**vars(detector) | changes)


def by_channel(detectors: Any, channels: list[int]) -> dict[int, Detector]:
    """The detector of each channel.

    Detector k is channel k, unless there is one for each of the `channels`: then they match in rising order.
    """
    if isinstance(detectors, Mapping):
        numbers = [
            _checks.integer("a key of detectors", key, minimum=np.iinfo(CHANNEL).min) for key in detectors
        ]
        found = dict(zip(numbers, listed(list(detectors.values())), strict=True))
    else:
        found = dict(enumerate(listed(detectors)))
        if len(found) == len(channels):
            found = dict(zip(sorted(channels), found.values(), strict=True))
    if not set(channels) <= set(found):
        requirement, got = f"hold one for each of the channels {sorted(channels)}", f"only {sorted(found)}"
        remedy = "pass a list or a dictionary by channel, or drop channels with tags.cut(channels=...)"
        raise ValueError(refusal("detectors", requirement, got, remedy))
    return found


def experiment_of(
    emitter: Emitter | MasterEquation, laser: LaserLike | None, detectors: Sequence[Detector], **changes: Any
) -> Experiment:
    """The experiment behind a record. The record's own kernels add the timing of its detectors."""
    if any(each.gate and each.afterpulsing for each in detectors):
        remedy = (
            "what a trap does while the gate is closed depends on the electronics, so leave out one of them"
        )
        raise ValueError(refusal("detector.afterpulsing", "be empty behind a gate", "traps", remedy))
    untimed = {"dead_time": 0, "afterpulsing": (), "jitter": 0, "delay": 0, "gate": None} | changes
    return Experiment(emitter, laser, [changed(each, **untimed) for each in detectors], takes=Takes.ALL)
