"""Run the command in this process, in an empty folder."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from photonstats.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        """The columns of a run that succeeded in silence."""
        assert (self.status, self.err) == (0, "")
        header, rows = self.out.split("\n", 1)
        return dict(
            zip(header.split(","), np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2).T, strict=True)
        )

    @property
    def refusal(self):
        """The one line of a run that was refused."""
        assert (self.status, self.out) == (2, "")
        (line,) = self.err.splitlines()
        assert line.startswith("photonstats: error: ")
        assert line.isprintable()
        assert len(line) < 600
        return line


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: Outcome(main(arguments), *capsys.readouterr())


@pytest.fixture
def run(command):
    def run_file(contents, *options):
        Path("model.toml").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return command("run", "model.toml", *options)

    return run_file


@pytest.fixture
def example(command):
    return lambda name: command("example", name).out


@pytest.fixture
def atom():
    """The text of a small model file, with any table's contents replaced, added or (by None) removed."""

    def text(**changes):
        tables = {
            "emitter": 'model = "two_level"\ngamma = 1',
            "laser": "rabi = 1",
            "compute": 'quantity = "steady_state"',
        }
        return "".join(f"[{name}]\n{body}\n" for name, body in (tables | changes).items() if body is not None)

    return text
