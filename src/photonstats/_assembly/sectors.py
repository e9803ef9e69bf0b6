"""Leave out the coherences that nothing feeds.

Coherences that neither the generator nor a counter links with any population obey equations of their own,
so they change no count, even if they never decay.
"""

import numpy as np

from .._arrays import Complexes
from .._numerics.double_double.sparse_matrix import linked
from .generator import Generator
from .terms import matrices_of

# Leaving coherences out of a problem this small saves less than it costs.
_SMALLEST_PRUNED = 17


def fed_sector(generator: Generator, initial: Complexes | None = None) -> Generator:
    """The generator without the coherences that are linked neither to a population nor to `initial`."""
    basis = generator.basis
    if basis.size < _SMALLEST_PRUNED or basis.size == basis.levels:
        return generator
    seeds = np.arange(basis.size) < basis.levels
    if initial is not None:
        seeds[basis.position[initial.nonzero()]] = True
    varying = [matrix for terms in generator.counter_terms for matrix in matrices_of(terms)]
    fed = linked([*generator.matrices, *generator.counters, *varying], seeds, basis.levels)
    return generator if fed.all() else generator.restricted(fed)
