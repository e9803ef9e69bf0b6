"""A histogram or a scan from a file."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from .. import _checks
from .._arrays import Floats
from ._files import reading
from ._formats import curve_columns, header, headings
from ._formats.curve_columns import are_counts, is_even, is_monotonic, is_saved_measurement
from ._formats.recognition import identified
from ._formats.source import Unreadable
from ._formats.table import Table, TableChoice
from .kinds import G2, Kind, kind_of
from .measurement import Measurement

_NAMES_OF_BIN_NUMBERS = r"index\b|bin\b|ch(?:an(?:nel)?)?\b|no\b|row\b|unnamed"
_NAMES_OF_SCALED_VALUES = "norm|rate|prob"
# Whether a correlation tends to 0 or to 1 is judged from this fraction of its points, at the longest delays.
_TAIL = 0.2


class TagsNotCurve(ValueError):
    """A file that was to be read as a curve holds time tags."""


def read_curve(
    path: str | os.PathLike[str],
    question: str,
    *,
    unit: str | float | None = None,
    column: int | str | None = None,
    axis: int | str | None = None,
    errors: int | str | None = None,
    counts: bool | None = None,
    bin_width: float | None = None,
    window: float | None = None,
    period: float | None = None,
    decimal: str | None = None,
    block: int | str | None = None,
    offset: float = 0,
) -> Measurement:
    """A histogram or a scan, from a file as an instrument, a script or a spreadsheet saves it.

    The file's content tells its format: text, a spreadsheet, NumPy, MATLAB or HDF5 arrays, PicoQuant's PHU
    or PHD, or Becker & Hickl's SDT. Spreadsheets, PHU and SDT need the "formats" extra. The options are
    needed only where the file leaves something open, and the error then names the one to pass.

    Parameters
    ----------
    path : str or path
        The file.
    question : str
        What was measured: "g2", "decay_curve", "waiting_time", "distribution", "mandel_q", "trace",
        "line_shape", "saturation" or "noise_spectrum".
    unit : str or float, optional
        The unit of the axis, such as "ns", "MHz", "nm" or "uW", or its size in s, rad/s or W.
    column, axis, errors : int or str, optional
        The columns of the curve, of its axis and of its errors, by name or by number from 0. Each curve of
        an instrument's binary file is a column, and so is each array of an NPZ or MATLAB file.
    counts : bool, optional
        Whether the curve is raw counts. By default whole numbers are, unless their heading gives a rate or
        calls them normalised.
    bin_width : float, optional
        In seconds, for a histogram without an axis. Its first bin is put at zero.
    window, period : float, optional
        In seconds: the counting time of a distribution, and the time between pulses.
    decimal : {".", ","}, optional
        The decimal mark.
    block : int or str, optional
        Which table or sheet, if the file has several: its number from 0, or its title.
    offset : float, optional
        Is added to the values. Pass 1 for a correlator's file that holds g2 - 1.

    Returns
    -------
    Measurement
        Raw counts have no `exposure`, so a fit gives them a free scale.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "g2.csv")
    ...     _ = file.write_text("delay [ns];coincidences\\n-0,5;96\\n0;11\\n0,5;104\\n")
    ...     ps.read_curve(file, "g2").counts
    array([ 96,  11, 104])
    """
    kind, offset = kind_of(question), _checks.real_number("offset", offset)
    counts = None if counts is None else _checks.flag("counts", counts)
    bin_width = None if bin_width is None else _checks.real_number("bin_width", bin_width, positive=True)
    if counts and offset:
        raise ValueError(
            _checks.refusal("offset", "be 0 for raw counts", str(offset), "leave out counts=True")
        )
    with reading(path, decimal) as (file, remarks):
        found, _ = identified(file)
        if found.table is None:
            raise TagsNotCurve(
                f"{os.fspath(path)} is {found.name}, which holds time tags and no curve; use read_tags."
            )
        table = curve_columns.upright(found.table(file, TableChoice(block, column, decimal)))
        along = curve_columns.axis_column(table, kind, axis, column, bin_width is not None)
        roles = curve_columns.columns_by_role(table, kind, along, column, errors)
        data = {role: table.floats(k) for role, k in roles.items()}
        if len({len(each) for each in data.values()}) > 1:
            raise Unreadable("has errors of another length than the curve; leave out errors=.")
        data["axis"], edges = _axis(table, kind, along, roles["values"], unit, bin_width, remarks)
        data = _complete_rows(table, data, remarks)
        if kind.binned and not is_monotonic(data["axis"]):
            raise Unreadable(
                "has times that neither rise nor fall; pass their column as axis=, or bin_width= if there is "
                'none, block= if there are several tables, or decimal="," for one column with decimal commas.'
            )
        remarks += table.remarks
        fields = _fields(table, kind, roles, data, False if offset else counts)
        if edges is not None and len(edges) == len(data["axis"]) + 1:
            fields["edges"] = edges
        if offset:
            fields |= {"values": fields["values"] + offset, "counts": None, "exposure": None}
        elif kind is G2 and fields.get("counts") is None and _tends_to_zero(fields["axis"], fields["values"]):
            remarks.append(
                "tends to 0 at long delays, where g2 tends to 1, so it seems to hold g2 - 1; pass offset=1."
            )
        return Measurement(question, window=window, period=period, **fields)


def _axis(
    table: Table,
    kind: Kind,
    along: int | None,
    curve: int,
    unit: object,
    bin_width: float | None,
    remarks: list[str],
) -> tuple[Floats, Floats | None]:
    """The axis of column `curve` in s, rad/s or W, and the edges of its bins if the file has those."""
    base = kind.axis_unit
    if along is None:
        if base and not kind.binned:
            raise Unreadable(f"has no column for the {kind.axis_label}; add one, or pass axis=.")
        step = (bin_width or header.bin_width(table, curve, unit, remarks)) if base else 1.0
        return np.arange(len(table.columns[curve])) * step, None
    points, name = table.floats(along), table.names[along]
    if len(points) != len(table.columns[curve]):
        raise Unreadable(
            f"has another number of points in column {along} than in the curve; leave out axis=."
        )
    if not base:
        if not are_counts(np.nan_to_num(points)):
            raise Unreadable(f"has no numbers of counts in column {along}; pass their column as axis=.")
        return points, None
    stated = headings.unit_in(name, base) or (1.0 if is_saved_measurement(table, kind) else None)
    if base == "rad/s":
        metres = headings.unit_in(name if unit is None else str(unit), "m")
        if metres := metres or (unit is None and not stated and header.axis_unit(table.header, "m")):
            if (points <= 0).any():
                raise Unreadable("has wavelengths that are not positive; give offsets as frequencies.")
            return 2 * math.pi * speed_of_light / (points * metres), None
    is_named = headings.named(table.names, _NAMES_OF_BIN_NUMBERS, [along])
    numbers_the_bins = is_named or (bin_width is not None and are_counts(abs(points)))
    if base == "s" and stated is None and unit is None and numbers_the_bins:
        size = bin_width or header.bin_width(table, curve, None, remarks)
    else:
        size = headings.chosen_unit(unit, stated or header.axis_unit(table.header, base), base, remarks)
    return points * size, table.edges[along] * size if along in table.edges else None


def _complete_rows(table: Table, data: dict[str, Floats], remarks: list[str]) -> dict[str, Floats]:
    """The rows that have both a point and its value, in rising order. A saved Measurement keeps its gaps."""
    missing = np.isnan(data["axis"]) | np.isnan(data.get("counts", data["values"]))
    if missing.all():
        raise Unreadable("has no row with both a point and its value; choose another column=.")
    if missing.any():
        place = table.place(int(missing.argmax()))
        remarks.append(
            f"lacks a number in {missing.sum()} of its rows, first in {place}; they were left out."
        )
    step = -1 if is_monotonic(data["axis"][~missing]) and np.diff(data["axis"][~missing]).sum() < 0 else 1
    return {role: values[~missing][::step] for role, values in data.items()}


def _fields(
    table: Table, kind: Kind, roles: dict[str, int], data: dict[str, Floats], counts: bool | None
) -> dict[str, Any]:
    """The arguments of the Measurement, in s, rad/s and W."""
    bases = dict.fromkeys(("values", "errors"), kind.unit) | dict.fromkeys(("left", "right"), kind.axis_unit)
    bases["exposure"] = "s"
    sizes = {
        role: headings.unit_in(table.names[k], bases[role]) for role, k in roles.items() if bases.get(role)
    }
    sizes["errors"] = sizes.get("errors") or sizes.get("values")
    fields: dict[str, Any] = {role: values * (sizes.get(role) or 1) for role, values in data.items()}
    if "errors" in data and (data["errors"] < 0).any():
        raise Unreadable(f"has negative errors in column {roles['errors']}; pass their column as errors=.")
    if counts is None:
        scaled = sizes.get("values") or headings.named(
            table.names, _NAMES_OF_SCALED_VALUES, [roles["values"]]
        )
        raw = kind.countable and not scaled and not is_saved_measurement(table, kind)
        counts = raw and are_counts(data["values"])
    if counts and "counts" not in data:
        if not are_counts(data["values"]):
            raise Unreadable(f"has no raw counts in column {roles['values']}; leave out counts=True.")
        fields |= {"counts": data["values"], "values": None}
    if "left" in data and "right" in data:
        fields["edges"] = np.append(fields["left"], fields["right"][-1])
    elif kind.binned and (size := len(axis := data["axis"])) > 1 and is_even(axis):
        fields["edges"] = axis[0] + (np.arange(size + 1) - 0.5) * ((axis[-1] - axis[0]) / (size - 1))
    return {name: value for name, value in fields.items() if name not in ("left", "right")}


def _tends_to_zero(delays: Floats, values: Floats) -> bool:
    """Whether a normalised correlation is nearer to 0 than to 1 at its longest delays."""
    # Exact zeros are the channels that a correlator did not fill.
    measured = np.flatnonzero(values != 0)
    ordered = values[measured][np.argsort(abs(delays[measured]))]
    tail = ordered[len(ordered) - round(_TAIL * len(ordered)) :]
    if len(tail) < 2 or abs(np.median(tail)) > 0.5 or abs(tail.mean()) > 0.5:
        return False
    # Under pulses g2 is 0 between its peaks too. But it has even bins, peaks far out, and no negative values.
    return not is_even(delays) or bool(tail.min() < 0 or ordered[len(ordered) // 2 :].max() < 0.5)
