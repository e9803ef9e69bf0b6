"""The one parser of units, for model files, the headings of data files and the `units` of plots and tables.

It turns text such as "3.9e8 /s/K^3" into a number in rad/s and s. What a hertz means depends on what it
measures. A frequency in Hz counts cycles, and gains 2 pi on its way to rad/s. A measured count rate in Hz
counts photons, and gains nothing.

pint evaluates the text that it parses, so it is only ever given the name of one unit. The grammar around
the names is here. It has no nesting and no arithmetic, and it limits every length and exponent.
"""

import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from .. import units
from .._output.units import Unit, Units
from .._output.wording import shown, unknown

if TYPE_CHECKING:
    import pint

# The longest text that is parsed. It keeps the regular expressions below quick on any input.
MAX_CHARACTERS = 100

_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?(?![0-9.])"
_NUMBER = re.compile(
    rf"(?P<open>\( ?)?(?:(?P<real>[-+]? ?(?:{_DIGITS}|inf\b))(?![ij]\b))?"
    rf"(?: ?(?P<imaginary>(?(real)[-+]|[-+]?) ?{_DIGITS})[ij]\b)?(?(open) ?\))"
)
_POWER = r"[-+]?[0-9]{1,2}(?:\.[0-9]{1,20})?"
_FACTOR = re.compile(rf"(°?[^\W\d]+)(?:\^({_POWER})|\^\(({_POWER})\)|(-[0-9]))?")
_ROOT = re.compile(r"([-+]?)sqrt ?\((.*)\)")
_SUPERSCRIPTS = "⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "-+0123456789")
# A unit's name goes into the header of a CSV file, which is ASCII.
_IN_ASCII = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u212a": "K", "·": " ", "⋅": " "})

_COMMON_UNITS = "s ms us ns ps fs Hz kHz MHz GHz THz K mK eV meV cm^-1 rad/s"
_NO_ARITHMETIC = 'nothing is calculated here, so write one number and its unit, such as "4e7 /s".'


class Dimension(NamedTuple):
    """What a number measures. With hbar = 1 every dimension is a `power` of frequency.

    The `description` goes into error messages, and `unit` is the one in which the library holds the number.
    Only a `compound` dimension may be written as a product of several units, such as /s/K^3.
    """

    power: float
    description: str
    unit: str = ""
    compound: bool = False


PURE = Dimension(0, "a plain number")
FREQUENCY = Dimension(1, 'a rate, frequency or energy, such as "40 /us", "6 MHz" or "1.7 K"', "rad/s")
EVENT_RATE = Dimension(1, 'a rate, such as "100 /s"', "1/s")
TIME = Dimension(-1, 'a time, such as "25 ns"', "s")
ROOT_OF_RATE = Dimension(0.5, 'the square root of a rate, such as "sqrt(40 /us)"', "s^-0.5")
CHIRP = Dimension(2, 'a frequency over a time, such as "2 GHz/ns" or "0.1 /ps^2"', "rad/s/(s)", compound=True)
# Laser powers and wavelengths are no powers of frequency. They occur only on the axes of measured curves.
_OTHER_KINDS = {"power": "watt", "length": "meter"}
# The kinds of unit that can be converted into each of the units that curves are held in.
_CONVERTIBLE = {
    "s": ["time"],
    "rad/s": ["frequency", "rate"],
    "1/s": ["rate"],
    "W": ["power"],
    "m": ["length"],
}
_SHOWN = 'a unit of time, frequency, energy or rate, such as "ns", "MHz", "meV" or "1/us"'


class Amount(NamedTuple):
    """A `value` in rad/s and s. It is `cyclic` if it was written in hertz, and so has gained 2 pi."""

    value: float | complex
    has_unit: bool
    cyclic: bool = False


class _Base(NamedTuple):
    """A unit without a prefix, by its `name` in pint. One of it equals (`multiplier` rad/s) ** `power`."""

    name: str
    multiplier: float
    power: int


_HERTZ = _Base("hertz", units.Hz, 1)
_SECOND = _Base("second", 1.0, -1)
_CENTIMETER = _Base("centimeter", units.per_cm, -1)
_KELVIN = _Base("kelvin", units.K, 1)
_PER_SECOND = _Base("1 / second", 1.0, 1)
_COUNT = _Base("count", 1.0, 0)
# These must be told by their names: pint treats a hertz as 1/s, and radians and counts as pure numbers.
_KNOWN_BY_NAME = (_HERTZ, _Base("radian", 1.0, 0), _COUNT)
_KNOWN_BY_DIMENSION = (
    _SECOND,
    _KELVIN,
    _CENTIMETER,
    _PER_SECOND,
    _Base("1 / centimeter", units.per_cm, 1),
    _Base("electron_volt", units.eV, 1),
)


