"""How much of a sparse matrix to factorise, and how much to leave to GMRES, by estimated cost.

Costs are in operations of about 0.1 ns, for one point that is solved on its own.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._runtime.limits import require_memory
from .block_lu import BlockLU
from .block_pattern import Couplings, Fill
from .combination import Combination
from .gmres import Gmres
from .ordering import cut_size, minimum_degree, nested_dissection

# The kernels take this many points at once, one in each lane of their vectors.
LANES = 16
# That takes as long as this many points that are solved one by one.
LANES_PRICE = 4
# The thresholds below which couplings are left to GMRES, and how many steps it then takes if all goes well.
THRESHOLDS = {4e-3: 4, 3e-2: 12}
# It takes ten times as many, or fails, where weak couplings set the slowest rates, as in optical pumping.
# So in a choice between the two, GMRES is charged this multiple of its cost against a complete factorisation.
_RISK = 1.5
# Below this many unknowns nothing is gained by leaving couplings out.
SMALLEST_ITERATED = 65
# A factorisation with more products of blocks than this would take minutes, and gigabytes.
_MOST_UPDATES = 1e11
# A point takes about this many solves, and a double-double residual for most of them.
_SOLVES = 6
# The cost of one product of two blocks in the elimination.
_UPDATE = 25
# The cost of one block of the factors in a substitution.
_BLOCK = 30
# The cost of one element of the matrix in a product in doubles.
_ELEMENT = 7
# The cost of one element in a residual in double-doubles.
_RESIDUAL = 20
# The cost of the work on vectors, for each unknown and each step.
_UNKNOWN = 100
# Nested dissection is tried if the elimination costs as much as this many orderings by minimum degree.
_DISSECTION = 8
# Minimum degree is slow and poor on a graph that it takes this many nodes to cut in two.
_WIDE_CUT = 300
# A higher threshold is not worth a try if it keeps more than this fraction of the last one's couplings.
_NEARLY_ALL = 0.9
# The arrays of all lanes together may take this many bytes.
_LANES_BYTES = 2**28
# The bytes of one block in each of the two factors.
_BLOCK_BYTES = 64


class Layout(NamedTuple):
    """The first `singles` coordinates stand alone, and the others form pairs.

    The first `rates` are populations, and every coupling between two of them is kept in a factorisation.
    """

    singles: int
    rates: int


class Factorisation(NamedTuple):
    """The plan of a block LU of the couplings that exceed `threshold` at the points of `sample`."""

    sample: Combination
    layout: Layout
    threshold: float
    fill: Fill
    # The plan that keeps all couplings, if it is known. It takes over once GMRES turns out to cost more.
    complete: "Factorisation | None" = None

    @classmethod
    def analysed(
        cls, matrix: Combination, layout: Layout, threshold: float, uses: float, budget: float = inf
    ) -> "Factorisation":
        """A plan whose order of elimination is as good as is worth finding for so many `uses`.

        If one factorisation would cost more than the `budget`, the plan's cost may be given as infinite.
        """
        couplings = Couplings(matrix, *layout, threshold)
        price, nodes = _ordering(couplings.size, couplings.kept) / uses, couplings.nodes
        fill = Fill(couplings, None, 2 * price / _UPDATE)
        if fill.updates == inf:
            graph, most = couplings.graph(), min(_MOST_UPDATES, budget * LANES_PRICE / _UPDATE)
            # In any order, the nodes of a cut end up as a full matrix.
            cut = cut_size(graph, nodes) if nodes > _WIDE_CUT * 5 else 0
            if cut < _WIDE_CUT:
                fill = Fill(couplings, minimum_degree(graph, nodes), most)
            if cut**3 < most and _elimination(fill) > _DISSECTION * price:
                dissected = Fill(couplings, nested_dissection(graph, nodes), min(fill.updates, most))
                fill = dissected if dissected.updates < fill.updates else fill
        return cls(matrix, layout, threshold, fill)

    @property
    def steps(self) -> int:
        """The steps of GMRES in one solve."""
        return THRESHOLDS[self.threshold] if self.fill.couplings.dropped else 0

    @property
    def operations(self) -> float:
        """The cost of one point: the factorisation and all the solves."""
        fill, matrix = self.fill, self.sample
        substitutions = (self.steps + 1) * _BLOCK * (2 * fill.blocks + fill.couplings.nodes)
        residual = _RESIDUAL * matrix.elements + _UNKNOWN * matrix.size
        return _elimination(fill) + _SOLVES * (substitutions + residual) + _iteration(matrix, self.steps)

    @property
    def charged(self) -> float:
        """The cost by which plans are compared. It allows for the risk that GMRES is slow."""
        return self.operations + (_RISK - 1) * self._iterating

    @property
    def _iterating(self) -> float:
        """The part of a point's cost that grows with the steps of GMRES."""
        return _SOLVES * self.steps * _BLOCK * 2 * self.fill.blocks + _iteration(self.sample, self.steps)

    @property
    def bytes(self) -> int:
        """The memory for one point, with the vectors of GMRES and refinement."""
        return _BLOCK_BYTES * self.fill.blocks + 8 * (self.steps + 20) * self.sample.size

    @property
    def in_lanes(self) -> bool:
        """Whether there is memory to solve `LANES` points at once."""
        return LANES * self.bytes <= _LANES_BYTES

    def solver(self, matrix: Combination) -> Callable[..., Floats] | None:
        """A preconditioner for any points of the same matrices, or None if its factors are too large."""
        fill = self.fill
        if self.threshold and matrix is not self.sample:
            fill = self.analysed(matrix, self.layout, self.threshold, uses(matrix.points)).fill
        if fill.updates == inf:
            return None
        require_memory(
            "A sparse factorisation", _BLOCK_BYTES * fill.blocks * matrix.points, "use fewer levels"
        )
        factors, complete = BlockLU(matrix, fill), self.complete
        if not (
            self.steps
            and complete
            and complete.operations < inf
            and (matrix.points == 1 or complete.in_lanes)
        ):
            return Gmres(matrix, factors)
        patience = self.steps * complete.operations / self._iterating
        return _taking_over(
            Gmres(matrix, factors, patience), lambda: Gmres(matrix, BlockLU(matrix, complete.fill))
        )


