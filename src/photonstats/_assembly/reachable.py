"""Single out the stationary state that an initial state leads to.

The state never leaves the smallest subspace that holds it and that every operator of the master equation
maps into itself; see Baumgartner and Narnhofer, arXiv:0806.3164, on the stationary states of Lindblad
equations. Jumps that drain all other states into that subspace change nothing within it, and leave no
stationary state outside. The levels stay as they are, so no question needs to know.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._arrays import Complexes, Floats
from .._runtime.threads import checkpoint
from .superoperator import Channels

# A symmetry that is broken by less than this share of an operator is put down to rounding.
_ROUNDING = 1e-12
# A vector with this share of its length outside the subspace gives an accurate new direction, and is added
# without looking for a better one.
_WELL_CONDITIONED = 0.1


def drain(initial: Complexes, hermitian: Sequence[Complexes], jumps: Sequence[Channels]) -> Channels:
    """Jumps out of the states that `initial` cannot reach through these operators."""
    levels = len(initial)
    stacks = [_stacked(group, levels) for group in jumps if len(group.row)]
    losses = [stack.conj().T @ stack for stack in stacks]
    operators = sparse.vstack([*map(sparse.csr_array, hermitian), *losses, *stacks])
    vectors = _invariant_subspace(initial, sparse.csr_array(operators))
    if vectors.shape[1] == levels:
        return Channels.join([])
    inside = vectors @ vectors.conj().T
    target = inside[:, inside.diagonal().real.argmax()]
    # One jump |target><j| (1 - inside) for each level j, so that all states outside decay at one rate.
    target, outside = _cleaned(target / np.linalg.norm(target)), _cleaned(np.eye(levels) - inside)
    (rows,), (channels, columns) = target.nonzero(), outside.nonzero()
    rate = max((abs(loss.data).max(initial=0) for loss in losses), default=0) or abs(hermitian[0]).max() or 1
    values = np.outer(target[rows], outside[channels, columns]).ravel()
    return Channels(
        np.tile(channels, len(rows)),
        rows.repeat(len(columns)),
        np.tile(columns, len(rows)),
        values,
        np.full(len(values), 0.5 * rate),
    )


def _cleaned(values: Complexes) -> Complexes:
    return np.where(abs(values) > 4 * np.finfo(float).eps, values, 0)


def _stacked(jumps: Channels, levels: int) -> sparse.csr_array:
    """The Lindblad operators, one below the other."""
    rows, values = jumps.channel * levels + jumps.row, jumps.value * np.sqrt(2 * jumps.weight)
    return sparse.csr_array(
        (values, (rows, jumps.column)), shape=((jumps.channel.max() + 1) * levels, levels)
    )


def _invariant_subspace(initial: Complexes, operators: sparse.csr_array) -> Complexes:
    """Orthonormal columns for the smallest subspace that holds `initial` and that the operators keep.

    The images of each column in turn are candidates for the next, as in Gram-Schmidt with pivoting.
    """
    levels, magnitudes = len(initial), abs(operators)
    vectors, expanded = np.zeros((levels, 0), complex), 0
    pool = _candidates(initial, abs(initial))
    while vectors.shape[1] < levels:
        checkpoint()
        # Tiny amplitudes are rounding, except on levels that no column has touched, where nothing cancelled.
        pool[np.ix_(vectors.any(axis=1), abs(pool).max(axis=0, initial=0) < _ROUNDING)] = 0
        pool = pool[:, pool.any(axis=0)]
        lengths = np.linalg.norm(pool, axis=0)
        if lengths.max(initial=0) < _WELL_CONDITIONED and expanded < vectors.shape[1]:
            vector, expanded = vectors[:, expanded], expanded + 1
            images = _candidates(
                *(each.reshape(-1, levels).T for each in (operators @ vector, magnitudes @ abs(vector)))
            )
            pool = np.hstack([pool, images - vectors @ (vectors.conj().T @ images)])
        elif len(lengths):
            new = pool[:, lengths.argmax()] / abs(pool[:, lengths.argmax()]).max()
            new = _cleaned(new - vectors @ (vectors.conj().T @ new))
            new /= np.linalg.norm(new)
            vectors, pool = np.column_stack([vectors, new]), pool - np.outer(new, new.conj() @ pool)
        else:
            break
    return vectors


def _candidates(columns: Complexes, magnitudes: Floats) -> Complexes:
    """The columns without their rounding noise, over the `magnitudes` of the terms summed in them."""
    columns = np.where(abs(columns) > _ROUNDING * magnitudes, columns, 0j)
    kept = columns.any(axis=0)
    return np.asarray(columns[:, kept] / magnitudes[:, kept].max(axis=0, initial=0))
