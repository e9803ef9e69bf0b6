"""The choice of the subspaces in which a two-time correlation is computed, and the check of its result.

| subspace | suits |
| --- | --- |
| every coordinate that can be reached and seen | small emitters |
| the few vectors that `sweep.py` carries | large emitters whose rates are alike, such as cavities |
| all the states that occur, from `snapshots.py` | the same under a train, or with a long afterglow |
| the bands of `bands.py`, each on its own | distant levels, such as those of a molecule |

They are tried in the order of their cost. As in `propagation.py`, a result counts only if a perturbed run
confirms it. That run changes the generator by its rounding, takes other cells, and has a coarser subspace.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from ...._arrays import Floats
from ...._errors import ConvergenceError, TooLargeError
from ...._runtime.blas import held_to
from ...._runtime.limits import require_at_most
from ...._runtime.threads import each
from ..choice import ALWAYS_DOUBLE_DOUBLE
from ..methods.propagator import Precision, Run
from ..propagation import Reading, confirms, operations
from ..series import Series
from ..tables.cells import RADIANS
from .bands import TOLERANCES, Band, Bands, partition
from .motion import MOST_CELLS, Frame, Motion
from .path import Path, light
from .problem import Problem
from .snapshots import EFFORTS, Snapshots
from .time_scales import fastest_rate

# Dense matrices of all the coordinates take minutes beyond this size.
LARGEST_WHOLE = 1024
# Bands are tried first beyond this many coordinates, since each of them is much smaller.
_LARGEST_UNSPLIT = 256
# They are also tried first if the smooth pieces span more than this many radians of the fastest rate.
_MOST_UNSPLIT_RADIANS = 3000
# A sweep is tried first if the constant pieces span at most this many times the radians of the smooth ones.
_SWEPT_SHARE = 8
# A subspace of more than this share of the coordinates saves too little.
_LARGEST_SHARE = 0.8
# Up to this size, one run in double-doubles costs less than two in doubles.
_LARGEST_SAFE = 128
# Squaring in double-doubles cannot round noticeably within this many radians.
_SAFE_RADIANS = 1e17
# Nor can the doubles of a short pulse, if they are magnified by no more than this.
_SAFE_MAGNIFICATION = 64
# A mode that grows would take a normalised value past this.
_BOUNDED = 2
# A correlation costs about as much as this many plain propagations.
_PROPAGATIONS = 20


@dataclass
class Reduction:
    """One run of a problem: the motions in the subspace that holds the populations, and any further bands.

    The rates within a band are at most `ratio` times its distance from the next. Whoever reads the run notes
    in `magnification` by how much the long-time state and the interference in a count magnify its rounding.
    """

    problem: Problem
    slow: list[Motion]
    bands: Bands | None = None
    ratio: float = 0.0
    magnification: float = 1.0

    @property
    def perturbed(self) -> bool:
        return self.slow[0].run.perturbed

    def path(self, start: Floats | None = None) -> Path:
        """The emitter's state from these coordinates on, or by default from the problem's start."""
        if start is None:
            start = self.slow[0].frame.lowered(np.zeros(1), self.problem.start[None, None])[0, 0]
        return Path(
            self.problem, self.slow, start, whole=self.bands is not None or all(self.problem.observed)
        )

    def light(self, terms: Floats) -> float:
        """The sum of the terms of a count."""
        total = light(terms)
        self.magnification *= abs(terms).sum() / abs(total) if total else inf
        return total

    def every_band(self, path: Path, negligible: Callable[[float], float]) -> Iterator[Band]:
        """The slow band, and each other one whose part of G is not `negligible` at its frequency."""
        yield Band(0.0, self.slow)
        if self.bands is not None:
            yield from self.bands.fast(path, negligible)


# From whether the run is perturbed to its values.
Attempt = Callable[[bool], Reading]
_Read = Callable[[Reduction], Reading]


def checked(
    problem: Problem, read: _Read, sweeps: Iterable[Attempt] = (), *, normalised: bool = False
) -> Floats:
    """The values of the first attempt that a perturbed run confirms.

    A question says how to `read` a reduction, and whether its values are `normalised` to be pure numbers. It
    may also offer `sweeps` of rising effort, which are made only when they are needed.
    """
    smooth, failure = any(stretch.smooth for stretch in problem.stretches), None
    for runs in _choices(problem, read, sweeps, normalised=normalised):
        try:
            # The matrices are small, so BLAS's own threads gain little, and lose much if the cores are busy.
            with held_to(1):
                plain, perturbed = runs()
        except (ConvergenceError, TooLargeError) as error:
            # Why a quick way has failed tells the user more than that the last resort is too large.
            failure = failure if failure and isinstance(error, TooLargeError) else error
            continue
        if confirms(plain, perturbed, smooth=smooth):
            return plain.values
        failure = ConvergenceError(
            "Two runs of this two-time correlation differ by more than its stated accuracy. Rounding does "
            "that if the light is a small difference of fast terms, as near a dark state. Use fewer levels"
            + (", or square pulses, which are exact." if smooth else ", or a narrower range of rates.")
        )
    assert failure is not None
    raise failure


def _choices(
    problem: Problem, read: _Read, sweeps: Iterable[Attempt], *, normalised: bool
) -> Iterator[Callable[[], list[Reading]]]:
    """The ways to get a plain and a perturbed reading, in the order in which to try them."""
    size, smooth, constant = int(np.count_nonzero(problem.observed)), 0.0, 0.0
    for stretch in problem.stretches:
        radians = sum(fastest_rate(problem.tilted, piece) * float(piece.duration) for piece in stretch.pieces)
        smooth, constant = smooth + radians * stretch.smooth, constant + radians * (not stretch.smooth)

    def twice(attempts: Iterable[Attempt]) -> Iterator[Callable[[], list[Reading]]]:
        # An attempt that cannot even be prepared makes way for the next kind.
        with suppress(ConvergenceError, TooLargeError):
            yield from (partial(_both, problem, attempt) for attempt in attempts)

    def whole(precision: Precision) -> Attempt:
        return lambda perturbed: read(_whole(problem, precision, perturbed))

    def safe() -> list[Reading]:
        """As in `propagation.verified`, a short run that stays bounded needs no second one."""
        plain = read(reduction := _whole(problem, Precision.DOUBLE_DOUBLE, False))
        sure = reduction.magnification <= _SAFE_MAGNIFICATION and (abs(plain.values) <= _BOUNDED).all()
        return [plain, plain if sure else whole(Precision.DOUBLE_DOUBLE)(True)]

    if bands_first := size > _LARGEST_UNSPLIT or smooth > _MOST_UNSPLIT_RADIANS:
        yield from twice(_in_bands(problem, read))
    if size > (ALWAYS_DOUBLE_DOUBLE if smooth else _LARGEST_UNSPLIT) and smooth < MOST_CELLS * RADIANS:
        # A sweep steps through a constant stretch too, where dense matrices would be squared.
        if quick := constant < _SWEPT_SHARE * smooth + _MOST_UNSPLIT_RADIANS:
            yield from twice(sweeps)
        # Behind a filter, snapshots would need the long-time state of far more coordinates than are seen.
        if size > (LARGEST_WHOLE if not smooth else 0 if size == problem.size else _LARGEST_UNSPLIT):
            yield from twice(_projections(problem, read, size))
        if not quick and size > LARGEST_WHOLE and constant < MOST_CELLS * RADIANS:
            yield from twice(sweeps)
    if normalised and size <= _LARGEST_SAFE and not bands_first and constant < _SAFE_RADIANS:
        yield safe
    elif size > ALWAYS_DOUBLE_DOUBLE:
        yield from twice([whole(Precision.DOUBLE), whole(Precision.DOUBLE_DOUBLE)])
    else:
        yield from twice([whole(Precision.DOUBLE_DOUBLE)])
    if not bands_first:
        yield from twice(_in_bands(problem, read))


def _both(problem: Problem, attempt: Attempt) -> list[Reading]:
    found: dict[bool, Reading] = {}

    def run(perturbed: bool) -> None:
        found[perturbed] = attempt(perturbed)

    each(run, (False, True), count=2, operations=_PROPAGATIONS * operations(problem.size, 1))
    return [found[False], found[True]]


def _run(problem: Problem, perturbed: bool, precision: Precision = Precision.DOUBLE) -> Run:
    return Run(problem.tilted, Series(), precision, True, perturbed)


def _in_frame(problem: Problem, run: Run, frame: Frame) -> Reduction:
    return Reduction(
        problem, [Motion.projected(run, problem, stretch, frame) for stretch in problem.stretches]
    )


def _whole(problem: Problem, precision: Precision, perturbed: bool) -> Reduction:
    (seen,) = problem.observed.nonzero()
    what = "The number of unknowns that a two-time correlation must follow at once"
    require_at_most(what, len(seen), LARGEST_WHOLE, "use fewer levels")
    selection = 1.0 * (np.arange(problem.size)[:, None, None] == seen)
    return _in_frame(problem, _run(problem, perturbed, precision), Frame(selection, selection))


def _in_bands(problem: Problem, read: _Read) -> Iterator[Attempt]:
    if (parts := partition(problem)) is None:
        return

    def attempt(tolerance: float, perturbed: bool) -> Reading:
        bands = Bands(_run(problem, perturbed), problem, parts, tolerance)
        return read(Reduction(problem, bands.slow, bands, parts.ratio))

    yield from (partial(attempt, tolerance) for tolerance in TOLERANCES)


def _projections(problem: Problem, read: _Read, size: int) -> Iterator[Attempt]:
    def attempt(snapshots: Snapshots, plain: Frame, perturbed: bool) -> Reading:
        frame = snapshots.frame(perturbed=True) if perturbed else plain
        return read(_in_frame(problem, _run(problem, perturbed), frame))

    for effort in EFFORTS:
        frame = (snapshots := Snapshots(problem, effort)).frame(perturbed=False)
        if frame.right.shape[2] > min(_LARGEST_SHARE * size, LARGEST_WHOLE):
            return
        yield partial(attempt, snapshots, frame)
