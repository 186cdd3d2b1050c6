"""A run's folder: one writer at a time, and nothing overwritten that belongs to another run."""

import dataclasses
import json
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.driver.compared import RunPlans
from hpcsignal.driver.result import Result, movements_of, record_of, timing_of_run
from hpcsignal.errors import InputError
from hpcsignal.evaluation.movements import MovementFigures
from hpcsignal.formats.files import replacing
from hpcsignal.formats.intervals_table import write_intervals
from hpcsignal.formats.plan_csv import write_plan
from hpcsignal.formats.result_h5 import DamagedError, read_h5, result_bytes, scenario_tree
from hpcsignal.formats.table import write_figures
from hpcsignal.formats.timing_csv import write_timing
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import OF_THE_LANES, Scenario
from hpcsignal.signals.timing import Timing

RESULT = "result.h5"
PREVIOUS = "result.previous.h5"
SUMMARY = "summary.json"
PLAN = "plan.csv"
REPORT = "report.html"
REPLAY = "replay.json"
MOVEMENTS = "movements.csv"
TIMINGS = "timing.csv"
COMPARISON = "comparison.html"
INTERVALS = "intervals.csv"
EXPLORER = "explore.html"
_PAGES = (REPORT, COMPARISON, EXPLORER)
OWN_FILES = (SUMMARY, PLAN, *_PAGES, REPLAY, MOVEMENTS, INTERVALS, TIMINGS, PREVIOUS, RESULT)
# These options say how long and where a run goes on, and these fields only describe a scenario.
_BUDGET = ("iterations", "time_limit_s", "gap", "bound", "threads")
_DESCRIPTION = (
    "name",
    "notes",
    "places",
    "samples",
    "max_wait_s",
    "sumo_config",
    "drives_on_left",
    "source",
    "classes",
    "vehicle_class",
    *OF_THE_LANES,
    # What these three add to a problem shows in its links and its phases.
    "street",
    "lane_blocking",
    "green_heads",
)
_REMEDY = "Choose another --out, or add --fresh to replace it."


def read_result(run: str | PathLike[str]) -> Result:
    """Read a run's folder, or its result.h5. A damaged file falls back to the checkpoint before."""
    path = Path(run)
    candidates = [path] if path.is_file() else [path / RESULT, path / PREVIOUS]
    damage = []
    for candidate in filter(Path.exists, candidates):
        try:
            result = read_h5(candidate)
        except DamagedError as error:
            damage.append(str(error))
            continue
        result.warnings.extend(f"{cause}. The checkpoint before it is used." for cause in damage)
        return result
    if damage:
        raise InputError(f"{'; '.join(damage)}. Run again with --fresh, or with another --out.")
    raise InputError(f"{path}: no {RESULT} here. Name the --out folder of a run.")


def folder_of(run: Path) -> Path:
    """A run may be named by its result.h5."""
    return run if run.is_dir() else run.parent


def names_a_scenario(path: Path) -> bool:
    """Tell a scenario's folder, or a job, from a run. A folder that holds both is a run."""
    is_run = (path / RESULT).exists() or (path / PREVIOUS).exists()
    return path.suffix == ".toml" or ((path / "scenario.toml").exists() and not is_run)


class RunFolder:
    """Nothing in the folder changes before the first `save`."""

    def __init__(self, path: Path, fresh: bool) -> None:
        self.path = path
        self._fresh = fresh
        self._keep_previous = False

    def earlier_run(
        self,
        scenario: Scenario,
        options: Options,
        start_from: Plan | Timing | None,
        warn: Callable[[str], None],
    ) -> Result | None:
        """Return the run to resume, if any. Refuse a folder that holds anything else of ours."""
        earlier = self._contents()
        if earlier is None:
            return None
        if record_of(earlier).progress is None:
            raise InputError(f"{self.path}: this holds the evaluation of a plan. {_REMEDY}")
        if changed := _differences(earlier, scenario, options, start_from):
            raise InputError(
                f"{self.path}: this holds a run of another problem; {', '.join(changed[:6])} "
                f"changed. {_REMEDY}"
            )
        damage = [
            warning for warning in earlier.warnings if warning.startswith(str(self.path / RESULT))
        ]
        for warning in damage:
            warn(warning)
        self._keep_previous = not damage
        return earlier

    def require_no_run(self) -> None:
        earlier = self._contents()
        if earlier and record_of(earlier).progress:
            raise InputError(f"{self.path}: this holds a run. {_REMEDY}")

    def save(self, result: Result) -> None:
        """Write a checkpoint, keeping the one before."""
        previous = self.path / PREVIOUS if self._keep_previous else None
        outdated = [self.path / name for name in OWN_FILES if self._fresh and name != RESULT]
        with replacing(self.path / RESULT, previous, outdated) as draft:
            draft.write_bytes(result_bytes(result))
        self._fresh = False
        self._keep_previous = True

    def publish(self, result: Result) -> None:
        """Write the checkpoint, the plan and, last, the summary. An older plan's reports go."""
        self.save(result)
        for name in (*_PAGES, REPLAY, TIMINGS):
            (self.path / name).unlink(missing_ok=True)
        write_plan(self.path / PLAN, result.plan, result.scenario)
        write_figures(self.path / MOVEMENTS, MovementFigures._fields, movements_of(result))
        write_intervals(self.path / INTERVALS, result.scenario, RunPlans(result).intervals)
        timing = timing_of_run(result)
        if len(timing) or (METHODS[result.options.method].repeats and record_of(result).progress):
            write_timing(self.path / TIMINGS, result.scenario, result.options, timing)
        with replacing(self.path / SUMMARY) as draft:
            draft.write_text(json.dumps(result.summary, indent=2) + "\n", "utf-8")

    def _contents(self) -> Result | None:
        if self._fresh:
            return None
        if (self.path / RESULT).exists() or (self.path / PREVIOUS).exists():
            return read_result(self.path)
        for name in (SUMMARY, PLAN, REPORT):
            if (self.path / name).exists():
                raise InputError(f"{self.path}: this already holds a {name}. {_REMEDY}")
        return None


def _differences(
    earlier: Result, scenario: Scenario, options: Options, start_from: Plan | Timing | None
) -> list[str]:
    was = scenario_tree(earlier.scenario)
    now = scenario_tree(scenario)
    for links in (was["links"], now["links"]):  # lengths are compiled to the centimetre
        links["length_m"] = np.array([round(one, 2) for one in links["length_m"].tolist()])
    changed = [
        f"the scenario's {name}"
        for name in now
        if name not in _DESCRIPTION and not _same(was[name], now[name])
    ]
    was, now = (
        json.loads(json.dumps(dataclasses.asdict(one) | {"timing": one.generalized}))
        for one in (earlier.options, options)
    )
    changed += [name for name in now if name not in _BUDGET and was[name] != now[name]]
    return changed if record_of(earlier).start_from == start_from else [*changed, "start_from"]


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return all(_same(one[name], other[name]) for name in one if name not in _DESCRIPTION)
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    return one == other
