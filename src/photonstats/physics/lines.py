"""The emission lines of an emitter, and which of them a detector counts."""

import numpy as np

from .. import _checks
from .._arrays import Flags, Floats
from .detector import Detector
from .emitter import Emitter
from .kinetic_scheme import KineticScheme
from .master_equation import MasterEquation
from .rounding import ROUNDING, cluster


def transition_frequencies(emitter: Emitter) -> Floats:
    """The frequency of each transition as an offset from the bare one, shape (excited, ground)."""
    return np.subtract.outer(emitter.excited, emitter.ground)


def selected(emitter: Emitter | MasterEquation, detector: Detector) -> Flags:
    """Flags shaped like the dipole, or one for each counted operator of a master equation."""
    if isinstance(emitter, MasterEquation):
        if detector.window is not None:
            requirement = "be None for a MasterEquation, whose jumps have no frequency"
            remedy = "pick counted operators with transitions=[...]"
            raise ValueError(_checks.refusal("window", requirement, str(detector.window), remedy))
        pairs = [each for each in detector.transitions or () if isinstance(each, tuple)]
        if pairs and isinstance(emitter, KineticScheme):
            _listed(
                detector, (emitter.size,) * 2, f"pairs of levels below {emitter.size}", "count them from 0"
            )
            return np.array([each in pairs for each in emitter.transitions], bool)
        remedy = "count the operators in `counted` from 0"
        return _listed(detector, (len(emitter.counted),), f"indices below {len(emitter.counted)}", remedy)
    shape = emitter.dipole.shape
    remedy = "count levels from 0 within each manifold, as in [(0, 0)]"
    listed = _listed(detector, shape, f"(excited, ground) pairs below {shape}", remedy)
    return listed if detector.window is None else listed & _within(emitter, *detector.window)


def _listed(detector: Detector, shape: tuple[int, ...], form: str, remedy: str) -> Flags:
    flags = np.full(shape, detector.transitions is None)
    for transition in detector.transitions or ():
        index = transition if isinstance(transition, tuple) else (transition,)
        if len(index) != len(shape) or any(i >= count for i, count in zip(index, shape, strict=True)):
            raise ValueError(_checks.refusal("transitions", f"be {form}", str(transition), remedy))
        flags[index] = True
    return flags


def _within(emitter: Emitter, low: float, high: float) -> Flags:
    """The transitions in a window. Degenerate ones are taken together, so that rounding cannot part them."""
    frequencies = transition_frequencies(emitter)
    scale = max(abs(emitter.ground).max(), abs(emitter.excited).max())
    lines = cluster(frequencies.ravel(), scale).reshape(frequencies.shape)
    inside = (frequencies >= low - ROUNDING * scale) & (frequencies <= high + ROUNDING * scale)
    return np.isin(lines, lines[inside])
