"""Numbers and lists as a fit's table and notes write them."""

from collections.abc import Sequence
from math import floor, inf, log10

# Values between these powers of ten are written without an exponent.
_PLAIN_POWERS = range(-2, 4)


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """Such as "2.5e+08 /s"."""
    return f"{value:.{digits}g}{_suffix(unit)}"


def span(low: float, high: float, unit: str) -> str:
    """Such as "between 1 and 2 s", or one value if both ends are the same."""
    return quantity(low, unit) if low == high else f"between {low:.3g} and {quantity(high, unit)}"


def with_error(value: float, error: float, unit: str) -> str:
    """The value and its error, to two digits of the error."""
    if not 0 < error < inf:
        return f"{quantity(value, unit, 4)} ({'undetermined' if error else 'exact'})"
    exponent = floor(log10(max(abs(value), error)))
    exponent *= exponent not in _PLAIN_POWERS
    decimals = max(exponent - floor(log10(error)) + 1, 0)
    both = " +- ".join(f"{each / 10.0**exponent:.{decimals}f}" for each in (value, error))
    return (f"({both})e{exponent}" if exponent else both) + _suffix(unit)


def joined(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _suffix(unit: str) -> str:
    return unit and f" {unit.removeprefix('1')}"


def of_data_set(sentence: str, place: int, data_sets: int) -> str:
    """The sentence, saying which data set it is about if there are several."""
    return sentence if data_sets == 1 else f"In data set {place}, {sentence[:1].lower()}{sentence[1:]}"
