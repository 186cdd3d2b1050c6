"""A study from start to end: check it, farm out what is left to do, and write its results."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from hpcsignal.driver.warm_up import warm_up
from hpcsignal.errors import InputError, suggestion
from hpcsignal.formats.files import locked
from hpcsignal.formats.run_folder import REPORT
from hpcsignal.formats.toml_file import read_toml
from hpcsignal.parallel.farm import farm
from hpcsignal.parallel.pool import RankPool
from hpcsignal.studies.backlog import Backlog, Headway
from hpcsignal.studies.checking import Checker
from hpcsignal.studies.design import Design, read_design
from hpcsignal.studies.execution import DONE, carry_out
from hpcsignal.studies.folder import (
    LEDGER,
    PLOTS,
    RUNS,
    SCENARIOS,
    check_folder,
    forget_runs,
    write_results,
)
from hpcsignal.studies.ledger import open_ledger
from hpcsignal.studies.tables import Columns, by_case_and_seed, means_table, measures_of, runs_table


@dataclass(frozen=True)
class Listener:
    say: Callable[[str], None] = lambda text: None
    warn: Callable[[str], None] = lambda text: None
    on_headway: Callable[[Headway], None] = lambda headway: None
    on_end: Callable[[Design, Path, Columns], None] = lambda design, out, runs: None


def study(
    source: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str] | None = None,
    *,
    fresh: bool = False,
    report: bool = True,
    comm: Any = None,
) -> Columns:
    """Run what a study has left to do, write its folder, and return a row for each run.

    `source` is a study's file, or a dict of the same keys, in which a controller may be a callable.
    With an mpi4py communicator, every rank of it must call this, and every rank gets the result.
    """
    return run_study(source, Path(out) if out else None, {}, fresh, report, comm, Listener())


def run_study(
    source: str | PathLike[str] | Mapping[str, Any],
    out: Path | None,
    changes: Mapping[str, Any],
    fresh: bool,
    report: bool,
    comm: Any,
    listener: Listener,
) -> Columns:
    with ExitStack() as held:
        leader, pool = _Leader(held, listener), RankPool(comm)
        count = pool.led_by(lambda: leader.begin(pool, source, out, changes, fresh))
        try:
            farm(comm, count, carry_out, leader.backlog)
        except InputError as error:  # the other ranks have to hear of it too
            leader.failure = error
        return RankPool(comm).led_by(lambda: leader.conclude(report))


class _Leader:
    """What rank 0 does before the runs, and after them."""

    def __init__(self, held: ExitStack, listener: Listener) -> None:
        self._held, self._listener = held, listener
        self.backlog: Backlog | None = None
        self.failure: InputError | None = None

    def begin(
        self,
        pool: RankPool,
        source: str | PathLike[str] | Mapping[str, Any],
        out: Path | None,
        changes: Mapping[str, Any],
        fresh: bool,
    ) -> int:
        """Return how many runs there are to do."""
        if isinstance(source, Mapping):
            path, self._design = (
                Path("study"),
                read_design(source, Path("study"), lambda _: None, changes),
            )
        else:
            file = read_toml(path := Path(source))
            self._design = read_design(file.values, path, file.line_of, changes)
        design, say = self._design, self._listener.say
        if not (folder := out or design.out):
            raise InputError("No folder is named for the results. Add --out DIR.")
        self._out = folder
        self._held.enter_context(locked(folder))
        check_folder(folder)
        checker = Checker(design, path, folder / SCENARIOS)
        self._checked = checked = checker.check()
        if fresh:
            forget_runs(folder)
        self._ledger = self._held.enter_context(open_ledger(folder / LEDGER))
        self.backlog = backlog = Backlog(
            design,
            checker,
            checked,
            self._ledger,
            (folder / RUNS).absolute(),
            self._listener.on_headway,
        )
        runs = design.case_count * len(design.seeds)
        shape = " x ".join(f"{len(axis.labels):,} {axis.key}" for axis in design.axes)
        say(f"{design.name}: {runs:,} runs" + (f" ({shape})" if shape else ""))
        for note in checked.notes:
            say(note)
        if backlog.distinct < runs:
            say(f"So only {backlog.distinct:,} of them differ, and each of those is run once.")
        say(
            f"{backlog.distinct - backlog.count:,} done before; {backlog.count:,} to do, on "
            f"{pool.size} rank(s)"
        )
        once = cache(say)
        for options in checked.kernels.values() if backlog.count else ():
            warm_up(pool, options, announce=once)
        return backlog.count

    def conclude(self, report: bool) -> Columns:
        if self.failure:
            raise self.failure
        design = self._design
        runs = runs_table(design, self._checked.digests, self._ledger)
        runs.means, runs.interrupted = (
            means_table(design, runs),
            bool(self.backlog and self.backlog.interrupted),
        )
        write_results(self._out, design, runs)
        measures = measures_of(design, runs)
        for name in (
            name for name in design.measures if name not in measures and DONE in runs["status"]
        ):
            self._listener.warn(f"No run has the measure {name!r}.{suggestion(name, runs)}")
        if report:
            self._write_report(
                runs, [name for name in design.measures if name in measures] or measures[:1]
            )
        self._listener.on_end(design, self._out, runs)
        return runs

    def _write_report(self, runs: Columns, measures: list[str]) -> None:
        from hpcsignal.report.study_page import Factor, write_study_page

        design = self._design
        factors = [Factor(axis.key, axis.labels) for axis in design.factors]
        cubes = {name: by_case_and_seed(design, runs[name]) for name in measures}
        write_study_page(
            self._out / REPORT,
            self._out / PLOTS,
            design.name,
            factors,
            design.seeds,
            cubes,
            runs,
            runs.means,
            design.reference,
        )
