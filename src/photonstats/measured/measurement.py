"""A measured curve with its errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Flags, Floats, Integers
from .._checks import refusal
from .._output.labelled import Labelled, Variable
from .._output.plots import Picture, points
from .._results.result import Result
from . import _columns, _histogram_peaks
from ._padding import measured_bins
from ._peaks import Delay
from .kinds import G2, KINDS, NOISE_SPECTRUM, kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The fields that hold one number for each point, along their last axis.
_COLUMNS = ("axis", "values", "errors", "counts", "exposure", "replicates")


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
        The counting time of a distribution, or the width that was summed around each of `peak_areas`.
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
    _shared_dead_time: float | None = None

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
            exposure = _columns.column("exposure", exposure, size, minimum=0, single=True)
        if counts is not None:
            counts = _columns.whole(_columns.column("counts", counts, size, minimum=0))
            per_count = 1.0 if exposure is None else 1 / np.where(exposure > 0, exposure, np.nan)
            if errors is None and (values is None or exposure is not None):
                errors = np.sqrt(np.maximum(counts, 1)) * per_count
            values = counts * per_count if values is None else values
        if errors is not None:
            errors = _columns.column("errors", errors, size, minimum=0, single=True, gaps=True)
        fields: dict[str, Any] = {
            "question": kind_of(question).name,
            "axis": axis,
            "values": _columns.column("values", values, size, gaps=True),
            "errors": errors,
            "counts": counts,
            "exposure": exposure,
            "edges": None if edges is None else _columns.edges(edges, size),
            "replicates": None if replicates is None else _columns.replicates(replicates, size),
            "channels": None if channels is None else _columns.channels(channels),
            "window": None if window is None else _checks.real_number("window", window, positive=True),
            "period": None if period is None else _checks.real_number("period", period, positive=True),
        }
        setup = {name: fields[name] for name in ("question", "channels", "window", "period")}
        vars(self).update(fields, _setup=setup)

    @property
    def padding(self) -> Flags:
        """True for the bins at either end that the instrument did not measure, and filled with zeros.

        The bin next to such a run is included, since it may be filled only in part. Fits leave them all out.

        Examples
        --------
        >>> ps.Measurement("decay_curve", np.arange(8), counts=[90, 80, 70, 60, 50, 20, 0, 0]).padding
        array([False, False, False, False, False,  True,  True,  True])
        """
        sizes = abs(np.nan_to_num(self.values))
        # In a normalised curve, the lowest bin that is not empty stands for at least one count.
        counts = sizes / sizes[sizes > 0].min(initial=np.inf) if self.counts is None else self.counts
        return ~measured_bins(KINDS[self.question], self.axis, counts, self.period)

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
        part = type(self)(self.question, edges=edges, **columns, **details)  # type: ignore[arg-type]
        remember_dead_time(part, self._shared_dead_time)
        return part

    def peak_areas(
        self, side_peaks: int = 5, *, delay: Delay = 0, window: float | None = None
    ) -> Measurement:
        """The area of each peak of a pulsed g2. A histogram with no `period` finds its own.

        Parameters
        ----------
        side_peaks : int
            The number of peaks on either side of the central one, as far as the histogram holds them.
        delay : float or "auto"
            Where the central peak lies. "auto" takes the one that stands out from its neighbours, and if none
            does, the one nearest to zero.
        window : float, optional
            The full width that is summed around each peak; by default the period. A narrower one keeps out
            dark counts.

        Returns
        -------
        Measurement
            With the peaks' delays as its axis. Raw counts are added up, and normalised values are averaged.

        Examples
        --------
        >>> seen = ps.Measurement("g2", np.arange(-4, 5), counts=[2, 90, 3, 0, 6, 1, 2, 95, 4], period=3)
        >>> seen.peak_areas().counts
        array([ 95,   7, 101])
        """
        fields = _histogram_peaks.peak_areas(self._pulsed_g2("peak_areas"), side_peaks, delay, window)
        return remember_dead_time(
            Measurement(G2.name, channels=self.channels, **fields), self._shared_dead_time
        )

    def g2_zero(
        self, side_peaks: int = 5, *, delay: Delay = 0, window: float | None = None
    ) -> tuple[float, float]:
        """The pulsed g2(0) and its error: the central one of `peak_areas` over the mean of the others.

        For a curve with neither counts nor errors, the error comes from the scatter of the side peaks.

        Examples
        --------
        >>> seen = ps.Measurement("g2", np.arange(-4, 5), counts=[2, 90, 3, 0, 6, 1, 2, 95, 4], period=3)
        >>> print("{:.2f} +- {:.2f}".format(*seen.g2_zero()))
        0.07 +- 0.03
        """
        return _histogram_peaks.g2_zero(self._pulsed_g2("g2_zero"), side_peaks, delay, window)

    def _pulsed_g2(self, purpose: str) -> Self:
        if KINDS[self.question] is not G2:
            raise ValueError(
                f'{purpose}() needs a g2, but this is a {self.question}; read it as "g2" if it is one.'
            )
        return self._measured()

    def _measured(self) -> Self:
        """The curve without its padding."""
        kept = self.axis[~self.padding]
        return self if len(kept) == len(self.axis) else self.cut(kept.min(), kept.max())

    @property
    def _picture(self) -> Picture:  # type: ignore[override]
        kind = KINDS[self.question]
        draw = _on_logarithmic_scale if kind.logarithmic else points
        return Picture(("values",), kind.axis, draw, absolute=kind is NOISE_SPECTRUM)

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


def remember_dead_time(curve: Measurement, shared: float | None) -> Measurement:
    """Note on a new `curve` that a dead time, which its channels share, has spoiled it."""
    vars(curve)["_shared_dead_time"] = shared
    return curve


def dead_time_of(curve: Measurement) -> float | None:
    """The shared dead time that has spoiled `curve`: known from its record, or seen as a gap in a g2."""
    one_channel = curve.channels is not None and len(set(curve.channels)) == 1
    if curve._shared_dead_time or KINDS[curve.question] is not G2 or one_channel:
        return curve._shared_dead_time
    gap = _histogram_peaks.gap_in(curve._measured())
    return None if gap is None else gap.length


def _on_logarithmic_scale(ax: Axes, curve: Any) -> None:
    """Empty bins cannot be shown, and no error bar is followed far below the lowest point."""
    earlier = ax.get_ylim() if ax.get_yscale() == "log" and ax.has_data() else ()
    points(ax, curve._replace(y=np.where(curve.y > 0, curve.y, np.nan)) if (curve.y > 0).any() else curve)
    if len(shown := curve.y[curve.y > 0]):
        limits = shown.min() / 2, shown.max() * 2, *earlier
        ax.set_yscale("log")
        ax.set_ylim(min(limits), max(limits))
