"""Time tags and curves from the laboratory: readers and estimators. Knows no emitter.

The rest of the library uses the names listed here, and the module `kinds`.
"""

from ._coincidences import bin_edges, edges_around, evened, is_raw
from ._record import CHANNEL, LAST_TICK, Chunk, Record
from .curve_reader import TagsNotCurve, read_curve
from .measurement import Measurement
from .tag_reader import read_tags
from .time_tags import TimeTags, record_behind, shared_dead_time

__all__ = [
    "CHANNEL",
    "LAST_TICK",
    "Chunk",
    "Measurement",
    "Record",
    "TagsNotCurve",
    "TimeTags",
    "bin_edges",
    "edges_around",
    "evened",
    "is_raw",
    "read_curve",
    "read_tags",
    "record_behind",
    "shared_dead_time",
]
