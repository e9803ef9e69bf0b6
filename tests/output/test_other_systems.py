"""What Windows does differently with files and pipes, imitated here."""

import errno
import io
import sys
from pathlib import Path

import numpy as np
import pytest

import photonstats as ps
from photonstats.cli import main

SEEN = ps.Measurement("g2", [0, 1], [0.1, 0.9])


@pytest.mark.parametrize("refused", ["open", "replace"])
def test_a_file_that_another_program_holds_open_is_named_and_kept(tmp_path, monkeypatch, refused):
    (path := tmp_path / "g2.csv").write_text("earlier")
    allowed = getattr(Path, refused)

    def sharing_violation(self, *arguments, **options):
        if path in (self, *arguments):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return allowed(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, refused, sharing_violation)
        with pytest.raises(PermissionError, match=r"g2\.csv' is in use.*close it in other programs"):
            SEEN.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(sys.platform != "linux", reason="lists the open and mapped files through /proc")
def test_nothing_keeps_a_file_open_or_mapped_after_it_was_read(tmp_path):
    """Windows could neither replace nor delete such a file."""
    np.save(tmp_path / "tags.npy", np.cumsum(np.arange(1, 9)))
    np.savez(tmp_path / "curve.npz", counts=[4, 2, 1])
    ps.TimeTags([3, 14, 15], tick=1e-9).save(tmp_path / "tags.h5")
    SEEN.save(tmp_path / "seen.nc")
    kept = [
        ps.read_tags(tmp_path / "tags.npy", unit="ns"),
        ps.read_curve(tmp_path / "curve.npz", "decay_curve", bin_width=1e-9),
        ps.read_tags(tmp_path / "tags.h5"),
        ps.load(tmp_path / "seen.nc"),
    ]
    opened = [str(each.resolve()) for each in Path("/proc/self/fd").iterdir()]
    assert str(tmp_path) not in "".join(opened) + Path("/proc/self/maps").read_text()
    assert len(kept[0]) == 8


def test_a_closed_pipe_that_reports_an_invalid_argument(tmp_path, monkeypatch):
    class ClosedPipe(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    model = (
        'emitter = { model = "two_level", gamma = 1 }\nlaser.rabi = [1, 2]\ncompute.quantity = "steady_state"'
    )
    (tmp_path / "model.toml").write_text(model)
    monkeypatch.setattr(sys, "stdout", ClosedPipe())
    assert main(["run", str(tmp_path / "model.toml"), "--plot", str(tmp_path / "line.png")]) == 141
    assert (tmp_path / "line.png").exists()
