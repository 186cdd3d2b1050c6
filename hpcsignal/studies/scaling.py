"""A scaling study: one job, timed on several layouts of ranks and threads, or projected."""

import json
import math
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from hpcsignal import __version__
from hpcsignal.children import ending_with_us
from hpcsignal.compile.synthetic import Recipe, check_recipe
from hpcsignal.driver.projection import Projection, projection, projections
from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.formats.job import Job, job_text
from hpcsignal.formats.run_folder import PLAN, SUMMARY
from hpcsignal.model.demand import check_demand
from hpcsignal.model.limits import check_visits
from hpcsignal.model.options import Options, check_option
from hpcsignal.model.own_code import CODE_OPTIONS
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.parallel.usage import Usage
from hpcsignal.report.scaling import Projected, TimedRun
from hpcsignal.studies.code_identity import code_digest
from hpcsignal.studies.identity import chosen_options, digest, scenario_digest

_RESUMABLE = 75
_JOB = "job.toml"
_DONE_AS = "done_as.txt"
_USAGE = "usage.json"
_NEVER_S = 10**9
_OF_A_SUMMARY = {
    *("scenario", "method", "ranks", "threads", "vehicles", "iterations"),
    *("total_delay_s", "stop_reason", "solve_s", "stage_s"),
}


class Layout(NamedTuple):
    """So many ranks, each with so many threads."""

    ranks: int
    threads: int

    @property
    def cores(self) -> int:
        return self.ranks * self.threads

    def __str__(self) -> str:
        return f"{self.ranks}x{self.threads}"


class Launcher(NamedTuple):
    """The command that starts ranks: mpiexec, srun or the user's own."""

    command: str | None
    ranks_a_node: int

    def words(self, layout: Layout) -> list[str]:
        if self.command is not None:
            try:
                words = shlex.split(self.command)
            except ValueError as error:
                raise InputError(f"--launcher: {error}. Check its quotes.") from None
            nodes = math.ceil(layout.ranks / max(self.ranks_a_node, 1))
            fields = {"{ranks}": layout.ranks, "{threads}": layout.threads, "{nodes}": nodes}
            for name, value in fields.items():
                words = [word.replace(name, str(value)) for word in words]
            return words
        if layout.ranks == 1:
            return []
        beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
        mpiexec = beside_python or shutil.which("mpiexec")
        if not mpiexec:
            raise InputError("No mpiexec found. Install 'hpcsignal[mpich]', or give --launcher.")
        # Open MPI would bind each rank, and so all its threads, to one core.
        version = subprocess.run([mpiexec, "--version"], capture_output=True, text=True).stdout
        unbound = ["--bind-to", "none"] if re.search("Open ?(MPI|RTE)", version) else []
        return [mpiexec, *unbound, "-n", str(layout.ranks)]


