"""An emitter, its lasers and the detectors, checked against each other and ready for the solvers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf, prod
from typing import Any

import numpy as np

from .._arrays import Complexes, Floats
from .._assembly.assemble import Counting, assemble
from .._assembly.cascade import filter_settings
from .._assembly.generator import Generator
from .._assembly.terms import ENVELOPE, Settings
from .._checks import broadcast_shape, instance, refusal
from .._runtime.limits import require_memory
from .._runtime.threads import each_with_progress
from .._solvers.grid import Grid
from .._validity.validity import Validity
from ..physics import Detector, Emitter, Filter, MasterEquation
from ..physics.lasers import LaserLike, setting
from ..physics.lines import selected
from ..physics.schedule import Schedule
from ..physics.sequence import PulseSequence
from ..physics.state import Initial, origin_of
from .light import lasers_on, light_of
from .takes import Takes, needed, require_taken
from .timing import Timing

_EVERY_PHOTON = Detector()
# A jump in a laser's phase is reported if it changes the field by more than this share of its full strength.
_PHASE_JUMP = 1e-3


class Apparatus:
    """All that a call describes, with the `grid` of its sweep. Questions use its subclass `Experiment`.

    A stationary question passes on its `initial`, which picks among several stationary states. Several
    lasers, beats, gates and local oscillators are refused unless the question `takes` them.
    """

    def __init__(
        self,
        emitter: Emitter | MasterEquation,
        laser: LaserLike | None,
        detectors: Sequence[Detector | None] = (),
        *,
        initial: Initial = None,
        takes: Takes = Takes.NOTHING,
    ) -> None:
        if not isinstance(emitter, Emitter | MasterEquation):
            raise TypeError(
                f"emitter must be an Emitter or a MasterEquation, but is {type(emitter).__name__}; "
                "ps.models has ready-made ones."
            )
        self.emitter, self.lasers = emitter, lasers_on(emitter, laser)
        self._origin = None if initial is None else origin_of(initial, emitter.size)
        self.detectors = [
            _EVERY_PHOTON if each is None else instance("detector", each, Detector) for each in detectors
        ]
        self.countings = [self._counting(detector) for detector in self.detectors]
        self.needs = needed(self.lasers, self.detectors)
        require_taken(self.needs, takes)
        self.envelope = next(filter(None, self.lasers.envelopes), None)
        self.pulsed, self.filtered = self.envelope is not None, any(each.filtered for each in self.countings)
        self.grid = Grid(self.lasers.settings | self._filter_settings())
        self.light, self._sequence = (
            light_of(emitter, self.lasers),
            PulseSequence(self.lasers, self.detectors),
        )
        self.validity = Validity(emitter, lambda point: self.where(self.grid.point(point)))
        self.timing = Timing(self.detectors, pulsed=self.varies)
        self._generator: Generator | None = None
        if isinstance(emitter, Emitter) and (self.filtered or emitter.emission == "collective"):
            for counting in self.countings:
                if not counting.chosen.all():
                    self.validity.resolution(emitter, counting.chosen, self.rabi)
        if any(self.lasers.beating) and (jump := self._sequence.phase_jump()) > _PHASE_JUMP:
            self.validity.remark(
                "phase jump",
                "The beat starts anew in each period of the train, while a beating laser is on. Its field "
                f"then jumps by {jump:.1g} of its full strength.",
                "If that is not meant, list a constant laser first, and keep pulses inside the period.",
            )

    def _counting(self, detector: Detector) -> Counting:
        if detector.local_oscillator and not self.lasers:
            remedy = (
                "it is a share of the first laser's field, so give the MasterEquation a drive and a laser"
            )
            raise ValueError(refusal("detector.local_oscillator", "come with a laser", "none", remedy))
        if detector.local_oscillator and detector.filter is not None:
            requirement, remedy = "be 0 behind a Filter", "describe the filter as a cavity of the emitter"
            got = f"{detector.local_oscillator:g}"
            raise ValueError(refusal("detector.local_oscillator", requirement, got, remedy))
        return Counting(
            selected(self.emitter, detector),
            detector.efficiency,
            detector.background,
            filtered=detector.filter is not None,
            gated=detector.gate is not None,
            oscillator=detector.local_oscillator,
        )

    def _filter_settings(self) -> dict[str, Floats]:
        settings: dict[str, Floats] = {}
        filters: dict[str, Filter] = {}
        for index, detector in enumerate(self.detectors):
            if detector.filter is not None:
                passband = detector.filter.center, detector.filter.width
                settings |= zip(filter_settings(len(filters)), passband, strict=True)
                filters[f"filter {index}"] = detector.filter
        if filters:
            if any(frame != 0 for frame in self.lasers.frames):
                requirement = "be None under several drives, or under a drive with no excitation"
                remedy = "pick the counted operators with transitions=[...]"
                raise ValueError(refusal("detector.filter", requirement, "a Filter", remedy))
            # The lasers and each filter have checked their own arrays, but not against each other.
            named = zip(self.lasers.labels, self.lasers.each, strict=True)
            broadcast_shape(**{f"laser {label}".strip(): laser for label, laser in named}, **filters)
        return settings

    def assemble(
        self,
        *,
        depth: int = 0,
        initial: Complexes | None = None,
        colour: bool = False,
        complete: bool = False,
        dark_counts: bool = True,
    ) -> Generator:
        """The generator. Questions about `colour` need all of its coordinates, and collective emission."""
        if self._generator is None:
            self.validity.approximations(self.lasers, self.grid, collective=colour or self.filtered)
        generator = assemble(
            self.emitter,
            self.countings if dark_counts else [each._replace(background=0.0) for each in self.countings],
            light=self.light,
            depth=depth,
            initial=initial,
            origin=self._origin,
            complete=complete or colour,
            collective=colour,
        )
        if Takes.OSCILLATOR in self.needs:
            rabi = self.lasers.each[0].rabi
            strongest = generator.at({"rabi": rabi.flat[abs(rabi).argmax()] if rabi.size else 0.0})
            varies = self.needs & (Takes.GATE | Takes.VARYING_OSCILLATOR)
            generator = replace(strongest, counter_terms=generator.counter_terms) if varies else strongest
        self._generator = generator
        self.validity.stability(generator, self.grid)
        return generator

    @cached_property
    def rabi(self) -> float:
        """The strongest drive of the sweep, with all lasers added up."""
        return sum((float(abs(laser.rabi).max(initial=0)) for laser in self.lasers.each), 0.0)

    @property
    def varies(self) -> bool:
        """Whether an envelope, a beat or a gate makes anything depend on time."""
        return self._sequence.varies

    @property
    def repeats(self) -> bool:
        """Whether there is a train, or a beat of constant lasers, for long-time results to average over."""
        return bool(self._sequence.trains) or (any(self.lasers.beating) and not self.pulsed)

    @property
    def has_train(self) -> bool:
        return bool(self._sequence.trains)

    def schedule_at(self, point: int, until: float = inf) -> Schedule | None:
        """The schedule from time 0, which is right at least `until` that time. None if nothing varies."""
        return self._sequence.schedule(self._beat_settings(point), until=until)

    def train_at(self, point: int) -> Schedule | None:
        """The cycle of trains or beats that have always been on. None if nothing repeats at this point."""
        if not self.repeats:
            return None
        return self._sequence.schedule(self._beat_settings(point), always_on=True)

    def _beat_settings(self, point: int) -> Settings:
        return self.grid.point(point) if Takes.BEAT in self.needs else {}

    def require_lasting(self) -> None:
        """Refuse a pulse or a gate that is over long before the long-time limit."""
        if any(each is not None and each.period is None for each in self.lasers.envelopes):
            raise ValueError(
                "laser.envelope must be None or a train for a long-time result, but is a single pulse; "
                "ask at finite times, as with moments(..., times), or repeat it with ps.pulses.train."
            )
        if Takes.GATE in self.needs and not self.has_train:
            requirement = "be None for a long-time result, unless a pulse train repeats it"
            remedy = "ask at finite times, as with moments(..., times)"
            raise ValueError(refusal("detector.gate", requirement, "a gate that opens only once", remedy))

    def require_constant_laser(self, name: str) -> None:
        if self.pulsed:
            raise ValueError(
                f"laser.envelope must be None for {name}, which describes a constant laser; "
                "under pulses, use moments, distribution or covariance."
            )

    def require_no_filter(self, name: str) -> None:
        if self.filtered:
            raise ValueError(
                f"detector.filter must be None for {name}, which would need the filter's moments of every "
                "order; steady_state, moments, g2 and covariance take a filter, and `window` picks whole "
                "lines here."
            )

    def require_room(self, *own: int, copies: int = 1, dtype: type = float) -> None:
        """Refuse a result that takes `copies` tables with the shape `own` at each point, if it cannot fit."""
        size = copies * self.grid.size * prod(own) * np.dtype(dtype).itemsize
        require_memory("The result", size, "split the sweep")

    def table(self, *own: int, copies: int = 1, dtype: type = float) -> Floats:
        """An empty result, with one row for each point. The whole result takes `copies` such tables."""
        self.require_room(*own, copies=copies, dtype=dtype)
        return np.empty((self.grid.size, *own), dtype)

    def shaped(self, table: Floats, *own: int) -> Any:
        """A table in the sweep's shape. With no axis at all it is a scalar."""
        return table.reshape((*self.grid.shape, *own))[()]

    def each_point(self, function: Callable[[int], None], operations: float) -> None:
        """Call `function` on every point, each of which takes about `operations`."""
        each_with_progress(function, self.grid.size, operations)

    def where(self, settings: Settings) -> str:
        """Words such as " at detuning 1, rabi 2", which tell a message's reader the point of the sweep."""
        named, envelope = [], abs(settings.get(ENVELOPE, 1))
        for number, label in enumerate(self.lasers.labels):
            for name, power in ("detuning", 0), ("rabi", 1), ("pump", 2):
                if (value := settings.get(setting(name, number))) is not None:
                    named.append((f"{name}[{label}]" if label else name, value * envelope**power))
        named += [("filter center", value) for name, value in settings.items() if name.startswith("center")]
        return " at " + ", ".join(f"{name} {value:.6g}" for name, value in named) if named else ""

    @property
    def remedy_for_darkness(self) -> str:
        """What to do where a detector counts nothing."""
        if not self.lasers:
            return "add a drive or a pump that feeds a counted jump, or widen the detector's choice"
        if not (self.light.coherent or self.light.pumped):
            return "turn the laser on"
        return "turn the laser on there, widen the detector's choice, or give a dark state a way out"
