"""Check where output is to go before the work starts, and write it whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import photonstats as ps

from ._mistakes import Mistake

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_DOTS_PER_INCH = 150


def check_data_path(path: Path, suffixes: Collection[str]) -> None:
    _check_path("-o", path, suffixes)
    if path.suffix.lower() == ".nc":
        _require_extra("-o", "data", "xarray", "h5py", "h5netcdf")


def check_picture_path(path: Path) -> None:
    _check_path("--plot", path, _PICTURE_SUFFIXES)
    _require_extra("--plot", "plot", "matplotlib")


def draw(result: ps.Result, path: Path) -> None:
    # A Figure made without pyplot needs no display.
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    result.plot(figure.add_subplot())
    with replacing(path) as draft:
        figure.savefig(draft, dpi=_DOTS_PER_INCH, format=path.suffix[1:].lower())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields the name for a new file, which takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory(prefix=".photonstats-", suffix=".partial", dir=target.parent) as folder:
        draft = Path(folder, target.name)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def _check_path(option: str, path: Path, suffixes: Collection[str]) -> None:
    target, name = Path(os.path.realpath(path)), repr(str(path))
    if target.is_dir():
        raise Mistake(f"{name} is a folder; name a file in it.", option)
    if target.exists() and not target.is_file():
        raise Mistake(
            f"{name} is a pipe or a device, which saving would replace; name an ordinary file.", option
        )
    if path.suffix.lower() not in suffixes:
        raise Mistake(f"{name} must end in one of {', '.join(suffixes)}, which picks the format.", option)
    if not target.parent.is_dir():
        raise Mistake(f"the folder of {name} does not exist; create it first.", option)
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise Mistake(f"{name} is not writable; choose another place.", option)


def _require_extra(option: str, extra: str, *modules: str) -> None:
    for module in modules:
        try:
            import_module(module)
        except ImportError:
            remedy = f'run pip install ".[{extra}]" in a clone of photonstats'
            raise Mistake(f"needs {module}, which could not be imported; {remedy}.", option) from None
