"""The probability of each group of levels at given times, from the counts both before and after.

The forward pass gives the state rho(t) from the counts before t. The effect E(t), a row vector, gives the
probability of the counts after t from any state. It obeys the same maps transposed, from the end backwards.
A group g that no coherence leaves then has the probability E(t) P_g rho(t), normalised, where P_g keeps its
part of the state. This is the forward-backward algorithm of hidden Markov models: Rabiner, Proc. IEEE 77, 257
(1989); for a quantum emitter, Gammelmark, Julsgaard and Mølmer, Phys. Rev. Lett. 111, 160401 (2013).

A record in a file can only be read forwards. So each stretch is gone through backwards as soon as it has been
read, for every possible effect at its end. Counts soon make all those effects proportional, and from there on
one is enough.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._solvers.transient.tables.tape import Tape
from .likelihood import Likelihood

# The maps of this many counts fit into the processor's cache.
_STRETCH = 2**14
# The effects are first compared after this many terms of the maps, and then after twice as many each time.
_FIRST_COMPARISON = 64
# They are proportional if they agree to this share.
_AGREED = 1e-12


class _Effects(NamedTuple):
    """What each unit effect at the end of a stretch becomes at some earlier time: exp(`logs`) `rows`."""

    rows: Floats
    logs: Floats

    def of(self, effect: Floats) -> Floats:
        """What this `effect` becomes, up to a factor. The rows may have leading axes."""
        logs = np.where(effect != 0, self.logs + np.log(abs(effect)), -np.inf)
        weights = np.sign(effect) * np.exp(logs - logs.max(axis=-1, keepdims=True))
        return np.asarray(np.einsum("...a,...ab->...b", weights, self.rows))

    def common(self, levels: int) -> Floats | None:
        """The one row to which all are proportional, if there is one."""
        rows = self.rows[np.isfinite(self.logs)]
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

    def rewind(self, tape: Tape, first: int, places: Integers, states: Floats) -> None:
        """Go back through a stretch. Its marks, from number `first` on, have these `places` and `states`."""
        if not (self._waiting or len(places)):
            return
        size, stop, least, left = len(self._members), len(tape), _FIRST_COMPARISON, len(places)
        effects, undecided = _Effects(np.eye(size), np.zeros(size)), list[tuple[slice | None, _Effects]]()
        forgotten = False
        while stop or left:
            marked = _Effects(np.empty((left, *effects.rows.shape)), np.empty((left, len(effects.logs))))
            stop = tape.rewind(stop, least, *effects, places[:left], *marked)
            done, left = left, int(places[:left].searchsorted(stop))
            weights = (marked.rows[left:] * states[left:done, None]) @ self._members
            if forgotten:
                self.weights[first + left : first + done] = weights[:, 0]
            elif done > left:
                undecided.append(
                    (slice(first + left, first + done), _Effects(weights, marked.logs[left:].copy()))
                )
            least *= 2
            if not forgotten and (common := effects.common(self._levels)) is not None:
                effects, forgotten, least = _Effects(common[None].copy(), np.zeros(1)), True, stop
        if forgotten:
            self.decide(effects.rows[0])
        elif self._waiting:
            self._waiting.append((None, effects))
        self._waiting += undecided

    def decide(self, effect: Floats) -> None:
        """Finish the marks that were waiting, given the `effect` at the end of their last stretch."""
        while self._waiting:
            marks, effects = self._waiting.pop()
            if marks is None:
                effect = effects.of(effect)
            else:
                self.weights[marks] = effects.of(effect)


def smoothed(likelihood: Likelihood, times: Floats, members: Floats) -> Floats:
    """The probabilities (times, groups) at ascending `times`. `members` flags each coordinate's group."""
    tape, levels, marked = Tape(likelihood.tables), likelihood.model.generator.levels, 0
    smoother = _Smoother(len(times), members, levels)
    for forward in likelihood.passing(marks=times, tape=tape, longest=_STRETCH):
        new = slice(marked, forward.marked)
        smoother.rewind(tape, marked, forward.marked_places[new], forward.marked_states[new])
        tape.clear()
        marked = forward.marked
    # Nothing is known after the end of the record, so the last effect is the trace.
    smoother.decide(1.0 * (np.arange(len(members)) < levels))
    return np.asarray(smoother.weights / smoother.weights.sum(axis=1, keepdims=True))
