"""What a question must claim before it is given it. Whatever it does not claim is refused by name."""

from collections.abc import Sequence
from enum import Flag, auto

import numpy as np

from .._checks import refusal
from ..physics import Detector
from ..physics.lasers import Lasers


class Takes(Flag):
    """The kinds of light and of counting that go beyond one laser and a constant counter."""

    NOTHING = 0
    # A list of lasers, named drives, or a drive with no rotating frame.
    LASERS = auto()
    # A laser that has the factor exp(-i offset t) in its frame.
    BEAT = auto()
    GATE = auto()
    # A local oscillator of one constant strength, which the generator's counters include.
    OSCILLATOR = auto()
    # One that follows a pulse, or a sweep of the Rabi frequency.
    VARYING_OSCILLATOR = auto()
    ALL = LASERS | BEAT | GATE | OSCILLATOR | VARYING_OSCILLATOR


_TABLE = "the manual's page on several lasers lists the questions that take it"
# The argument, what it must be, what it was, and a remedy.
_REFUSALS = {
    Takes.BEAT: (
        "laser",
        "have no beat or modulation for this question",
        "a laser that is detuned from the frame of its drive",
        _TABLE,
    ),
    Takes.LASERS: (
        "laser",
        "be one Laser on a drive with an excitation for this question",
        "several, or one with no frame",
        _TABLE,
    ),
    Takes.GATE: ("detector.gate", "be None for this question", "a gate", _TABLE),
    Takes.OSCILLATOR: ("detector.local_oscillator", "be 0 for this question", "a local oscillator", _TABLE),
    Takes.VARYING_OSCILLATOR: (
        "detector.local_oscillator",
        "come with a constant laser of one Rabi frequency for this question",
        "a pulse or a sweep of rabi",
        "ps.scan takes one Rabi frequency at a time, and `moments` takes pulses",
    ),
}


def needed(lasers: Lasers, detectors: Sequence[Detector]) -> Takes:
    """What a question must take to be asked with these lasers and detectors."""
    needs = Takes.NOTHING
    if not lasers.is_single:
        needs = Takes.LASERS | Takes.BEAT if any(lasers.beating) else Takes.LASERS
    for detector in detectors:
        if detector.gate:
            needs |= Takes.GATE
        if detector.local_oscillator:
            first = lasers.each[0]
            swept = first.rabi.size != 1 and len(np.unique(first.rabi)) != 1
            needs |= Takes.OSCILLATOR
            if swept or first.envelope or lasers.beating[0]:
                needs |= Takes.VARYING_OSCILLATOR
    return needs


def require_taken(needs: Takes, takes: Takes) -> None:
    if needs:
        for kind, words in _REFUSALS.items():
            if kind in needs and kind not in takes:
                raise ValueError(refusal(*words))
