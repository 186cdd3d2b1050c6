"""A measured scaling study: one job, timed on several layouts of ranks and threads."""

import json
import math
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal import __version__
from hpcsignal.compile.synthetic import Recipe, check_recipe
from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.formats.job import Job, job_text
from hpcsignal.formats.run_folder import PLAN, SUMMARY
from hpcsignal.model.demand import check_demand
from hpcsignal.model.options import Options, check_option
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.studies.identity import digest, scenario_digest

_RESUMABLE = 75
_JOB = "job.toml"
_DONE_AS = "done_as.txt"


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
    """Runs one job on each layout, and collects the times."""

    job: Job
    layouts: list[Layout]
    weak: bool  # if so, the job's scenario is a recipe, whose hours are for each core
    launcher: Launcher
    out: Path
    warn: Callable[[str], None]

    def check(self) -> None:
        """Refuse now whatever any layout would be refused for."""
        options = Options(**self.job.options)
        scenario = self.job.read_scenario()
        options.for_scenario(scenario)
        start_from = self.job.read_start(scenario)
        for layout in self.layouts:
            check_option("threads", layout.threads)
            self.launcher.words(layout)
            if self.weak:
                self._check_size(layout, round(len(scenario.vehicles.ids) / self.job.demand))
        if self.launcher.command:
            for layout in self.layouts:
                self._call([*self.launcher.words(layout), sys.executable, "-c", ""])
        self._inputs = digest(scenario_digest(scenario), start_from, __version__)

    def timed(
        self, repeats: int, fresh: bool, say: Callable[[str], None]
    ) -> Iterator[tuple[Layout, dict[str, Any], bytes]]:
        """Yield each run's summary and plan. The layouts take turns, so a slow spell hits all."""
        for repeat in range(1, repeats + 1):
            for layout in self.layouts:
                folder = self.out / str(layout) / (f"repeat-{repeat}" if repeat > 1 else "")
                text = job_text(self._job_of(layout))
                done_as = digest(text, self._inputs, self.launcher)
                turn = f"{layout.ranks} rank(s) x {layout.threads} thread(s), {repeat} of {repeats}"
                if not fresh and _was_done(folder, done_as):
                    say(f"{turn}: done before")
                else:
                    say(f"{turn} ...")
                    self._run(layout, folder, text, done_as)
                summary = json.loads((folder / SUMMARY).read_text("utf-8"))
                yield layout, summary, (folder / PLAN).read_bytes()

    def _check_size(self, layout: Layout, vehicles_a_core: int) -> None:
        try:
            if isinstance(recipe := self._job_of(layout).scenario, Recipe):
                check_recipe(recipe)
            check_demand(self.job.demand, vehicles_a_core * layout.cores)
        except InputError as error:
            raise InputError(
                f"Layout {layout} cannot be run: {error} Lower --hours, which is for each core in "
                "a weak study."
            ) from None

    def _job_of(self, layout: Layout) -> Job:
        scenario = self.job.scenario
        if self.weak and isinstance(scenario, Recipe):
            scenario = replace(scenario, hours=scenario.hours * layout.cores)
        return replace(
            self.job, scenario=scenario, options=self.job.options | {"threads": layout.threads}
        )

    def _run(self, layout: Layout, folder: Path, text: str, done_as: str) -> None:
        with replacing(folder / _JOB, outdated=[folder / _DONE_AS]) as draft:
            draft.write_text(text, "utf-8")
        # Stage times do not survive a restart, so each run is timed whole.
        words = ["run", folder / _JOB, "--out", folder, "--no-report", "--fresh"]
        self._call(
            [*self.launcher.words(layout), sys.executable, "-m", "hpcsignal", *map(str, words)]
        )
        with replacing(folder / _DONE_AS) as draft:
            draft.write_text(done_as)

    def _call(self, command: list[str]) -> None:
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            raise InputError(
                f"{command[0]}: cannot be started ({error.strerror}). Check --launcher."
            ) from None
        if done.returncode == _RESUMABLE:
            raise Interrupted
        if done.returncode:
            said = done.stderr.strip().removeprefix("error: ")
            raise InputError(f"{said}\nThat came from: {shlex.join(command)}")
        for line in done.stderr.splitlines():
            if line.startswith("warning: "):
                self.warn(line.removeprefix("warning: "))


def _was_done(folder: Path, done_as: str) -> bool:
    """Say whether a folder holds a whole run of the same job, inputs and launcher."""
    is_whole = all((folder / name).exists() for name in (SUMMARY, PLAN, _DONE_AS))
    return is_whole and (folder / _DONE_AS).read_text() == done_as
