"""What the command tells a user who has made a mistake."""

import difflib
import reprlib
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import photonstats as ps

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80
_SHORT.maxlevel = 2


class Mistake(Exception):
    """Something that the user can mend. The message says what and how, after the `key` that it concerns."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(f"{key}: {message}" if key else message)


@contextmanager
def refusals(key: str = "") -> Iterator[None]:
    """Treat what the library refuses as a mistake at `key`."""
    try:
        yield
    except (ValueError, TypeError, ps.ConvergenceError) as error:
        raise Mistake(str(error), key) from error


def shown(value: object) -> str:
    """Any value of a file, short enough for a message."""
    try:
        return str(value).lower() if isinstance(value, bool) else _SHORT.repr(value)
    except ValueError:
        return "a number with thousands of digits"


def unknown(what: str, word: object, known: Collection[str]) -> str:
    """Say that `word` is no known `what`, and name the nearest."""
    by_lowercase = {name.lower(): name for name in known}
    typed = unicodedata.normalize("NFKC", word[: _SHORT.maxstring]).lower() if isinstance(word, str) else ""
    nearest = difflib.get_close_matches(typed, by_lowercase, n=1)
    guess = f"did you mean {by_lowercase[nearest[0]]!r}? Choose" if nearest else "choose"
    return f"unknown {what} {shown(word)}; {guess} from {', '.join(known)}."


def choice(what: str, word: object, known: Collection[str], key: str = "") -> str:
    """`word`, if it is one of the `known`."""
    if not isinstance(word, str) or word not in known:
        raise Mistake(unknown(what, word, known), key)
    return word
