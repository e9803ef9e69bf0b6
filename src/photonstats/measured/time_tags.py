"""A record of photons, and the questions that it answers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Self, TypeAlias

from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Integers
from . import _arguments, _selection
from ._estimators import Estimators
from ._formats.photon_hdf5_writer import write_hdf5
from ._peaks import Delay
from ._record import Record
from ._warnings import warn
from .measurement import Measurement, dead_time_of

Channels: TypeAlias = int | Sequence[int] | None


class TimeTags:
    """The times at which photons were counted, from `read_tags`, `simulate` or your own arrays.

    The estimators take times in seconds and round them to ticks; bins are [left, right). Their errors come
    from the scatter between blocks of the record, so they include blinking. Where they take `channels`, the
    photons of those channels are added up; by default all are.

    Parameters
    ----------
    ticks : array_like of int
        The time of each photon since the start of the record, in ticks. They are sorted if need be.
    channels : array_like of int, optional
        The detector that counted each photon; by default 0.
    tick : float
        The length of a tick, in seconds.
    duration : float, optional
        The length of the record, in seconds. By default it ends with the last photon.
    period : float, optional
        The time between syncs, in seconds. The first is at time zero.
    resolution : float, optional
        The instrument's step in seconds, if it is longer than a tick. Steps start again at each sync.

    Examples
    --------
    >>> tags = ps.TimeTags([10, 25, 40, 90], [0, 1, 0, 1], tick=1e-9, duration=1e-7)
    >>> tags
    TimeTags (4 photons in 1e-07 s, ticks of 1e-09 s)
      channel 0  2 photons  2e+07 /s
      channel 1  2 photons  2e+07 /s
    """

    def __init__(
        self,
        ticks: ArrayLike,
        channels: ArrayLike | None = None,
        *,
        tick: float,
        duration: float | None = None,
        period: float | None = None,
        resolution: float | None = None,
    ) -> None:
        self._record = _arguments.record_of(ticks, channels, tick, duration, period, resolution)

    @classmethod
    def _of(cls, record: Record) -> Self:
        tags = cls.__new__(cls)
        tags._record = record
        return tags

    @property
    def ticks(self) -> Integers:
        """The time of each photon in ticks: sorted, read-only int64. A long file is loaded for this."""
        return _read_only(self._record.whole.ticks)

    @property
    def channels(self) -> Integers:
        """The channel of each photon: read-only int16. A long file is loaded for this."""
        return _read_only(self._record.whole.channels)

    @property
    def photons(self) -> dict[int, int]:
        """The number of photons in each channel that has any."""
        return dict(self._record.photons.totals)

    @property
    def tick(self) -> float:
        """The length of a tick, in seconds."""
        return self._record.tick

    @property
    def duration(self) -> float:
        """The length of the record in seconds. After `select`, it is the time that is left."""
        return self._record.observed * self.tick

    @property
    def period(self) -> float | None:
        """The time between syncs in seconds, or None."""
        return None if self._record.period is None else self._record.period * self.tick

    @property
    def resolution(self) -> float:
        """The instrument's step, in seconds."""
        return self._record.resolution * self.tick

    def __len__(self) -> int:
        return self._record.size

    def __repr__(self) -> str:
        title = f"{len(self):,} photons in {self.duration:.6g} s, ticks of {self.tick:.6g} s"
        title += f", resolution {self.resolution:.6g} s" if self._record.resolution != 1 else ""
        title += f", period {self.period:.9g} s" if self.period else ""
        title += f", in {len(kept):,} intervals" if (kept := self._record.intervals) is not None else ""
        width = len(f"{max(self.photons.values(), default=0):,}")
        rows = (
            f"  channel {channel}  {count:{width},} photons  {count / self.duration:.5g} /s"
            for channel, count in self.photons.items()
        )
        return "\n".join([f"TimeTags ({title})", *rows])

    def cut(self, start: float = 0, stop: float | None = None, *, channels: Channels = None) -> Self:
        """The photons of `channels` from `start` until `stop`, on a clock that starts again at zero.

        In a pulsed record `start` moves to the nearest sync.

        Examples
        --------
        >>> ps.TimeTags([1, 5, 6, 9], [0, 1, 0, 1], tick=1).cut(4, channels=1).ticks
        array([1, 5])
        """
        first, last = _arguments.interval(self._record, start, stop, self._record.end, "duration")
        kept = _arguments.chosen_channels(self._record, channels)
        return self._of(_selection.cut(self._record, first, last, kept))

    def gate(self, start: float = 0, stop: float | None = None) -> Self:
        """The photons that came from `start` until `stop` after their sync.

        Examples
        --------
        >>> ps.TimeTags([1, 5, 11, 27], tick=1, period=10).gate(2, 8).ticks
        array([ 5, 27])
        """
        period = _arguments.required_period(self._record, "gate()")
        first, last = _arguments.gate(self._record, period, start, stop)
        return self._of(_selection.gate(self._record, period, first, last))

    def select(self, intervals: ArrayLike) -> Self:
        """The photons within `intervals`, such as those of one state from `hidden_states`.

        The clock stays as it is. The estimators are normalised by the time that is left, and know that
        nothing was seen in between: the windows of Q and the waiting times never span a gap.

        Parameters
        ----------
        intervals : array_like, shape (n, 2)
            A start and a stop for each, in seconds. They may overlap.

        Examples
        --------
        >>> bright = ps.TimeTags([1, 5, 6, 9, 14], tick=1, duration=20).select([(4, 8), (12, 15)])
        >>> bright.ticks, bright.duration
        (array([ 5,  6, 14]), 7.0)
        """
        return self._of(
            _selection.select(self._record, _arguments.intervals_in_ticks(self._record, intervals))
        )

    def save(self, path: str | os.PathLike[str], *, description: str = "Time tags of photons.") -> None:
        """Write Photon-HDF5, to a name that ends in .h5 or .hdf5. `read_tags` gives back the same ticks.

        A failed or interrupted write leaves an earlier file whole. It needs h5py, from the "data" extra.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ps.TimeTags([3, 14, 15], tick=1e-9).save(f"{folder}/run.h5")
        ...     ps.read_tags(f"{folder}/run.h5").ticks
        array([ 3, 14, 15])
        """
        _checks.instance("path", path, (str, os.PathLike), remedy='pass a name such as "run.h5"')
        if self._record.intervals is not None:
            raise ValueError(
                "A selection cannot be saved, since its gaps would be read back as darkness; save the whole "
                "record, and keep the intervals beside it."
            )
        if self._record.gate is not None:
            warn("The file has no place for the gate; apply gate() again after reading it, before any fit.")
        write_hdf5(path, self._record, _checks.instance("description", description, str, remedy="pass text"))

    def g2(self, edges: ArrayLike, channels: Channels = None) -> Measurement:
        """The intensity correlation, from every pair of photons. It is 1 for uncorrelated ones.

        Parameters
        ----------
        edges : array_like
            The rising edges of the bins of t_b - t_a, with any spacing and either sign.
        channels : (int, int) or int, optional
            The channels a and b; by default the record's two, or its only one. Within one channel both
            orders of a pair count, and no photon pairs with itself.

        Examples
        --------
        >>> ps.TimeTags([0, 2, 10, 13], [0, 1, 0, 1], tick=1).g2([-10, 0, 5, 20]).counts
        array([1, 2, 1])
        """
        return self._estimators.g2(edges, channels)

    def peak_areas(
        self, side_peaks: int = 5, channels: Channels = None, *, delay: Delay = 0, window: float | None = None
    ) -> Measurement:
        """The `g2` of a pulsed record in one bin around each peak. `counts` are their areas.

        A record with no period finds it from the peaks.

        Parameters
        ----------
        side_peaks : int
            The number of peaks on either side of the central one.
        channels : (int, int) or int, optional
            As for `g2`.
        delay : float or "auto"
            Where the central peak lies, if the cables of the two channels differ. "auto" takes the peak that
            stands out from its neighbours, within 1 us or 12 periods, and if none does, the one nearest to
            zero.
        window : float, optional
            The full width that is summed around each peak; by default the period. A narrower one keeps out
            dark counts.

        Warns
        -----
        UserWarning
            If the peaks, or the one that stands out, lie elsewhere than `delay` says, or if a dead time hides
            the central peak.

        Examples
        --------
        >>> ps.TimeTags([1, 12, 21, 32], [0, 1, 0, 1], tick=1, period=10).peak_areas(1).counts
        array([1, 0, 2])
        """
        return self._estimators.peak_areas(side_peaks, channels, delay, window)

    def g2_zero(
        self, side_peaks: int = 5, channels: Channels = None, *, delay: Delay = 0, window: float | None = None
    ) -> tuple[float, float]:
        """The pulsed g2(0) and its error: the central one of `peak_areas` over the mean of the others.

        Blinking that is slower than these peaks raises them all alike, and so cancels.

        Examples
        --------
        >>> ps.TimeTags([1, 12, 21, 32], [0, 1, 0, 1], tick=1, period=10).g2_zero(1)[0]
        0.0
        """
        return self._estimators.g2_zero(side_peaks, channels, delay, window)

    def decay_curve(self, edges: ArrayLike, channels: Channels = None) -> Measurement:
        """The count rate, in bins of the time after the sync.

        Examples
        --------
        >>> ps.TimeTags([1, 12, 27], tick=1, period=10, duration=40).decay_curve([0, 5, 10]).values
        array([0.1 , 0.05])
        """
        return self._estimators.decay_curve(edges, channels)

    def waiting_time(self, edges: ArrayLike, channels: Channels = None) -> Measurement:
        """The probability density of the wait from one photon to the next.

        Examples
        --------
        >>> ps.TimeTags([1, 2, 4, 14], tick=1).waiting_time([0, 5, 15]).counts
        array([2, 1])
        """
        return self._estimators.waiting_time(edges, channels)

    def distribution(self, window: float, channels: Channels = None) -> Measurement:
        """The probability of each number of photons in consecutive windows, up to the most that came.

        Examples
        --------
        >>> ps.TimeTags([1, 2, 25], tick=1, duration=40).distribution(10).values
        array([0.5 , 0.25, 0.25])
        """
        return self._estimators.distribution(window, channels)

    def mandel_q(self, windows: ArrayLike, channels: Channels = None) -> Measurement:
        """Q = variance / mean - 1 of the photons in consecutive windows, for each length of window.

        Examples
        --------
        >>> ps.TimeTags(np.arange(100), tick=1).mandel_q([5, 10]).values
        array([-1., -1.])
        """
        return self._estimators.mandel_q(windows, channels)

    def trace(self, window: float, channels: Channels = None) -> Measurement:
        """The count rate in consecutive windows. Its errors are the shot noise of each.

        Examples
        --------
        >>> ps.TimeTags([1, 2, 25], tick=1, duration=30).trace(10).counts
        array([2, 0, 1])
        """
        return self._estimators.trace(window, channels)

    def noise_spectrum(self, frequencies: ArrayLike, channels: Channels = None) -> Measurement:
        """The two-sided spectrum of the count rate, normalised as `ps.noise_spectrum` is.

        Shot noise is flat, at the count rate. Blinking rises above it, and a modulation shows as a line.

        Parameters
        ----------
        frequencies : array_like
            Rising angular frequencies, with any spacing. Each value is the mean over the band that reaches
            halfway to the neighbouring frequencies.
        channels : int or list of int, optional
            The channels that are added up.

        Examples
        --------
        >>> lamp = ps.TimeTags(np.random.default_rng(0).integers(0, 10**9, 5000), tick=1e-9, duration=1)
        >>> lamp.noise_spectrum([1e5, 2e5]).values.round(-3)
        array([5000., 5000.])
        """
        return self._estimators.noise_spectrum(frequencies, channels)

    def dead_time(self, channel: int | None = None) -> float | None:
        """The dead time of a channel in seconds: the shortest wait between two of its counts.

        It is None unless the waits begin there with a step. The record then has too few short waits to show
        the dead time, or the emitter recovers more slowly than the detector does.

        Examples
        --------
        >>> waits = 50 + np.random.default_rng(0).integers(0, 500, 5000)
        >>> ps.TimeTags(np.cumsum(waits), tick=1).dead_time()
        50.0
        """
        return self._estimators.dead_time((_arguments.one_channel(self._record, channel),))

    def afterpulsing(self, channel: int | None = None) -> tuple[float, float]:
        """The probability that a count in a channel is followed by an afterpulse, and its error.

        It comes from the excess of counts in the microsecond after the dead time. If there is a second
        channel, the emitter's own bunching is subtracted. In a lone channel, bunching or antibunching on that
        time scale cannot be told from afterpulsing.

        Examples
        --------
        >>> ticks = np.random.default_rng(0).integers(0, 10**10, 50_000)
        >>> round(ps.TimeTags(np.append(ticks, ticks[:1000] + 100), tick=1e-9).afterpulsing()[0], 2)
        0.02
        """
        return self._estimators.afterpulsing(_arguments.one_channel(self._record, channel))

    @cached_property
    def _estimators(self) -> Estimators:
        return Estimators(self._record)


def record_behind(tags: TimeTags) -> Record:
    """The photons of `tags` as a stream in ticks, for the parts of the library that go through each one."""
    return tags._record


def shared_dead_time(data: TimeTags | Measurement) -> float | None:
    """A dead time in seconds that some channels of a record share, or that has spoiled a curve."""
    if isinstance(data, Measurement):
        return dead_time_of(data)
    return data._estimators.dead_time(tuple(data.photons)) if len(data.photons) > 1 else None


def _read_only(array: Integers) -> Integers:
    view = array.view()
    view.setflags(write=False)
    return view
