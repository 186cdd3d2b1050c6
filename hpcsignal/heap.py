"""Handing freed memory back to the system."""

import ctypes
from contextlib import suppress


def trim_heap() -> None:
    """Call this before work that needs much memory, for glibc keeps what small arrays freed."""
    with suppress(AttributeError, OSError, TypeError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)
