"""Handing freed memory back to the system, at little cost in time."""

import atexit
import ctypes
import gc
from contextlib import suppress


def trim_heap() -> None:
    """Call this before work that needs much memory, for glibc keeps what small arrays freed."""
    with suppress(AttributeError, OSError, TypeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)


def tune_collector() -> None:
    """Keep Python's collector from walking numba's many objects, during imports and at the exit.

    This is for the command's own process, and not for a caller's.
    """
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
