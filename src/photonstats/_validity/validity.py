"""Signs that a model is outside its range, gathered into one warning a call."""

import threading
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.generator import Generator
from .._assembly.operators import Source, dressed_baths, is_lindblad, transition_widths
from .._solvers.grid import Grid
from .._solvers.stationary.stability import LARGEST_DRIVEN, driven_growth, undriven_growth
from ..physics import Emitter
from ..physics.lasers import Lasers
from ..physics.lines import transition_frequencies
from .bath_memory import beats_within_memory
from .baths import secular_baths, undressed_baths
from .emission import RESOLVED, secular_emission
from .frames import mixed_jumps
from .trials import NEGLIGIBLE, telling_points

# A truncated basis is too small once its top levels hold this much of the population.
_TOP_POPULATION = 1e-3
# It is also too small once this fraction of the emission would go to levels that it leaves out.
_LOST_EMISSION = 1e-2
# The relative error that every result is promised to stay below.
_NINE_DIGITS = 1e-9

# The remedies, with which the warnings end.
_SECULAR = (
    "Redfield theory is outside its range; the secular option (Bath(secular=True), or "
    "secular_bath=True) is safe."
)
_MORE_LEVELS = "The vibrational basis is too small: raise `levels` until the result stops changing."
_MORE_PHOTONS = "The cavity's basis is too small: raise `levels` until the result stops changing."
_NO_MORE_DIGITS = (
    "Extended precision ends there: the state is nearly dark or hardly relaxes, or a filter is too narrow."
)
_USE_FILTER = "Under collective emission that has no physical meaning: use a Filter."
_DRESS = (
    "Let it feel the laser with Bath(..., dressed=True, secular=False); dataclasses.replace changes a "
    "model's `baths`."
)
_NOT_SECULAR = "Give the dressed bath secular=False."
_COLLECTIVE = "Use emission='collective', unless the photons' polarisations tell those lines apart."
_NO_BEATS = (
    "Only a theory that keeps the bath's memory holds there. The result without the bath shows how much "
    "depends on it."
)
_SPLIT_JUMP = "That is right if its reservoir is locked to the laser. If not, make each part a jump."
# These come last in a message, so that a filter on the words that begin it hides no other warning.
_APPROXIMATIONS = _DRESS, _NOT_SECULAR, _COLLECTIVE


