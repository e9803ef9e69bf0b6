"""How many threads the library may run."""

import math
import os
from functools import cache
from pathlib import Path

from .blas import allowed_threads

OWN_VARIABLE = "PHOTONSTATS_NUM_THREADS"
USUAL_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# A container's share of processor time and the period that it is a share of, in cgroups 2 and 1.
_QUOTAS = (
    ("/sys/fs/cgroup/cpu.max",),
    ("/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "/sys/fs/cgroup/cpu/cpu.cfs_period_us"),
)


def cores() -> int:
    """What the library's own variable says, or else the least that anything allows."""
    if own := os.environ.get(OWN_VARIABLE, "").strip():
        if not (count := _count(own)):
            raise ValueError(
                f"{OWN_VARIABLE} must be a whole number of at least 1, but is {own!r}; correct or unset it."
            )
        return count
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # OpenMP takes a list, with one count for each level of nesting. What is no count is not ours to refuse.
    asked = (_count(os.environ.get(name, "").partition(",")[0].strip()) for name in USUAL_VARIABLES)
    return min(filter(None, [processors, _quota(), *asked, *allowed_threads()]))


def _count(text: str) -> int:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else 0


@cache
def _quota() -> int:
    """The cores that a container's quota amounts to, or 0 without one."""
    for paths in _QUOTAS:
        try:
            share, period = map(int, " ".join(Path(path).read_text("ascii") for path in paths).split())
        except (OSError, ValueError):
            continue
        return max(0, math.ceil(share / period))
    return 0
