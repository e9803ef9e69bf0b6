"""The options by which the commands read time tags and curves."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

import photonstats as ps
from photonstats.units.spelling import TIME, parse_amount

from ..measured import TagsNotCurve
from ._mistakes import Mistake, refusals

# The readers' arguments that apply to only one of them. The others apply to both.
OF_CURVES = ("axis", "errors", "bin_width", "window", "block", "offset")
OF_TAGS = ("sync", "spot")
_OF_BOTH = ("column", "unit", "period", "decimal")
_TIMES = ("bin_width", "window", "period")


class HoldsTags(Mistake):
    """A file that was to be read as a curve holds time tags."""


def add_tag_arguments(add: Callable[..., object]) -> None:
    add(
        "--sync",
        metavar="N",
        type=_sync,
        nargs="?",
        const=True,
        help='use the T2 syncs, or channel N as the sync; "detector" makes the sync input a channel',
    )
    add("--period", metavar="TIME", help="the time between pulses, if the file does not state it")
    add("--spot", metavar="N", type=int, help="which spot of a Photon-HDF5 file")
    add("--decimal", metavar="MARK", choices=".,", help="the decimal mark of a text file")


def add_curve_arguments(add: Callable[..., object]) -> None:
    add("--axis", metavar="N", help="the column of the curve's axis")
    add("--errors", metavar="N", help="the column of the curve's errors")
    add("--block", metavar="N", help="which table or sheet, by its number from 0 or its title")
    add("--offset", metavar="X", type=float, help="add this to the values: 1 for a file that holds g2 - 1")
    add("--bin-width", metavar="TIME", help="for a histogram without an axis")
    add("--window", metavar="TIME", help="the counting time of a distribution")


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that the user gave, with their times in seconds."""
    given = {name: value for name, value in options.items() if value is not None}
    return given | {name: seconds(name, given[name]) for name in _TIMES if name in given}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def seconds(name: str, text: str) -> float:
    """The value of the option `name`."""
    with refusals(flag(name)):
        amount = parse_amount(text, TIME).value
    if isinstance(amount, complex) or not np.isfinite(amount):
        raise Mistake(f"it must be {TIME.description}.", flag(name))
    return amount


def read_tags(path: Path, column: Sequence[str] = (), unit: str | None = None, **options: Any) -> ps.TimeTags:
    chosen = [None if each.lower() == "none" else _number_or_name(each) for each in column]
    with _in_terms_of_options():
        return ps.read_tags(
            path, unit=_unit(unit), column=chosen[0] if len(chosen) == 1 else chosen or None, **options
        )


def read_curve(
    path: Path, question: str, column: Sequence[str] = (), unit: str | None = None, **options: Any
) -> ps.Measurement:
    if len(column) > 1:
        raise Mistake("a curve has one column; name its axis with --axis.", "--column")
    options |= {"column": column[0]} if column else {}
    for name in {"column", "axis", "errors", "block"} & set(options):
        options[name] = _number_or_name(options[name])
    with _in_terms_of_options():
        return ps.read_curve(path, question, unit=_unit(unit), **options)


@contextmanager
def _in_terms_of_options() -> Iterator[None]:
    """Reword the reader's errors and warnings for the command line."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except (ValueError, TypeError) as error:
        kind = HoldsTags if isinstance(error, TagsNotCurve) else Mistake
        raise kind(_reworded(str(error))) from error
    for warning in caught:
        warnings.warn(_reworded(str(warning.message)), warning.category, stacklevel=1)


def _reworded(message: str) -> str:
    """Its remedy names the library's arguments and functions, which here are options and commands."""
    cause, separator, remedy = message.rpartition("; ")
    remedy = remedy.replace("(time, channel)", "TIME CHANNEL").replace("(time, None)", "TIME none")
    remedy = remedy.replace("read_curve", "photonstats fit with --curve").replace(
        "read_tags", "photonstats tags"
    )
    for name in *_OF_BOTH, *OF_CURVES, *OF_TAGS:
        remedy = remedy.replace(f"{name}=.", f"{flag(name)}.").replace(f"{name}=", f"{flag(name)} ")
    return cause + separator + remedy


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _unit(text: str | None) -> str | float | None:
    with suppress(ValueError):
        return float(text or "")
    return text


def _sync(text: str) -> int | str:
    return text if text == "detector" else int(text)


# argparse names this function where a value is neither.
_sync.__name__ = "channel"
