"""The probability of each group of levels at given times, from the counts both before and after.

The forward pass gives the state rho(t) from the counts before t. The effect E(t), a row vector, gives the
probability of the counts after t from any state. It obeys the same maps transposed, from the end backwards.
A group g that no coherence leaves then has the probability E(t) P_g rho(t), normalised, where P_g keeps its
part of the state. This is the forward-backward algorithm of hidden Markov models: Rabiner, Proc. IEEE 77, 257
(1989); for a quantum emitter, Gammelmark, Julsgaard and Mølmer, Phys. Rev. Lett. 111, 160401 (2013).

A record in a file can only be read forwards. So each stretch is gone through backwards as soon as it has been
read, for every possible effect at its end. Counts soon make all those effects proportional, and from there on
one is enough. If the emitter is slow to forget, the stretches grow until that is again a small part of each.
"""

from math import inf
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Integers
from ..._solvers.transient.tables.tape import Tape
from .forward import Forward
from .likelihood import Likelihood

# The tape is looked at after this many counts.
_COUNTS_PER_LOOK = 2**12
# A stretch has at least this many terms on the tape, which fit into the processor's cache.
_SHORTEST_STRETCH = 2**16
# It has at most about this many, which take 100 MB.
_LONGEST_STRETCH = 2**22
# A stretch that was too short for the emitter to forget grows by this factor.
_GROWTH = 4
# The effects are first compared after this many terms.
_FIRST_COMPARISON = 64
# From then on, the distance from one comparison to the next is this share of the way that has been gone.
_COMPARISON_SHARE = 0.5
# They are proportional if they agree to this share.
_AGREED = 1e-12


class _Marks(NamedTuple):
    """The times asked for that lie in one stretch: the number of the first, and their places and states."""

    first: int
    places: Integers
    states: Floats

    @classmethod
    def since(cls, first: int, forward: Forward) -> Self:
        new = slice(first, forward.marked)
        return cls(first, forward.marked_places[new], forward.marked_states[new])


class _Effects(NamedTuple):
    """What each unit effect at the end of a stretch becomes at some earlier time: exp(`logs`) `rows`."""

    rows: Floats
    logs: Floats

    @classmethod
    def one(cls, effect: Floats) -> Self:
        """A single effect, which serves whatever comes after the stretch."""
        return cls(effect[None].copy(), np.zeros(1))

    def of(self, effect: Floats) -> Floats:
        """What this `effect` becomes, up to a factor. The rows may have leading axes."""
        logs = np.where(effect != 0, self.logs + np.log(abs(effect)), -np.inf)
        weights = np.sign(effect) * np.exp(logs - logs.max(axis=-1, keepdims=True))
        return np.asarray(np.einsum("...a,...ab->...b", weights, self.rows))

    def common(self, levels: int) -> Floats | None:
        """The one row to which all are proportional, if there is one."""
        logs = self.logs + np.log(abs(self.rows).max(axis=1))
        # An effect's coherences are no larger than its populations, so one that has died away cannot matter.
        faintest = logs[:levels].min(where=np.isfinite(logs[:levels]), initial=np.inf)
        rows = self.rows[logs > faintest + np.log(_AGREED)]
        rows = rows / rows[:, [abs(rows[0]).argmax()]]
        # A faint population may yet be the only one that is possible, so each counts on its own scale.
        scale = np.where(np.arange(rows.shape[1]) < levels, abs(rows[0]), 1)
        return rows[0] if (abs(rows - rows[0]) <= _AGREED * scale).all() else None


class _Smoother:
    """Fills in `weights[time, group]`, which are proportional to the probabilities."""

    def __init__(self, times: int, members: Floats, levels: int) -> None:
        self.weights, self._members, self._levels = np.empty((times, members.shape[1])), members, levels
        # In the order of time: marks that await the effect at the end of their stretch, with their weights
        # for each unit effect; and then, with no marks, what that stretch makes of the unit effects.
        self._waiting: list[tuple[slice | None, _Effects]] = []

    def rewind(self, tape: Tape, marks: _Marks, patience: float = inf, effect: Floats | None = None) -> bool:
        """Go back through a stretch, from the `effect` at its end if that is known.

        It does nothing and returns False if the effects are not proportional after `patience` terms.
        """
        size, stop, left = len(self._members), len(tape), len(marks.places)
        known, undecided = effect is not None, list[tuple[slice | None, _Effects]]()
        effects = _Effects(np.eye(size), np.zeros(size)) if effect is None else _Effects.one(effect)
        while left or (stop and self._waiting):
            if not known and len(tape) - stop > patience:
                return False
            least = stop if known else max(_FIRST_COMPARISON, int(_COMPARISON_SHARE * (len(tape) - stop)))
            marked = _Effects(np.empty((left, *effects.rows.shape)), np.empty((left, len(effects.logs))))
            stop = tape.rewind(stop, least, *effects, marks.places[:left], *marked)
            passed = slice(int(marks.places[:left].searchsorted(stop)), left)
            weights = (marked.rows[passed] * marks.states[passed, None]) @ self._members
            numbers, left = slice(marks.first + passed.start, marks.first + passed.stop), passed.start
            if known:
                self.weights[numbers] = weights[:, 0]
                continue
            if len(weights):
                undecided.append((numbers, _Effects(weights, marked.logs[passed].copy())))
            if (common := effects.common(self._levels)) is not None:
                effects, known = _Effects.one(common), True
        if known:
            self._decide(effects.rows[0])
        elif self._waiting:
            self._waiting.append((None, effects))
        self._waiting += undecided
        return True

    def _decide(self, effect: Floats) -> None:
        """Finish the marks that were waiting, given the `effect` at the end of their last stretch."""
        while self._waiting:
            marks, effects = self._waiting.pop()
            if marks is None:
                effect = effects.of(effect)
            else:
                self.weights[marks] = effects.of(effect)


def smoothed(likelihood: Likelihood, times: Floats, members: Floats) -> Floats:
    """The probabilities (times, groups) at ascending `times`. `members` flags each coordinate's group."""
    tape, levels, size = Tape(likelihood.tables), likelihood.model.generator.levels, len(members)
    smoother, done, stretch = _Smoother(len(times), members, levels), 0, _SHORTEST_STRETCH
    for forward in likelihood.passing(marks=times, tape=tape, longest=_COUNTS_PER_LOOK):
        if len(tape) < stretch:
            continue
        # All effects together may cost as much as one effect through the whole stretch.
        if smoother.rewind(
            tape, _Marks.since(done, forward), stretch / size if stretch < _LONGEST_STRETCH else inf
        ):
            tape.clear()
            done = forward.marked
        else:
            stretch *= _GROWTH
    # Nothing is known after the end of the record, so the last effect is the trace.
    smoother.rewind(tape, _Marks.since(done, forward), effect=1.0 * (np.arange(size) < levels))
    return np.asarray(smoother.weights / smoother.weights.sum(axis=1, keepdims=True))
