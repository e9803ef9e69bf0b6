"""Files as editors save them, files that are not TOML, and files that are too much."""

import io
import sys

import pytest

CLEAN = """[emitter]
model = "two_level"
gamma = "40 /us"  # NOTE
[laser]
rabi = "4 /us"
detuning = [-0.0, "-3 /us"]
[compute]
quantity = "steady_state"
"""
MICRO = CLEAN.replace("us", "\u00b5s")

SAVED = {
    **{
        name: MICRO.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "marked big-endian UTF-16 with CRLF": ("\ufeff" + MICRO.replace("\n", "\r\n")).encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "Greek mu": CLEAN.replace("us", "\u03bcs"),
    "Western code page": MICRO.replace("NOTE", "für “Moleküle” …").encode("cp1252"),
    "Cyrillic code page": MICRO.replace("NOTE", "ширина линии").encode("cp1251"),
    "Japanese code page": CLEAN.replace("NOTE", "線幅の表、ソ").encode("cp932"),
    "one stray byte": b"# \x81\xe9\n" + MICRO.encode(),
    "typography": CLEAN.replace(" ", "\u00a0").replace("-", "\u2212").replace('"4 /us"', "\u201c4 /us\u201d"),
    "curly quotes": CLEAN.replace('"4 /us"', "\u201c4 /us\u201d"),
    "dotted rule in a comment": CLEAN.replace("NOTE", ".-" * 40),
    "end-of-file mark": CLEAN + "\x1a",
    "quoted integers": 'format = "1"\n' + CLEAN + 'order = "2"',
    "whole floats": CLEAN + "order = 2.0",
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_form_gives_the_clean_result(run, form):
    outcome = run(SAVED[form])
    assert outcome == run(CLEAN)
    assert outcome.table["intensity"] == pytest.approx([4e7 * 16 / 1632, 4e7 * 16 / 1668], rel=1e-9)


def test_standard_input(run, command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(MICRO.encode("utf-16"))))
    assert command("run", "-").table["intensity"].tolist() == run(CLEAN).table["intensity"].tolist()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gamma = 1,5", "decimal comma"),
        ("gamma = 40 /us", "a unit needs quotes"),
        ("gamma = 1.5e3 MHz", "a unit needs quotes"),
        ("emission = secular", "a name needs quotes"),
        ("secular_bath = True", "lower case"),
        ("gamma = .5", "both sides of the point"),
        ("```", "Markdown"),
        ('model = "tls"', "overwrite"),
        ("gamma: 1", "Expected '='"),
    ],
)
def test_bad_toml_names_line_and_cause(run, line, cause):
    message = run(CLEAN.replace('gamma = "40 /us"  # NOTE', line)).refusal
    assert f"model.toml: line 3, {line!r}" in message
    assert cause in message


EXCESSIVE = {
    "empty": ("", "[compute] is missing"),
    "cut short": (CLEAN + "times = [1,", "line 9"),
    "binary": (b"PK\x03\x04\x00\x00\xff", "not a text file"),
    "large": (CLEAN.ljust(1_000_001), "at most 1,000,000 bytes"),
    "deep lists": ("a = " + "[" * 100_000, "nested too deeply"),
    "deep tables": ("a = " + "{a = " * 100_000, "nested too deeply"),
    "deep key": ("a" + ".a" * 400_000 + " = 1", "nested too deeply"),
    "deep quoted key": ("a" + '."\\""' * 100_000 + " = 1", "nested too deeply"),
    "deep key after a quoted hash": ('"#"' + ".a" * 400_000 + " = 1", "nested too deeply"),
    "deep key after a long string": (
        'a = { b = """\n#""", c' + ".c" * 400_000 + " = 1 }",
        "nested too deeply",
    ),
    "open string": ('a = "' + '\\"' * 400_000, "line 1"),
    "key that reads as a place": ('["(at line 99, column 1)"]\n' * 2, "line 2"),
    "long integer": ("a = " + "9" * 100_000, "thousands of digits"),
    "long hexadecimal": (CLEAN.replace('"40 /us"', "0x" + "f" * 100_000), "emitter.gamma"),
    "long format": ("format = 0x" + "f" * 100_000, "format"),
    "long name": (CLEAN.replace("two_level", "x" * 100_000), "unknown model"),
    "long line": ("a = " + "1" * 4000 + "." * 100_000, "line 1"),
    "control characters": (CLEAN + '"\\u001b[2J\\n" = 1', "unknown key"),
}


@pytest.mark.parametrize("kind", EXCESSIVE)
def test_refused_in_one_short_line(run, kind):
    contents, cause = EXCESSIVE[kind]
    assert cause in run(contents).refusal


def test_largest_file_is_read(run):
    assert run(CLEAN.ljust(1_000_000)) == run(CLEAN)
