"""Small tools for the arrays that the model is made of."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class FrozenArrays:
    """Base of a frozen dataclass: makes its arrays read-only too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)


def records(*fields: str, kind: type = np.int32) -> np.dtype[Any]:
    """Return the type of a table whose columns all have one type."""
    return np.dtype([(field, kind) for field in fields])


def offsets(counts: Any) -> Array:
    """Return where each of several runs starts when laid end to end, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: Array, counts: Array) -> Array:
    """Return `range(start, start + count)` for each pair, laid end to end."""
    first = offsets(counts)
    return np.repeat(starts - first[:-1], counts) + np.arange(first[-1])


def joined(tables: Iterable[Array], kind: np.dtype[Any]) -> Array:
    """Join tables of one type, many times faster than numpy does."""
    parts = [np.ascontiguousarray(table).view(np.uint8) for table in tables]
    return np.concatenate([np.zeros(0, np.uint8), *parts]).view(kind)


def copied(table: Array) -> Array:
    """Copy a table, many times faster than numpy does."""
    return joined([table], table.dtype)


def scattered(number: int, first: float = 0) -> float:
    """Return the golden-ratio sequence, any first few of which spread evenly from 0 to 1."""
    return (first + number * 0.6180339887) % 1
