"""Files of named arrays, as tables: NumPy's .npy and .npz, and plain HDF5."""

import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._output.extras import require_extra
from ..._runtime.limits import require_memory
from .source import Unreadable, foreign_errors
from .table import Table, TableChoice, chosen_block

Arrays = Mapping[str, np.ndarray[Any, Any]]

# The longest text that is taken from a file as a setting, such as the name of a unit.
_LONGEST_SETTING = 200


def read_numpy(path: Path, choice: TableChoice) -> Table:
    # The file is read and not mapped: Windows would refuse to replace or delete a file that is still mapped.
    with foreign_errors("holds no plain NumPy arrays"), path.open("rb") as file:
        if not zipfile.is_zipfile(path) or path.suffix.lower() == ".npy":
            return table_of_arrays({"": _numpy_array(file, path.stat().st_size)}, choice)
        with zipfile.ZipFile(file) as archive:
            members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            require_memory("this archive", sum(each.file_size for each in members), "save fewer arrays in it")
            arrays = {
                each.filename[:-4]: _numpy_array(archive.open(each), each.file_size) for each in members
            }
    return table_of_arrays(arrays, choice)


def _numpy_array(file: Any, size: int) -> np.ndarray[Any, Any]:
    """The array in a file of `size` bytes. A damaged header must not make NumPy reserve more than that."""
    formats = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    shape, _, kind = (formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0)(
        file
    )
    if np.prod(shape, dtype=float) * kind.itemsize > size:
        raise ValueError(f"an array of shape {shape} is cut off")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def read_hdf5(path: Path, choice: TableChoice) -> Table:
    require_extra("formats", "Reading HDF5 and MATLAB 7.3 files", "h5py")
    import h5py

    arrays: dict[str, np.ndarray[Any, Any]] = {}

    def take(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "iuf" and not name.startswith("#"):
            require_memory(f"the array {name}", node.nbytes, "save the curve in a file of its own")
            array, is_text = np.asarray(node[()]), node.attrs.get("MATLAB_class") == b"char"
            arrays[name.replace("/", ".")] = np.asarray("".join(map(chr, array.flat))) if is_text else array

    with foreign_errors("is no HDF5 file"), h5py.File(path, "r") as file:
        file.visititems(take)
    return table_of_arrays(arrays, choice)


def table_of_arrays(arrays: Arrays, choice: TableChoice) -> Table:
    """The arrays that are as long as the curve. Single values, such as a bin width, make up the header.

    The curve is the array that `choice` names. Otherwise it is one of those with the commonest length.
    """
    chosen_block(choice.block, [""])
    single = {name: array.item() for name, array in arrays.items() if name and array.size == 1}
    header = [f"{name}: {value}"[:_LONGEST_SETTING] for name, value in single.items()]
    columns = [each for name, array in arrays.items() if name not in single for each in _columns(name, array)]
    if not columns:
        raise Unreadable("holds no column of numbers.")
    sizes = Counter(len(array) for _, array in columns)
    named = [
        len(array) for name, array in columns if isinstance(choice.column, str) and name == choice.column
    ]
    size = named[0] if named else max(sizes, key=lambda each: (sizes[each], each))
    # A histogram has one edge more than it has bins, as numpy.histogram and histcounts return them.
    if not named and size - 1 in sizes and all(_rises(array) for _, array in columns if len(array) == size):
        size -= 1
    names, kept, edges = list[str](), list[np.ndarray[Any, Any]](), {}
    for name, array in columns:
        if len(array) == size + 1 and _rises(array):
            edges[len(kept)] = bounds = array.astype(float)
            array = bounds[1:] / 2 + bounds[:-1] / 2
        if len(array) == size:
            names.append(name)
            kept.append(array)
    return Table(names, kept, header, edges=edges)


def _columns(name: str, array: np.ndarray[Any, Any]) -> Iterator[tuple[str, np.ndarray[Any, Any]]]:
    """The columns of numbers in an array. Those of a matrix run along its longer side."""
    array = np.atleast_1d(array.squeeze())
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _columns(field, array[field])
    elif array.dtype.kind in "iuf" and array.ndim == 1:
        yield name, array
    elif array.dtype.kind in "iuf" and array.ndim == 2:
        for k, column in enumerate(array.T if len(array) >= array.shape[1] else array):
            yield f"{name}_{k}" if name else "", column


def _rises(array: np.ndarray[Any, Any]) -> bool:
    return bool((array[1:] > array[:-1]).all())
