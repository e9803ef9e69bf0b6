"""A few lines that say what a result holds."""

import numpy as np

from .labelled import Array, Labelled
from .wording import shown

# An array with more values than this is shown by its range.
_MOST_LISTED = 4


def summary(title: str, data: Labelled) -> str:
    """One row for each variable: its name, its dimensions, and its values or their range."""
    rows = [
        (name, f"({', '.join(variable.dimensions)})" if variable.dimensions else "", _brief(variable.values))
        for name, variable in data.variables.items()
        if name not in data.components
    ]
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    sizes = ", ".join(f"{name}: {size}" for name, size in data.sizes.items())
    lines = [f"  {name:{first}}  {dimensions:{second}}  {values}" for name, dimensions, values in rows]
    return "\n".join([f"{title} ({sizes})" if sizes else title, *lines])


def _brief(values: Array) -> str:
    if values.dtype.kind == "U":
        return shown(values.ravel().tolist())
    if values.size <= _MOST_LISTED:
        return ", ".join(f"{value:.6g}" for value in values.flat) or "empty"
    if np.iscomplexobj(values):
        return f"complex, modulus {_brief(abs(values))}"
    # fmin and fmax ignore the NaN that pads the shorter results of a scan.
    return f"{np.fmin.reduce(values, None):.6g} to {np.fmax.reduce(values, None):.6g}"