def parse_amount(text: str, dimension: Dimension) -> Amount:
    """Read a number with or without a unit. A ValueError gives the cause if that fails."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"a number with its unit may have at most {MAX_CHARACTERS} characters.")
    text = " ".join(text.split())
    if re.search(r"\d,\d", text):
        raise ValueError("a decimal comma is ambiguous, so write a point and no separators.")
    if dimension == ROOT_OF_RATE and (root := _ROOT.fullmatch(text)):
        rate = parse_amount(root[2], FREQUENCY)
        if isinstance(rate.value, complex) or rate.value < 0:
            raise ValueError("the rate under the root must be real and at least 0.")
        return rate._replace(value=(-1 if root[1] == "-" else 1) * math.sqrt(rate.value))
    number = _NUMBER.match(text)
    if not number or not (number["real"] or number["imaginary"]):
        raise ValueError(f"it must be {dimension.description}.")
    unit = text[number.end() :].strip()
    if unit and number["real"] and number["imaginary"] and not number["open"]:
        raise ValueError('put a complex number in brackets before its unit, as in "(1+2j) /us".')
    size, multiplier, cyclic = _unit(unit, dimension) if unit else (Decimal(1), 1.0, False)
    # Prefixes are applied in decimal, so that "3 /ns" and "3e9 /s" are the very same float.
    real, imaginary = (
        float(Decimal((number[part] or "0").replace(" ", "")) * size) * multiplier
        for part in ("real", "imaginary")
    )
    return Amount(complex(real, imaginary) if number["imaginary"] else real, bool(unit), cyclic)


def chosen_units(names: str | Iterable[str] | None) -> Units | None:
    """Units to show results in, from a list of names or from names with commas between them."""
    if names is None:
        return None
    listed = names.split(",") if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise TypeError(f'units must be names, but got {shown(names)}; pass text such as "MHz, ns".')
    chosen: dict[str, Unit] = {}
    for name in listed:
        try:
            unit = unit_of(name)
        except ValueError as error:
            raise ValueError(f"cannot use {shown(name)} as a unit: {error}") from None
        if unit.kind == "length":
            raise ValueError(f"cannot use {shown(name)} as a unit: it is a length, and must be {_SHOWN}.")
        if (other := chosen.setdefault(unit.kind, unit)) != unit:
            raise ValueError(f"{other.name} and {unit.name} are both units of {unit.kind}; choose one.")
    return chosen


def size_in(text: str, base: str) -> float:
    """How many of `base` make one of the unit `text`. The base is "s", "rad/s", "1/s", "W" or "m".

    "1/s" stands for a count rate, so a kHz is 1000 of those, but 2000 pi rad/s.
    """
    unit = unit_of(text)
    if base == "1/s" and unit.kind == "frequency":
        size, _, cyclic = _unit(unit.name, FREQUENCY)
        if cyclic:
            return float(size)
    if unit.kind not in _CONVERTIBLE[base] or not math.isfinite(unit.size):
        raise ValueError(f"it is a unit of {unit.kind}, which cannot be converted to {base}.")
    return unit.size


def unit_of(text: str) -> Unit:
    """What one unit measures, and its size. A plain inverse time, such as 1/us or kcps, is a rate."""
    name = _lowered(" ".join(text.split())).translate(_IN_ASCII)
    if not name or not name.isascii() or len(name) > MAX_CHARACTERS:
        raise ValueError(f"it must be {_SHOWN}.")
    if other := _power_or_length(name):
        return other
    bases = [(_named_unit(word)[1], float(exponent)) for word, exponent in _factors(name)]
    if bases == [(_SECOND, 1)]:
        kind, dimension = "time", TIME
    else:
        counts = all(base in (_SECOND, _PER_SECOND, _COUNT) for base, _ in bases)
        kind, dimension = "rate" if counts else "frequency", Dimension(1, _SHOWN)
    size, multiplier, _ = _unit(name, dimension)
    return Unit(f"1{name}" if name.startswith("/") else name, kind, float(size) * multiplier)


def _power_or_length(name: str) -> Unit | None:
    """The unit, if `name` is the watt or the metre with any prefix."""
    for prefix, unit, _ in _registry().parse_unit_name(name)[:1] if name.isalpha() else ():
        for kind, base in _OTHER_KINDS.items():
            if unit == base:
                return Unit(name, kind, float(_size_of_one(prefix + unit, base)))
    return None


@cache
def _unit(text: str, dimension: Dimension) -> tuple[Decimal, float, bool]:
    """The unit's size in base units, the multiplier from those into rad/s, and whether it is cyclic."""
    if not dimension.power and not dimension.compound:
        raise ValueError(f"it must be {dimension.description}, with no unit and no arithmetic.")
    factors = [(*_named_unit(word), exponent) for word, exponent in _factors(text)]
    powers = [(base, float(exponent)) for _, base, exponent in factors]
    cyclic = any(base == _HERTZ for base, _ in powers)
    bases = [base for base, _ in powers if base.power]
    if (
        not math.isclose(sum(base.power * exponent for base, exponent in powers), dimension.power)
        or (not dimension.compound and len(bases) != 1)
        or (dimension == TIME and bases != [_SECOND])
    ):
        raise ValueError(f"its unit has the wrong dimension; it must be {dimension.description}.")
    if cyclic and powers != [(_HERTZ, 1), *[(_SECOND, -1)] * (dimension == CHIRP)]:
        raise ValueError("Hz in a compound unit is ambiguous, as it may or may not carry 2 pi; use /s.")
    try:
        multiplier = math.prod(base.multiplier ** (base.power * exponent) for base, exponent in powers)
    except OverflowError:
        multiplier = math.inf
    if not 0 < multiplier < math.inf:
        raise ValueError("its unit is too large or too small for a float; use lower powers.")
    return math.prod((size**exponent for size, _, exponent in factors), start=Decimal(1)), multiplier, cyclic


