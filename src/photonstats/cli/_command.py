"""The command line, and how each way of ending is reported."""

import argparse
import errno
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib import resources
from pathlib import Path
from typing import Any, NoReturn

import photonstats as ps

from . import _fit, _tags
from ._mistakes import Mistake, choice, refusals
from ._run import run

# The exit status after a mistake in the arguments or the files, as argparse uses.
_MISTAKE = 2
# What a shell reports for a program that Ctrl-C has ended (SIGINT).
_INTERRUPTED = 130
# What it reports for one whose output is no longer being read (SIGPIPE).
_PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``photonstats`` command.

    Parameters
    ----------
    arguments : list of str, optional
        What follows the command's name; by default the process's own.

    Returns
    -------
    int
        The exit status: 0, or 2 after a mistake, 130 after Ctrl-C and 141 if the output's reader has gone.
        ``--help`` and ``--version`` raise `SystemExit`, as in any argparse program.

    Examples
    --------
    >>> from photonstats.cli import main
    >>> main(["example", "two_level"])  # doctest: +ELLIPSIS
    # ...
    0
    """
    # A process may be started without either stream. What is meant for it is then dropped.
    with redirect_stdout(sys.stdout or io.StringIO()), redirect_stderr(sys.stderr or io.StringIO()):
        return _status(arguments)


def _status(arguments: Sequence[str] | None) -> int:
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name may hold letters that the terminal, or the code page of a redirected output, does not
            # have.
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            _report_each_warning_once()
            options = vars(_parser().parse_args(arguments))
            options.pop("action")(**options)
            sys.stdout.flush()
    except KeyboardInterrupt:
        if arguments is None:
            # Run as a program, let the signal end the process, so that no matrix routine has to finish first.
            if os.name == "nt":
                # There the signal would end it with the status 3.
                os._exit(_INTERRUPTED)
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except OSError as error:
        if os.name == "nt" and error.errno == errno.EINVAL and not error.filename:
            # That is how Windows reports a closed pipe.
            return _PIPE_CLOSED
        _report("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return _MISTAKE
    except (Mistake, ImportError, MemoryError) as error:
        _report("error", str(error) or "out of memory; ask for fewer points or levels.")
        return _MISTAKE
    finally:
        _settle_output()
    return 0


def _report_each_warning_once() -> None:
    """Python's own "once" is forgotten whenever a filter changes, as it does when a library is imported."""
    reported = set[str]()

    def report(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in reported:
            reported.add(str(message))
            _report("warning", message)

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = report


def _example(name: str | None) -> None:
    files = sorted((resources.files("photonstats.cli") / "examples").iterdir(), key=lambda file: file.name)
    texts = {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files}
    if name is not None:
        print(texts[choice("example", name.removesuffix(".toml"), texts)], end="")
        return
    for title, text in texts.items():
        print(title.ljust(max(map(len, texts))), text.splitlines()[0].removeprefix("#"))


def _paper(figures: list[int], output: Path) -> None:
    from photonstats.paper import redraw

    with refusals():
        written = redraw(output, figures or None)
    print(*written, sep="\n")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working as soon as a later option began with the same letters.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise Mistake(f"{message}; see {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="photonstats",
        description="Photon counting statistics of single molecules and few-level quantum emitters.",
        epilog="To start: photonstats example tls > tls.toml, then photonstats run tls.toml --plot tls.png",
    )
    parser.add_argument("--version", action="version", version=f"photonstats {ps.__version__}")
    commands = parser.add_subparsers(title="commands", required=True)

    def command(name: str, summary: str, action: object) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        added.set_defaults(action=action)
        return added

    add = command(
        "run", "compute what a model file asks, and print it as CSV in rad/s and s", run
    ).add_argument
    add("file", metavar="FILE", help="a TOML model file, or - for standard input")
    add("-o", "--output", metavar="PATH", type=_path, help="save as .csv, .npz or .nc (tags: .h5), not print")
    add("--plot", metavar="PATH", type=_path, help="also draw the result, as .png, .pdf or .svg")
    add("--units", metavar="LIST", help="units for the table and the picture, such as MHz,ns,kcps")

    add = command("tags", "say what a file of time tags holds, and draw it", _tags.tags).add_argument
    _tags.add_arguments(add, _path)

    add = command("fit", "fit a ready-made setup, or a model file, to measured data", _fit.fit).add_argument
    _fit.add_arguments(add, _path)

    add = command("example", "list the commented model files, or print one", _example).add_argument
    add("name", metavar="NAME", nargs="?", help="the example to print")

    add = command("paper", "redraw the paper's figures, each with its data", _paper).add_argument
    add("figures", metavar="FIGURE", nargs="*", type=int, help="figure numbers; by default all")
    add("-o", "--output", metavar="DIR", type=_path, required=True, help="the folder to write to")
    return parser


def _path(text: str) -> Path:
    # A shell leaves the tilde in --output=~/result.csv alone.
    return Path(os.path.expanduser(text))


def _report(kind: str, message: object) -> None:
    """One line, with nothing in it that a terminal would act on."""
    line = "".join(each if each.isprintable() else " " for each in str(message))
    # A warning that cannot be written must not stop the work.
    with suppress(OSError):
        print(f"photonstats: {kind}: {line}", file=sys.stderr)


def _settle_output() -> None:
    """Drop what cannot be written, or Python would try again as it exits and complain."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with suppress(OSError):
                stream.close()
