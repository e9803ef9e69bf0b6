"""A detector's measured response in a model file: its samples, or the name of the file with its histogram."""

from pathlib import Path
from typing import Any

import photonstats as ps
from photonstats.units.spelling import PURE, TIME

from ._call import Call
from ._mistakes import Mistake, choice, refusals, shown
from ._numbers import Numbers

# The options of `read_curve` that the histogram of a response may need.
_OPTIONS = ("unit", "column", "axis", "block", "counts", "bin_width", "decimal")


def response(key: str, table: dict[str, Any], numbers: Numbers, folder: Path) -> Call | ps.Measurement:
    """The argument `jitter` that `table` describes. The name of a file is taken from `folder`."""
    if "file" in table:
        return _histogram(key, table, numbers, folder)
    dimensions = {"times": TIME, "values": PURE}
    if table.keys() != dimensions.keys():
        raise Mistake("a measured response has the keys times and values, and no other, or else a file.", key)
    samples = {name: numbers.read(f"{key}.{name}", table[name], each) for name, each in dimensions.items()}
    return Call(key, lambda times, values: (times, values), samples)


def _histogram(key: str, table: dict[str, Any], numbers: Numbers, folder: Path) -> ps.Measurement:
    options = {choice("key", name, ("file", *_OPTIONS), key): value for name, value in table.items()}
    if not isinstance(name := options.pop("file"), str):
        raise Mistake(f"must be the name of a file, in quotes, but is {shown(name)}.", f"{key}.file")
    # A measured file is in seconds, so the model cannot be in a unit of its own.
    numbers.require_one_system(f"{key}.file = {shown(name)}", has_unit=True)
    if "bin_width" in options:
        options["bin_width"] = numbers.real(f"{key}.bin_width", options["bin_width"], TIME)
    path = folder / Path(name).expanduser()
    try:
        with refusals(key):
            return ps.read_curve(path, "decay_curve", **options)
    except OSError as error:
        raise Mistake(f"{path}: {error.strerror}.", f"{key}.file") from None
