"""The numbers of each figure, by the name of the curve. Nothing here draws.

"printed" curves take the absolute value of each overlap, as the paper's formula does. A "signed" one is
added where it differs visibly.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

import photonstats as ps
from photonstats._output.formats import write_csv
from photonstats._output.labelled import Labelled, Variable

from ._emitters import (
    CONVERGED_LEVELS,
    LEVELS,
    QUANTUM,
    STRONG_FAST,
    STRONG_SLOW,
    WEAK_FAST,
    WEAK_SLOW,
    glass,
    molecule,
)

Spectra = dict[str, ps.SteadyState]
Lines = dict[str, ps.EmissionLines]

# Halfway between the absorption lines, from below the 0-0 line to above the last that the basis holds.
LINE_EDGES = (np.arange(LEVELS + 1) - 0.5) * QUANTUM
# The laser's detunings in the figures of emission.
_EXCITATIONS = np.array([0, 2, 4]) * QUANTUM


class LineAreas(NamedTuple):
    """The count rate integrated over the detuning, within half a quantum of each line."""

    detuning: NDArray[np.floating[Any]]
    area: NDArray[np.floating[Any]]

    def save(self, file: TextIO) -> None:
        detuning = Variable(("detuning",), self.detuning, "detuning", "rad/s")
        area = Variable(("detuning",), self.area, "area", "rad/s^2")
        write_csv(file, Labelled({"detuning": len(self.area)}, {"detuning": detuning}, {"area": area}, ()))


@contextmanager
def _as_the_paper_did() -> Iterator[None]:
    """Silence the warnings that the paper's parameters are known to raise. docs/paper.md lists them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.ValidityWarning)
        yield


def _spectrum(emitter: ps.Emitter, rabi: float, low: float, high: float) -> ps.SteadyState:
    return ps.steady_state(emitter, ps.Laser(rabi, ps.resonance_grid(emitter, ps.Laser(rabi), low, high)))


@_as_the_paper_did()
def _absorption(
    model: str, gamma: float, rabi: float, relaxation: float, levels: int = LEVELS
) -> ps.SteadyState:
    return _spectrum(molecule(model, gamma, relaxation, levels=levels), rabi, LINE_EDGES[0], LINE_EDGES[-1])


@_as_the_paper_did()
def _emission(model: str, gamma: float, rabi: float, relaxation: float) -> ps.EmissionLines:
    return ps.emission_lines(molecule(model, gamma, relaxation), ps.Laser(rabi, _EXCITATIONS))


def _weak_coupling() -> Spectra:
    return {
        f"{speed}_{model}": _spectrum(glass(model, parameters), 1e6, -2e9, 2e9)
        for speed, parameters in {"slow": WEAK_SLOW, "fast": WEAK_FAST}.items()
        for model in ("printed", "stochastic")
    }


def _strong_coupling() -> Spectra:
    return {
        model: _spectrum(glass(model, STRONG_SLOW), 1e5, -2.5e9, 2.5e9)
        for model in ("printed", "stochastic", "reduced")
    }


@_as_the_paper_did()
def _intermediate_flips() -> Spectra:
    return {
        f"{drive}_{model}": _spectrum(glass(model, STRONG_FAST), rabi, -3e9, 3e9)
        for drive, rabi in {"weak": 1e5, "strong": 4e7}.items()
        for model in ("printed", "signed", "stochastic")
    }


def _glass_emission() -> Lines:
    emitter = glass("printed", STRONG_SLOW)
    (a, b), (c, d) = emitter.ground, emitter.excited
    return {
        "printed": ps.emission_lines(emitter, ps.Laser(4e6, [c - b, c - a, 0, d - b, d - a, 0.6 * (d - a)]))
    }


def _slow_relaxation() -> Spectra:
    spectrum = partial(_absorption, gamma=1e8, rabi=1e8, relaxation=1e7)
    return {
        "printed": spectrum("printed"),
        "signed": spectrum("signed"),
        "converged": spectrum("signed", levels=CONVERGED_LEVELS),
    }


def _linear_response() -> Spectra:
    return {
        model: _absorption(model, gamma=1e8, rabi=1e6, relaxation=1e10) for model in ("printed", "signed")
    }


def _fast_relaxation() -> Spectra:
    return {
        f"{name}_{model}": _absorption(model, gamma=1e9, rabi=1e9, relaxation=share * QUANTUM)
        for name, share in {"broad": 0.1, "narrow": 0.05}.items()
        for model in ("printed", "signed")
    }


def _linear_emission() -> dict[str, ps.EmissionLines | LineAreas]:
    rates = {"gamma": 1e8, "rabi": 1e6, "relaxation": 1e10}
    spectrum = _absorption("printed", levels=LEVELS, **rates)
    running = cumulative_trapezoid(spectrum.intensity, spectrum.detuning, initial=0)
    areas = np.diff(np.interp(LINE_EDGES, np.asarray(spectrum.detuning), running))
    return {
        "printed": _emission("printed", **rates),
        "absorption": LineAreas(np.arange(LEVELS) * QUANTUM, areas),
    }


def _saturated_emission() -> Lines:
    return {model: _emission(model, gamma=1e8, rabi=1e8, relaxation=1e8) for model in ("printed", "signed")}


COMPUTE: dict[int, Callable[[], Mapping[str, Any]]] = {
    2: _weak_coupling,
    3: _strong_coupling,
    4: _intermediate_flips,
    5: _glass_emission,
    7: _slow_relaxation,
    8: _linear_response,
    9: _fast_relaxation,
    10: _linear_emission,
    11: _saturated_emission,
}
