"""Join many short smooth pieces, such as those of a sampled pulse, so that a solver takes them at once.

Setting a solver up for a piece costs far more than one step. A chain is one piece whose shape has kinks, and
the solver puts the ends of its steps on them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .schedule import Piece, Schedule, duration_of
from .shapes import Bell, Levels, Shape, Shapes

# Fewer pieces than this are left as they are.
_FEWEST_LINKS = 4
# A chain is at most this many times as long as its shortest piece, which thus keeps 12 digits of its length.
_LONGEST = 4096
# A constant piece joins a chain if it is at most this many times as long as the piece before it.
_LONGEST_CONSTANT = 16


@dataclass(frozen=True, eq=False)
class Chain:
    """Shapes of one form that follow each other from the times `knots`.

    They are held as one shape, whose numbers are arrays with an element for each link of the chain.
    """

    knots: Floats
    envelopes: tuple[Shape, ...]
    # The gates of the `Shapes` that the links are, or None if they are plain `Shape`s.
    gates: tuple[bool, ...] | None

    def __call__(self, times: Floats) -> Any:
        return self.after(times)(np.zeros(np.shape(times)))

    def derivative(self, times: Floats) -> Any:
        return self.after(times).derivative(np.zeros(np.shape(times)))

    def after(self, start: Any) -> Shape | Shapes:
        """The link that acts at each of the times `start`, on a clock that reads zero then."""
        links = np.maximum(self.knots.searchsorted(start, "right") - 1, 0)
        shapes = tuple(_taken(shape, links).after(start - self.knots[links]) for shape in self.envelopes)
        return shapes[0] if self.gates is None else Shapes(shapes, self.gates)


def chained(schedule: Schedule) -> Schedule:
    """The same schedule, with each run of short pieces of one form made a chain."""
    if sum(callable(piece.shape) for part in schedule for piece in part) < _FEWEST_LINKS:
        return schedule
    return Schedule(*([piece for run in _runs(part) for piece in _linked(run)] for part in schedule))


def _runs(pieces: Sequence[Piece]) -> Iterator[list[Piece]]:
    run: list[Piece] = []
    form, total, shortest, previous = None, 0.0, np.inf, 0.0
    for piece in pieces:
        length, own = float(piece.duration), _form(piece)
        fits = own == form and total + length <= _LONGEST * min(shortest, length)
        if not (fits and (callable(piece.shape) or length <= _LONGEST_CONSTANT * previous)):
            yield run
            # A run begins with a smooth piece.
            run, form, total, shortest = [], own if callable(piece.shape) else None, 0.0, np.inf
        run.append(piece)
        total, shortest, previous = total + length, min(shortest, length), length
    yield run


def _linked(run: list[Piece]) -> list[Piece]:
    # A square pulse that follows is left to the exact methods.
    count = max((place + 1 for place, piece in enumerate(run) if callable(piece.shape)), default=0)
    links, rest = run[:count], run[count:]
    if sum(callable(piece.shape) for piece in links) < _FEWEST_LINKS:
        return run
    knots = np.cumsum([0.0, *(float(piece.duration) for piece in links[:-1])])
    envelopes = tuple(map(_stacked, zip(*(_parts(piece)[0] for piece in links), strict=True)))
    chain = Chain(knots, envelopes, _parts(links[0])[1])
    return [Piece(duration_of(links), chain, sum(piece.steps for piece in links)), *rest]  # type: ignore[arg-type]


def _parts(piece: Piece) -> tuple[tuple[Shape, ...], tuple[bool, ...] | None]:
    """The envelopes of any piece as shapes, and its gates if it lists them."""
    shape = piece.shape
    if isinstance(shape, Levels):
        return tuple(map(Shape, shape.envelopes)), shape.gates
    if isinstance(shape, Shapes):
        return shape.envelopes, shape.gates
    return (shape if isinstance(shape, Shape) else Shape(shape),), None


def _form(piece: Piece) -> object:
    """All that the links of one chain must have in common."""
    envelopes, gates = _parts(piece)
    return gates, [(each.frequency, [(bell.sigma, bell.chirp) for bell in each.bells]) for each in envelopes]


def _stacked(shapes: Sequence[Shape]) -> Shape:
    def array(items: Sequence[object], name: str) -> Any:
        return np.array([getattr(item, name) for item in items])

    bells = tuple(
        Bell(array(own, "weight"), array(own, "center"), own[0].sigma, own[0].chirp)
        for own in zip(*(shape.bells for shape in shapes), strict=True)
    )
    return Shape(array(shapes, "value"), array(shapes, "slope"), bells, shapes[0].frequency)


def _taken(stacked: Any, links: Integers) -> Shape:
    bells = tuple(
        bell._replace(weight=bell.weight[links], center=bell.center[links]) for bell in stacked.bells
    )
    return Shape(stacked.value[links], stacked.slope[links], bells, stacked.frequency)
