"""A measured curve with its errors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Flags, Floats, Integers
from .._checks import described, refusal
from .._output.labelled import Labelled, Variable
from .._output.plots import Picture, points
from .._results.result import Result
from ._padding import measured_bins
from .kinds import KINDS, kind_of

# The fields that hold one number for each point, along their last axis.
_COLUMNS = ("axis", "values", "errors", "counts", "exposure", "replicates")
QUESTIONS = KINDS


def checked_question(question: object) -> str:
    return kind_of(question).name


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Measurement(Result):
    """A measured curve: an estimate from `TimeTags`, a file from `read_curve`, or your own arrays.

    It prints, plots and saves as a `Result` does. Each parameter is kept as an attribute, None if unknown.

    Parameters
    ----------
    question : str
        What was measured, and along which axis: "g2" or "waiting_time" (delay), "decay_curve" (time after
        the sync), "mandel_q" (window), "trace" (time), "distribution" (number of counts), "line_shape"
        (detuning, in angular frequency), "saturation" (laser power) or "noise_spectrum" (angular frequency).
    axis : array_like, shape (n,)
        The bin centres, or the points of a scan.
    values : array_like, shape (n,), optional
        In the prediction's normalisation; NaN where nothing was measured. By default `counts` over
        `exposure`, or the counts themselves if that is unknown.
    errors : array_like, shape (n,), optional
        Standard errors of `values`. By default the Poisson errors of `counts`, and at least one count.
    counts : array_like of int, shape (n,), optional
        The events in each bin.
    exposure : float or array_like, optional
        The counts expected in each bin for a predicted value of 1.
    edges : array_like, shape (n + 1,), optional
        The range that each bin averages over. From time tags, these are the true times that the ticks of
        each bin stand for, so they may differ from the edges asked for by up to the resolution.
    replicates : array_like, shape (blocks, n), optional
        Independent estimates that scatter about `values`. Their covariance over their number is that of
        `values`. From time tags they are the jackknife's pseudo-values, one for each block of the record.
    channels : sequence of int, optional
        For g2, the channels of the first and the second count. Otherwise those that were added up.
    window : float, optional
        The counting time of a distribution.
    period : float, optional
        The time between pulses.

    Examples
    --------
    >>> seen = ps.Measurement("g2", [-1e-9, 0, 1e-9], counts=[100, 4, 81], exposure=100)
    >>> seen.values, seen.errors
    (array([1.  , 0.04, 0.81]), array([0.1 , 0.02, 0.09]))
    """

    question: str
    axis: Floats
    values: Floats
    errors: Floats | None
    counts: Integers | None
    exposure: Floats | None
    edges: Floats | None
    replicates: Floats | None
    channels: tuple[int, ...] | None
    window: float | None
    period: float | None

    def __init__(
        self,
        question: str,
        axis: ArrayLike,
        values: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        edges: ArrayLike | None = None,
        replicates: ArrayLike | None = None,
        channels: ArrayLike | None = None,
        window: float | None = None,
        period: float | None = None,
    ) -> None:
        axis = _checks.real_vector("axis", axis, shortest=1)
        size = len(axis)
        if values is None and counts is None:
            raise TypeError(refusal("a Measurement", "have values or counts", "neither", "pass one of them"))
        if exposure is not None:
            exposure = _column("exposure", exposure, size, minimum=0, single=True)
        if counts is not None:
            counts = _whole(_column("counts", counts, size, minimum=0))
            per_count = 1.0 if exposure is None else 1 / np.where(exposure > 0, exposure, np.nan)
            if errors is None and (values is None or exposure is not None):
                errors = np.sqrt(np.maximum(counts, 1)) * per_count
            values = counts * per_count if values is None else values
        if errors is not None:
            errors = _column("errors", errors, size, minimum=0, single=True, gaps=True)
        fields: dict[str, Any] = {
            "question": kind_of(question).name,
            "axis": axis,
            "values": _column("values", values, size, gaps=True),
            "errors": errors,
            "counts": counts,
            "exposure": exposure,
            "edges": None if edges is None else _edges(edges, size),
            "replicates": None if replicates is None else _replicates(replicates, size),
            "channels": None if channels is None else _channels(channels),
            "window": None if window is None else _checks.real_number("window", window, positive=True),
            "period": None if period is None else _checks.real_number("period", period, positive=True),
        }
        setup = {name: fields[name] for name in ("question", "channels", "window", "period")}
        vars(self).update(fields, _setup=setup)

    @property
    def padding(self) -> Flags:
        """True for the bins at either end that the instrument did not measure, and filled with zeros.

        The bin next to such a run is included, since it may be filled only in part. Fits leave them all out.
        Only a histogram of counts can have padding.

        Examples
        --------
        >>> ps.Measurement("decay_curve", np.arange(8), counts=[90, 80, 70, 60, 50, 20, 0, 0]).padding
        array([False, False, False, False, False,  True,  True,  True])
        """
        if self.counts is None:
            return np.zeros(len(self.axis), bool)
        return ~measured_bins(KINDS[self.question], self.axis, self.counts)

    def cut(self, start: float | None = None, stop: float | None = None) -> Self:
        """The points from `start` up to `stop` along the axis, both included. The axis keeps its zero.

        Examples
        --------
        >>> ps.Measurement("decay_curve", [1, 2, 3, 4], counts=[9, 7, 4, 0]).cut(2, 3.5).counts
        array([7, 4])
        """
        low = -np.inf if start is None else _checks.real_number("start", start, finite=False)
        high = np.inf if stop is None else _checks.real_number("stop", stop, finite=False)
        kept = np.flatnonzero((self.axis >= low) & (self.axis <= high))
        if not len(kept):
            requirement = f"enclose a point of the axis, from {self.axis.min():g} to {self.axis.max():g}"
            remedy = f"give them in {KINDS[self.question].axis_unit or 'counts'}"
            raise ValueError(refusal("start and stop", requirement, f"{start} and {stop}", remedy))
        columns = {name: getattr(self, name) for name in _COLUMNS}
        columns = {name: column[..., kept] for name, column in columns.items() if column is not None}
        edges = None if self.edges is None else self.edges[kept[0] : kept[-1] + 2]
        details = {"channels": self.channels, "window": self.window, "period": self.period}
        return type(self)(self.question, edges=edges, **columns, **details)  # type: ignore[arg-type]

    @property
    def _picture(self) -> Picture:  # type: ignore[override]
        return Picture(("values",), KINDS[self.question].axis, points)

    def _labelled(self) -> Labelled:
        kind = KINDS[self.question]
        name, axis_unit, label, unit = kind.axis, kind.axis_unit, kind.label, kind.unit
        if self.exposure is None and self.counts is not None and np.array_equal(self.values, self.counts):
            label, unit = "counts", ""
        left, right = (None, None) if self.edges is None else (self.edges[:-1], self.edges[1:])
        columns = {
            "values": (self.values, label, unit),
            "errors": (self.errors, "standard error", unit),
            "counts": (self.counts, "counts", ""),
            "exposure": (self.exposure, "counts expected for a value of 1", "s" if unit else ""),
            "left": (left, "left edge", axis_unit),
            "right": (right, "right edge", axis_unit),
        }
        fields = {
            key: Variable((name,), array, *caption)
            for key, (array, *caption) in columns.items()
            if array is not None
        }
        coordinate = Variable((name,), self.axis, kind.axis_label, axis_unit)
        return Labelled({name: len(self.axis)}, {name: coordinate}, fields, ())

    def _parameters(self) -> dict[str, object]:
        return dict(self._setup)


def _numbers(name: str, value: Any, minimum: float | None, gaps: bool) -> Floats:
    """As `real_array`. With `gaps`, NaN may stand where nothing was measured."""
    if not gaps:
        return _checks.real_array(name, value, minimum=minimum)
    given = _checks._numbers(name, value, real=True)
    missing = np.isnan(given)
    array = np.where(missing, np.nan, _checks.real_array(name, np.where(missing, 0, given), minimum=minimum))
    array.setflags(write=False)
    return array


def _column(
    name: str,
    value: Any,
    size: int,
    *,
    minimum: float | None = None,
    single: bool = False,
    gaps: bool = False,
) -> Floats:
    """One number for each point. With `single`, one may stand for all."""
    array = _numbers(name, value, minimum, gaps)
    if array.shape != (size,) and (array.ndim or not single):
        remedy = "give one for each point of the axis"
        raise ValueError(refusal(name, f"have shape ({size},)", f"shape {array.shape}", remedy))
    return np.broadcast_to(array, size)


def _whole(counts: Floats) -> Integers:
    if (wrong := (counts != np.rint(counts)) | (counts >= 2.0**63)).any():
        got = _checks.first_flagged(counts, wrong)
        raise ValueError(refusal("counts", "be whole numbers", got, "pass normalised data as values"))
    whole = counts.astype(np.int64)
    whole.setflags(write=False)
    return whole


def _edges(edges: ArrayLike, size: int) -> Floats:
    array = _checks.real_array("edges", edges)
    if array.shape != (size + 1,) or (np.diff(array) < 0).any():
        requirement = f"be {size + 1} numbers in rising order"
        raise ValueError(refusal("edges", requirement, described(array), "give both ends of every bin"))
    return array


def _replicates(replicates: ArrayLike, size: int) -> Floats:
    array = _numbers("replicates", replicates, None, True)
    if array.shape[1:] != (size,) or len(array) < 2:
        requirement = f"have shape (blocks, {size}) with two blocks or more"
        raise ValueError(refusal("replicates", requirement, f"shape {array.shape}", "give one curve a row"))
    return array


def _channels(channels: object) -> tuple[int, ...]:
    listed = _checks.sequence("channels", channels, "channel numbers")
    return tuple(_checks.integer("channels", channel, minimum=-(2**15)) for channel in listed)
