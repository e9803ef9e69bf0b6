"""All the lasers of one call: which drive each acts on, and how they beat against the rotating frames."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from .. import _checks
from .._arrays import Floats, Integers
from .drives import argument
from .laser import Laser
from .merging import MOST_PERIODS, RATIO_TOLERANCE, common_period
from .rounding import ROUNDING

LaserLike: TypeAlias = Laser | Sequence[Laser] | Mapping[str, Laser | Sequence[Laser]]


def setting(name: str, laser: int) -> str:
    """The name of a setting or a term of the laser with this number: "rabi", "rabi 1", "rabi 2", ..."""
    return f"{name} {laser}" if laser else name


def is_laser_like(value: object) -> bool:
    """Whether a value is meant as the lasers of a call, and not as the argument after them."""
    if isinstance(value, list | tuple):
        return any(isinstance(item, Laser) for item in value)
    return isinstance(value, Laser | Mapping)


def labelled(lasers: object) -> list[tuple[str, Laser]]:
    """Each laser in the order given, with its label: "" if it is alone, or else "0", "probe" or "probe_0"."""
    return [(label, laser) for _, label, laser in _flattened(lasers)]


def _flattened(lasers: object) -> list[tuple[str, str, Laser]]:
    """The name of its drive, its label and each laser."""
    if isinstance(lasers, Laser):
        return [("", "", lasers)]
    found = []
    for name, own in lasers.items() if isinstance(lasers, Mapping) else [("", lasers)]:
        if isinstance(own, list | tuple) and own:
            for index, laser in enumerate(own):
                checked = _checks.instance(f"{argument('laser', name)}[{index}]", laser, Laser)
                found.append((name, f"{name}_{index}" if name else str(index), checked))
        else:
            found.append((name, name, _checks.instance(argument("laser", name), own, Laser)))
    return found


class Lasers:
    """The lasers as a flat list. `framed` names the drives, and tells which have a rotating frame.

    For `each` laser, `drives` holds the number of its drive. `frames` holds the number of the laser that sets
    its frame, which is the first on that drive, or None if the drive has no frame.
    """

    def __init__(self, lasers: LaserLike | None, framed: Mapping[str, bool]) -> None:
        listed, names = [] if lasers is None else _flattened(lasers), list(framed)
        if lasers is not None and (isinstance(lasers, Mapping) or len(names) > 1):
            _require_names(lasers, names)
        self.labels = [label for _, label, _ in listed]
        self.each = [laser for _, _, laser in listed]
        self.drives = [names.index(name) if name else 0 for name, _, _ in listed]
        self.frames = [self.drives.index(drive) if framed[names[drive]] else None for drive in self.drives]
        self.envelopes = [laser.envelope for laser in self.each]
        if len(listed) > 1:
            _checks.broadcast_shape(**{f"laser {label}": laser for _, label, laser in listed})

    def __len__(self) -> int:
        return len(self.each)

    @property
    def is_single(self) -> bool:
        """Whether there is at most one laser, and it is constant in its rotating frame."""
        return self.frames in ([], [0])

    @property
    def settings(self) -> dict[str, Floats | float]:
        """What a sweep can vary, by name. Pumps that are zero are left out."""
        found: dict[str, Floats | float] = {"detuning": 0.0, "rabi": 0.0}
        for number, laser in enumerate(self.each):
            found.update((setting(name, number), values) for name, values in laser._settings.items())
        return found

    @cached_property
    def held_on(self) -> Self:
        """The same lasers without their envelopes."""
        held = copy(self)
        held.each = [replace(laser, envelope=None) for laser in self.each]
        held.envelopes = [None] * len(self)
        return held

    @cached_property
    def beating(self) -> list[bool]:
        """For each laser, whether it has a factor exp(-i offset t) anywhere in the sweep."""
        if self.is_single:
            return [False] * len(self)
        return [bool(np.any(offset)) for offset in self.offsets(self.settings)]

    def offsets(self, settings: Mapping[str, Any]) -> list[Floats]:
        """Each laser's angular frequency in its frame. It is 0 for a laser that has no field."""
        found = []
        for number, frame in enumerate(self.frames):
            offset = np.asarray(settings[setting("detuning", number)])
            if frame is not None:
                offset = offset - settings[setting("detuning", frame)]
            beats = (abs(offset) > self._rounding[number]) & (settings[setting("rabi", number)] != 0)
            found.append(np.where(beats, offset, 0.0))
        return found

    def restarts(self, number: int) -> float | None:
        """The period with which the clock of this laser's beat starts anew: that of a train on its drive."""
        shared = [other for other, drive in enumerate(self.drives) if drive == self.drives[number]]
        envelopes = (self.envelopes[other] for other in (number, *shared))
        return next((each.period for each in envelopes if each and each.period), None)

    def period(self, trains: Sequence[float], offsets: Mapping[int, float]) -> Fraction | None:
        """The common period of these trains and of the beats of the lasers with these numbers, if any."""
        # A small difference of two large detunings carries their rounding.
        rounding = sum(self._rounding[number] / abs(offset) for number, offset in offsets.items())
        beats = [math.tau / abs(offset) for offset in offsets.values()]
        return common_period([*trains, *beats], RATIO_TOLERANCE + rounding)

    def beat(self, settings: Mapping[str, Any]) -> tuple[Floats, Integers]:
        """The fundamental angular frequency of constant lasers at each point, and their multiples of it.

        Laser k has the envelope exp(-i multiples[k] fundamental t). Both are 0 where nothing beats.
        """
        *each, _ = np.broadcast_arrays(
            *self.offsets(settings), np.empty(np.broadcast(*settings.values()).shape)
        )
        offsets = np.reshape(each, (len(self), -1))
        fundamental = abs(offsets).max(axis=0)
        for point in np.flatnonzero(((offsets != 0) & (abs(offsets) != fundamental)).any(axis=0)):
            beats = {number: offset for number, offset in enumerate(offsets[:, point].tolist()) if offset}
            if (period := self.period([], beats)) is None:
                raise no_common_period([], list(beats.values()))
            fundamental[point] = math.tau / period
        multiples = np.rint(offsets / np.where(fundamental, fundamental, 1)).astype(int)
        return fundamental.reshape(each[0].shape), multiples.reshape(len(self), *each[0].shape)

    @cached_property
    def _rounding(self) -> list[float]:
        """For each laser, the offset that mere rounding can leave, as in a grid from `np.linspace`."""
        sizes = [float(abs(laser.detuning).max(initial=0)) for laser in self.each]
        return [
            ROUNDING * (size if frame is None else max(size, sizes[frame]))
            for size, frame in zip(sizes, self.frames, strict=True)
        ]


