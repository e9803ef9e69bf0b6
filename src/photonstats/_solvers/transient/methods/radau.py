"""Radau IIA collocation, for dx/dt = A(t) x under a smooth drive when the problem is stiff.

On a step of length h, the changes Z_i at the 16 Radau nodes solve (D Z)_i / h = A(t_i) (x + Z_i), where D
differentiates the polynomial through them. A simplified Newton iteration solves that: with the drive frozen
and the weak couplings left out, it separates into one small system for each eigenvalue of D. See Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.8.

The method is L-stable, so a step follows the pulse and not the level gaps: coherences that turn far too fast
to be excited simply follow the drive, as they should.
"""

from functools import cache
from math import ceil, frexp, ldexp
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...._arrays import Floats, Integers
from ...._errors import ConvergenceError
from ...._numerics.double_double.sparse_matrix import SparseMatrix, widened
from ...._numerics.linear.dense_lu import row_scales
from ...._runtime.limits import require_memory
from ...._runtime.progress import progress
from ...._runtime.threads import checkpoint
from ....physics.schedule import Piece
from ..series import Columns, Series, add_into
from ..tilted_generator import COUNTER, FIRST_DRIVEN, UNDRIVEN, TiltedGenerator
from .drive import drive_series, peak_drives
from .kernel_settings import STAGES
from .propagator import OPERATIONS_BETWEEN_CHECKPOINTS, LinearMap, Precision, Propagator, to_the_end

if TYPE_CHECKING:
    from .radau_kernels import Equations, Rounded, Rule

# The drive is given to the kernels as a Chebyshev series with this many terms on each interval.
_DRIVE_TERMS = 32
# Newton's matrix keeps a coupling that exceeds this share of the geometric mean of the frequencies it joins.
_STRONG = 0.002
# A pulse counts as unresolved once its extra steps times the number of unknowns exceed this.
_MAX_WORK = 1_000_000
# In that product every step has the overhead of this many more unknowns.
_STEP_OVERHEAD = 16
# A large emitter is allowed this many extra steps all the same.
_FEWEST_ALLOWED = 500
# The cost of a step in BLAS's operations, for each element of the operator.
_PER_ELEMENT = 2_000
# The same for each coordinate.
_PER_COORDINATE = 100_000
# The fixed cost of a step.
_PER_STEP = 2e6
# The march through a piece is repeated at most this often, each time with better sizes of the coordinates.
_MAX_MARCHES = 4
# Columns follow a route in groups whose stages hold about this many numbers, which fit in the cache.
_CACHED_NUMBERS = 2**17


def radau_operations(tilted: TiltedGenerator, series: Series) -> float:
    """The rough cost of one step of one column."""
    work = _PER_ELEMENT * tilted.parts.elements + _PER_COORDINATE * tilted.size
    return _PER_STEP + (series.blocks - series.trace_only) * work


@cache
def _rule() -> "Rule":
    from .radau_kernels import Rule

    polynomial = legendre.Legendre.basis(STAGES) - legendre.Legendre.basis(STAGES - 1)
    roots: Floats = polynomial.roots()
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    points = np.concatenate([[0], (roots[:-1] + 1) / 2, [1]])
    distances = points[:, None] - points + np.eye(STAGES + 1)
    weights = 1 / distances.prod(axis=1)
    derivative = weights / weights[:, None] / distances
    derivative = (derivative - np.diag(derivative.sum(axis=1)))[1:, 1:]
    rates, modes = np.linalg.eig(derivative)
    # The equations are real, so one of each two conjugate modes is enough.
    rates, modes = rates[rates.imag > 0], modes[:, rates.imag > 0]
    rates, modes = np.append(rates.real, rates.imag), np.hstack([modes.real, -modes.imag])
    matrices = derivative, np.linalg.inv(derivative), np.linalg.inv(modes), modes
    return Rule(points[1:], -weights[1:] / weights[0], rates, *(each.T.copy() for each in matrices))


class UnresolvedPulseError(ConvergenceError):
    """Collocation would need too many steps, since the state oscillates far faster than the envelope."""


class _Route(NamedTuple):
    """The steps that some states took, for others to follow. Each has a length, drives and a centring."""

    equations: "Equations"
    unit: float
    steps: list[tuple[float, Floats, Floats]]


