"""Write a record as Photon-HDF5, in chunks. `photon_hdf5` reads it back."""

import os
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from ..._output.extras import require_extra
from ..._output.files import replacing
from ..._version import __version__
from .._record import CHANNEL, CHUNK, Record
from .._sync import split

# Our own group, for what the format has no field for. With it, a saved record is restored exactly.
OWN_GROUP = "user/photonstats"
_SUFFIXES = (".h5", ".hdf5")
_FORMAT = {"format_name": "Photon-HDF5", "format_version": "0.5", "format_url": "http://photon-hdf5.org/"}
_TITLES = Path(__file__).with_suffix(".toml")


def write_hdf5(path: str | os.PathLike[str], record: Record, description: str) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"path must end in .h5 or .hdf5, but got {os.fspath(path)!r}; add one of them.")
    require_extra("data", "Saving Photon-HDF5", "h5py")
    import h5py

    with replacing(target) as (draft,), h5py.File(draft, "w") as file:
        step = _step(record)
        for name, value in _fields(record, step, description).items():
            file[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        file.require_group("photon_data/measurement_specs/detectors_specs")
        _write_photons(file["photon_data"], record, step)
        titles = tomllib.loads(_TITLES.read_text("utf-8"))
        for name, title in titles.items():
            if name in file:
                file[name].attrs["TITLE"] = np.bytes_(title)
                # Without this attribute PyTables, which phconvert uses, would read a scalar as an array.
                if getattr(file[name], "shape", None) == ():
                    file[name].attrs["FLAVOR"] = np.bytes_("python")
        file.attrs.update({name: np.bytes_(text) for name, text in _FORMAT.items()})


def _fields(record: Record, step: float, description: str) -> dict[str, Any]:
    """All but the photons. Nothing is known of the optics, so all detectors share one detection channel."""
    totals, tick, period = record.photons.totals, record.tick, record.period
    identity = _FORMAT | {
        "software": "photonstats",
        "software_version": __version__,
        "creation_time": time.strftime("%Y-%m-%d %H:%M:%S"),
    }
    fields: dict[str, Any] = {
        "description": description,
        "acquisition_duration": record.end * tick,
        **{name: _FORMAT[name] for name in ("format_name", "format_version")},
        **{f"identity/{name}": text for name, text in identity.items()},
        **{f"setup/num_{name}": 1 for name in ("spots", "spectral_ch", "polarization_ch", "split_ch")},
        "setup/num_pixels": len(totals),
        "setup/modulated_excitation": 0,
        "setup/lifetime": int(period is not None),
        "setup/excitation_alternated": np.array([0], np.uint8),
        "setup/excitation_cw": np.array([period is None], np.uint8),
        "setup/detectors/id": np.array(list(totals), _detector_type(record)),
        "setup/detectors/counts": np.array(list(totals.values()), np.int64),
        "photon_data/measurement_specs/measurement_type": "generic",
        "photon_data/timestamps_specs/timestamps_unit": (period or 1) * tick,
        f"{OWN_GROUP}/tick": tick,
        f"{OWN_GROUP}/resolution": record.resolution,
    }
    if period is not None:
        fields |= {
            "setup/laser_repetition_rates": [1 / (period * tick)],
            "photon_data/measurement_specs/laser_repetition_rate": 1 / (period * tick),
            "photon_data/nanotimes_specs/tcspc_unit": step * tick,
            "photon_data/nanotimes_specs/tcspc_num_bins": _steps(period, step),
            "photon_data/nanotimes_specs/tcspc_range": _steps(period, step) * step * tick,
            f"{OWN_GROUP}/period": period,
            f"{OWN_GROUP}/step": step,
        }
    return fields


def _step(record: Record) -> float:
    """The nanotimes' unit in ticks: the resolution, if no photon lies between its steps."""
    if record.period is not None and record.resolution > 1:
        for ticks, _ in record.chunks("checking"):
            since = split(ticks, record.period)[1]
            if (np.floor(np.rint(since / record.resolution) * record.resolution + 0.5) != since).any():
                return 1
    return record.resolution


def _steps(period: float, step: float) -> int:
    return int(np.ceil(period / step)) + 1


def _detector_type(record: Record) -> type:
    return np.uint8 if all(0 <= channel < 256 for channel in record.photons.totals) else CHANNEL


def _write_photons(group: Any, record: Record, step: float) -> None:
    types = {"timestamps": np.int64, "detectors": _detector_type(record)}
    if record.period is not None:
        types["nanotimes"] = np.promote_types(np.uint16, np.min_scalar_type(_steps(record.period, step))).type
    packing = {"chunks": (min(record.size, CHUNK),), "compression": 1, "shuffle": True, "fletcher32": True}
    for name, kind in types.items():
        group.create_dataset(name, (record.size,), kind, **packing if record.size else {})
    start = 0
    for ticks, channels in record.chunks("saving"):
        place = slice(start, start := start + len(ticks))
        if record.period is not None:
            ticks, since = split(ticks, record.period)
            group["nanotimes"][place] = np.rint(since / step).astype(types["nanotimes"])
        group["timestamps"][place], group["detectors"][place] = ticks, channels
