"""A user's own words and values, in a message."""

import difflib
import reprlib
import unicodedata
from collections.abc import Collection

# Shortens a value so that a message about it still fits on a line or two.
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80
_SHORT.maxlevel = 2


def shown(value: object) -> str:
    """Any value, short enough for a message."""
    try:
        return _SHORT.repr(value)
    except ValueError:
        return "a number with thousands of digits"


def unknown(what: str, word: object, known: Collection[str]) -> str:
    """Say that `word` is no known `what`, and name the nearest."""
    by_lowercase = {name.lower(): name for name in known}
    typed = unicodedata.normalize("NFKC", word[: _SHORT.maxstring]).lower() if isinstance(word, str) else ""
    nearest = difflib.get_close_matches(typed, by_lowercase, n=1)
    guess = f"did you mean {by_lowercase[nearest[0]]!r}? Choose" if nearest else "choose"
    return f"unknown {what} {shown(word)}; {guess} from {', '.join(known)}."
