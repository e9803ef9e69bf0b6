"""From the user's arguments to a `Measurement`, for each question that a record answers."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from . import _arguments, _histograms, _windows
from ._bins import TickBins, delay_bins, sync_bins
from ._jackknife import Blocks, Estimate, choose_blocks
from ._record import Record
from .measurement import Measurement

# A variance needs two windows, and its error a few more.
_FEWEST_WINDOWS = 4


class Estimators:
    """Those of one record, which share its blocks. `TimeTags` documents them."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def g2(self, edges: ArrayLike, channels: object) -> Measurement:
        return self._binned("g2", *self._correlated(edges, channels, self._checked_blocks()))

    def g2_zero(self, edges: Floats, channels: object) -> tuple[float, float]:
        """The middle bin over the mean of the others."""
        _, _, peaks, counts, exposure = self._correlated(edges, channels, self._checked_blocks())
        middle = len(counts) // 2
        sides = np.arange(len(counts)) != middle
        if not counts[sides].any() or not exposure.all():
            raise ValueError(
                "g2_zero() needs pairs in the side peaks, but there are none; record for longer."
            )
        central, side = peaks.pseudo_values[:, middle], peaks.pseudo_values[:, sides].mean(axis=1)
        one_pair = 1 / (exposure[middle] * side.mean())
        ratio = self._blocks.jackknife(np.divide, central, side, least_error=one_pair)
        return float(peaks.values[middle] / peaks.values[sides].mean()), float(ratio.errors)

    def decay_curve(self, edges: ArrayLike, channels: object) -> Measurement:
        period = _arguments.required_period(self._record, "decay_curve()")
        chosen = _arguments.added_channels(self._record, channels)
        bins = sync_bins(self._record, edges)
        found = _histograms.decay_curve(self._record, self._checked_blocks(), bins, chosen, period)
        return self._binned("decay_curve", bins, chosen, *found)

    def waiting_time(self, edges: ArrayLike, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        bins = delay_bins(self._record, edges)
        bins = bins._replace(true=bins.true.clip(0))
        found = _histograms.waiting_time(self._record, self._checked_blocks(), bins, chosen)
        return self._binned("waiting_time", bins, chosen, *found)

    def distribution(self, window: float, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        width = _arguments.window_width(self._record, window, _FEWEST_WINDOWS)
        estimate, counts, windows = _windows.distribution(self._record, self._checked_blocks(), width, chosen)
        details = {"counts": counts, "exposure": windows, "window": width * self._record.tick}
        return self._measurement("distribution", np.arange(len(counts)), chosen, estimate, **details)

    def mandel_q(self, windows: ArrayLike, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        listed = windows if np.iterable(windows) else [windows]
        widths = _arguments.window_widths(self._record, "windows", listed, fewest=_FEWEST_WINDOWS)
        estimate = _windows.mandel_q(self._record, self._checked_blocks(), widths, chosen)
        return self._measurement("mandel_q", widths * self._record.tick, chosen, estimate)

    def trace(self, window: float, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        width = _arguments.window_width(self._record, window, 1)
        counts, window = _windows.trace(self._record, width, chosen), width * self._record.tick
        edges = np.arange(len(counts) + 1) * window
        centres = edges[1:] - window / 2
        return self._measurement("trace", centres, chosen, counts=counts, exposure=window, edges=edges)

    @cached_property
    def _blocks(self) -> Blocks:
        return choose_blocks(self._record)

    def _checked_blocks(self) -> Blocks:
        if not self._blocks.independent:
            warnings.warn(
                "The intensity drifts or blinks on the scale of the whole record, so the errors may be too "
                "small; look at trace(), and cut() a steady part or record for longer.",
                stacklevel=4,
            )
        return self._blocks

    def _correlated(
        self, edges: ArrayLike, channels: object, blocks: Blocks
    ) -> tuple[TickBins, tuple[int, int], Estimate, Integers, Floats]:
        from . import _pairs

        pair, bins = _arguments.channel_pair(self._record, channels), delay_bins(self._record, edges)
        return bins, pair, *_pairs.g2(self._record, blocks, bins, pair)

    def _binned(
        self,
        question: str,
        bins: TickBins,
        channels: tuple[int, ...],
        estimate: Estimate,
        counts: Integers,
        exposure: Floats,
    ) -> Measurement:
        tick = self._record.tick
        details = {"counts": counts, "exposure": exposure, "edges": bins.true * tick}
        return self._measurement(question, bins.centres * tick, channels, estimate, **details)

    def _measurement(
        self,
        question: str,
        axis: Floats,
        channels: tuple[int, ...],
        estimate: Estimate | None = None,
        **fields: Any,
    ) -> Measurement:
        if estimate is not None:
            replicates = self._blocks.replicates(estimate.pseudo_values)
            fields |= {"values": estimate.values, "errors": estimate.errors, "replicates": replicates}
        period = self._record.period and self._record.period * self._record.tick
        return Measurement(question, axis, channels=channels, period=period, **fields)