def _factors(text: str) -> Iterator[tuple[str, Decimal]]:
    """Each name in a unit, with its exponent."""
    if re.search(r"(?<![^\W\d])(pi|π)\b", text):
        raise ValueError("leave out 2 pi: Hz units gain it by themselves, and /s and rad/s are as given.")
    text = re.sub(r"\bper\b", "/", re.sub(r" ?(\^|\*\*) ?", "^", _lowered(text)))
    numerator, *denominators = (part.strip() for part in text.split("/"))
    groups = [] if denominators and numerator in ("", "1") else [(numerator, 1)]
    for part in denominators:
        if part.startswith("(") and part.endswith(")"):
            part = part[1:-1].strip()
        elif len(words := _words(part)) > 1 and all(map(_FACTOR.fullmatch, words)):
            raise ValueError("a product after a slash is ambiguous; write /s/K^3 or /(s K^3).")
        groups.append((part, -1))
    for group, sign in groups:
        for word in _words(group):
            if not (factor := _FACTOR.fullmatch(word)):
                raise ValueError(_NO_ARITHMETIC)
            yield factor[1], sign * Decimal(factor[2] or factor[3] or factor[4] or 1)


def _lowered(text: str) -> str:
    return re.sub(f"[{_SUPERSCRIPTS}]+", lambda raised: "^" + raised[0].translate(_LOWERED), text)


def _words(product: str) -> list[str]:
    return re.split(r" ?[*·⋅] ?| ", product)


@cache
def _named_unit(word: str) -> tuple[Decimal, _Base]:
    """The base unit that has the dimension of `word`, after the number of them that make one `word`."""
    import pint

    registry = _registry()
    try:
        name = registry.get_name(word)
    except pint.PintError:
        raise ValueError(unknown("unit", word, _COMMON_UNITS.split())) from None
    one = registry.Quantity(1.0, name)
    bases = [base for base in _KNOWN_BY_NAME if name.endswith(base.name)] or _KNOWN_BY_DIMENSION
    base = next((base for base in bases if one.is_compatible_with(base.name)), None)
    if base is None:
        raise ValueError(f"{word} ({name}) has the wrong dimension; use a time, frequency or energy.")
    if base == _CENTIMETER and name != base.name:
        raise ValueError(f"{word} is a length, the wrong dimension; give the offset from the line, in cm^-1.")
    if base == _KELVIN and registry.Quantity(0.0, name).m_as(base.name):
        raise ValueError(f"{word} is ambiguous, as a temperature or a difference of two; use K.")
    return _size_of_one(name, base.name), base


def _size_of_one(name: str, base: str) -> Decimal:
    # pint's factor may be wrong in its last digit, as 1e-6 / 1e-9 is.
    return Decimal(f"{_registry().Quantity(1.0, name).m_as(base):.15g}")


@cache
def _registry() -> "pint.UnitRegistry[float]":
    import pint

    return pint.UnitRegistry()
