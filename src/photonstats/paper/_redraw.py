"""Compute, draw and write the figures that are asked for."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from photonstats._output.extras import require_extra
from photonstats._output.files import replacing

from ._data import COMPUTE

FIGURES: tuple[int, ...] = tuple(COMPUTE)


def redraw(directory: str | os.PathLike[str], figures: Iterable[int] | None = None) -> list[Path]:
    """Compute figures of the paper, and write a PNG of each and a CSV file for each of its curves.

    It needs matplotlib but no display. The paper's own parameters are outside the range of validity in
    places, which docs/paper.md lists; this call gives no `ValidityWarning` for them.

    Parameters
    ----------
    directory : str or path
        Where to write; it is created if need be. Files of the same names are replaced, each whole or not
        at all.
    figures : iterable of int, optional
        Numbers from ``FIGURES``; by default all nine.

    Returns
    -------
    list of Path
        Figure by figure: ``figure_NN.png``, then each ``figure_NN_CURVE.csv``, in rad/s and 1/s.

    Raises
    ------
    ValueError
        If a figure is unknown. Nothing is written then.
    ImportError
        If matplotlib is missing. Nothing is written then.
    OSError
        If the folder or one of a figure's files cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> from photonstats import paper
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print([path.name for path in paper.redraw(folder, [11])])
    ['figure_11.png', 'figure_11_printed.csv', 'figure_11_signed.csv']
    """
    if not isinstance(directory, str | os.PathLike):
        raise TypeError(f'directory must be a path, but got {directory!r}; pass one like "figures" first.')
    numbers, folder = _chosen(figures), Path(directory).expanduser()
    require_extra("plot", "Redrawing the paper", "matplotlib")
    _prepare(folder)
    return [path for number in numbers for path in _write(number, folder)]


def _chosen(figures: Iterable[int] | None) -> list[int]:
    if figures is None:
        return list(FIGURES)
    if isinstance(figures, str | bytes) or not isinstance(figures, Iterable):
        raise TypeError(
            f"figures must be a list of numbers or None, but got {figures!r}; pass one like [2, 7]."
        )
    numbers = list(figures)
    for number in numbers:
        if number not in FIGURES:
            raise ValueError(
                f"figures must be among {', '.join(map(str, FIGURES))}, but got {number!r}; "
                "the paper's Figures 1 and 6 are level diagrams, with nothing to compute."
            )
    return list(dict.fromkeys(map(int, numbers)))


def _prepare(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(
            f"directory must be a folder, but {str(folder)!r} is a file; choose another name."
        )
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(
            f"directory must be writable, but {str(folder)!r} is not; choose another place."
        )


def _write(number: int, folder: Path) -> list[Path]:
    """Finish all of a figure's files before any takes its place, so that picture and data stay in step."""
    from ._pictures import picture

    curves, stem = COMPUTE[number](), f"figure_{number:02}"
    paths = [folder / f"{stem}.png", *(folder / f"{stem}_{name}.csv" for name in curves)]
    with replacing(*paths) as (drawing, *tables):
        picture(number, curves).savefig(drawing, dpi="figure", format="png")
        for curve, table in zip(curves.values(), tables, strict=True):
            with table.open("w", encoding="ascii", newline="") as file:
                curve.save(file)
    return paths
