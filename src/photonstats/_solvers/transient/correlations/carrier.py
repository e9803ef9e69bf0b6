"""What bins and jitter make of a fast carrier exp(i w delay) times a slow envelope f, at positive delays.

By parts, that product has the antiderivative

    exp(i w delay) (f + i f' / w - f'' / w^2 - ...) / (i w).

So only the ends of each bin matter, or behind a jitter only the start at zero delay. This is the asymptotic
method of Iserles and Norsett, Proc. R. Soc. A 461, 1383 (2005).
"""

from collections.abc import Callable
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev

from ...._arrays import Complexes, Floats
from ...._numerics.approximation.curves import Curve, RingingError
from .response import Bins, InstrumentResponse

# The series is summed from this many values of f, one radian apart. A perturbed run takes one fewer.
_POINTS = 7
# A jitter hides the carrier if it spans at least this many radians of it.
_FEWEST_RADIANS = 50


def jitter_width(response: InstrumentResponse) -> float:
    """About the inverse of the height of the jitter's density."""
    return 0.0 if response.density is None else 1 / float(abs(response.density.series).sum(axis=2).max())


def carrier_seen(
    envelope: Callable[[Floats], Complexes],
    frequency: float,
    bins: Bins,
    response: InstrumentResponse,
    *,
    perturbed: bool,
) -> Complexes:
    """The value in each bin, for a positive `frequency` w."""
    radians = np.arange(_POINTS - perturbed)
    series = [1j**k * factorial(k) for k in radians.tolist()]
    weights = np.linalg.solve(np.vander(radians, increasing=True).T, series) / (1j * frequency)
    steps, (centres, widths), density = radians / frequency, bins, response.density
    if density is not None:
        if frequency * jitter_width(response) < _FEWEST_RADIANS:
            raise RingingError(
                "The light rings too fast to follow, but not so fast that this jitter hides it."
            )
        seen = np.array([Bins(centres - step, widths).averages(density)[:, 0] for step in steps])
        values = -(weights * envelope(steps)) @ seen
        if perturbed:
            # The corners of a measured response let a little of the carrier through, which is left out.
            values += abs(envelope(centres.clip(min=0))) * _roughness(density, frequency)
        return np.asarray(values)

    def antiderivative(delays: Floats) -> Complexes:
        slow = envelope(np.add.outer(delays, steps).ravel()).reshape(len(delays), -1)
        return np.asarray(np.exp(1j * frequency * delays) * (slow @ weights))

    values, wide = np.exp(1j * frequency * centres) * envelope(centres), widths > 0
    if wide.any():
        starts, ends = (antiderivative(each[wide].clip(min=0)) for each in bins.ends)
        values[wide] = (ends - starts) / widths[wide]
    return np.asarray(values)


def _roughness(density: Curve, frequency: float) -> float:
    """The likely size of the Fourier transform of the density, from the jumps in its value and its slope."""
    series, total = density.series[:, 0].T, 0.0
    for own in series, chebyshev.chebder(series) * 2 / (frequency * np.diff(density.edges)):
        starts, ends = chebyshev.chebval(np.array([-1, 1]), own).T / frequency
        total += float(np.linalg.norm(np.append(starts, 0) - np.append(0, ends)))
    return total