def _taking_over(first: Gmres, make_second: Callable[[], Gmres]) -> Callable[..., Floats]:
    """A preconditioner that is the `first` until that gives up at any point, and the second from then on."""
    current = first

    def solve(right_side: Floats, rough: bool = False) -> Floats:
        nonlocal current
        x = current(right_side, rough)
        if current is first and np.isnan(x[0, 0]).any():
            current = make_second()
            return current(right_side, rough)
        return x

    return solve


def uses(points: float) -> float:
    """The cost of so many points in lanes, in units of one point that is solved on its own."""
    return min(points, max(LANES_PRICE, points * LANES_PRICE / LANES))


def factorisations(
    sample: Combination, layout: Layout, points: int, budget: float = inf
) -> list[Factorisation]:
    """The plans that are worth a try for so many `points` like those of the `sample`, the best first."""
    if sample.size < SMALLEST_ITERATED:
        return [Factorisation.analysed(sample, layout, 0, uses(points))]
    found: list[Factorisation] = []
    for threshold, steps in THRESHOLDS.items():
        if found and found[-1].operations < 2 * _iteration(sample, steps) + _ordering(sample.size, 0):
            break
        if found and Couplings(sample, *layout, threshold).kept > _NEARLY_ALL * found[-1].fill.couplings.kept:
            continue
        found.append(Factorisation.analysed(sample, layout, threshold, uses(min(points, 2 * LANES)), budget))
    finest = found[0]
    if finest.operations < inf:
        # No elimination takes fewer products than this, even if it fills hardly anything in.
        least = max(finest.fill.updates, sample.elements**2 / (3 * sample.size))
        saved = finest.charged - finest.operations + _iteration(sample, finest.steps)
        saved -= _UPDATE * (least - finest.fill.updates)
        if not finest.steps and points > sample.points:
            found[0] = Factorisation.analysed(sample, layout, 0, uses(points))
        elif saved * uses(points) > 2 * _ordering(sample.size, sample.elements):
            complete = Factorisation.analysed(sample, layout, 0, uses(points), min(budget, finest.charged))
            found = [*(each._replace(complete=complete) for each in found), complete]
    return sorted((each for each in found if each.operations < inf), key=lambda each: each.charged)


def complete_factorisation(matrix: Combination, layout: Layout, budget: float = inf) -> Factorisation | None:
    """The plan that keeps all the couplings, unless it would exceed the `budget` or take many minutes."""
    if matrix.elements**2 > _MOST_UPDATES * matrix.size / 250:
        return None
    factorisation = Factorisation.analysed(matrix, layout, 0, uses(matrix.points), budget)
    return factorisation if factorisation.operations < budget else None


def _elimination(fill: Fill) -> float:
    """The cost of the elimination, in which long rows share the lanes."""
    return min(_UPDATE * fill.updates, _UPDATE * fill.updates / LANES_PRICE + 20 * _BLOCK * fill.blocks)


def _iteration(matrix: Combination, steps: int) -> float:
    """The cost of GMRES in all the solves of a point, without its substitutions."""
    return _SOLVES * steps * (_ELEMENT * matrix.elements + (_UNKNOWN + 5 * steps) * matrix.size)


def _ordering(size: int, elements: int) -> float:
    """The cost of finding an order by minimum degree."""
    return 4e6 + 5e3 * size + 500 * elements
