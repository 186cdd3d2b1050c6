"""A plan made elsewhere, which a study loads in the place of a search."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

from hpcsignal.driver.assess import covered_by, evaluate
from hpcsignal.driver.by_hand import evaluate_timing
from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError
from hpcsignal.formats.plan_csv import read_plan
from hpcsignal.formats.run_folder import PLAN, RESULT, TIMINGS
from hpcsignal.formats.timing_csv import is_timing, read_timing
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import Timing
from hpcsignal.studies.identity import digest, files_digest, require_unchanged


@dataclass(frozen=True)
class StoredPlan:
    """A plan's file, a repeating timing's file, or a plan from Python."""

    source: Path | Plan
    digest: str  # as the study began
    repeats: bool

    def __str__(self) -> str:
        return f"plan {self.digest}" if isinstance(self.source, Plan) else str(self.source)

    @classmethod
    def named(cls, value: Any, folder: Path) -> Self:
        """A run's folder stands for its repeating timing, or else for its plan."""
        if isinstance(value, Plan):
            return cls(value, digest(value), repeats=False)
        if not isinstance(value, str | PathLike) or "\0" in str(value):
            raise InputError(
                f"plan is {value!r}, but must be the path of a run's folder, a plan.csv or a "
                "timing.csv, in quotes."
            )
        path = (folder / value).absolute()
        run = path.parent if path.name == RESULT else path
        if run.is_dir():
            path = run / (TIMINGS if (run / TIMINGS).exists() else PLAN)
        return cls(path, files_digest([path]), is_timing(path))

    @property
    def method(self) -> str:
        """The method under whose control rules `hpcsignal evaluate` loads it."""
        return "cyclic" if self.repeats else Options.method

    def read(self, scenario: Scenario, options: Options) -> Plan | Timing:
        source = self.source
        if isinstance(source, Plan):
            covered_by(scenario, source)
            return source
        require_unchanged(source, self.digest)
        if self.repeats:
            return read_timing(source, scenario, options.for_scenario(scenario))
        return read_plan(source, scenario)

    def evaluated(self, scenario: Scenario, options: Options) -> Result:
        given = self.read(scenario, options)
        if isinstance(given, Timing):
            return evaluate_timing(scenario, given, options)
        return evaluate(scenario, given, options)
