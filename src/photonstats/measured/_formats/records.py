"""Files of records of one fixed size, read in chunks as arrays of NumPy's structured types."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.progress import progress
from .. import _record
from .source import File, Unreadable

# Records that have no signature are recognised by their times, of which at least this share must not fall.
_IN_ORDER = 0.9
# With fewer records than this, a match could be chance.
FEWEST_RECOGNISED = 3


@dataclass(frozen=True)
class Records:
    """The `size` records of type `kind` that start at byte `offset` of a file."""

    file: File
    kind: np.dtype[Any]
    offset: int
    size: int
    remarks: tuple[str, ...]

    @classmethod
    def of(cls, path: Path, kind: np.dtype[Any], offset: int) -> "Records":
        file = File.at(path)
        size, spare = divmod(file.size - offset, kind.itemsize)
        if size < 0:
            raise Unreadable("is cut off within its header.")
        remarks = (f"ends within a record; the {size:,} whole ones were read.",) if spare else ()
        return cls(file, kind, offset, size, remarks)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        with self.file.unchanged().open("rb") as file, progress(self.size, "reading") as advance:
            file.seek(self.offset)
            for start in range(0, self.size, _record.CHUNK):
                size = min(_record.CHUNK, self.size - start)
                if len(data := file.read(size * self.kind.itemsize)) < size * self.kind.itemsize:
                    raise OSError(f"{self.file.path} became shorter while it was read; call read_tags again.")
                yield np.frombuffer(data, self.kind)
                advance(size)


def first_records(start: bytes, kind: np.dtype[Any], offset: int = 0) -> NDArray[Any]:
    """The whole records among the first bytes of a file."""
    return np.frombuffer(start[offset:], kind, max(len(start) - offset, 0) // kind.itemsize)


def are_times(times: NDArray[Any]) -> bool:
    """Whether these could be the first times of a run: within range, nearly in order and mostly different."""
    if len(times) < FEWEST_RECOGNISED or not are_in_range(times).all():
        return False
    return bool(np.mean(times[1:] > times[:-1]) > 0.5 and np.mean(times[1:] >= times[:-1]) >= _IN_ORDER)


def are_in_range(times: NDArray[Any]) -> NDArray[np.bool_]:
    return (times >= 0) & (times < _record.LAST_TICK)
