"""Size limits, checked before anything large is allocated. docs/limits.md explains each."""

import os
import sys

from .._errors import TooLargeError

# A generator has up to levels^4 elements.
MAX_LEVELS = 512
# Cumulants grow about as the factorial of their order, and soon overflow.
MAX_ORDER = 64
# Each field of a result with this many points takes 0.8 GB.
MAX_POINTS = 100_000_000
# A distribution lists every count from zero.
MAX_COUNT = 100_000_000
# A dense matrix of double-doubles with this many rows takes 0.27 GB.
MAX_DENSE_UNKNOWNS = 4096

# Jobs below this size skip the look-up of the machine's memory.
_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def require_at_most(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse a `size` past a documented `limit`."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e18 else "more than 1e18"
        raise TooLargeError(f"{what} must be at most {limit:,}, but this job needs {shown}; {remedy}.")


def require_memory(what: str, size: float, remedy: str) -> None:
    """Refuse a job of `size` bytes that this process cannot hold."""
    if size > _ALWAYS_FITS and size > (available := _available_memory()):
        raise TooLargeError(
            f"{what} needs {size / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB is "
            f"available; {remedy}."
        )


def _available_memory() -> float:
    """The least of the machine's memory, a container's share and what an address-space cap leaves."""
    if sys.platform == "win32":
        return _memory_on_windows()
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    bounds = [page * os.sysconf("SC_PHYS_PAGES"), *filter(None, map(_first_number, _CONTAINER_LIMITS))]
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap != resource.RLIM_INFINITY:
        bounds.append(cap - page * _first_number("/proc/self/statm"))
    return min(bounds)


def _memory_on_windows() -> float:
    import ctypes

    kilobytes = ctypes.c_ulonglong()
    # It fails on some virtual machines, which then have no limit here.
    found = vars(ctypes)["windll"].kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
    return 1024.0 * kilobytes.value if found else float("inf")


def _first_number(path: str) -> int:
    try:
        with open(path, encoding="ascii") as file:
            return int(file.read().split()[0])
    except (OSError, ValueError):
        return 0
