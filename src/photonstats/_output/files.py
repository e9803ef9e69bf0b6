"""Choose a format by suffix, and write the file whole or not at all."""

import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .formats import Parameters, write_csv, write_netcdf, write_npz
from .labelled import Labelled

Destination = str | os.PathLike[str] | TextIO

_WITH_PARAMETERS = {".npz": write_npz, ".nc": write_netcdf}


def save(path: Destination, data: Labelled, parameters: Callable[[], Parameters]) -> None:
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "write") or isinstance(path, io.RawIOBase | io.BufferedIOBase):
            raise TypeError(
                f"path must be a file name or an open text file, but got {type(path).__name__}; "
                'pass a name such as "result.csv", or sys.stdout.'
            )
        write_csv(path, data)
        return
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix != ".csv" and suffix not in _WITH_PARAMETERS:
        raise ValueError(
            f"path must end in .csv, .npz or .nc, but got {os.fspath(path)!r}; "
            "add the suffix of the format you want."
        )
    with _replacing(target) as draft:
        if suffix == ".csv":
            with draft.open("w", encoding="ascii", newline="") as file:
                write_csv(file, data)
        else:
            _WITH_PARAMETERS[suffix](draft, data, parameters())


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yields a new file, which takes the place of `path` if the block succeeds."""
    # Writing goes through a symbolic link, as it does with `open`.
    target = Path(os.path.realpath(path))
    _check_writable(target, str(path))
    # A rename is atomic only within a folder. Unlike `tempfile`, `touch` gives the usual permissions.
    draft = target.with_name(f".photonstats-{os.urandom(8).hex()}.partial")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _check_writable(target: Path, shown: str) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path must be in a folder that exists, but got {shown!r}; create the folder."
        )
    if target.is_dir():
        raise IsADirectoryError(f"path must name a file, but {shown!r} is a folder; choose another name.")
    if target.exists() and not target.is_file():
        raise OSError(
            f"path must name an ordinary file, but {shown!r} is a pipe or a device, which saving would "
            "replace; choose another name, or open it and pass the open file."
        )
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise PermissionError(f"path must be writable, but {shown!r} is not; choose another place.")
