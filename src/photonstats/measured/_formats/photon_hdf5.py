"""Read Photon-HDF5 in chunks, whichever program wrote it.

A. Ingargiola, T. Laurence, R. Boutelle, S. Weiss and X. Michalet, "Photon-HDF5: an open file format for
timestamp-based single-molecule fluorescence experiments", Biophys. J. 110 (2016),
doi:10.1016/j.bpj.2015.11.013.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Integers
from ..._output.extras import require_extra
from ..._runtime.progress import progress
from .._record import CHANNEL, CHUNK, LAST_TICK, Chunk
from .._sync import sync_ticks
from .photon_hdf5_writer import OWN_GROUP
from .source import (
    PICOSECOND,
    File,
    Log,
    Source,
    TagOptions,
    Unreadable,
    foreign_errors,
    latest,
    picoseconds,
    seconds,
)

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# No compression fits more photons into a byte, so a file that announces more is damaged.
_MOST_PHOTONS_A_BYTE = 1000

# Timestamps count the laser's pulses if their unit is a whole number of periods, to within this fraction.
_PERIOD_MISMATCH = 0.01
# A simulated record may be in any unit of time, so a tick is limited only to keep products finite.
_LONGEST_TICK = 1e30
# No converter has as many steps, so a longer offset means that the file is damaged.
_LONGEST_OFFSET = 2**20
# A longer array cannot be a list of detectors, and is not loaded.
_MOST_DETECTORS = 2**16


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    require_extra("data", "Reading Photon-HDF5", "h5py")
    import h5py

    with foreign_errors("no Photon-HDF5 file"):
        file = h5py.File(path, "r")
    # The caller may be a generator, which ends with a GeneratorExit that must pass through.
    try:
        yield file
    except Unreadable:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise Unreadable(f"is damaged, or no Photon-HDF5 file: {error}") from None
    finally:
        file.close()


def is_photon_hdf5(path: Path, start: bytes) -> bool:
    if not start.startswith(SIGNATURE):
        return False
    with _opened(path) as file:
        return any(str(key).startswith("photon_data") for key in file)


class _Timing(NamedTuple):
    """How one detector's nanotimes become ticks after the sync: (nanotime - `offset`) * `step`."""

    step: float
    offset: float = 0


@dataclass(frozen=True)
class _Spot:
    """One group of photon data. Its timestamps count `period` ticks.

    Its nanotimes, if it has any, count `step` ticks, except for the detectors that have a timing of their
    `own`. If each detector is named by a row of numbers, `rows` lists those names in the order of the
    channels that they become.
    """

    file: File
    group: str
    size: int
    period: float
    step: float | None
    ignored: tuple[int, ...]
    rows: tuple[tuple[int, ...], ...] = ()
    own: tuple[tuple[int, _Timing], ...] = ()

    def __call__(self, log: Log) -> Iterator[Chunk]:
        late = 0
        with _opened(self.file.unchanged()) as file, progress(self.size, "reading") as advance:
            group = file[self.group]
            for start in range(0, self.size, CHUNK):
                stamps = _column(group, "timestamps", start, 0, LAST_TICK / self.period)
                ticks = sync_ticks(stamps, self.period)
                channels = self._channels(group, start) if "detectors" in group else np.zeros_like(ticks)
                kept = ~np.isin(channels, self.ignored)
                if self.step is not None:
                    step, offset = self._timings(_Timing(self.step), channels)
                    nanotimes = _column(group, "nanotimes", start, 0, LAST_TICK / 2 / np.max(step))
                    late += int(np.count_nonzero(kept & (nanotimes * step > latest(self.period, step))))
                    ticks += np.floor((nanotimes - offset) * step + 0.5).astype(np.int64)
                    # An offset may move a photon of the first period to before the start of the record.
                    kept &= ticks >= 0
                yield Chunk(ticks[kept], channels[kept].astype(CHANNEL))
                advance(len(ticks))
        if late:
            log.remarks.append(f"has {late:,} photons whose nanotime is longer than a timestamp's unit.")

    def _channels(self, group: Any, start: int) -> Integers:
        names = _column(group, "detectors", start, np.iinfo(CHANNEL).min, np.iinfo(CHANNEL).max)
        if names.ndim == 1:
            return names
        channels = np.full(len(names), -1, np.int64)
        for channel, row in enumerate(self.rows):
            channels[(names == row).all(axis=1)] = channel
        if channels.min() < 0:
            raise Unreadable("has photons from a detector that /setup/detectors/id does not list.")
        return channels

    def _timings(self, usual: _Timing, channels: Integers) -> tuple[Any, Any]:
        """The step and the offset, as arrays over the photons if the detectors differ."""
        step, offset = usual
        for channel, timing in self.own:
            chosen = channels == channel
            step, offset = np.where(chosen, timing.step, step), np.where(chosen, timing.offset, offset)  # type: ignore[assignment]
        return step, offset


