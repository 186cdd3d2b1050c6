"""A run's projected time on several numbers of ranks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from hpcsignal.driver.result import Result
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.projection import ProjectedPool, Record
from hpcsignal.signals.timing import Timing


class Projection(NamedTuple):
    """The time that a run would take on some number of ranks."""

    ranks: int
    solve_s: float
    busiest_s: float  # the working time of the rank that works longest
    result: Result


def projections(
    scenario: Scenario, options: Options, start_from: Plan | Timing | None, counts: Sequence[int]
) -> Iterator[Projection]:
    """Yield one rank's run, which is measured, and then each count's. No time limit applies."""
    records: dict[bytes, Record] = {}
    for ranks in dict.fromkeys([1, *counts]):
        yield _projection(ProjectedPool(ranks, records), scenario, options, start_from)


def projection(scenario: Scenario, options: Options, ranks: int) -> Projection:
    """Project a run to one count alone, as for a problem that grows with the ranks."""
    return _projection(ProjectedPool(ranks, {}), scenario, options, None)


def _projection(
    pool: ProjectedPool, scenario: Scenario, options: Options, start_from: Plan | Timing | None
) -> Projection:
    options = replace(options, threads=1, time_limit_s=None)
    steps = [(0.0, 0.0)]
    watcher = Watcher(lambda _: steps.append((pool.elapsed_s(), float(pool.busy_s.max()))))
    result = Run(pool, scenario, options, start_from).finish(watcher)
    return Projection(pool.size, *steps[-1], result)
