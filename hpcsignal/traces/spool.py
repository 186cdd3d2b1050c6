"""Sorting the points into buckets on disk, so that each holds whole trips and fits in memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array, joined
from hpcsignal.parallel.worker import Worker
from hpcsignal.traces.files import BLOCK_BYTES, Stripe, blocks_of
from hpcsignal.traces.points import POINT

BUCKETS = 4096
_POINTS_A_CHUNK = 500_000
_SAMPLE = 20_000
_HOUR_S = 3600


class Chunk(NamedTuple):
    """A file of points, in the order of their buckets."""

    path: Path
    first: Array  # by bucket, its first row


@dataclass
class Spool:
    """The points that have been read, and what is known of them as a whole."""

    chunks: list[Chunk] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)
    sample: Array = field(default_factory=lambda: np.zeros(0, POINT))  # not swayed by the order
    zones: set[tuple[int, int]] = field(default_factory=set)  # each hour of UTC, and zone in it
    in_degrees: set[bool] = field(default_factory=set)  # what the files say of themselves

    @property
    def counts(self) -> Array:
        """The points of each bucket."""
        return sum((np.diff(chunk.first) for chunk in self.chunks), np.zeros(BUCKETS, int))

    def add(self, other: "Spool") -> None:
        self.chunks += other.chunks
        self.notes += other.notes
        self.sample = _sample_of(np.append(self.sample, other.sample))
        self.zones |= other.zones
        self.in_degrees |= other.in_degrees


def shares_of(paths: Sequence[Path], readers: int, cores: int) -> list[list[Stripe]]:
    """Deal the files to some readers. A file that is more than one reader's share is striped."""
    sizes = [path.stat().st_size for path in paths]
    share_bytes = max(sum(sizes) / readers, BLOCK_BYTES / 4)
    shares: list[list[Stripe]] = [[] for _ in range(readers)]
    loads = np.zeros(readers)
    for size, path in sorted(zip(sizes, paths, strict=True), reverse=True):
        stripes = max(round(size / share_bytes), 1)
        if path.suffix == ".gz":  # each of its readers has to unpack all of it
            stripes = min(stripes, cores)
        for number in range(stripes):
            shares[loads.argmin()].append(Stripe(path, number, stripes))
            loads[loads.argmin()] += size / stripes + 1
    return [share for share in shares if share]


def spooled(worker: Worker, order: tuple[list[Stripe], Path]) -> Spool | InputError:
    """Read some stripes into files whose names start with a stem."""
    stripes, stem = order
    spool = Spool()
    pending = list[Array]()

    def flush() -> None:
        spool.add(_written(joined(pending, POINT), Path(f"{stem}.{len(spool.chunks)}")))
        pending.clear()

    try:
        for stripe in stripes:
            for block in blocks_of(stripe, spool.notes):
                worker.check()
                pending.append(block.points)
                spool.in_degrees.add(block.in_degrees)
                if sum(map(len, pending)) >= _POINTS_A_CHUNK:
                    flush()
        flush()
    except InputError as error:
        return error
    return spool


def points_in(chunks: Sequence[Chunk], buckets: range) -> Array:
    parts = []
    for path, first in chunks:
        start, end = first[[buckets.start, buckets.stop]].tolist()
        parts.append(np.fromfile(path, POINT, end - start, offset=start * POINT.itemsize))
    return joined(parts, POINT)


def _written(points: Array, path: Path) -> Spool:
    buckets = (points["id"] % BUCKETS).astype(np.int16)
    order = np.argsort(buckets, kind="stable")
    try:
        path.write_bytes(points[order].data)
    except OSError as error:
        raise InputError(
            f"{path.parent}: cannot be written ({error.strerror}). The import needs "
            f"{POINT.itemsize} bytes a point there. Free some space, or choose another --out."
        ) from None
    first = np.searchsorted(buckets[order], np.arange(BUCKETS + 1))
    zoned = points[~np.isnan(points["zone_s"])]
    hours = (zoned["time_s"] - zoned["zone_s"]) // _HOUR_S
    pairs = np.unique(hours + 1j * zoned["zone_s"].astype(float)).tolist()
    zones = {(int(pair.real), int(pair.imag)) for pair in pairs}
    return Spool([Chunk(path, first)], sample=_sample_of(points), zones=zones)


def _sample_of(points: Array) -> Array:
    """Keep the points whose hashes are lowest."""
    bits = points["id"] ^ points["time_s"].view("u8") ^ (points["x"].view("u8") << np.uint64(17))
    lots = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    if len(points) <= _SAMPLE:
        return points
    return points[np.argpartition(lots, _SAMPLE)[:_SAMPLE]]