def _column(group: Any, name: str, start: int, low: float, high: float) -> Integers:
    column = group[name][start : start + CHUNK]
    is_whole = column.dtype.kind != "f" or (column == np.rint(column)).all()
    if not (is_whole and ((column >= low) & (column <= high)).all()):
        raise Unreadable(f"has {name} that are not whole numbers from {low} to {high:.3g}.")
    return np.asarray(column, np.int64)


def _short_array(group: Any, *names: str) -> Floats | None:
    """The first of these arrays that the file has, unless it is too long to describe detectors."""
    found = (
        group[name]
        for name in names
        if name in group and 0 < getattr(group[name], "size", 0) <= _MOST_DETECTORS
    )
    return next((np.atleast_1d(np.asarray(each[()], float)) for each in found), None)


def _number(group: Any, name: str) -> float | None:
    """A scalar, or the value that all elements of a short array share."""
    values = _short_array(group, name)
    return float(values.flat[0]) if values is not None and len(np.unique(values)) == 1 else None


def read_hdf5(path: Path, start: bytes, options: TagOptions) -> Source:
    with _opened(path) as file:
        group = file[name := _group_name(file, options.spot)]
        size = _size(group, path)
        unit = seconds("timestamps_unit", _number(group, "timestamps_specs/timestamps_unit"), _LONGEST_TICK)
        duration = _number(file, "acquisition_duration")
        specs = group.get("measurement_specs/detectors_specs", {})
        others = [
            specs[key]
            for key in specs
            if key.startswith("non_photon_id") and specs[key].size <= _MOST_DETECTORS
        ]
        ignored = tuple(int(each) for ids in others for each in np.ravel(ids[()]))
        rate = _number(group, "measurement_specs/laser_repetition_rate")
        own = {key: _number(file, f"{OWN_GROUP}/{key}") for key in ("tick", "period", "resolution", "step")}
        tick = PICOSECOND if "nanotimes" in group else unit
        tick = seconds("tick", own["tick"], _LONGEST_TICK) if own["tick"] else tick
        spot = _Spot(File.at(path), name, size, 1, None, ignored, _rows(group))
        if "nanotimes" not in group:
            period = _ticks("period", 1 / rate / tick) if rate and 0 < rate < 1 / tick else None
            return Source(spot, size, tick, period, _ticks("resolution", own["resolution"] or 1), duration)
        timing, timings = (
            (_Timing(_ticks("step", own["step"])), {}) if own["step"] else _timings(group, ignored)
        )
        period = _ticks("period", own["period"] or unit / tick)
    remarks = []
    if rate and abs((pulses := rate * unit) - round(pulses)) > _PERIOD_MISMATCH * pulses:
        remarks.append(
            f"has timestamps that do not count the laser's pulses, so delays are good to {unit:.3g} s."
        )
    if any(each.step != timing.step for each in timings.values()):
        remarks.append(
            "has detectors whose nanotimes differ in their unit; "
            f"choose bins that are multiples of the longest, {timing.step * tick:.4g} s."
        )
    spot = replace(spot, period=period, step=timing.step, own=tuple(timings.items()))
    resolution = _ticks("resolution", own["resolution"]) if own["resolution"] else timing.step
    return Source(spot, size, tick, period, resolution, duration, tuple(remarks))


