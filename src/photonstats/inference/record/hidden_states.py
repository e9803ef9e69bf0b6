"""Which state the emitter was in when, given a record of its photons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ... import _checks
from ..._arrays import Floats, Integers
from ..._checks import refusal
from ..._experiment.no_count import NoCount
from ..._experiment.question import question
from ..._output.plots import Picture, Plotted, line
from ..._results.layout import TIMES, Component, Quantity
from ..._results.result import Result, without_sweep
from ..._runtime.limits import require_memory
from ...measured import TimeTags, edges_around, record_behind
from ...physics import Emitter, MasterEquation
from ...physics.lasers import LaserLike
from ...physics.state import Initial
from .detectors import Detectors, by_channel, experiment_of
from .likelihood import Likelihood
from .smoothing import smoothed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Groups = tuple[tuple[int, ...], ...]

# A time may lie this share of the record past its end, which is mere rounding.
_ROUNDING = 1e-12
# The trace is drawn in bins that hold at least this many counts on average, so that its levels can be seen.
_COUNTS_PER_BIN = 20
# It is drawn in at most this many bins, which is about the number of pixels.
_MOST_BINS = 1000
# A legend names the levels of a group if there are at most this many.
_LEVELS_NAMED = 4


@without_sweep
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HiddenStates(Result):
    """The probability of each group of levels at each time, from `hidden_states`.

    Its plot shows the count rate, over colours whose heights are the probabilities.

    Attributes
    ----------
    times : ndarray, shape (times,)
        As given.
    probabilities : ndarray, shape (times, groups)
        Given the whole record, before and after each time.
    groups : tuple of tuple of int
        The levels of each group.
    rate : ndarray, shape (times,)
        The record's count rate around each time, from halfway to the time before until halfway to the next.
    duration : float
        The time at which the record ends.

    Examples
    --------
    >>> switch = ps.models.kinetic(rates=[[0, 1], [1, 0]], counted=np.diag([1, 100]))
    >>> tags = ps.TimeTags(np.arange(100, 200), tick=0.01, duration=3)
    >>> found = ps.hidden_states(switch, None, tags, None, np.linspace(0.05, 2.95, 30))
    >>> found.groups, found.intervals(1).round(6)
    (((0,), (1,)), array([[1., 2.]]))
    """

    times: Floats
    probabilities: Floats
    groups: Groups
    rate: Floats
    duration: float

    _quantities = (
        Quantity("probabilities", "probability", "", (TIMES, Component("group", 0))),
        Quantity("rate", "count rate", "1/s", (TIMES,)),
    )

    def intervals(self, group: int) -> Floats:
        """The stretches in which a group is the most likely one, as `TimeTags.select` takes them.

        Each of `times` stands for the stretch from halfway to the one before until halfway to the next.

        Parameters
        ----------
        group : int
            Its place in `groups`.

        Returns
        -------
        ndarray, shape (stretches, 2)
            The start and the stop of each, in ascending order.

        Examples
        --------
        >>> switch = ps.models.kinetic(rates=[[0, 1], [1, 0]], counted=np.diag([1, 100]))
        >>> tags = ps.TimeTags(np.arange(100, 200), tick=0.01, duration=3)
        >>> ps.hidden_states(switch, None, tags, None, [0.5, 1.5, 2.5]).intervals(0).tolist()
        [[0.0, 1.0], [2.0, 3.0]]
        """
        if _checks.integer("group", group, minimum=0) >= len(self.groups):
            requirement, remedy = f"be below {len(self.groups)}", "pass its place in `groups`, from 0"
            raise ValueError(refusal("group", requirement, str(group), remedy))
        times, places = np.unique(self.times, return_index=True)
        likeliest = self.probabilities[places].argmax(axis=1) == group
        changes = np.diff(likeliest, prepend=False, append=False)
        return np.asarray(_edges(times, self.duration)[changes].reshape(-1, 2))

    @property
    def _picture(self) -> Picture:  # type: ignore[override]
        return Picture(("rate",), TIMES.name, self._draw)

    def _draw(self, ax: Axes, trace: Plotted) -> None:
        order = self.times.argsort(kind="stable")
        counts = np.nanmean(self.rate) * np.ptp(self.times)
        bins = int(np.clip(counts / _COUNTS_PER_BIN, 1, min(_MOST_BINS, len(order))))
        length = -(-len(order) // bins)

        def binned(values: Floats) -> Floats:
            return np.asarray(values[: len(values) // length * length].reshape(-1, length).mean(axis=1))

        tops = self.probabilities[order].cumsum(axis=1).T
        for index, (levels, top) in enumerate(zip(self.groups, tops, strict=True)):
            named = f"level{'s' * (len(levels) > 1)} {', '.join(map(str, levels))}"
            ax.fill_between(
                trace.x,
                tops[index - 1] if index else 0,
                top,
                transform=ax.get_xaxis_transform(),
                color=f"C{index}",
                alpha=0.35,
                linewidth=0,
                rasterized=True,
                label=f"group {index} ({named if len(levels) <= _LEVELS_NAMED else f'{len(levels)} levels'})",
            )
        style = {"color": "0.15", "linewidth": 0.7, "drawstyle": "steps-mid", "marker": ""}
        line(ax, trace._replace(x=binned(trace.x), y=binned(trace.y)), **style)
        ax.margins(x=0)
        ax.set_ylim(bottom=0)


@question
def hidden_states(
    emitter: Emitter | MasterEquation,
    laser: LaserLike | None,
    tags: TimeTags,
    detectors: Detectors,
    times: ArrayLike,
    *,
    groups: Sequence[Sequence[int]] | None = None,
    initial: Initial = None,
) -> HiddenStates:
    """The probability that the emitter was in each group of levels at each time, given a whole record.

    Levels that a coherence joins form one group, since the emitter need not be in any one of them. The
    arguments are those of `log_likelihood`, and every property of the detectors is included.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, a list or dictionary of them, or None
        Constant lasers, or trains, whose periods start at the syncs. None, or left out, for a
        `MasterEquation` without a drive.
    tags : TimeTags
        The record. Its tick is in the inverse unit of the rates.
    detectors : Detector, or a list or dictionary of them, or None
        Detector k is channel k. None counts every photon.
    times : array_like, shape (times,)
        On the record's clock, less the detectors' delays. A time within the reach of a count's jitter gets
        the probabilities at the end of that reach.
    groups : list of list of int, optional
        Larger groups, such as the ground and the excited level of one state. Each level is in exactly one.
        By default they are as small as coherence allows, in the order of their lowest level.
    initial : {"steady", "thermal", "ground"} or array_like, optional
        The state at time 0; by default the stationary one.

    Returns
    -------
    HiddenStates

    Examples
    --------
    A molecule that sends no photon for twenty lifetimes has probably crossed into its triplet.

    >>> molecule = ps.models.triplet(gamma=1, crossing=0.05, recovery=0.05)
    >>> tags = ps.TimeTags([2, 5, 7, 10, 30, 33, 35], tick=1)
    >>> found = ps.hidden_states(molecule, ps.Laser(2), tags, ps.Detector(), [6, 20])
    >>> found.groups, found.probabilities.argmax(axis=1).tolist()
    (((0, 1), (2,)), [0, 1])
    """
    record = record_behind(_checks.instance("tags", tags, TimeTags))
    counters, duration = by_channel(detectors, list(tags.photons)), record.end * record.tick
    given = _checked_times(times, duration)
    distinct, places = np.unique(given, return_inverse=True)
    with experiment_of(emitter, laser, list(counters.values())) as experiment:
        model = NoCount(experiment, initial)
        group_of, chosen = _groups(model, groups)
        size = 8 * len(given) * model.size * (2 + len(chosen))
        require_memory("Following the states at so many times", size, "ask for fewer times")
        members = np.eye(len(chosen))[group_of[model.generator.basis.elements[0] % model.generator.levels]]
        likelihood = Likelihood(model, tags, counters, marked=True)
        probabilities = smoothed(likelihood, distinct, members)
        edges = np.rint(_edges(distinct, duration) / record.tick).astype(np.int64)
        counts = np.diff(record.photons_before(edges, tuple(tags.photons)))
        rate = counts / (record.tick * np.diff(record.observed_before(edges)))
    likelihood.warn_of_doubts(stacklevel=3)
    return HiddenStates(
        times=given, probabilities=probabilities[places], groups=chosen, rate=rate[places], duration=duration
    )


def _checked_times(times: ArrayLike, duration: float) -> Floats:
    given = _checks.real_vector("times", times, shortest=1)
    if (outside := (given < 0) | (given > duration * (1 + _ROUNDING))).any():
        requirement, got = (
            f"lie within the record, from 0 to {duration:g}",
            _checks.first_flagged(given, outside),
        )
        raise ValueError(refusal("times", requirement, got, "give them in seconds from its start"))
    return given


def _edges(times: Floats, duration: float) -> Floats:
    """The ends of the stretches for which ascending `times` stand."""
    if len(times) == 1:
        return np.array([0, duration])
    return edges_around(times).clip(0, duration)


def _groups(model: NoCount, asked: Sequence[Sequence[int]] | None) -> tuple[Integers, Groups]:
    """The group of each level, and the levels of each group."""
    levels = model.generator.levels
    # Behind a filter, the basis holds several copies of the levels.
    ends = tuple(each % levels for each in model.generator.basis.elements)
    count, coherent = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends)), directed=False)
    joined = sorted(tuple(np.flatnonzero(coherent == label).tolist()) for label in range(count))
    chosen = tuple(joined) if asked is None else _checked_groups(asked, levels)
    group_of = np.empty(levels, int)
    for index, group in enumerate(chosen):
        group_of[list(group)] = index
    for group in joined:
        if np.ptp(group_of[list(group)]):
            requirement = f"keep the levels {list(group)} together, since coherence joins them"
            raise ValueError(
                refusal("groups", requirement, str(chosen), "leave it out to see the smallest groups")
            )
    return group_of, chosen


def _checked_groups(asked: Sequence[Sequence[int]], levels: int) -> Groups:
    groups = tuple(
        tuple(
            _checks.integer(f"a level of groups[{index}]", level, minimum=0)
            for level in _checks.sequence(f"groups[{index}]", group, "levels")
        )
        for index, group in enumerate(_checks.sequence("groups", asked, "lists of levels"))
    )
    if sorted(level for group in groups for level in group) != list(range(levels)) or not all(groups):
        requirement = f"hold each of the levels 0 to {levels - 1} exactly once"
        raise ValueError(refusal("groups", requirement, str(groups), "pass lists such as [[0, 1], [2]]"))
    return groups
