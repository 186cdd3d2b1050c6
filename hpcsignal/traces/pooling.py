"""The two passes over the points, which the ranks share: reading them, and matching them."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.compile_cache import compiling
from hpcsignal.errors import InputError, listed
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.traces.probes import MatchingJob, Probes, pooled_probes, probes_in, probes_of
from hpcsignal.traces.roads import RoadGraph, RoadNames
from hpcsignal.traces.spool import BUCKETS, Spool, shares_of, spooled
from hpcsignal.traces.tracks import Selection, tracks_of

Say = Callable[[str], None]

_POINTS_A_UNIT = 200_000
_BYTES_A_UNIT = 2**28
_UNITS_A_CORE = 2  # between two lines of progress
_QUIET_S = 5


def read_points(pool: RankPool, paths: Sequence[Path], work: Path, say: Say) -> Spool:
    cores = pool.size * pool.threads
    rounds = sum(path.stat().st_size for path in paths) // (_BYTES_A_UNIT * cores) + 1
    shares = shares_of(paths, cores * rounds, cores)
    orders = [(share, work / f"points-{number}") for number, share in enumerate(shares)]
    spool = Spool()
    for part in _mapped(pool, spooled, orders, "Reading", say):
        if isinstance(part, InputError):
            raise part
        spool.add(part)
    points = int(spool.counts.sum())
    if points <= spool.notes.total():
        raise InputError(
            f"Only {points:,} rows of the traces can be read.{listed('Left out', spool.notes)} "
            "A time needs its date, as in 2025-10-14T07:50:29, or as seconds since 1970."
        )
    return spool


def matched_probes(
    pool: RankPool, spool: Spool, selection: Selection, graph: RoadGraph, names: RoadNames, say: Say
) -> Probes:
    signalled = np.zeros(len(graph.arcs), bool)
    signalled[[arc for arc, turn in names.turns.items() if turn.signal_id]] = True
    # Rank 0 compiles first, so that the ranks do not race for a shared cache.
    with compiling("traces"):
        probes_of(graph, signalled, *tracks_of(spool.sample[:0], selection, Counter()), Counter())
    pool.hold("matching", MatchingJob(graph, signalled, selection, spool.chunks))
    cores = pool.size * pool.threads
    totals = np.cumsum(spool.counts)
    units = cores * (int(totals[-1]) // (_POINTS_A_UNIT * cores) + 1)
    cuts = np.searchsorted(totals, totals[-1] * np.arange(1, units) / units).tolist()
    buckets = [range(*ends) for ends in pairwise(sorted({0, *cuts, BUCKETS}))]
    return pooled_probes(_mapped(pool, probes_in, buckets, "Matching", say))


def _mapped(
    pool: RankPool,
    function: Callable[[Worker, Any], Any],
    units: Sequence[Any],
    doing: str,
    say: Say,
) -> list[Any]:
    done = list[Any]()
    said = time.monotonic()
    size = _UNITS_A_CORE * pool.size * pool.threads
    for start in range(0, len(units), size):
        if time.monotonic() > said + _QUIET_S:
            say(f"{doing}: {start / len(units):.0%}")
            said = time.monotonic()
        done += pool.map("coordination", function, units[start : start + size])
    return done
