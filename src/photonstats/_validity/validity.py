"""Signs that a model is outside its range, gathered into one warning a call."""

import threading
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.generator import Generator
from .._assembly.operators import Source, dressed_baths, is_lindblad, transition_widths
from .._runtime.withholding import withheld, withholding  # noqa: F401
from .._solvers.grid import Grid
from .._solvers.stationary.stability import LARGEST_DRIVEN, driven_growth, undriven_growth
from ..physics import Emitter, Laser
from ..physics.lines import transition_frequencies
from .approximations import (
    NEGLIGIBLE,
    RESOLVED,
    secular_baths,
    secular_emission,
    telling_points,
    undressed_baths,
)

# A vibrational basis is too small once its top levels hold this much population, or this share of
# the emission would go to levels that it leaves out.
_TOP_POPULATION, _LOST_EMISSION = 1e-3, 1e-2
_SECULAR = (
    "Redfield theory is outside its range; the secular option (Bath(secular=True), or "
    "secular_bath=True) is safe."
)
_MORE_LEVELS = "The vibrational basis is too small: raise `levels` until the result stops changing."
_MORE_PHOTONS = "The cavity's basis is too small: raise `levels` until the result stops changing."
_NINE_DIGITS = 1e-9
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


class Validity:
    """Keeps the worst case of each kind. `where` describes a point of the sweep."""

    def __init__(self, source: Source, where: Callable[[int], str]) -> None:
        self._source, self._where = source, where
        self._lindblad = is_lindblad(source)
        self._truncation = source._truncation if isinstance(source, Emitter) else source._edge
        # By remedy, then by kind: the size, and what words it.
        self._worst: dict[str, dict[str, tuple[float, Callable[[], str]]]] = {}
        self._lock = threading.Lock()

    @property
    def at_risk(self) -> bool:
        return not self._lindblad or self._truncation is not None

    def message(self) -> str:
        """Approximations come last, so that a filter on a message that starts with one hides nothing else."""
        if not self._worst:
            return ""
        remedies = sorted(self._worst, key=lambda remedy: remedy in (_DRESS, _NOT_SECULAR, _COLLECTIVE))
        return " ".join(
            " ".join([*(text() for _, text in self._worst[each].values()), each]) for each in remedies
        )

    def rates(
        self, points: Integers | int, rates: Floats, *, noise: float = 0.0, what: str = "count rate"
    ) -> None:
        """The last axis of `rates` runs over `points`, or all belong to one point."""
        if not self._lindblad:
            text = "The " + what + " is negative, down to -{size:.3g}{where}."
            self._note(points, -rates, noise, text, _SECULAR)

    def populations(self, points: Integers | int, populations: Floats) -> None:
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
        text = "Rounding leaves a relative error of up to {size:.0e}{where}."
        # The message shows one digit, which must not understate the error.
        units = 10 ** np.floor(np.log10(errors, where=errors > 0, out=np.zeros(errors.shape)))
        errors = np.ceil(errors / units) * units
        self._note(points, errors, _NINE_DIGITS, text, _NO_MORE_DIGITS)

    def stability(self, generator: Generator, grid: Grid) -> None:
        if self._lindblad or not grid.size:
            return
        generator = generator.bare or generator
        text = "A mode grows at the rate {size:.3g}{where}."
        if generator.size > LARGEST_DRIVEN:
            text = text.replace("{where}", " even with the laser off")
            self._note(0, np.array([undriven_growth(generator)]), 0, text, _SECULAR)
            return
        # The laser changes the modes most where it is resonant.
        points = telling_points(self._source if isinstance(self._source, Emitter) else None, grid)
        growth = driven_growth(generator, grid.at(points), len(points))
        self._note(points, growth, 0, text, _SECULAR)

    def approximations(self, laser: Laser | None, grid: Grid, *, collective: bool) -> None:
        """Those of the baths and, unless the call is `collective` anyway, secular emission."""
        emitter = self._source
        if laser is None or not grid.size:
            return
        if (baths := [bath for bath in dressed_baths(emitter) if bath.secular]) and laser.rabi.any():
            text = "A secular bath tells apart dressed levels that overlap: about {size:.0%}{where}."
            self._note(*secular_baths(emitter, baths, laser, grid), NEGLIGIBLE, text, _NOT_SECULAR)
        if not isinstance(emitter, Emitter):
            return
        undressed = not all(bath.dressed for bath in emitter.baths)
        secular = emitter.dipole.size > 1 and emitter.emission == "secular" and not collective
        rabi = float(abs(laser.rabi).max()) if undressed or secular else 0.0
        if undressed and rabi:
            text = "A bath ignores the laser, which changes rates or widths by about {size:.0%}{where}."
            self._note(*undressed_baths(emitter, laser, grid, rabi), NEGLIGIBLE, text, _DRESS)
        if secular:
            text = "Secular emission drops the interference of overlapping lines: about {size:.0%}{where}."
            self._note(*secular_emission(emitter, laser, grid, rabi), NEGLIGIBLE, text, _COLLECTIVE)

    def resolution(self, emitter: Emitter, labels: Integers, rabi: float) -> None:
        """Under collective emission, transitions with different `labels` are counted apart."""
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
        """A sign that is found once, for the whole call."""
        self._worst.setdefault(remedy, {})[kind] = 0, lambda: text

    def _note(self, points: Integers | int, sizes: Floats, threshold: float, text: str, remedy: str) -> None:
        if sizes.size and (size := float(sizes.max())) > threshold:
            point = int(np.broadcast_to(points, sizes.shape).flat[sizes.argmax()])
            with self._lock:
                signs = self._worst.setdefault(remedy, {})
                if size > signs.get(text, (0.0, ""))[0]:
                    signs[text] = size, lambda: text.format(size=size, where=self._where(point))
