"""An emitter, a laser and detectors, checked against each other and ready for the solvers."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from types import TracebackType
from typing import Any, Self

import numpy as np

from .._arrays import Complexes, Floats
from .._assembly.assemble import Counting, assemble
from .._assembly.cascade import filter_settings
from .._assembly.generator import Generator
from .._assembly.terms import ENVELOPE, Settings
from .._checks import broadcast_shape, instance
from .._errors import ConvergenceError, NonUniqueSteadyStateError, ValidityWarning
from .._runtime.limits import require_memory
from .._runtime.threads import each_with_progress
from .._solvers.grid import Grid
from .._solvers.stationary.linear.double_double_lu import LARGEST_DOUBLE_DOUBLE
from .._solvers.stationary.system import SingularError, UnsolvedError
from .._solvers.stationary.uniqueness import SLOWEST_RATE, closed_groups
from .._validity.validity import Validity, withheld
from ..physics import Detector, Emitter, Filter, Laser, MasterEquation
from ..physics.lines import selected
from ..physics.schedule import Schedule
from ..physics.state import Initial, origin_of
from .light import light_of, require_laser
from .timing import Timing

# From the warning to the user's line: __exit__, the question, its wrapper, the caller.
_USER_FRAME = 4
_GROUPS_NAMED = 4
_EVERY_PHOTON = Detector()


class Experiment:
    """Use it in a `with` block, which words the solvers' failures and gives the call's one warning.

    A stationary question passes on its `initial`, which picks among several stationary states.
    """

    def __init__(
        self,
        emitter: Emitter | MasterEquation,
        laser: Laser | None,
        detectors: Sequence[Detector | None] = (),
        *,
        initial: Initial = None,
    ) -> None:
        if not isinstance(emitter, Emitter | MasterEquation):
            raise TypeError(
                f"emitter must be an Emitter or a MasterEquation, but is {type(emitter).__name__}; "
                "ps.models has ready-made ones."
            )
        require_laser(emitter, laser)
        self._origin = None if initial is None else origin_of(initial, emitter.size)
        self.emitter, self.envelope = emitter, laser.envelope if laser else None
        self.detectors = [_EVERY_PHOTON if detector is None else detector for detector in detectors]
        settings = {"detuning": laser.detuning if laser else 0.0, "rabi": laser.rabi if laser else 0.0}
        if laser is not None and (laser.pump.ndim or laser.pump):
            settings["pump"] = laser.pump
        self.countings: list[Counting] = []
        filters: dict[str, Filter] = {}
        for index, detector in enumerate(self.detectors):
            instance("detector", detector, Detector)
            filtered = detector.filter is not None
            self.countings.append(
                Counting(selected(emitter, detector), detector.efficiency, detector.background, filtered)
            )
            if detector.filter is not None:
                passband = detector.filter.center, detector.filter.width
                settings |= zip(filter_settings(len(filters)), passband, strict=True)
                filters[f"filter {index}"] = detector.filter
        if filters:
            # A laser and a filter have each checked their own arrays, but not against each other.
            broadcast_shape(**({"laser": laser} if laser else {}), **filters)
        self.grid, self.filtered = Grid(settings), bool(filters)
        self.validity = Validity(emitter, lambda point: self.where(self.grid.point(point)))
        self.timing = Timing(self.detectors, pulsed=self.envelope is not None)
        self._laser, self.light = laser, light_of(emitter, laser)
        self._generator: Generator | None = None
        self._floating_point = np.errstate(all="ignore")
        if isinstance(emitter, Emitter) and (self.filtered or emitter.emission == "collective"):
            for counting in self.countings:
                if not counting.chosen.all():
                    self.validity.resolution(emitter, counting.chosen, self.rabi)

    def __enter__(self) -> Self:
        # Quick methods may overflow where they fail. Their checks see that, so NumPy need not report it.
        self._floating_point.__enter__()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None and self.timing.left_out:
                self.timing.report(self, self.assemble(depth=1))
        finally:
            self._floating_point.__exit__(kind, error, trace)
        if isinstance(error, SingularError | UnsolvedError):
            raise self._failure(error) from None
        if error is None and (message := self.validity.message()):
            if (messages := withheld.get()) is None:
                warnings.warn(message, ValidityWarning, stacklevel=_USER_FRAME)
            else:
                messages.add(message)

    def assemble(
        self,
        *,
        depth: int = 0,
        initial: Complexes | None = None,
        colour: bool = False,
        complete: bool = False,
        dark_counts: bool = True,
    ) -> Generator:
        """The generator. Questions about `colour` need all of it, with collective emission."""
        if self._generator is None:
            self.validity.approximations(self._laser, self.grid, collective=colour or self.filtered)
        self._generator = assemble(
            self.emitter,
            self.countings if dark_counts else [each._replace(background=0.0) for each in self.countings],
            light=self.light,
            depth=depth,
            initial=initial,
            origin=self._origin,
            complete=complete or colour,
            collective=colour,
        )
        self.validity.stability(self._generator, self.grid)
        return self._generator

    @cached_property
    def rabi(self) -> float:
        """The strongest drive of the sweep."""
        return float(abs(self._laser.rabi).max(initial=0)) if self._laser else 0.0

    @cached_property
    def schedule(self) -> Schedule | None:
        return self.envelope._schedule() if self.envelope else None

    @cached_property
    def train(self) -> Schedule | None:
        """That of a train which has always been on, if the envelope is a train."""
        return self.envelope._schedule(always_on=True) if self.envelope and self.envelope.period else None

    def endless_train(self) -> Schedule | None:
        """The schedule of a train that has always been on, or None for a constant laser."""
        if self.envelope is not None and self.envelope.period is None:
            raise ValueError(
                "laser.envelope must be None or a train for a long-time result, but is a single pulse; "
                "ask at finite times, as with moments(..., times), or repeat it with ps.pulses.train."
            )
        return self.train

    def require_constant_laser(self, name: str) -> None:
        if self.envelope is not None:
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
        size = copies * self.grid.size * prod(own) * np.dtype(dtype).itemsize
        require_memory("The result", size, "split the sweep")

    def table(self, *own: int, copies: int = 1, dtype: type = float) -> Floats:
        """An empty result, with one row a point. The whole result takes `copies` such tables."""
        self.require_room(*own, copies=copies, dtype=dtype)
        return np.empty((self.grid.size, *own), dtype)

    def shaped(self, table: Floats, *own: int) -> Any:
        """A table in the sweep's shape. With no axis at all it is a scalar."""
        return table.reshape((*self.grid.shape, *own))[()]

    def each_point(self, function: Callable[[int], None], operations: float) -> None:
        """Call `function` on every point, each of which takes about `operations`."""
        each_with_progress(function, self.grid.size, operations)

    def where(self, settings: Settings) -> str:
        named = [("filter center", value) for name, value in settings.items() if name.startswith("center")]
        if self._laser is not None:
            envelope = abs(settings.get(ENVELOPE, 1))
            pump = [("pump", settings["pump"] * envelope**2)] if "pump" in settings else []
            named = [("detuning", settings["detuning"]), ("rabi", settings["rabi"] * envelope), *pump, *named]
        return " at " + ", ".join(f"{name} {value:.6g}" for name, value in named) if named else ""

    @property
    def remedy_for_darkness(self) -> str:
        """What to do where a detector counts nothing."""
        if self._laser is None:
            return "add a drive or a pump that feeds a counted jump, or widen the detector's choice"
        if not (self.light.coherent or self.light.pumped):
            return "turn the laser on"
        return "turn the laser on there, widen the detector's choice, or give a dark state a way out"

    def _failure(self, error: SingularError | UnsolvedError) -> Exception:
        where, generator = self.where(error.settings), self._generator
        groups = closed_groups(generator.bare or generator, error.settings) if generator else []
        if len(groups) > 1:
            named = " and ".join(
                np.array2string(group, threshold=8, separator=", ") for group in groups[:_GROUPS_NAMED]
            )
            cause = f"population never leaves {len(groups)} separate groups of levels, such as {named}"
        elif isinstance(error, SingularError):
            cause = (
                "a dark state or a symmetry keeps part of the state from relaxing at even "
                f"{SLOWEST_RATE:g} of the fastest rate"
            )
        else:
            return ConvergenceError(
                f"No method solved the stationary equations{where} to nine digits, and none found a second "
                "stationary state. Fewer levels or a narrower range of rates may help: elimination in "
                f"extended precision, the last resort, ends at {LARGEST_DOUBLE_DOUBLE:,} unknowns."
            )
        return self._several_states(error.settings, cause)

    def _several_states(self, settings: Settings, cause: str) -> NonUniqueSteadyStateError:
        choices = "with 'ground', a state vector or a density matrix"
        if not settings.get(ENVELOPE, 1):
            default = ", the default under pulses," if self.envelope else ""
            return NonUniqueSteadyStateError(
                f"initial='thermal'{default} is the stationary state with the laser off, but there is more "
                f"than one stationary state then: {cause}. Pass initial= {choices}."
            )
        if self._origin is not None:
            return NonUniqueSteadyStateError(
                f"`initial` leads to more than one stationary state{self.where(settings)}: {cause}. Start "
                "within one of them, or ask at finite times, as with moments(..., initial=...)."
            )
        return NonUniqueSteadyStateError(
            f"There is more than one stationary state{self.where(settings)}: {cause}. Results then depend "
            f"on the initial state: pass initial= {choices}."
        )