def no_common_period(trains: Sequence[float], beats: Sequence[float]) -> ValueError:
    """The refusal of a long-time result for trains with these periods and beats with these frequencies."""
    kinds = {"trains with the periods": trains, "beats at the angular frequencies": beats}
    got = " and ".join(
        f"{kind} {', '.join(f'{abs(value):.12g}' for value in values)}"
        for kind, values in kinds.items()
        if values
    )
    requirement = (
        f"have a common period of all beats and trains, at most {MOST_PERIODS} times the longest of theirs, "
        "for a long-time result"
    )
    remedy = "put them in a ratio of small whole numbers, or ask at finite times with initial='ground'"
    return ValueError(_checks.refusal("laser", requirement, got, remedy))


def _require_names(lasers: object, names: list[str]) -> None:
    if names == [""]:
        remedy = "only a MasterEquation with drive={name: matrix} takes lasers by name"
        raise TypeError(_checks.refusal("laser", "be a Laser or a list of them", "a dict", remedy))
    requirement, remedy = f"be a dict with an entry for each drive, {names}", "ps.Laser(0) leaves a drive off"
    if not isinstance(lasers, Mapping):
        raise TypeError(_checks.refusal("laser", requirement, _checks.described(lasers), remedy))
    if set(lasers) != set(names):
        raise ValueError(_checks.refusal("laser", requirement, f"the names {list(lasers)}", remedy))
