"""Packing data into a page as text. `unpack.js` undoes it."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array


def packed_bytes(data: bytes, level: int = 6, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    deflater = zlib.compressobj(level, strategy=strategy)
    return base64.b64encode(deflater.compress(data) + deflater.flush()).decode()


def packed_json(value: Any) -> str:
    return packed_bytes(json.dumps(value, separators=(",", ":"), allow_nan=False).encode())


def packed_numbers(numbers: Array, repetitive: bool = False) -> str:
    """Pack whole numbers from 0 up: their width, all their lowest bytes, all their next, and so on.

    Unless they are `repetitive`, a search for more than runs of one value is slow and gains little.
    """
    width = max((int(numbers.max(initial=0)).bit_length() + 7) // 8, 1)
    planes = np.ascontiguousarray(numbers, "<u4").view(np.uint8).reshape(-1, 4).T[:width]
    strategy = zlib.Z_DEFAULT_STRATEGY if repetitive else zlib.Z_RLE
    return packed_bytes(bytes([width]) + planes.tobytes(), strategy=strategy)
