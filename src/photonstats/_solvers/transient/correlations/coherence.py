"""The first-order correlation of radiated fields under a constant laser.

    G(delay) = <c^dagger(delay) c(0)> = tr c^dagger exp(L delay) c rho

The integrators take Hermitian matrices, so c rho is split as h(rho) + i k(rho), where both parts are
Hermitian.
"""

from collections.abc import Sequence

import numpy as np

from ...._arrays import Complexes, Floats
from ...._numerics.double_double.sparse_matrix import SparseMatrix
from ....physics.schedule import LIT
from ..propagation import Reading, verified
from ..series import Series
from ..tilted_generator import TiltedGenerator
from ..timeline import Timeline
from .problem import Signal, own_columns

# Delays are taken in batches whose states hold about this many numbers.
_BATCH_NUMBERS = 2**23


def stationary_coherence(tilted: TiltedGenerator, fields: Sequence[Signal], delays: Floats) -> Complexes:
    """Each field's G at the `delays`, over the count rate. `tilted` must start in the stationary state."""
    generator, state = tilted.generator, tilted.states(tilted.start)
    halves = [term.matrices[0] for field in fields for _, term in field]
    sources = own_columns(tilted, np.concatenate([half @ state for half in halves], axis=2))
    rows, count = SparseMatrix.stack([half.sum_of_rows(generator.levels) for half in halves]), len(halves)
    factors = np.array([[factor for factor, _ in field] for field in fields])
    weights = factors.conj()[:, :, None] * (factors / (generator.count_rates[0] @ state)[0].item())[:, None]

    def part(delays: Floats) -> Complexes:
        def attempt(timeline: Timeline) -> Reading:
            origins = np.arange(count).repeat(len(delays))
            columns = timeline.evolve(LIT, sources, np.tile(delays, count), origins)
            traces = (rows @ tilted.states(columns.x[:, 0]))[0].reshape(*factors.shape, *factors.shape, -1)
            values = np.einsum("fab,fafbd->fd", weights, traces)
            return Reading(np.concatenate([values.real, values.imag]), 1.0)

        real, imaginary = np.split(
            verified(tilted, Series(), None, float(delays[-1]), attempt, coherences=True), 2
        )
        return np.asarray(real + 1j * imaginary)

    length = 1 + _BATCH_NUMBERS // (count * tilted.size)
    parts = [part(delays[start : start + length]) for start in range(0, len(delays), length)]
    return np.concatenate([np.zeros((len(fields), 0), complex), *parts], axis=1)
