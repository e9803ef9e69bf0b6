"""Which columns of a table hold a curve: its axis, its values and their errors."""

import re
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..kinds import Kind
from . import header, headings
from .cells import is_number
from .source import Unreadable
from .table import Table

_NAMES_OF_ERRORS = r"err|sigma|std|sd\b|uncert|σ|±|\+/?-"  # noqa: RUF001
# The columns that a Measurement writes, after its axis.
_OWN_COLUMNS = ("values", "errors", "counts", "exposure", "left", "right")
# An axis that is printed with few digits still counts as even if it is right to this fraction of a bin.
_EVEN_WITHIN = 0.05
# A normalised copy of the counts may be printed with only three digits.
_COPY_WITHIN = 0.01


def is_monotonic(values: Floats) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(points: Floats) -> bool:
    even, step = np.linspace(points[0], points[-1], len(points), retstep=True)
    return bool(abs(points - even).max() < _EVEN_WITHIN * abs(step))


def are_counts(values: Floats) -> bool:
    return bool(((values == np.rint(values)) & (values >= 0) & (values < 2.0**53)).all())


def upright(table: Table) -> Table:
    """The table with its curves in columns. In text they may run along long rows instead."""
    if not (numeric := table.numeric()):
        raise Unreadable("holds no column of numbers.")
    height = len(table.lines)
    if not height or len(numeric) <= max(height, 3) or (any(table.names[1:]) and height > 1):
        return table
    rows, labelled = list(zip(*table.columns, strict=True)), numeric[0] == 1
    names, columns = [row[0] if labelled else "" for row in rows], [row[labelled:] for row in rows]
    turned = replace(table, names=names, columns=columns, lines=[table.lines[0]] * len(columns[0]))
    if labelled or height <= 2:
        return turned
    across, down = (np.array([*map(float, filter(is_number, each))]) for each in (rows[0], table.columns[0]))
    # Snapshots of a growing histogram rise along each row too, but not in even steps.
    snapshots = min(len(down), len(across)) > 3 and is_even(down) and not is_even(across)
    return turned if is_monotonic(across) and not snapshots else table


def is_saved_measurement(table: Table, kind: Kind) -> bool:
    """Whether a Measurement wrote this file. Where it names no units they are s, rad/s and W."""
    return [name.split(" (")[0] for name in table.names[:2]] == [kind.axis, "values"]


def axis_column(table: Table, kind: Kind, axis: object, column: object, has_bin_width: bool) -> int | None:
    """The column of the axis, or None if the bins are only numbered by their rows."""
    if axis is not None:
        return headings.chosen_column("axis", axis, table.names)
    numeric, names, base = table.numeric(), table.names, kind.axis_unit
    if len(numeric) == 1 or has_bin_width or table.bin_widths:
        return None
    if base and (with_unit := [k for k in numeric if headings.unit_in(names[k], base)]):
        # If each curve comes with an axis of its own, that is the one just before it.
        axes = with_unit if base == "s" else [k for k in with_unit if names[k] == names[with_unit[0]]]
        if column is not None and _alternate(axes):
            curve = headings.chosen_column("column", column, names)
            return max((k for k in axes if k < curve), default=axes[0])
        # A count rate may be given in Hz too, and then the first column is the axis.
        return with_unit[0] if base == "s" or len(with_unit) == 1 else numeric[0]
    # Arrays are stored in no particular order, so their axis is the one that rises.
    if not table.lines and len(rising := [k for k in numeric if (np.diff(table.floats(k)) > 0).all()]) == 1:
        return rising[0]
    # A data frame's index comes first, and has no name.
    first = numeric[len(numeric) > 2 and not names[numeric[0]] and bool(names[numeric[1]])]
    stated = kind.binned and header.states_bin_width(table)
    return None if stated and not is_monotonic(table.floats(first)) else first


def _alternate(axes: list[int]) -> bool:
    """Whether there are several of these columns, with others between them."""
    return len(axes) > 1 and bool((np.diff(axes) > 1).all())


def columns_by_role(
    table: Table, kind: Kind, axis: int | None, column: object, errors: object
) -> dict[str, int]:
    """The column of the "values", and those of any other arrays of a Measurement that the file has."""
    names = table.names
    if column is None and errors is None and is_saved_measurement(table, kind):
        bare = {re.sub(r" \(.*", "", name): k for k, name in enumerate(names)}
        return {role: bare[role] for role in _OWN_COLUMNS if role in bare}
    others = [k for k in table.numeric() if k != axis]
    if errors is None:
        uncertain = headings.named(names, _NAMES_OF_ERRORS, others)
    else:
        uncertain = [headings.chosen_column("errors", errors, names)]
    curves = [k for k in others if k not in uncertain]
    several = len(curves) > 1
    if column is not None:
        curves = [headings.chosen_column("column", column, names)]
    elif several:
        curves = _likely_curves(table, curves)
    if len(curves) != 1:
        raise Unreadable(f"has {headings.listing(names)}; say which holds the curve with column=.")
    # Among several curves, a column that is only headed as errors belongs to the curve just before it.
    uncertain = [k for k in uncertain if errors is not None or not several or k == curves[0] + 1]
    return {"values": curves[0]} | ({"errors": uncertain[0]} if uncertain else {})


def _likely_curves(table: Table, curves: list[int]) -> list[int]:
    """Leave out the columns that are empty, that only number the rows, or that are normalised copies."""
    data = {k: np.nan_to_num(table.floats(k)) for k in curves}
    curves = [k for k in curves if data[k].any() and not (np.diff(data[k]) == 1).all()]
    if len(whole := [k for k in curves if are_counts(data[k])]) == 1:
        shapes = [data[k] / abs(data[k]).max() for k in (whole[0], *curves)]
        if all(
            len(each) == len(shapes[0]) and abs(each - shapes[0]).max() <= _COPY_WITHIN for each in shapes
        ):
            return whole
    return curves
