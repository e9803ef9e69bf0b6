"""Where ``photonstats run`` puts the time tags of `simulate`."""

import math
import sys
from pathlib import Path

import photonstats as ps
from photonstats._output import files
from photonstats._output.extras import require_extra
from photonstats._output.labelled import Labelled, Variable
from photonstats.units import picosecond

from ._destinations import check_data_path
from ._mistakes import Mistake
from ._reader import ModelFile

_HDF5 = (".h5", ".hdf5")


def check_request(model: ModelFile, output: Path | None, units: str | None) -> None:
    if model.scanned:
        raise Mistake(
            f"simulate makes one record, and cannot scan {', '.join(model.scanned)}; give one value."
        )
    if units is not None:
        raise Mistake("time tags are written in their own unit; leave it out.", "--units")
    if output:
        check_data_path(output, (*_HDF5, ".csv"))
        if output.suffix.lower() in _HDF5:
            require_extra("data", "Photon-HDF5", "h5py")


def save_tags(tags: ps.TimeTags, output: Path | None) -> None:
    """As Photon-HDF5, or as a table of times and channels that `read_tags` takes."""
    if output and output.suffix.lower() in _HDF5:
        tags.save(output, description="Photons simulated by photonstats.")
        return
    along, picoseconds = ("photon",), round(tags.tick / picosecond)
    # Whole numbers keep every tick, however long the record is.
    if math.isclose(picoseconds * picosecond, tags.tick) and tags.duration / picosecond < 2**62:
        times = Variable(along, tags.ticks * picoseconds, "time", "ps")
    else:
        times = Variable(along, tags.ticks * tags.tick, "time", "s")
    columns = {"time": times, "channel": Variable(along, tags.channels, "channel", "")}
    files.save(output or sys.stdout, Labelled({"photon": len(tags)}, {}, columns, ()), dict, units={})