class Radau(Propagator):
    def evolve(self, piece: Piece, columns: Columns, times: Floats, origins: Integers) -> Columns:
        return self._march(piece, columns, times, origins, refine=True)[0]

    def across(self, piece: Piece, guides: Columns | None) -> LinearMap:
        if guides is None:
            return lambda columns: self._march(piece, columns, *to_the_end(piece, columns), refine=False)[0]
        route = self._march(piece, guides, *to_the_end(piece, guides), refine=True)[1]
        return lambda columns: self._follow(route, columns)

    def _doubles(self, columns: Columns) -> Floats:
        return np.array(columns.x[0]).reshape(
            self.run.series.blocks - self.run.series.imaginary, -1, columns.width
        )

    def _operator(self, unit: float) -> "Rounded":
        """The operator in doubles, with time measured in `unit`, which is a power of two."""
        from .radau_kernels import Rounded

        series, size = self.run.series, self.run.tilted.size
        stack, weights = self.run.tilted.tilted_parts(series).rounded(), series.weights[: series.blocks - 1]
        counting, tilt = self.run.tilted.counting, complex(sum(series.tilt))
        # The undriven part already holds the real tilt of the constant counter.
        within = np.where(counting, tilt.real, 1.0)
        within[COUNTER] = 0
        if series.imaginary:
            parts = [stack[row : row + size] for row in range(0, stack.shape[0], size)]
            turn = tilt.imag * np.array([[0, -1], [1, 0]])
            doubled: list[Any] = [sparse.kron(np.eye(2), part, "csr") for part in parts]
            doubled[UNDRIVEN] += sparse.kron(turn, parts[COUNTER], "csr")
            for part in counting.nonzero()[0][1:]:
                doubled[part], within[part] = (
                    sparse.kron(within[part] * np.eye(2) + turn, parts[part], "csr"),
                    1,
                )
            stack, weights = sparse.vstack(doubled, "csr"), ()
        indptr, indices = (np.asarray(each, np.intc) for each in (stack.indptr, stack.indices))
        (values,) = self.run.perturb(unit * stack.data[None], Precision.DOUBLE)
        return Rounded(indptr, indices, values, within, counting, np.array(weights, float), series.trace_only)

    def _equations(self, piece: Piece, unit: float, step: float) -> tuple["Equations", Floats, float]:
        """The equations, each coordinate's frequency, and the size of the couplings. Times are in `unit`."""
        from ...._numerics.linear.banded_lu import Profile
        from .radau_kernels import Equations

        operator, size = self._operator(unit), self.run.tilted.size * (1 + self.run.series.imaginary)
        part, rows = np.divmod(np.arange(len(operator.indptr) - 1).repeat(np.diff(operator.indptr)), size)
        sizes = abs(operator.values) * np.append([1, 1], peak_drives(self.run.tilted, piece))[part]
        own, levels = rows % self.run.tilted.size, self.run.tilted.generator.basis.levels
        partners = rows - own + levels + ((own - levels) ^ 1)
        counting = operator.counting[part]
        turning = ~counting & (own >= levels) & (operator.indices == partners)
        root = np.sqrt(_STRONG * (np.bincount(rows[turning], sizes[turning], size) + STAGES / step))
        strong = sizes * abs(operator.within[part]) > root[rows] * root[operator.indices]
        profile = Profile.of(rows[strong], operator.indices[strong], size)
        require_memory(
            "A long smooth pulse", 8 * STAGES * profile.length, "use fewer levels, or square pulses"
        )
        places = np.full(len(rows), -1)
        places[strong] = profile.places(rows[strong], operator.indices[strong])
        frequencies = np.zeros(size)
        if not self.run.coherences:
            np.maximum.at(frequencies, rows[part < COUNTER], sizes[part < COUNTER])
            frequencies[operator.indices[counting & (own == 0)]] = 0
        kinds = np.resize(self.run.tilted.own_kinds, size)
        coupling = sum(sizes[chosen].max(initial=0) for chosen in (part == COUNTER, part >= FIRST_DRIVEN))
        return Equations(operator, _rule(), profile, places, kinds), frequencies, float(coupling)

    def _march(
        self, piece: Piece, columns: Columns, times: Floats, origins: Integers, *, refine: bool
    ) -> tuple[Columns, _Route]:
        """The columns `origins` after `times`. Without `refine`, steps follow the envelope alone."""
        from .radau_mesh_kernels import Control, Progress, march, scale_of

        tilted, series, end = self.run.tilted, self.run.series, float(times.max())
        # A perturbed run steps differently, so that it also tests the mesh.
        count = ceil(end / float(piece.duration) * piece.steps * (1 - 1e-9)) + self.run.perturbed
        edges, drives = drive_series(tilted, piece, np.arange(count + 1) / count * end, _DRIVE_TERMS)
        # Steps are taken in a unit of time of their own, so that no slope underflows in the user's.
        unit, order, start = ldexp(1.0, frexp(end)[1]), times.argsort(), self._doubles(columns)
        equations, frequencies, coupling = self._equations(piece, unit, end / unit / count)
        allowed = (
            len(times)
            + len(edges)
            + max(
                _MAX_WORK // (tilted.size + _STEP_OVERHEAD),
                _FEWEST_ALLOWED * (tilted.size > _FEWEST_ALLOWED),
            )
        )
        stride = ceil(OPERATIONS_BETWEEN_CHECKPOINTS / (radau_operations(tilted, series) * columns.width))
        changes, logs = np.zeros((*start.shape[:2], len(times))), np.zeros((series.blocks, len(times)))
        wanted = times[order] / unit, order, origins, changes, logs
        # The first march finds how large each kind of coordinate gets, which sets what the next must resolve.
        expected = np.zeros((0, 0))
        for _ in range(_MAX_MARCHES):
            control = Control(edges / unit, drives, frequencies, coupling, expected, series.centred)
            state, steps = (
                Progress.at(start, equations.kinds, bool(columns.log[0, :, 0].any())),
                list[tuple[float, Floats, Floats]](),
            )
            with progress(len(edges), "stepping") as advance:
                while (before := state.clock[0]) < control.edges[-1]:
                    checkpoint()
                    steps += zip(*march(equations, control, start, state, wanted, stride), strict=True)
                    if len(steps) > allowed or not state.clock[1]:
                        raise _unresolved(allowed)
                    advance(int(len(edges) * state.clock[0]) - int(len(edges) * before))
            expected = state.largest
            if not refine or (state.worst <= scale_of(expected)).all():
                break
        result = columns.take(origins)
        add_into(result.x, widened(changes))
        add_into(result.log, widened(logs))
        return result, _Route(equations, unit, steps)

    def _follow(self, route: _Route, columns: Columns) -> Columns:
        """Take other columns along a route. That is one linear map, whatever the columns."""
        from .radau_kernels import follow

        if columns.width > (most := max(_CACHED_NUMBERS // (STAGES * self.run.tilted.size), 1)):
            groups = np.array_split(np.arange(columns.width), ceil(columns.width / most))
            return Columns.joined([self._follow(route, columns.take(group)) for group in groups])
        start, result = self._doubles(columns), columns.take(np.arange(columns.width))
        change, log = np.zeros_like(start), np.zeros(self.run.series.blocks)
        integrals = np.zeros((len(self.run.tilted.norms), *start.shape[1:]))
        with progress(len(route.steps), "stepping") as advance:
            for step in route.steps:
                checkpoint()
                if not follow(route.equations, *step, start, change, log, integrals):
                    raise _unresolved(len(route.steps))
                advance()
        add_into(result.x, widened(change))
        add_into(result.log, widened(log[:, None].repeat(columns.width, axis=1)))
        if self.run.precision is Precision.DOUBLE_DOUBLE and not self.run.series.imaginary:
            mended = np.zeros_like(change)
            duration = route.unit * sum(step[0] for step in route.steps)
            mended[0] = self._rounded_away(change[0], route.unit * integrals, duration)
            add_into(result.x, widened(mended))
        return result

    def _rounded_away(self, change: Floats, integrals: Floats, duration: float) -> Floats:
        """The correction for rounding to the slow part of the first block's `change`.

        The change is also the sum over the parts of each times the integral of its coefficient times x. Taken
        in double-doubles, that sum conserves whatever the parts conserve. So even a hop that happens once in
        1e12 periods is not lost in rounding.
        """
        parts, size = self.run.tilted.tilted_parts(self.run.series), len(change)
        high, low = self.run.perturb(np.array([parts.high, parts.low]), self.run.precision)
        # Each part acts on its own integral: they stand side by side.
        part, rows = np.divmod(parts.row_of_element, size)
        order, missing = rows.argsort(kind="stable"), widened(-change)
        elements = rows[order], (parts.indices + size * part)[order], high[order], low[order]
        SparseMatrix.from_elements((size, parts.rows), *elements).accumulate(
            missing, widened(integrals.reshape(parts.rows, -1)), np.ones(change.shape[1])
        )
        # Fast rates would magnify the rounding of the integrals, so an implicit step damps their share.
        undriven = self.run.tilted.blocks(self.run.series, 0.0)[0, 0]
        matrix = np.eye(size) - duration * undriven
        scale = row_scales(matrix)
        return np.linalg.solve(matrix * scale, missing[0] * scale)


def _unresolved(allowed: int) -> UnresolvedPulseError:
    return UnresolvedPulseError(
        f"The pulse was not resolved in {allowed:,} steps: coherences ring far faster than its envelope "
        "changes. Start it gently, from a state without such coherences, or use square pulses, "
        "which are exact."
    )
