"""Signs that a model is outside its range, gathered into one warning a call."""

import threading
from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Integers
from .._assembly.generator import Generator
from .._assembly.terms import Source, is_lindblad, transition_widths
from .._solvers.grid import Grid
from .._solvers.stability import LARGEST_DRIVEN, driven_growth, undriven_growth
from ..physics import Emitter
from ..physics.lines import transition_frequencies

# A vibrational basis is too small once its top levels hold this much population, or this share of
# the emission would go to levels that it leaves out.
_TOP_POPULATION, _LOST_EMISSION = 1e-3, 1e-2
# Lines count as resolved from this many widths apart.
_RESOLVED = 5
_GROWTH_SAMPLES = 3
_SECULAR = (
    "Redfield theory is outside its range; the secular option (Bath(secular=True), or "
    "secular_bath=True) is safe."
)


class Validity:
    """Keeps the worst case of each kind. `where` describes a point of the sweep."""

    def __init__(self, source: Source, where: Callable[[int], str]) -> None:
        self._source, self._where = source, where
        self._lindblad = is_lindblad(source)
        self._truncation = source._truncation if isinstance(source, Emitter) else None
        self._worst: dict[str, tuple[float, str]] = {}
        self._lock = threading.Lock()

    @property
    def at_risk(self) -> bool:
        return not self._lindblad or self._truncation is not None

    def message(self) -> str:
        return " ".join(text for _, text in self._worst.values())

    def nonnegative(self, values: Floats) -> Floats:
        """Rates or variances. In a Lindblad form, only the rounding of a decayed value can be negative."""
        return np.maximum(values, 0) if self._lindblad else values

    def rates(self, points: Integers | int, rates: Floats, *, noise: float = 0.0) -> None:
        """The last axis of `rates` runs over `points`, or all belong to one point."""
        if not self._lindblad:
            self._note(
                points, -rates, noise, "The count rate is negative, down to -{size:.3g}{where}. " + _SECULAR
            )

    def populations(self, points: Integers | int, populations: Floats) -> None:
        if self._truncation is None or not isinstance(source := self._source, Emitter):
            return
        edge, leak = self._truncation
        excited = populations[len(source.ground) :][: len(source.excited)].sum(axis=0)
        lost = np.divide(leak @ populations, excited, out=np.zeros(excited.shape), where=excited > 0)
        remedy = (
            "{where}. The vibrational basis is too small: raise `levels` until the result stops changing."
        )
        self._note(
            points,
            edge @ populations,
            _TOP_POPULATION,
            "The top levels hold {size:.2%} of the population" + remedy,
        )
        self._note(
            points, lost, _LOST_EMISSION, "{size:.1%} of the emission would end above the top level" + remedy
        )

    def stability(self, generator: Generator, grid: Grid) -> None:
        if self._lindblad or not grid.size:
            return
        generator = generator.bare or generator
        text = "A mode grows at the rate {size:.3g}{where}. " + _SECULAR
        if generator.size > LARGEST_DRIVEN:
            self._note(
                0,
                np.array([undriven_growth(generator)]),
                0,
                text.replace("{where}", " even with the laser off"),
            )
            return
        points = np.unique(np.linspace(0, grid.size - 1, _GROWTH_SAMPLES).astype(int))
        growth = [driven_growth(generator, point[: len(generator.parts)]) for point in grid.at(points).T]
        self._note(points, np.array(growth), 0, text)

    def resolution(self, emitter: Emitter, labels: Integers, rabi: float) -> None:
        """Under collective emission, transitions with different `labels` are counted apart."""
        allowed = emitter.dipole != 0
        frequencies = transition_frequencies(emitter)[allowed]
        order = np.argsort(frequencies)
        widths = (transition_widths(emitter) + rabi * abs(emitter.dipole))[allowed][order]
        gaps, widths = np.diff(frequencies[order]), (widths[1:] + widths[:-1]) / 2
        (close,) = np.nonzero(
            (np.diff(labels[allowed][order].astype(int)) != 0) & (gaps < _RESOLVED * widths)
        )
        if len(close):
            worst = close[np.argmin(gaps[close] / widths[close])]
            text = (
                f"Transitions near {frequencies[order][worst]:.6g} are counted apart, but lie "
                f"{gaps[worst]:.3g} from each other with widths of {widths[worst]:.3g}. Under collective "
                "emission that has no physical meaning: use a Filter."
            )
            self._worst["resolution"] = 0, text

    def _note(self, points: Integers | int, sizes: Floats, threshold: float, text: str) -> None:
        if sizes.size and (size := float(sizes.max())) > threshold:
            point = int(np.broadcast_to(points, sizes.shape).flat[sizes.argmax()])
            with self._lock:
                if size > self._worst.get(text, (0.0, ""))[0]:
                    self._worst[text] = size, text.format(size=size, where=self._where(point))
