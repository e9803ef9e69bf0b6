"""Time tags from a file."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from .. import _checks
from ._arguments import in_ticks
from ._files import reading
from ._formats.columns import source_of_columns
from ._formats.recognition import identified
from ._formats.source import Source, TagOptions, Unreadable, record_of
from ._formats.synchronised import synchronised
from .time_tags import TimeTags

# The options that a table of tags may need. Most instruments' files state all of this themselves.
_OF_COLUMNS = ("unit", "column", "decimal")


def read_tags(
    path: str | os.PathLike[str],
    *,
    sync: bool | int | Literal["detector"] = False,
    period: float | None = None,
    spot: int | None = None,
    unit: str | float | None = None,
    column: int | str | Sequence[int | str | None] | None = None,
    decimal: str | None = None,
) -> TimeTags:
    """The photons in a file of time tags. Syncs, markers and overflows are left out.

    The file's content tells its format: PicoQuant's PTU, HT3, PT3, HT2 or PT2; Becker & Hickl's SPC, with
    the .set of the same name; quTAG's binary files; a Swabian Time Tagger's dump; Photon-HDF5; or columns
    in text, a spreadsheet, or a NumPy or MATLAB file. An instrument's file or a Photon-HDF5 file with more
    than 16 million records is not loaded, and each estimator reads through it.

    Parameters
    ----------
    path : str or path
        The file.
    sync : True, int or "detector", optional
        For pulsed T2 records and columns: True to refer each photon to the file's last sync before it, or
        the channel that holds the syncs. The record then has a period, as a T3 record does. If a detector
        is wired to the sync input of a PicoQuant instrument, "detector" keeps its counts, as channel 64.
    period : float, optional
        The time between pulses in seconds, for a file that does not state it, or an SPC file, which rounds
        it. With `sync` it need only be close, and is needed only if most syncs were left unrecorded.
    spot : int, optional
        Which spot of a Photon-HDF5 file, if it has several.
    unit : str or float, optional
        For columns and quTAG's records: the unit of the times, such as "ps", or its size in seconds. By
        default the one that the file states.
    column : int or str, or two of them, optional
        For columns: that of the times, or (times, channels), by number from 0 or by name.
    decimal : {".", ","}, optional
        For text: the decimal mark, if the numbers leave it open.

    Returns
    -------
    TimeTags
        With ticks of 1 ps for T3 records, and otherwise the file's own.

    Raises
    ------
    ValueError
        If the file cannot be read, or needs one of the options. A damaged file of which a part can be read
        gives a `UserWarning` that says what was recovered.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "run.csv")
    ...     _ = file.write_text("time (ns),channel\\n12,0\\n40,1\\n71,0\\n")
    ...     ps.read_tags(file).photons
    {0: 2, 1: 1}
    """
    if isinstance(sync, str):
        if sync != "detector":
            remedy = 'pass "detector" to keep the syncs as photons'
            raise ValueError(_checks.refusal("sync", 'be True, a channel or "detector"', repr(sync), remedy))
    elif not isinstance(sync, bool):
        sync = _checks.integer("sync", sync, minimum=-(2**15))
    spot = None if spot is None else _checks.integer("spot", spot, minimum=0)
    period = None if period is None else _checks.real_number("period", period, positive=True)
    options = TagOptions(sync is True or sync == "detector", period, spot, unit, column, decimal)
    with reading(path, decimal) as (file, remarks):
        source = _source(file, options)
        nominal = None if period is None else in_ticks("period", period, source.tick)
        if options.keep_syncs and source.sync_channel is None and (source.period is None or sync is not True):
            remedy = "give the channel that holds them as sync=" if sync is True else "leave out sync="
            raise Unreadable(f"has no sync records of its own; {remedy}.")
        if sync is not False and not isinstance(sync, str):
            source = synchronised(source, source.sync_channel or 0 if sync is True else sync, nominal)
        elif nominal is not None:
            if source.period is not None and not math.isclose(source.period, nominal):
                raise Unreadable(f"states its period, {source.period * source.tick:g} s; leave out period=.")
            source = replace(source, period=source.period or nominal)
        record, found = record_of(source)
        remarks += found
    return TimeTags._of(record)


def _source(file: Path, options: TagOptions) -> Source:
    found, start = identified(file)
    if found.histograms:
        raise Unreadable(f"is {found.name}, which holds histograms and no time tags; use read_curve.")
    taken = found.options if found.tags else _OF_COLUMNS
    for name in ("spot", *_OF_COLUMNS):
        if getattr(options, name) is not None and name not in taken:
            raise Unreadable(f"is {found.name}, which has no use for that option; leave out {name}=.")
    return found.tags(file, start, options) if found.tags else source_of_columns(file, found, options)
