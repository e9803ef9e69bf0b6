"""Choose a format by suffix, and write files whole or not at all."""

import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .formats import ARCHIVES, Notes, write_csv
from .labelled import Labelled
from .units import Units, converted

Destination = str | os.PathLike[str] | TextIO

SUFFIXES = (".csv", *ARCHIVES)


def save(path: Destination, data: Labelled, notes: Callable[[], Notes], units: Units | None = None) -> None:
    """Write `data` as CSV, in `units` if any are given, or with its `notes` as NPZ or NetCDF."""
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "write") or isinstance(path, io.RawIOBase | io.BufferedIOBase):
            raise TypeError(
                f"path must be a file name or an open text file, but got {type(path).__name__}; "
                'pass a name such as "result.csv", or sys.stdout.'
            )
        write_csv(path, converted(data, units or {}), name_units=units is not None)
        return
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(
            f"path must end in .csv, .npz or .nc, but got {os.fspath(path)!r}; "
            "add the suffix of the format you want."
        )
    if suffix in ARCHIVES and units is not None:
        raise ValueError(
            f"units are for CSV, and a {suffix} file is always in rad/s and s; leave them out, or save .csv."
        )
    with replacing(path) as (draft,):
        if suffix in ARCHIVES:
            ARCHIVES[suffix].write(draft, data, notes())
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                save(file, data, notes, units)


@contextmanager
def replacing(*paths: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """Yields a new, empty file for each path. If the block succeeds, they all take their places."""
    targets = [check_destination(path) for path in paths]
    # A rename is atomic only within a folder. Unlike `tempfile`, `touch` gives the usual permissions.
    drafts = [target.with_name(f".photonstats-{os.urandom(8).hex()}.partial") for target in targets]
    try:
        for draft, target in zip(drafts, targets, strict=True):
            draft.touch(exist_ok=False)
            # The permissions are copied before the writing, so that the draft of a private file is private.
            if target.exists():
                shutil.copymode(target, draft)
        yield drafts
        for draft in drafts:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        for draft, target in zip(drafts, targets, strict=True):
            try:
                draft.replace(target)
            except PermissionError as error:
                raise _in_use(repr(str(target))) from error
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def check_destination(path: str | os.PathLike[str]) -> Path:
    """The file that `path` names, after any symbolic link. Raises an OSError if it cannot be written."""
    target, name = Path(os.path.realpath(os.path.expanduser(path))), repr(os.fspath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{name} is a folder; name a file in it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder of {name} does not exist; create the folder first.")
    if target.exists() and not target.is_file():
        raise OSError(f"{name} is a pipe or a device, which saving would replace; name an ordinary file.")
    # A rename would replace even a write-protected file, so that is checked here.
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise PermissionError(f"{name} is not writable; choose another place.")
    if target.exists():
        try:
            target.open("r+b").close()
        except PermissionError as error:
            raise _in_use(name) from error
    return target


def _in_use(name: str) -> PermissionError:
    """Windows neither writes nor replaces a file that a program such as Excel holds open."""
    return PermissionError(
        f"{name} is in use or protected; close it in other programs, or choose another name."
    )
