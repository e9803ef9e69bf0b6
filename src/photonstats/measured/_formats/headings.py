"""What the heading of a column says: its role and its unit."""

import math
import re
from collections.abc import Sequence

from ... import _checks
from ..._checks import described, refusal
from ...units.spelling import size_in
from .source import Unreadable
from .table import MOST_LISTED

# Where a heading has its unit: "delay (ns)" or "delay [ns]", "delay / ns", "delay in ns" or "delay_ns", "ns".
_PLACES = (r"[(\[]\s*([^()\[\]]+?)\s*[)\]]\W*$", r"^[^/]*/\s*(\S+)$", r"[\s_,]([^\s_,]+)$", r"^(\S+)$")
# Only the end of a longer heading is searched, which keeps these patterns quick.
_LONGEST_HEADING = 100
# Some programs write their headings in capitals, where MW does not mean megawatts.
_CAPITALS = {unit.upper(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "cps", "kcps", "mW", "uW")}
_SHORT_FOR_COUNTS = re.compile(r"^([kM]?)(?:c|cts)(?=/s)")
_EXAMPLES = {"s": '"ns"', "rad/s": '"MHz"', "W": '"uW"', "1/s": '"kcps"'}


def size_of(text: str, base: str) -> float | None:
    """How many of the `base` unit make one `text`, or None if that is no such unit."""
    text = text.strip()
    text = text.lower() if base == "s" else _SHORT_FOR_COUNTS.sub(r"\1count", _CAPITALS.get(text, text))
    # Any other single letter is more often a symbol than a unit, as in "g2(t)" or "time_h".
    if len(text) < 2 and text != base:
        return None
    try:
        return size_in(text, base)
    except ValueError:
        return None


def unit_in(heading: str, base: str) -> float | None:
    """The size of the unit that `heading` names, if it names one of that kind."""
    heading = heading.strip()[-_LONGEST_HEADING:]
    for place in _PLACES:
        if (match := re.search(place, heading)) and (size := size_of(match[1], base)):
            return size
    return None


def chosen_unit(unit: object, stated: float | None, base: str, remarks: list[str]) -> float:
    """The size of the user's `unit`, which is a name or a number, or else of the one `stated` in the file."""
    if unit is None:
        if stated is None:
            raise Unreadable(f"does not state its unit; pass unit={_EXAMPLES[base]} or whichever it is.")
        return stated
    size = size_of(unit, base) if isinstance(unit, str) else _checks.real_number("unit", unit, positive=True)
    if size is None:
        remedy = f"pass a name such as {_EXAMPLES[base]}, or its size in {base}"
        raise ValueError(refusal("unit", f"be convertible to {base}", described(unit), remedy))
    if stated is not None and not math.isclose(size, stated):
        remarks.append(f"states a unit of {stated:g} {base}, but unit={unit!r} was used.")
    return size


def named(names: Sequence[str], pattern: str, among: Sequence[int]) -> list[int]:
    """Those columns `among` the given ones whose heading has a word that starts as `pattern` does."""
    return [k for k in among if re.search(f"(?<![a-z])(?:{pattern})", names[k].lower())]


def chosen_column(option: str, choice: object, names: Sequence[str]) -> int:
    """The column with this number or this name. The name may leave out the unit."""
    if isinstance(choice, str):
        if names.count(choice) == 1:
            return names.index(choice)
        bare = [re.sub(r"\s*[(\[].*", "", name) for name in names]
        for spelled in names, bare:
            if len(found := [k for k, name in enumerate(spelled) if name.lower() == choice.lower()]) == 1:
                return found[0]
    elif (number := _checks.integer(option, choice, minimum=0)) < len(names):
        return number
    raise Unreadable(f"has no single column {choice!r}, but {listing(names)}; pass one of them as {option}=.")


def listing(names: Sequence[str]) -> str:
    if any(names) and len(names) <= MOST_LISTED:
        return "the columns " + ", ".join(f"{k} {name[:40]!r}" for k, name in enumerate(names))
    return f"the columns 0 to {len(names) - 1}"
