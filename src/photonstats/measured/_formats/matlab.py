"""MATLAB's files up to version 7.2, read by SciPy. Those of version 7.3 are HDF5."""

import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import table_of_arrays
from .source import foreign_errors
from .table import Table, TableChoice

SIGNATURE = b"MATLAB 5.0 MAT-file"
# A file is a header of this many bytes, and then elements that each start with their type and their length.
_HEADER_BYTES = 128
# The types of the elements that hold numbers or text.
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# An element of this type holds further elements: its flags, its shape, its name and then its contents.
_ARRAY = 14
# An element of this type is not padded, and has a checksum that guards what it holds.
_COMPRESSED = 15
# The classes of arrays that hold text or numbers, and no other arrays. A sparse one also has two of indices.
_PLAIN_CLASSES = range(4, 16)
_SPARSE_CLASS = 5
_COMPLEX_FLAG = 0x800


def read_matlab(path: Path, choice: TableChoice) -> Table:
    from scipy.io import loadmat

    with foreign_errors("is no MATLAB file"):
        data = path.read_bytes()
        # Version 4 has no elements, and is told by a zero among its first four bytes.
        if 0 not in data[:4]:
            order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
            _checked_elements(memoryview(data)[_HEADER_BYTES:], order)
        variables = loadmat(str(path), appendmat=False, simplify_cells=True)
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return table_of_arrays(dict(_flattened(own)), choice)


def _checked_elements(data: memoryview, order: str) -> list[int]:
    """The types of the elements in `data`. SciPy would crash the whole process on an unexpected one."""
    types = []
    while len(data):
        kind, size = struct.unpack_from(f"{order}II", data)
        # An element of up to four bytes has its length beside its type, and its contents in the second word.
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)
        if size > len(data) - 8 or kind not in {*_PLAIN_TYPES, _ARRAY, _COMPRESSED}:
            raise ValueError("an element is cut off or of no known type")
        if kind == _ARRAY and size:
            parts = _checked_elements(data[8 : 8 + size], order)
            (flags,) = struct.unpack_from(f"{order}I", data, 16)
            needed = 4 + bool(flags & _COMPLEX_FLAG) + 2 * (flags & 0xFF == _SPARSE_CLASS)
            if flags & 0xFF in _PLAIN_CLASSES and (len(parts) != needed or not set(parts) <= _PLAIN_TYPES):
                raise ValueError("an array lacks its numbers")
        types.append(kind)
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]
    return types


def _flattened(structure: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray[Any, Any]]]:
    """The arrays in nested structures, named as in MATLAB: "run.counts"."""
    for name, value in structure.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | str | int | float):
            yield prefix + name, np.asarray(value)
