"""From a file, however an editor saved it, to its TOML tables."""

import json
import re
import sys
import tomllib
from collections.abc import Iterator
from typing import Any

from ._mistakes import Mistake, shown

# No model that is written by hand is larger, and the limit bounds the parser's time.
MAX_BYTES = 1_000_000

# Word processors put in typographic spaces, quotes and dashes. They are all turned back into plain ones.
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2010\u2011\u2013\u2212", "-")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)

# The closing quotes are optional, so that a string which is never closed is not searched again and again.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"
    r"|#.*"
)
# tomllib needs time and memory that grow as the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r'(?:\.[ \t]*+(?:[\w-]++|"")[ \t]*+){32}')

_LINE_NUMBER = re.compile(r"\(at line (\d+), column \d+\)$")
# The likely causes of a syntax error, by a pattern in its line once strings and comments are taken out.
_CAUSES = {
    r"^```": "remove the Markdown fence that was copied with the text",
    r"=\s*[-+]?\d+,\d": "a decimal comma is ambiguous, so write a point and no separators",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"[=\[,]\s*[-+]?\d[\d.]*+(e[-+]?\d+)?+\s*[^\W\d_]|\d\s*/": 'a unit needs quotes, as in "4 /us"',
    r"=\s*(?!true|false|inf)[^\W\d]": 'a name needs quotes, as in "tls"',
    r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)": "write a digit on both sides of the point",
}
# Only this many characters of a line are searched for a cause.
_LONGEST_EXPLAINED = 300


def read_document(path: str) -> dict[str, Any]:
    """The tables in the file at `path`, or on standard input for "-"."""
    if path == "-":
        if sys.stdin is None:
            raise Mistake("standard input is closed; name a file.")
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise Mistake(
            f"a model file may have at most {MAX_BYTES:,} bytes; write long lists as ranges, or use Python."
        )
    text = _decoded(data)
    if _ENDLESS_KEY.search(_syntax(text)):
        raise RecursionError
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise Mistake(_explained(str(error), text)) from None
    except ValueError:
        raise Mistake("a number has thousands of digits; write it with an exponent, as in 1e8.") from None


def _decoded(data: bytes) -> str:
    # TOML starts with an ASCII character, as JSON does. So JSON's rule finds UTF-16 with no byte-order mark.
    encoding = json.detect_encoding(data)
    if encoding.startswith("utf-8"):
        text = "\n".join(map(_decoded_line, data.splitlines()))
    else:
        text = re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace"))
    if "\0" in text:
        raise Mistake("this is not a text file; save the model as plain text.")
    return text.translate(_PLAIN)


def _decoded_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # The guess cannot change a number: a comment is skipped, the micro sign is the same byte in the
        # Windows code pages, and any other letter makes an unknown name.
        return line.decode("cp1252", errors="replace")


def _syntax(text: str) -> str:
    """`text` with an empty string in place of each string and comment."""
    return _STRING_OR_COMMENT.sub('""', text)


def _explained(complaint: str, text: str) -> str:
    """The parser's complaint, with the line that it means and the likely cause."""
    lines = text.split("\n")
    place = _LINE_NUMBER.search(complaint)
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()[:_LONGEST_EXPLAINED]
    causes: Iterator[str] = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, _syntax(line)))
    if re.search(r"escape|hex value", complaint) and "\\" in line:
        causes = iter(["a backslash starts an escape, so write a path with / or in 'single quotes'"])
    cause = next(causes, complaint.rsplit(" (at ", 1)[0][:_LONGEST_EXPLAINED])
    return f"line {number}, {shown(line)}, is not valid TOML: {cause}."