class Validity:
    """Keeps the worst case of each kind of sign. `where` puts a point of the sweep into words."""

    def __init__(self, source: Source, where: Callable[[int], str]) -> None:
        self._source, self._where = source, where
        self._lindblad = is_lindblad(source)
        self._truncation = source._truncation if isinstance(source, Emitter) else source._edge
        # For each remedy and each kind of sign: the largest size found, and a function that gives its text.
        self._worst: dict[str, dict[str, tuple[float, Callable[[], str]]]] = {}
        self._lock = threading.Lock()

    @property
    def at_risk(self) -> bool:
        """Whether the states need checking, because rates may be negative or the basis is truncated."""
        return not self._lindblad or self._truncation is not None

    def message(self) -> str:
        """The text of the call's one warning, which is empty if all is well."""
        if not self._worst:
            return ""
        remedies = sorted(self._worst, key=lambda remedy: remedy in _APPROXIMATIONS)
        return " ".join(
            " ".join([*(text() for _, text in self._worst[each].values()), each]) for each in remedies
        )

    def rates(
        self, points: Integers | int, rates: Floats, *, noise: float = 0.0, what: str = "count rate"
    ) -> None:
        """Note negative rates. Their last axis runs over `points`, or they all belong to one point."""
        if not self._lindblad:
            text = "The " + what + " is negative, down to -{size:.3g}{where}."
            self._note(points, -rates, noise, text, _SECULAR)

    def populations(self, points: Integers | int, populations: Floats) -> None:
        """Note a truncated basis that is too small. `populations` has one row for each level."""
        if self._truncation is None:
            return
        # A non-secular bath can make some populations negative.
        source, populations = self._source, abs(populations)
        text = "The top levels hold {size:.2%} of the population{where}."
        if not isinstance(source, Emitter):
            self._note(points, self._truncation @ populations, _TOP_POPULATION, text, _MORE_PHOTONS)
            return
        edge, leak = self._truncation
        excited = populations[len(source.ground) :][: len(source.excited)].sum(axis=0)
        lost = np.divide(leak @ populations, excited, out=np.zeros(excited.shape), where=excited > 0)
        self._note(points, edge @ populations, _TOP_POPULATION, text, _MORE_LEVELS)
        text = "{size:.1%} of the emission would end above the top level{where}."
        self._note(points, lost, _LOST_EMISSION, text, _MORE_LEVELS)

    def rounding(self, points: Integers, errors: Floats) -> None:
        """Note the relative errors that rounding leaves at these points."""
        text = "Rounding leaves a relative error of up to {size:.0e}{where}."
        # The message shows one digit, which must not understate the error.
        units = 10 ** np.floor(np.log10(errors, where=errors > 0, out=np.zeros(errors.shape)))
        errors = np.ceil(errors / units) * units
        self._note(points, errors, _NINE_DIGITS, text, _NO_MORE_DIGITS)

    def stability(self, generator: Generator, grid: Grid) -> None:
        """Note a mode that grows, as one can under a non-secular bath."""
        if self._lindblad or not grid.size:
            return
        generator = generator.bare or generator
        text = "A mode grows at the rate {size:.3g}{where}."
        if generator.size > LARGEST_DRIVEN:
            text = text.replace("{where}", " even with the laser off")
            self._note(0, np.array([undriven_growth(generator)]), 0, text, _SECULAR)
            return
        # The laser changes the modes most where it is resonant.
        points = telling_points(self._source, grid)
        growth = driven_growth(generator, grid.at(points), len(points))
        self._note(points, growth, 0, text, _SECULAR)

    def approximations(self, lasers: Lasers, grid: Grid, *, collective: bool) -> None:
        """Note the approximations that matter. A call that is `collective` anyway has no secular emission."""
        source = self._source
        if not (lasers and grid.size):
            return
        rabi = sum(float(abs(laser.rabi).max()) for laser in lasers.each)
        if rabi and (dressed := dressed_baths(source)):
            if secular := [bath for bath in dressed if bath.secular]:
                text = "A secular bath tells apart dressed levels that overlap: about {size:.0%}{where}."
                self._note(*secular_baths(source, secular, lasers, grid), NEGLIGIBLE, text, _NOT_SECULAR)
            if any(lasers.envelopes) or any(lasers.beating):
                text = (
                    "The field beats within the memory of a dressed bath, which cannot follow it as the "
                    "model assumes. That misplaces about {size:.1g} of the population{where}."
                )
                self._note(*beats_within_memory(source, dressed, lasers, grid), 0, text, _NO_BEATS)
        if not isinstance(source, Emitter):
            text = (
                "A jump has parts that change the excitation by different amounts, and the phase between "
                "them is taken to turn with the laser. That affects about {size:.0%} of the damping{where}."
            )
            self._note(*mixed_jumps(source, lasers, grid), NEGLIGIBLE, text, _SPLIT_JUMP)
            return
        if rabi and not all(bath.dressed for bath in source.baths):
            text = "A bath ignores the laser, which changes rates or widths by about {size:.0%}{where}."
            self._note(*undressed_baths(source, lasers, grid, rabi), NEGLIGIBLE, text, _DRESS)
        if source.dipole.size > 1 and source.emission == "secular" and not collective:
            text = "Secular emission drops the interference of overlapping lines: about {size:.0%}{where}."
            self._note(*secular_emission(source, lasers, grid, rabi), NEGLIGIBLE, text, _COLLECTIVE)

    def resolution(self, emitter: Emitter, labels: Integers, rabi: float) -> None:
        """Note lines that overlap under collective emission, but are counted apart by their `labels`."""
        allowed = emitter.dipole != 0
        frequencies = transition_frequencies(emitter)[allowed]
        order = np.argsort(frequencies)
        widths = (transition_widths(emitter) + rabi * abs(emitter.dipole))[allowed][order]
        gaps, widths = np.diff(frequencies[order]), (widths[1:] + widths[:-1]) / 2
        (close,) = np.nonzero((np.diff(labels[allowed][order].astype(int)) != 0) & (gaps < RESOLVED * widths))
        if len(close):
            worst = close[np.argmin(gaps[close] / widths[close])]
            text = (
                f"Transitions near {frequencies[order][worst]:.6g} are counted apart, but lie "
                f"{gaps[worst]:.3g} from each other with widths of {widths[worst]:.3g}."
            )
            self.remark("resolution", text, _USE_FILTER)

    def remark(self, kind: str, text: str, remedy: str) -> None:
        """Note a sign that has no size, and holds for the whole call."""
        self._worst.setdefault(remedy, {})[kind] = 0, lambda: text

    def _note(self, points: Integers | int, sizes: Floats, threshold: float, text: str, remedy: str) -> None:
        if sizes.size and (size := float(sizes.max())) > threshold:
            point = int(np.broadcast_to(points, sizes.shape).flat[sizes.argmax()])
            with self._lock:
                signs = self._worst.setdefault(remedy, {})
                if size > signs.get(text, (0.0, ""))[0]:
                    signs[text] = size, lambda: text.format(size=size, where=self._where(point))
