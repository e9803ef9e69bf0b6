"""Files for the questions that answer with a plain array, and so have no `Result.save`."""

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import photonstats as ps

from ._reader import Call

_ROWS_AT_ONCE = 10_000

# Arrays by name, which broadcast to one entry for each row.
Columns = dict[str, NDArray[Any]]


def columns_of(answer: Any, question: Call) -> Columns:
    """A sparse matrix, a list of detunings or a stack of matrices, with the place of each element."""
    if isinstance(answer, sparse.csr_array):
        elements = answer.tocoo()
        return {"row": elements.row, "column": elements.col, "values": elements.data}
    if answer.ndim == 1:
        return {"detuning": answer}
    laser = question.arguments["laser"]
    given = (laser.arguments if laser else {}) | {"time": question.arguments.get("times", 0)}
    axes = {
        name: np.ravel(given[name]) for name in ("rabi", "detuning", "time") if np.ndim(given.get(name, 0))
    }
    axes |= {"row": np.arange(answer.shape[-2]), "column": np.arange(answer.shape[-1])}
    mesh = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    return dict(zip(axes, mesh, strict=True)) | {"values": answer.reshape(list(map(len, axes.values())))}


def write_csv(file: TextIO, columns: Columns) -> None:
    real: Columns = {}
    for name, array in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
        is_complex = array.dtype.kind == "c"
        real |= {f"{name}_real": array.real, f"{name}_imag": array.imag} if is_complex else {name: array}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(real)
    for start in range(0, next(iter(real.values())).size, _ROWS_AT_ONCE):
        cells = (array.flat[start : start + _ROWS_AT_ONCE].tolist() for array in real.values())
        writer.writerows(zip(*cells, strict=True))


def write_npz(path: Path, columns: Columns, document: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {
        name: each if name == "values" else each.ravel() for name, each in columns.items()
    }
    with path.open("wb") as file:
        np.savez(file, **arrays, photonstats_version=ps.__version__, model_file=json.dumps(document))
