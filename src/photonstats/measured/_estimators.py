"""From the user's arguments to a `Measurement`, for each question that a record answers."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from . import _arguments, _dead_time, _histograms, _spectrum, _tag_peaks, _windows, kinds
from ._afterpulses import afterpulsing
from ._bins import TickBins, delay_bins, sync_bins
from ._jackknife import Blocks, Estimate, choose_blocks
from ._peaks import Comb, Windows, checked_delay, place_windows
from ._record import Record
from ._warnings import warn
from .measurement import Measurement, remember_dead_time

# A variance needs two windows, and its error a few more.
_FEWEST_WINDOWS = 4
# A count rate is said to be spoiled by a dead time once it loses this share of its photons.
_NOTICEABLE_LOSS = 0.01


class Estimators:
    """Those of one record, which share what has been found out about it. `TimeTags` documents them."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def g2(self, edges: ArrayLike, channels: object) -> Measurement:
        pair, bins = _arguments.channel_pair(self._record, channels), delay_bins(self._record, edges)
        nearest = max(bins.edges[0], -bins.edges[-1], 0) * self._record.tick
        return self._binned(kinds.G2, bins, pair, *self._correlated(bins, pair), longer_than=nearest)

    def peak_areas(self, side_peaks: object, channels: object, delay: object, window: object) -> Measurement:
        pair = _arguments.channel_pair(self._record, channels)
        windows = self._windows(pair, delay, window)
        if pair[0] == pair[1] and (gap := self._gap(pair)):
            warn(gap.warning())
        bins, peaks = _tag_peaks.peak_bins(self._record, windows, side_peaks)
        estimate, counts, exposure = self._correlated(bins, pair)
        edges = bins.true * self._record.tick
        details: dict[str, Any] = {
            "counts": counts[peaks],
            "exposure": exposure[peaks],
            "period": windows.period,
        }
        details |= {"edges": edges} if peaks.step is None else {"window": edges[1] - edges[0]}
        estimate = Estimate(*(each[..., peaks] for each in estimate))
        return self._measurement(kinds.G2, bins.centres[peaks] * self._record.tick, pair, estimate, **details)

    def g2_zero(
        self, side_peaks: object, channels: object, delay: object, window: object
    ) -> tuple[float, float]:
        """The central area over the mean of the others."""
        pair = _arguments.channel_pair(self._record, channels)
        bins, peaks = _tag_peaks.peak_bins(self._record, self._windows(pair, delay, window), side_peaks)
        if gap := self._gap(pair):
            warn(gap.warning())
        estimate, counts, exposure = self._correlated(bins, pair)
        values, _, samples, counts, exposure = (each[..., peaks] for each in (*estimate, counts, exposure))
        middle = len(counts) // 2
        sides = np.arange(len(counts)) != middle
        if not counts[sides].any() or not exposure.all():
            remedy = "record for longer" if gap is None else "a dead time has taken them"
            raise ValueError(f"g2_zero() needs pairs in the side peaks, but there are none; {remedy}.")
        central, side = samples[:, middle], samples[:, sides].mean(axis=1)
        one_pair = 1 / (exposure[middle] * side.mean())
        ratio = self._blocks.jackknife(np.divide, central, side, least_error=one_pair)
        return float(values[middle] / values[sides].mean()), float(ratio.errors)

    def decay_curve(self, edges: ArrayLike, channels: object) -> Measurement:
        period = _arguments.required_period(self._record, "decay_curve()")
        chosen = _arguments.added_channels(self._record, channels)
        bins = sync_bins(self._record, edges)
        found = _histograms.decay_curve(self._record, self._checked_blocks(), bins, chosen, period)
        return self._binned(kinds.DECAY_CURVE, bins, chosen, *found, longer_than=self._harmless_to_rates())

    def waiting_time(self, edges: ArrayLike, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        bins = delay_bins(self._record, edges)
        bins = bins._replace(true=bins.true.clip(0))
        found = _histograms.waiting_time(self._record, self._checked_blocks(), bins, chosen)
        return self._binned(kinds.WAITING_TIME, bins, chosen, *found)

    def distribution(self, window: float, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        width = _arguments.window_width(self._record, window, _FEWEST_WINDOWS)
        estimate, counts, windows = _windows.distribution(self._record, self._checked_blocks(), width, chosen)
        details: dict[str, Any] = {"counts": counts, "exposure": windows, "window": width * self._record.tick}
        return self._measurement(kinds.DISTRIBUTION, np.arange(len(counts)), chosen, estimate, **details)

    def mandel_q(self, windows: ArrayLike, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        listed = windows if np.iterable(windows) else [windows]
        widths = _arguments.window_widths(self._record, "windows", listed, fewest=_FEWEST_WINDOWS)
        estimate = _windows.mandel_q(self._record, self._checked_blocks(), widths, chosen)
        return self._measurement(kinds.MANDEL_Q, widths * self._record.tick, chosen, estimate)

    def trace(self, window: float, channels: object) -> Measurement:
        record, chosen = self._record, _arguments.added_channels(self._record, channels)
        width = _arguments.window_width(replace(record, intervals=None), window, 1)
        counts = _windows.trace(record, width, chosen)
        bounds, harmless = np.arange(len(counts) + 1) * width, self._harmless_to_rates()
        exposure, edges = np.diff(record.observed_before(bounds)) * record.tick, bounds * record.tick
        details: dict[str, Any] = {"counts": counts, "exposure": exposure, "edges": edges}
        return self._measurement(kinds.TRACE, (edges[1:] + edges[:-1]) / 2, chosen, None, harmless, **details)

    def noise_spectrum(self, frequencies: ArrayLike, channels: object) -> Measurement:
        chosen = _arguments.added_channels(self._record, channels)
        axis, edges = _spectrum.bands(self._record, frequencies)
        values, errors = _spectrum.noise_spectrum(self._record, self._blocks, edges, chosen)
        return self._measurement(
            kinds.NOISE_SPECTRUM, axis, chosen, values=values, errors=errors, edges=edges
        )

    def dead_time(self, channels: tuple[int, ...]) -> float | None:
        """That of one channel by itself, or one that several share."""
        key = tuple(sorted(set(channels)))
        if key not in self._dead_times:
            self._dead_times[key] = _dead_time.in_record(self._record, key)
        return self._dead_times[key]

    def afterpulsing(self, channel: int) -> tuple[float, float]:
        return afterpulsing(self._record, self._blocks, channel, self.dead_time((channel,)) or 0)

    # These caches are made on first use, since a pickled record of an earlier release has none of them.

    @cached_property
    def _blocks(self) -> Blocks:
        return choose_blocks(self._record)

    @cached_property
    def _dead_times(self) -> dict[tuple[int, ...], float | None]:
        return {}

    @cached_property
    def _combs(self) -> dict[tuple[int, int], Comb]:
        return {}

    def _checked_blocks(self) -> Blocks:
        if not self._blocks.independent:
            warn(
                "The intensity drifts or blinks on the scale of the whole record, so the errors may be too "
                "small; look at trace(), and cut() a steady part or record for longer."
            )
        return self._blocks

    def _correlated(self, bins: TickBins, pair: tuple[int, int]) -> tuple[Estimate, Integers, Floats]:
        from . import _pairs

        return _pairs.g2(self._record, self._checked_blocks(), bins, pair)

    def _windows(self, pair: tuple[int, int], delay: object, window: object) -> Windows:
        delay = checked_delay(delay)
        if pair not in self._combs:
            self._combs[pair] = _tag_peaks.comb_of(self._record, pair)
        return place_windows(self._combs[pair], delay, window, self._gap(pair))

    def _gap(self, pair: tuple[int, int]) -> _dead_time.Gap | None:
        length = self.dead_time(pair)
        return None if length is None else _dead_time.Gap(length, shared=pair[0] != pair[1])

    def _harmless_to_rates(self) -> float:
        """The longest dead time that costs no noticeable share of the photons, in seconds."""
        record = self._record
        harmless = _NOTICEABLE_LOSS * record.observed / record.size
        # Under pulses, even a short dead time takes the second photon of the same pulse.
        return 0 if (record.period or 0) > harmless else harmless * record.tick

    def _binned(
        self,
        kind: kinds.Kind,
        bins: TickBins,
        channels: tuple[int, ...],
        estimate: Estimate,
        counts: Integers,
        exposure: Floats,
        longer_than: float = 0,
    ) -> Measurement:
        tick = self._record.tick
        details = {"counts": counts, "exposure": exposure, "edges": bins.true * tick}
        return self._measurement(kind, bins.centres * tick, channels, estimate, longer_than, **details)

    def _measurement(
        self,
        kind: kinds.Kind,
        axis: Floats,
        channels: tuple[int, ...],
        estimate: Estimate | None = None,
        longer_than: float = 0,
        **fields: Any,
    ) -> Measurement:
        """The curve is spoiled if its channels share a dead time that is `longer_than` this, in seconds."""
        if estimate is not None:
            replicates = self._blocks.replicates(estimate.pseudo_values)
            fields |= {"values": estimate.values, "errors": estimate.errors, "replicates": replicates}
        fields.setdefault("period", self._record.period and self._record.period * self._record.tick)
        curve = Measurement(kind.name, axis, channels=channels, **fields)
        shared = self.dead_time(channels) if len(set(channels)) > 1 else None
        if shared is not None and shared > longer_than:
            warn(_dead_time.Gap(shared).warning())
            remember_dead_time(curve, shared)
        return curve
