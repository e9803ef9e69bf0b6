"""Overlaps between the levels of two displaced harmonic oscillators."""

import math

import numpy as np

from .._arrays import Floats

# Up to here exp(-S / 2) is far from underflow. Beyond, no basis within the limit on levels holds the state.
LARGEST_HUANG_RHYS = 1000.0


def franck_condon(levels: int, huang_rhys: float) -> Floats:
    """d[m, n] = <m| exp(sqrt(S) (a^+ - a)) |n>, with S the Huang-Rhys factor.

    d[n + k, n] = sqrt(n! / (n + k)!) S^(k/2) exp(-S/2) L_n^k(S), and d[n, n + k] = (-1)^k d[n + k, n].
    Recurrences along rows or columns are unstable. Along a diagonal the wanted solution never decays, and
    carrying its increment, not its previous value, keeps the digits at small S too.
    """
    overlaps = [0.0] * levels**2
    first = math.exp(-huang_rhys / 2)
    for k in range(levels):
        value, increment, sign = first, 0.0, (-1.0) ** k
        for n in range(levels - k):
            m = n + k
            overlaps[m * levels + n], overlaps[n * levels + m] = value, sign * value
            increment = (n * increment - huang_rhys * value) / (m + 1)
            growth = math.sqrt((m + 1) / (n + 1))
            value, increment = growth * (value + increment), growth * increment
        first *= math.sqrt(huang_rhys / (k + 1))
    return np.array(overlaps).reshape(levels, levels)
