"""A study from start to end: check it, farm out what is left to do, and write its results."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

from hpcsignal import __version__
from hpcsignal.driver.warm_up import warm_up
from hpcsignal.errors import InputError, suggestion
from hpcsignal.formats.files import locked
from hpcsignal.formats.run_folder import REPORT
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.farm import farm
from hpcsignal.parallel.pool import RankPool
from hpcsignal.report.study_findings import Factor, Findings, write_means_latex
from hpcsignal.studies.backlog import Backlog
from hpcsignal.studies.checking import Checker
from hpcsignal.studies.crashes import open_crashes
from hpcsignal.studies.design import StudyDesign
from hpcsignal.studies.execution import carry_out
from hpcsignal.studies.folder import (
    LEDGER,
    MEANS_TEX,
    PLOTS,
    RUNS,
    SCENARIOS,
    UNDER_WAY,
    check_folder,
    forget_runs,
    write_convergence,
    write_results,
)
from hpcsignal.studies.histories import mean_histories, sampled_cases
from hpcsignal.studies.ledger import DONE, open_ledger
from hpcsignal.studies.progress import StudyProgress
from hpcsignal.studies.reading import Source, path_of, read_design
from hpcsignal.studies.tables import (
    Columns,
    by_case_and_seed,
    column_of,
    means_table,
    measures_of,
    runs_table,
)

_MOST_NAMED = 5


@dataclass(frozen=True)
class Request:
    """A study, and how the user wants it run."""

    source: Source
    out: Path | None
    fresh: bool
    report: bool
    progress: StudyProgress
    changes: Mapping[str, Any] = field(default_factory=dict)
    on_end: Callable[[StudyDesign, Path, Columns], None] | None = None


def study(
    source: Source,
    out: str | PathLike[str] | None = None,
    *,
    fresh: bool = False,
    report: bool = True,
    progress: bool = False,
    comm: Any = None,
) -> Columns:
    """Run what a study has left to do, write its folder, and return a row for each run.

    `source` is a study's file, or a dict of the same keys, in which a method or a controller may
    be a callable, and a plan a `Plan`. With `progress`, it prints the study's size and the time
    left. Warnings go to the logger "hpcsignal". With an mpi4py communicator, every rank of it must
    call this, and every rank gets the result.
    """
    log = logging.getLogger("hpcsignal")
    lines = StudyProgress(partial(print, flush=True) if progress else log.info, log.warning)
    return run_study(Request(source, Path(out) if out else None, fresh, report, lines), comm)


def run_study(request: Request, comm: Any) -> Columns:
    with ExitStack() as held:
        leader = _Leader(request, held)
        pool = RankPool(comm)
        count = pool.led_by(lambda: leader.begin(pool))
        while count:
            try:
                farm(comm, count, carry_out, leader.backlog)
            except InputError as error:  # the other ranks have to hear of it too
                leader.failure = error
            count = RankPool(comm).led_by(leader.next_round)
        return RankPool(comm).led_by(leader.conclude)


class _Leader:
    """What rank 0 does before the runs, and after them."""

    def __init__(self, request: Request, held: ExitStack) -> None:
        self._request = request
        self._held = held
        self.backlog: Backlog | None = None
        self.failure: InputError | None = None

    def begin(self, pool: RankPool) -> int:
        """Return how many runs the first round has."""
        request = self._request
        self._design = design = read_design(request.source, request.changes)
        if not (out := request.out or design.out):
            raise InputError("No folder is named for the results. Add --out DIR.")
        self._out = out
        self._held.enter_context(locked(out))
        check_folder(out)
        checker = Checker(design, path_of(request.source), out / SCENARIOS)
        self._checked = checked = checker.check()
        if request.fresh:
            forget_runs(out)
        self._ledger = ledger = self._held.enter_context(open_ledger(out / LEDGER))
        crashes = self._held.enter_context(open_crashes(out / UNDER_WAY))
        folder = (out / RUNS).absolute()
        self.backlog = backlog = Backlog(
            design, checker, checked, ledger, crashes, folder, pool.size, request.progress
        )
        self._announce(backlog, pool.size)
        self._warn_of_faults(backlog)
        if backlog.count:
            say_once = cache(request.progress.say)
            for options in checked.to_compile.values():
                warm_up(pool, options, announce=say_once)
        return self.next_round()

    def next_round(self) -> int:
        """Return how many runs it has. If it may kill the job, write the results so far."""
        if self.failure:
            raise self.failure
        assert self.backlog
        count = self.backlog.next_round()
        if count and self.backlog.suspects:
            self._write_tables()
        return count

    def conclude(self) -> Columns:
        assert self.backlog
        request = self._request
        runs, findings = self._write_tables()
        runs.interrupted = self.backlog.interrupted
        self._warn_of_the_runs(runs)
        if request.report:
            from hpcsignal.report.study_page import write_study_page

            write_study_page(self._out / REPORT, self._out / PLOTS, findings)
        if request.on_end:
            request.on_end(self._design, self._out, runs)
        return runs

    def _write_tables(self) -> tuple[Columns, Findings]:
        design = self._design
        runs = runs_table(design, self._checked.digests, self._ledger)
        runs.means = means_table(design, runs)
        histories = dict(mean_histories(design, self._checked.digests, self._ledger))
        findings = self._findings(runs, histories)
        write_results(self._out, design, runs)
        write_convergence(self._out, design, histories)
        write_means_latex(self._out / MEANS_TEX, findings)
        return runs, findings

    def _announce(self, backlog: Backlog, ranks: int) -> None:
        design = self._design
        progress = self._request.progress
        shape = " x ".join(f"{len(axis.labels):,} {axis.key}" for axis in design.axes)
        progress.say(f"{design.name}: {design.run_count:,} runs" + (f" ({shape})" if shape else ""))
        for note in self._checked.notes:
            progress.say(note)
        done = backlog.done_before.total()
        if (distinct := done + backlog.count) < design.run_count:
            progress.say(f"Only {distinct:,} of the runs differ, and each of those is run once.")
        progress.say(f"{done:,} done before; {backlog.count:,} to do, on {ranks} rank(s)")
        for version, count in backlog.done_before.items():
            if version != __version__:
                progress.warn(
                    f"{count:,} run(s) were done by hpcsignal {version}, and this is "
                    f"{__version__}. They are kept. To do them again, add --fresh."
                )

    def _warn_of_faults(self, backlog: Backlog) -> None:
        """Say what earlier jobs have left behind."""
        warn = self._request.progress.warn
        if damaged := self._ledger.damaged_lines:
            warn(
                f"{self._out / LEDGER}: {damaged:,} line(s) were damaged or cut short, and are "
                "dropped. Their runs are done again."
            )
        suspects = Counter(backlog.suspects).most_common()
        for (case, seed), count in suspects[:_MOST_NAMED]:
            warn(
                f"{count} earlier job(s) died during {self._design.name_of(case, seed)}, as for "
                "lack of memory or time. That run now goes last."
            )
        if len(suspects) > _MOST_NAMED:
            warn(f"So do {len(suspects) - _MOST_NAMED:,} more runs that were under way.")

    def _warn_of_the_runs(self, runs: Columns) -> None:
        warn = self._request.progress.warn
        for line in runs.warnings[:_MOST_NAMED]:
            warn(line)
        if len(runs.warnings) > _MOST_NAMED:
            warn(f"runs.csv has {len(runs.warnings) - _MOST_NAMED:,} more kind(s) of warning.")
        known = measures_of(self._design, runs)
        for name in self._design.measures if DONE in runs["status"] else ():
            if column_of(self._design, name) not in known:
                hint = suggestion(name, runs.keys() - {name})
                warn(f"No run has a number named {name!r}.{hint}")

    def _findings(self, runs: Columns, histories: dict[int, Array]) -> Findings:
        design = self._design
        known = measures_of(design, runs)
        asked = [column_of(design, name) for name in design.measures]
        shown = [name for name in asked if name in known] or known[:1]
        return Findings(
            name=design.name,
            factors=[Factor(axis.key, axis.labels) for axis in design.factors],
            seeds=design.seeds,
            cubes={name: by_case_and_seed(design, runs[name]) for name in shown},
            runs=runs,
            means=runs.means,
            reference=design.reference,
            warnings=runs.warnings,
            histories=histories,
            sampled=sampled_cases(design, runs),
        )
