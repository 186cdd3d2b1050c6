"""Compiling, or loading, the kernels before the clock starts, by solving a tiny problem."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hpcsignal.compile_cache import clear_old_code, compiling, is_compiled, without_collector
from hpcsignal.dnl.timetable import blank_timetable
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.problem import Problem
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.threads import usable_cores
from hpcsignal.parallel.worker import Worker
from hpcsignal.parallel.world import claim_process, owns_process
from hpcsignal.phasetime.joining import bridged, plain_cycle
from hpcsignal.search.anneal import anneal
from hpcsignal.search.districts import DistrictCutter
from hpcsignal.search.edits import gainful_edits
from hpcsignal.search.forward import Front, open_ended
from hpcsignal.search.jams import Jams, with_jams
from hpcsignal.search.labels import Beam
from hpcsignal.search.queue_search import sweep
from hpcsignal.search.solution import blank_solution, new_solution
from hpcsignal.search.solver import Effort, Task, solve
from hpcsignal.search.subproblem import Subproblem

_loaded: set[str] = set()


def warm_up(pool: RankPool, options: Options, announce: Callable[[str], None]) -> None:
    """Rank 0 compiles first, so that ranks do not race for a shared cache."""
    order = (METHODS[options.method].warm_up, min(options.threads or pool.cores, 2))
    if not is_compiled(_name(order)):
        announce("Compiling the kernels for this machine. This takes up to half a minute, once.")
        _warm_up(pool.worker, order)
    clear_old_code(_name(order))
    pool.tell(_warm_up, order)


def _name(order: tuple[str, int]) -> str:
    name = f"{order[0]}-{order[1]}"
    return f"{name}-pool" if order[1] > 1 and owns_process() else name


def _warm_up(worker: Worker, order: tuple[str, int]) -> None:
    if _name(order) not in _loaded:
        with compiling(_name(order)):
            if order[0] == "hybrid" and not is_compiled(_name(order)) and len(usable_cores()) > 1:
                with _second_process(order[1]):
                    _compile_on_a_blank()
                    _compile_the_search()
            if order[0] == "hybrid":  # the tiny run may end before it needs all of these
                _compile_the_search()
                _compile_cuts_and_joins()
            _solve_tiny(*order)
        _loaded.add(_name(order))
        if owns_process():
            gc.freeze()  # every full collection would pause to walk the compiler's objects


def _solve_tiny(method: str, threads: int) -> None:
    options = Options(method=method, threads=threads, iterations=3)
    Run(RankPool(heeds_signals=False), _tiny(), options).finish(Watcher())


@contextmanager
def _second_process(threads: int) -> Iterator[None]:
    """Have another core compile the kernels outside the search. If it fails, we do so later."""
    command = [sys.executable, "-m", __name__, str(threads if owns_process() else 1)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    quiet = subprocess.DEVNULL
    process = None
    with suppress(OSError):
        process = subprocess.Popen(
            command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet
        )
    try:
        yield
        if process:
            process.wait()
    finally:
        if process:
            process.kill()
            process.wait()


def _compile_on_a_blank() -> None:
    """Start on the search at once, while the other core compiles what fills a solution."""
    _, subproblem = _first_step()
    control = subproblem.control
    solution = blank_solution(subproblem)
    timetable, _ = blank_timetable(
        subproblem.network, solution.lights, subproblem.start, 0, subproblem.exit_prices
    )
    sweep(control, solution, timetable, subproblem.free[:0], Beam())
    anneal(control, solution, timetable, subproblem.free, work=0, hot_ms=0, cold_ms=0)


def _compile_the_search() -> None:
    _, subproblem = _first_step()
    gainful_edits(subproblem, solve(Task(subproblem, Effort(1, 0), [0])))


def _compile_cuts_and_joins() -> None:
    layout, subproblem = _first_step()
    arrivals = layout.arrivals(plain_cycle(layout.setting.control))
    with_jams(subproblem, subproblem.network.steps, subproblem.start, Jams(), arrivals)
    DistrictCutter(subproblem, 0, 0).cut(layout.places([0])[0])
    bridged(layout.setting.control, [plain_cycle(layout.setting.control)])


def _first_step() -> tuple[Cuts, Subproblem]:
    pool = RankPool(heeds_signals=False)
    pool.start(threads=1)
    layout = Cuts(Problem(pool, _tiny(), Options()))
    front = Front(empty_state(layout.setting.network, 0), plain_cycle(layout.setting.control))
    return layout, open_ended(layout.setting, layout.departures, front, ahead_s=30)


def _tiny() -> Scenario:
    builder = ScenarioBuilder()
    for street in "ab":
        builder.add_link(street, (f"{street}0", f"{street}1"), 1, 1800, 5, "signal")
        builder.add_link(f"{street}2", (f"{street}1", f"{street}2"), 1, 600, 1)
        builder.add_phase("signal", street, (2, 9, 1, 1), [street])
        for number in range(4):
            # The second link adds a delay that the bound cannot see, so the run iterates.
            path = [street, f"{street}2"][number % 2 :]
            builder.add_vehicle(f"{street}{number}", number * 2, path)
    return builder.build("warm-up", horizon_s=30)


if __name__ == "__main__":
    claim_process()
    with without_collector():
        new_solution(_first_step()[1], seed=0)
        for other in ("lagrangian", "max-pressure", "fixed-time"):
            _solve_tiny(other, int(sys.argv[1]))
        _compile_cuts_and_joins()
    os._exit(0)  # sweeping up after the compiler takes seconds
