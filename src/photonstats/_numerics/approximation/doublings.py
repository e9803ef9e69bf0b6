"""exp(L t) at any time from a few dense matrices: with t = (f + sum_k b_k 2^k) step for binary digits b_k,

    exp(L t) = exp(L f step) prod_k exp(L 2^k step)^b_k,

and the first factor is interpolated. See method 3 of Moler and Van Loan, SIAM Review 45, 3 (2003).
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

from ..._arrays import Floats
from .curves import gauss_rule, legendre_analysis

# The first step is at most one radian of the fastest rate, halved this many times.
HALVINGS = 3
# On so short a step, the polynomial through this many nodes is exact to rounding.
BASE_NODES = 8


class Doublings(NamedTuple):
    """exp(L t) at the Gauss nodes of the first `step`, and at t = step, 2 step, 4 step, ..."""

    step: float
    at_nodes: Floats
    maps: Floats

    def transposed(self) -> Self:
        """The doublings that advance rows in place of states."""
        return type(self)(self.step, self.at_nodes.swapaxes(1, 2), self.maps.swapaxes(1, 2))

    def advanced(self, states: Floats, times: Floats) -> Floats:
        """The `states`, which have the shape (1 or times, count, size), each after its own time."""
        if np.iscomplexobj(states) and not np.iscomplexobj(self.maps):
            real, imaginary = np.split(self.advanced(np.hstack([states.real, states.imag]), times), 2, axis=1)
            return np.asarray(real + 1j * imaginary)
        fractions, counts = np.modf(times / self.step)
        weights = legendre.legvander(2 * fractions - 1, BASE_NODES - 1) @ legendre_analysis(BASE_NODES)
        # Only the change is interpolated, so that a short time leaves no noise.
        rows = states.reshape(-1, size := states.shape[2])
        changes = (rows @ self.at_nodes.swapaxes(1, 2) - rows).reshape(BASE_NODES, *states.shape)
        states = states + (
            weights[:, None] @ changes.reshape(BASE_NODES, len(states), -1).swapaxes(0, 1)
        ).reshape(-1, *states.shape[1:])
        digits = np.ldexp(counts, -np.arange(len(self.maps))[:, None]) % 2 >= 1
        for doubling, chosen in zip(self.maps, digits, strict=True):
            if len(moving := states[chosen]):
                states[chosen] = (moving.reshape(-1, size) @ doubling.T).reshape(moving.shape)
        return np.asarray(states)

    def integral(self, states: Floats, time: float) -> Floats:
        """The integral of the `states` (count, size) from 0 to `time`, which is at most the whole range."""
        (nodes, weights), (fraction, count) = gauss_rule(BASE_NODES), np.modf(time / self.step)
        total = np.tensordot(
            fraction * self.step * weights, self.advanced(states[None], fraction * self.step * nodes), 1
        )
        block = np.tensordot(self.step * weights, states @ self.at_nodes.swapaxes(1, 2), 1)
        for digit, doubling in enumerate(self.maps):
            # Each binary digit of the time puts its block in front of what has been summed so far.
            if int(count) >> digit & 1:
                total = block + total @ doubling.T
            block = block + block @ doubling.T
        return np.asarray(total)
