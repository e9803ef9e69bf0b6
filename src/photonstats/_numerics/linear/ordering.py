"""Orders of elimination with little fill, for a graph given by its links, of shape (2, links).

Both are in Davis, Direct Methods for Sparse Linear Systems (SIAM, 2006), chapter 7.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ..._arrays import Flags, Integers
from ..._runtime.threads import checkpoint

# A part with no more nodes than this is not cut again.
_LEAF = 150
# A cut is judged by its size, over the size of its smaller side to this power.
_BALANCE = 0.7
# Cuts are sought at all distances from this many nodes.
_ORIGINS = 3


def minimum_degree(links: Integers, nodes: int) -> Integers:
    """The order that always eliminates next the node with the fewest neighbours.

    SciPy offers this order only with a factorisation. An incomplete one that drops everything costs little,
    and a dominant diagonal keeps it regular.
    """
    own = np.arange(nodes)
    values = np.concatenate([np.ones(links.shape[1]), np.full(nodes, 1e3 * nodes)])
    matrix = sparse.csc_matrix((values, tuple(np.concatenate([links, [own, own]], axis=1))), (nodes, nodes))
    factors = spilu(matrix, 1, 1, None, "MMD_AT_PLUS_A", 0, 1, 1, {"SymmetricMode": True})
    return np.argsort(factors.perm_c).astype(np.intc)


def nested_dissection(links: Integers, nodes: int) -> Integers:
    """The order that cuts the graph in two, orders each side in the same way, and puts the cut last."""
    parts = [(_graph(links, nodes), np.arange(nodes))]
    backwards = []
    while parts:
        checkpoint()
        graph, members = parts.pop()
        sides = _sides(graph) if len(members) > _LEAF else ()
        if not sides or not all(side.any() for side in sides):
            backwards.append(members[reverse_cuthill_mckee(graph, True)[::-1]])
            continue
        backwards.append(members[~(sides[0] | sides[1])])
        parts += [(graph[side][:, side], members[side]) for side in sides]
    return np.concatenate(backwards)[::-1].astype(np.intc)


def cut_size(links: Integers, nodes: int) -> int:
    """How many nodes it takes to cut the graph's largest part in two."""
    graph = _graph(links, nodes)
    labels = connected_components(graph, connection="strong")[1]
    largest = labels == np.bincount(labels).argmax()
    first, second = _sides(graph[largest][:, largest])
    return int(np.count_nonzero(~(first | second)))


def _graph(links: Integers, nodes: int) -> sparse.csr_array:
    both = np.concatenate([links, links[::-1]], axis=1)
    return sparse.csr_array((np.ones(both.shape[1]), tuple(both)), (nodes, nodes))


def _depths(graph: sparse.csr_array, origin: int) -> Integers:
    """The number of links from the `origin` to each node."""
    return np.asarray(dijkstra(graph, indices=[origin], unweighted=True), int).ravel()


def _sides(graph: sparse.csr_array) -> tuple[Flags, Flags]:
    """Two sets of nodes with no link between them. The cut is at one distance from some node."""
    count, labels = connected_components(graph, connection="strong")
    if count > 1:
        return labels < count // 2, labels >= count // 2
    cuts, origin = [], int(_depths(graph, 0).argmax())
    for attempt in range(_ORIGINS):
        depth = _depths(graph, origin)
        sizes = np.bincount(depth)
        smaller = np.minimum(sizes.cumsum() - sizes, len(depth) - sizes.cumsum())
        scores = sizes / np.maximum(smaller, 1e-9) ** _BALANCE
        cuts.append((scores.min(), depth - scores.argmin()))
        origin = int((cuts[-1][1] == 0).argmax() if attempt else depth.argmax())
    beyond = min(cuts, key=lambda cut: cut[0])[1] > 0
    return ~beyond & (graph @ beyond.astype(float) == 0), beyond