def _rows(group: Any) -> tuple[tuple[int, ...], ...]:
    """The names of the detectors, if each is a row of numbers, such as the place of a pixel in an array."""
    if "detectors" not in group or group["detectors"].ndim == 1:
        return ()
    names = _short_array(group, "/setup/detectors/id")
    if names is None or names.shape[1:] != group["detectors"].shape[1:]:
        raise Unreadable(
            "names its detectors by rows of numbers, but /setup/detectors/id does not list them."
        )
    return tuple(map(tuple, names.astype(np.int64).tolist()))


def _timings(group: Any, ignored: tuple[int, ...]) -> tuple[_Timing, dict[int, _Timing]]:
    """A timing with the longest step, and the timing of each channel that differs from it.

    An offset is the delay of a detector in steps. It is subtracted, as in the format's library, phconvert.
    """
    setup = "/setup/detectors"
    units = _short_array(group, f"{setup}/tcspc_unit", f"{setup}/tcspc_units")
    common = _short_array(group, "nanotimes_specs/tcspc_unit")
    # A unit for all detectors holds unless the file lists several.
    if common is not None and common.any() and (units is None or len(np.unique(units[units > 0])) < 2):
        units = common
    offsets = _short_array(group, f"{setup}/tcspc_offset", f"{setup}/tcspc_offsets")
    longest = _Timing(picoseconds("tcspc_unit", None if units is None else float(units.max())))
    offsets = np.zeros(1) if offsets is None else offsets
    if units is None or (len(np.unique(units)) == 1 and not offsets.any()):
        return longest, {}
    names, spots = _short_array(group, f"{setup}/id"), _short_array(group, f"{setup}/spot")
    if names is None:
        raise Unreadable(f"times its detectors differently, but does not list them in {setup}/id.")
    if not (abs(offsets) < _LONGEST_OFFSET).all():
        raise Unreadable(f"is damaged: it has a tcspc_offset of {abs(offsets).max():g} steps.")
    channels = names if names.ndim == 1 else np.arange(len(names))
    spot = group.name.removeprefix("/photon_data")
    in_spot = spots == int(spot) if spot and spots is not None else True
    timings = {
        int(channel): _Timing(picoseconds("tcspc_unit", float(unit)), float(offset))
        for channel, unit, offset, is_own in np.broadcast(channels, units, offsets, in_spot)
        # Markers are listed among the detectors, with a unit of zero.
        if is_own and unit and channel not in ignored
    }
    return longest, {channel: timing for channel, timing in timings.items() if timing != longest}


def _ticks(name: str, ticks: float) -> float:
    if not 1 <= ticks <= LAST_TICK:
        raise Unreadable(f"is damaged: its {name} is {ticks:g} ticks.")
    return ticks


def _group_name(file: Any, spot: int | None) -> str:
    spots = sorted(int(key[11:]) for key in file if key.startswith("photon_data") and key[11:].isdecimal())
    if "photon_data" in file and not spot:
        return "photon_data"
    if not spots and "photon_data" not in file:
        raise Unreadable("is an HDF5 file without photon_data, so no Photon-HDF5 file.")
    if spot not in spots and (spot is not None or len(spots) > 1):
        raise Unreadable(f"has the spots {spots or [0]}; choose one with spot=.")
    return f"photon_data{spots[0] if spot is None else spot}"


def _size(group: Any, path: Path) -> int:
    """The number of photons, if all columns agree on it and were written to their end."""
    columns = [group["timestamps"], *(group[key] for key in ("detectors", "nanotimes") if key in group)]
    shape: Any = getattr(columns[0], "shape", None) or ()
    for column in columns:
        # A detector may be named by a row of numbers.
        dimensions = 2 if column.name.endswith("detectors") else 1
        own: Any = getattr(column, "shape", None) or ()
        if not 0 < len(own) <= dimensions or own[:1] != shape or column.dtype.kind not in "iuf":
            raise Unreadable("is damaged: its photon data are not columns of numbers of one length.")
    # HDF5 gives zeros for what was never written.
    stamps, size = columns[0], int(shape[0])
    missing = (
        stamps.id.get_num_chunks() * stamps.chunks[0] < size
        if stamps.chunks
        else not stamps.id.get_storage_size()
    )
    if size and (missing or size > _MOST_PHOTONS_A_BYTE * path.stat().st_size):
        raise Unreadable(f"is damaged: it announces {size:,} timestamps, but they were not all written.")
    return size
