"""Noise that many points of a curve share, and that a test of the model must allow for.

Such noise is a sum of a few modes, each a change of the whole curve, with amplitudes of mean 0 and variance
1. The test fits those amplitudes, and adds their squares to the deviance. That leaves it chi-squared with the
same degrees of freedom, as in the pull method of Fogli et al., Phys. Rev. D 66, 053010 (2002).
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats

# A variance that was estimated from a few blocks may be too small, so a mode is allowed this multiple of it.
GENEROSITY = 2.0
# Counts are weighted by their expected number, which the modes change. This many passes settle both.
_PASSES = 3
# Where a mode could bring counts into an empty bin, the bin expects up to this many.
_POSSIBLE_COUNT = 0.3


class Allowed(NamedTuple):
    """The `expected` curve with the modes at their best amplitudes, and the sum of their squares."""

    expected: Floats
    penalty: float


def allowing_for(modes: Floats, observed: Floats, expected: Floats, errors: Floats | None) -> Allowed:
    """The columns of `modes` are in the units of the curve. Without `errors` it holds Poisson counts."""
    if not modes.any():
        return Allowed(expected, 0.0)
    adjusted = expected
    for _ in range(_PASSES if errors is None else 1):
        weights = 1 / (np.sqrt(adjusted.clip(1)) if errors is None else errors)
        weighted = modes * weights[:, None]
        curvature = weighted.T @ weighted + np.eye(modes.shape[1])
        amplitudes = np.linalg.solve(curvature, ((observed - expected) * weights) @ weighted)
        adjusted = expected + modes @ amplitudes
    if errors is None:
        possible = _POSSIBLE_COUNT * np.linalg.norm(modes, axis=1).clip(max=1)
        adjusted = np.maximum(adjusted, np.minimum(expected, _POSSIBLE_COUNT).clip(possible))
    return Allowed(adjusted, float(amplitudes @ amplitudes))


def split_off_brightness(
    deviations: Floats, observed: Floats, expected: Floats, level: Floats
) -> tuple[Floats, Floats]:
    """The modes by which blinking changes a histogram's height and floor, and the scatter that is left.

    All arguments are in units of the shot noise, and `level` is the histogram of a constant value. The blocks
    of a blinking record differ by multiples of the observed curve. That curve holds any misfit too, and would
    excuse it, so the modes are made from the expected curve in its place.
    """
    shapes = np.column_stack([observed, level])
    amounts = np.linalg.lstsq(shapes, deviations.T, rcond=None)[0]
    basis, triangle = np.linalg.qr(np.column_stack([expected, level]))
    directions, sizes, _ = np.linalg.svd(triangle @ amounts, full_matrices=False)
    beyond_shot_noise = np.sqrt(GENEROSITY * (sizes**2 - 1).clip(0))
    return basis @ directions * beyond_shot_noise, deviations - (shapes @ amounts).T


def slow_modes(deviations: Floats, merged: int) -> Floats:
    """The modes in which the blocks of a simulated histogram scatter by more than their shot noise.

    The rows of `deviations` are the blocks, and shot noise alone would give them a Gram matrix of 1. Its
    eigenvalues would then end at the edge of Marchenko and Pastur, Math. USSR Sb. 1, 457 (1967). A mode may
    outlast a block, so its variance is also measured on sums of `merged` neighbours.
    """
    blocks, points = deviations.shape
    _, sizes, directions = np.linalg.svd(deviations, full_matrices=False)
    directions = directions[sizes > 1 + np.sqrt(points / blocks) + 2 / np.sqrt(blocks)]
    amounts = deviations @ directions.T
    longer = amounts.reshape(blocks // merged, merged, -1).sum(axis=1) if len(directions) else amounts
    variances = np.maximum((amounts**2).sum(axis=0), (longer**2).sum(axis=0))
    return np.asarray(directions.T * GENEROSITY * np.sqrt(variances))
