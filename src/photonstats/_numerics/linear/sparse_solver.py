"""How much of a sparse matrix to factorise, and how much to leave to GMRES, by estimated cost.

Costs are in operations of about 0.1 ns, for one point that is solved on its own.
"""

from math import inf
from typing import NamedTuple

from ..._runtime.limits import require_memory
from .block_lu import BlockLU
from .block_pattern import Couplings, Fill
from .combination import Combination
from .gmres import Gmres
from .ordering import cut_size, minimum_degree, nested_dissection

# The kernels take this many points at once, for the price of the second many.
LANES, LANES_PRICE = 16, 4
# The thresholds below which couplings are left to GMRES, and about how many steps it then takes.
THRESHOLDS = {4e-3: 4, 3e-2: 12}
# Up to this size nothing is gained by leaving couplings out.
SMALLEST_ITERATED = 65
# A factorisation of more products of blocks than this would take minutes, and gigabytes.
_MOST_UPDATES = 1e11
# A point takes about this many solves, and a double-double residual for most of them.
_SOLVES = 6
_UPDATE, _BLOCK, _ELEMENT, _RESIDUAL, _UNKNOWN = 25, 30, 7, 20, 100
# Nested dissection is tried where the elimination costs the first many orderings by minimum degree,
# or a cut has the second many nodes.
_DISSECTION, _WIDE_CUT = 8, 300
# The arrays of all lanes may take this many bytes.
_LANES_BYTES = 2**28
# A block in each of the two factors.
_BLOCK_BYTES = 64


class Layout(NamedTuple):
    """The first `singles` coordinates stand alone, the others in twos. The first `rates` are populations."""

    singles: int
    rates: int


class Factorisation(NamedTuple):
    """The couplings above `threshold`, analysed at the points of `sample`."""

    sample: Combination
    layout: Layout
    threshold: float
    fill: Fill

    @classmethod
    def analysed(
        cls, matrix: Combination, layout: Layout, threshold: float, uses: float, budget: float = inf
    ) -> "Factorisation":
        """The nodes are ordered as well as pays over `uses` factorisations, each within the `budget`."""
        couplings = Couplings(matrix, *layout, threshold)
        price, nodes = _ordering(couplings.size, couplings.kept) / uses, couplings.nodes
        fill = Fill(couplings, None, 2 * price / _UPDATE)
        if fill.updates == inf:
            graph, most = couplings.graph(), min(_MOST_UPDATES, budget * LANES_PRICE / _UPDATE)
            # The nodes of a cut end as a full matrix. Where that is large, minimum degree is slow and poor.
            cut = cut_size(graph, nodes) if nodes > _WIDE_CUT * 5 else 0
            if cut < _WIDE_CUT:
                fill = Fill(couplings, minimum_degree(graph, nodes), most)
            if cut**3 < most and _elimination(fill) > _DISSECTION * price:
                dissected = Fill(couplings, nested_dissection(graph, nodes), min(fill.updates, most))
                fill = dissected if dissected.updates < fill.updates else fill
        return cls(matrix, layout, threshold, fill)

    @property
    def steps(self) -> int:
        return THRESHOLDS[self.threshold] if self.fill.couplings.dropped else 0

    @property
    def operations(self) -> float:
        fill, matrix = self.fill, self.sample
        substitutions = (self.steps + 1) * _BLOCK * (2 * fill.blocks + fill.couplings.nodes)
        residual = _RESIDUAL * matrix.elements + _UNKNOWN * matrix.size
        return _elimination(fill) + _SOLVES * (substitutions + residual) + _iteration(matrix, self.steps)

    @property
    def bytes(self) -> int:
        """For one point, with the vectors of GMRES and refinement."""
        return _BLOCK_BYTES * self.fill.blocks + 8 * (self.steps + 20) * self.sample.size

    @property
    def in_lanes(self) -> bool:
        return LANES * self.bytes <= _LANES_BYTES

    def solver(self, matrix: Combination) -> Gmres | None:
        """For other points of the same matrices. None if the factors would be too large."""
        fill = self.fill
        if self.threshold and matrix is not self.sample:
            fill = self.analysed(matrix, self.layout, self.threshold, uses(matrix.points)).fill
        if fill.updates == inf:
            return None
        require_memory(
            "A sparse factorisation", _BLOCK_BYTES * fill.blocks * matrix.points, "use fewer levels"
        )
        return Gmres(matrix, BlockLU(matrix, fill))


def uses(points: float) -> float:
    """What so many points cost, in points solved on their own."""
    return min(points, max(LANES_PRICE, points * LANES_PRICE / LANES))


def factorisations(
    sample: Combination, layout: Layout, points: int, budget: float = inf
) -> list[Factorisation]:
    """Those that are worth a try for `points` like the `sample`, cheapest first."""
    if sample.size < SMALLEST_ITERATED:
        return [Factorisation.analysed(sample, layout, 0, uses(points))]
    found: list[Factorisation] = []
    for threshold, steps in THRESHOLDS.items():
        if found and found[-1].operations < 2 * _iteration(sample, steps) + _ordering(sample.size, 0):
            break
        if found and Couplings(sample, *layout, threshold).kept > 0.9 * found[-1].fill.couplings.kept:
            continue
        found.append(Factorisation.analysed(sample, layout, threshold, uses(min(points, 2 * LANES)), budget))
    finest = found[0]
    if finest.operations < inf:
        # No elimination takes fewer products than this, even if it fills hardly anything in.
        least = max(finest.fill.updates, sample.elements**2 / (3 * sample.size))
        saved = _iteration(sample, finest.steps) - _UPDATE * (least - finest.fill.updates)
        if not finest.steps and points > sample.points:
            found[0] = Factorisation.analysed(sample, layout, 0, uses(points))
        elif saved * uses(points) > 2 * _ordering(sample.size, sample.elements):
            found.append(Factorisation.analysed(sample, layout, 0, uses(points), budget))
    return sorted((each for each in found if each.operations < inf), key=lambda each: each.operations)


def complete_factorisation(matrix: Combination, layout: Layout) -> Factorisation | None:
    """Of all the couplings, unless that would not end in minutes."""
    if matrix.elements**2 > _MOST_UPDATES * matrix.size / 250:
        return None
    factorisation = Factorisation.analysed(matrix, layout, 0, 1)
    return factorisation if factorisation.operations < inf else None


def _elimination(fill: Fill) -> float:
    """Long rows are eliminated in lanes."""
    return min(_UPDATE * fill.updates, _UPDATE * fill.updates / LANES_PRICE + 20 * _BLOCK * fill.blocks)


def _iteration(matrix: Combination, steps: int) -> float:
    return _SOLVES * steps * (_ELEMENT * matrix.elements + (_UNKNOWN + 5 * steps) * matrix.size)


def _ordering(size: int, elements: int) -> float:
    return 4e6 + 5e3 * size + 500 * elements