@dataclass
class Scaling:
    """Runs one job on each layout, projects it to each count of cores, and collects the times."""

    job: Job
    layouts: list[Layout]
    counts: Sequence[int]
    weak: bool  # if so, the job's scenario is a recipe, whose hours are for each core
    launcher: Launcher
    out: Path
    warn: Callable[[str], None]

    def check(self) -> str:
        """Refuse now whatever any run would be refused for. Return the digest of what is run."""
        options = Options(**self.job.options)
        self._scenario = scenario = self.job.read_scenario()
        options.for_scenario(scenario)
        self._start_from = self.job.read_start(scenario)
        for layout in self.layouts:
            check_option("threads", layout.threads)
            self.launcher.words(layout)
        if self.weak:
            for layout in (*self.layouts, *(Layout(count, 1) for count in self.counts)):
                self._check_size(layout, scenario)
        if self.launcher.command:
            for layout in self.layouts:
                self._call([*self.launcher.words(layout), sys.executable, "-c", ""])
        chosen = chosen_options(replace(options, threads=None))
        for name in chosen.keys() & CODE_OPTIONS:
            chosen[name] = code_digest(chosen[name], name.replace("_", " "))
        problem = scenario_digest(scenario), self._start_from, chosen, options.seed
        self._inputs = digest(*problem, self.weak, __version__)
        return self._inputs

    def timed(
        self, repeats: int, fresh: bool, say: Callable[[str], None]
    ) -> Iterator[tuple[Layout, TimedRun, bytes, bool]]:
        """Yield each run, its plan, and whether it is new.

        The layouts take turns, so a slow spell hits all.
        """
        for repeat in range(1, repeats + 1):
            for layout in self.layouts:
                folder = self.out / str(layout) / (f"repeat-{repeat}" if repeat > 1 else "")
                text = job_text(self._job_of(layout))
                done_as = digest(text, self._inputs, self.launcher)
                turn = f"{layout.ranks} rank(s) x {layout.threads} thread(s), {repeat} of {repeats}"
                earlier = None if fresh else _done_before(folder, done_as)
                say(f"{turn}: done before" if earlier else f"{turn} ...")
                run = earlier or self._run(layout, folder, text, done_as)
                yield layout, run, (folder / PLAN).read_bytes(), not earlier

    def projected(self) -> Iterator[Projected]:
        """Yield one core's run, and then each count's."""
        options = Options(**self.job.options)
        runs: Iterator[Projection]
        if self.weak:
            runs = (self._grown(options, count) for count in dict.fromkeys([1, *self.counts]))
        else:
            runs = projections(self._scenario, options, self._start_from, self.counts)
        for run in runs:
            yield Projected(run.ranks, run.solve_s, run.busiest_s, run.result.summary)

    def _grown(self, options: Options, count: int) -> Projection:
        scenario = self._job_of(Layout(count, 1)).read_scenario()
        return projection(scenario, options, count)

    def _check_size(self, layout: Layout, of_a_core: Scenario) -> None:
        try:
            if isinstance(recipe := self._job_of(layout).scenario, Recipe):
                check_recipe(recipe)
            vehicles = round(len(of_a_core.vehicles.ids) / self.job.demand)
            check_demand(self.job.demand, vehicles * layout.cores)
            check_visits(of_a_core, "Its scenario", layout.cores)
        except InputError as error:
            raise InputError(
                f"Layout {layout} cannot be run: {error} Lower --hours, which is for each core in "
                "a weak study."
            ) from None

    def _job_of(self, layout: Layout) -> Job:
        """A run is timed whole, so it has no use for checkpoints."""
        scenario = self.job.scenario
        if self.weak and isinstance(scenario, Recipe):
            scenario = replace(scenario, hours=scenario.hours * layout.cores)
        options = self.job.options | {"threads": layout.threads}
        return replace(self.job, scenario=scenario, options=options, checkpoint_every_s=_NEVER_S)

    def _run(self, layout: Layout, folder: Path, text: str, done_as: str) -> TimedRun:
        with replacing(folder / _JOB, outdated=[folder / _DONE_AS]) as draft:
            draft.write_text(text, "utf-8")
        run = self._launched(layout, folder)
        if run.usage.compiled:  # which takes more time and memory than a small run does
            run = self._launched(layout, folder)
        if run.usage.compiled:
            self.warn(
                "The kernels were compiled in every run, which wall_s and the memory include."
            )
        write_usage(folder, run.usage)
        with replacing(folder / _DONE_AS) as draft:
            draft.write_text(done_as)
        return run

    def _launched(self, layout: Layout, folder: Path) -> TimedRun:
        words = ["run", str(folder / _JOB), "--out", str(folder), "--no-report", "--fresh"]
        command = [*self.launcher.words(layout), sys.executable, "-m", "hpcsignal.cli.timed_run"]
        started = time.perf_counter()
        self._call([*command, *words])
        wall_s = time.perf_counter() - started
        if not (run := _read_run(folder)):
            raise InputError(
                f"{folder}: the run left no results here. Check that --launcher runs the command "
                "after it, and that the nodes share this folder."
            )
        return run._replace(usage=run.usage._replace(wall_s=wall_s))

    def _call(self, command: list[str]) -> None:
        quiet = subprocess.DEVNULL
        try:
            child = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE, errors="replace"
            )
        except OSError as error:
            raise InputError(
                f"{command[0]}: cannot be started ({error.strerror}). Check --launcher."
            ) from None
        with child, ending_with_us(child, "TERM"):  # which a launcher passes on to its ranks
            said = child.communicate()[1]
        if child.returncode == _RESUMABLE:
            raise Interrupted
        if child.returncode:
            cause = said.strip().removeprefix("error: ") or f"Exit status {child.returncode}."
            raise InputError(f"{cause}\nThat came from: {shlex.join(command)}")
        for line in said.splitlines():
            if line.startswith("warning: "):
                self.warn(line.removeprefix("warning: "))


def write_usage(folder: Path, usage: Usage) -> None:
    with replacing(folder / _USAGE) as draft:
        draft.write_text(json.dumps(usage._asdict(), indent=2) + "\n", "utf-8")


def _done_before(folder: Path, done_as: str) -> TimedRun | None:
    """Return the run in a folder, if it is whole, and of the same job, inputs and launcher."""
    mark = folder / _DONE_AS
    return _read_run(folder) if mark.exists() and mark.read_bytes() == done_as.encode() else None


def _read_run(folder: Path) -> TimedRun | None:
    """Return nothing if a file is missing or damaged."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        usage = Usage(**json.loads((folder / _USAGE).read_bytes()))
        is_whole = (folder / PLAN).exists() and summary.keys() >= _OF_A_SUMMARY
    except (OSError, ValueError, TypeError, AttributeError):
        return None
    return TimedRun(summary, usage) if is_whole else None
