"""Warnings that a caller can gather instead of showing them, as a fit does for the models that it only tries.

`warnings.catch_warnings` cannot serve, since it changes the filters of all threads at once.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# While this holds a set, the library's warnings go there and not to the user.
withheld: ContextVar[set[str] | None] = ContextVar("withheld", default=None)


@contextmanager
def withholding() -> Iterator[set[str]]:
    """Gather the messages of all calls of `warn` inside the block."""
    token = withheld.set(messages := set[str]())
    try:
        yield messages
    finally:
        withheld.reset(token)


def warn(message: str, category: type[Warning] = UserWarning, *, stacklevel: int) -> None:
    """As `warnings.warn`, unless warnings are being withheld."""
    if (messages := withheld.get()) is None:
        warnings.warn(message, category, stacklevel=stacklevel + 1)
    else:
        messages.add(message)
