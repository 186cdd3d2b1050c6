"""Checking every case of a study before its first run, and guessing how long each will take."""

import shutil
from collections import Counter
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.driver.assess import require_demand
from hpcsignal.errors import Faults, InputError
from hpcsignal.formats.job import Job
from hpcsignal.formats.plan_csv import read_plan
from hpcsignal.model.demand import check_demand
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.studies.design import SEED, Design
from hpcsignal.studies.identity import (
    controller_digest,
    digest,
    files_digest,
    run_key,
    scenario_digest,
)
from hpcsignal.studies.keys import HARMLESS, Case
from hpcsignal.sumo.config import read_config
from hpcsignal.sumo.day import Day, config_for
from hpcsignal.sumo.importer import import_sumo
from hpcsignal.sumo.live import for_sumo
from hpcsignal.sumo.tools import sumo_home
from hpcsignal.sumo.trials import OF_PROGRAMS

# Rough seconds for each 5,000 links that vehicles drive: of an iteration, with the usual count of
# those; of a method that has none; and of SUMO under a program or a closed loop.
_VISITS = 5000
_ITERATIONS = {
    "hybrid": (0.4, 15),
    "cyclic": (0.5, 20),
    "lagrangian": (0.05, 200),
    "paper": (0.05, 200),
}
_WHOLE_S = {"rolling": 3, "milp": 100}
_BASELINE_S, _PROGRAM_S, _LOOP_S = 0.05, 2, 8
_DEFAULTS = vars(Options())


@dataclass
class Checked:
    """By case: its identity, and a guess of each of its runs' seconds."""

    digests: list[str] = field(default_factory=list)
    costs_s: list[float] = field(default_factory=list)
    kernels: dict[tuple[str, int | None], Options] = field(default_factory=dict)  # what to compile
    notes: list[str] = field(default_factory=list)


class _Source(NamedTuple):
    scenario: Scenario
    digest: str
    visits: int


class Checker:
    def __init__(self, design: Design, path: Path, imports: Path) -> None:
        """A scenario that is SUMO's configuration is imported into a folder of `imports`."""
        self._design, self._path, self._imports = design, path, imports
        self._source, self._imported = lru_cache(4)(self._read), cache(self._import)
        self._of_sumo, self._of_plan = cache(self._check_day), cache(self._check_plan)
        self._rules: dict[int | str, str] = {}

    def case(self, number: int) -> tuple[Case, str]:
        """Return a case as it is run, and the digest of its scenario."""
        case = self._design.case(number)[0]
        return case, self._source_of(case).digest

    def check(self) -> Checked:
        design, found, faults = self._design, Checked(), dict[str, int]()
        used, idle = set[str](), Counter[str]()
        for number in range(design.case_count):
            try:
                case, its_used, its_idle = design.case(number)
                used |= its_used
                idle.update(its_idle)
                self._add(case, found)
            except InputError as error:
                faults.setdefault(str(error), number)
        listed = Faults()
        for cause, number in faults.items():
            labels = ", ".join(f"{key} = {label}" for key, label in design.labels(number).items())
            listed.add(self._path, None, f"with {labels}: {cause}" if labels else cause)
        for name in sorted(idle.keys() - used - {*HARMLESS}) if not faults else ():
            listed.add(
                self._path, None, f"no method or controller here has any use for {name}. Remove it."
            )
        listed.raise_any()
        runs = len(design.seeds)
        found.notes = [
            f"{count * runs:,} run(s) have no use for {name}."
            for name, count in sorted(idle.items())
        ]
        return found

    def _add(self, case: Case, found: Checked) -> None:
        source, job = self._source_of(case), case.job
        options, scenario = options_of(case, None), source.scenario
        check_demand(job.demand, len(scenario.vehicles.ids))
        if case.searches:
            require_demand(scenario)
            options.for_scenario(scenario)
        else:
            for_sumo(scenario, options, case.signals)
        if case.searches or case.controller not in OF_PROGRAMS:
            found.kernels.setdefault((METHODS[options.method].warm_up, options.threads), options)
        files = [
            job.start_from and self._of_plan(job.scenario, job.street, job.start_from),
            case.controller and self._of_sumo(job.scenario, case.routes),
        ]
        name = case.controller if isinstance(case.controller, str) else id(case.controller)
        if name not in self._rules:
            self._rules[name] = controller_digest(case.controller)
        # Only what differs from the defaults counts, so that new options change no digest.
        chosen = {
            key: value
            for key, value in vars(options).items()
            if value != _DEFAULTS[key] and key != SEED
        }
        how = self._rules[name], case.end_s, case.signals, case.other_day
        identity = digest(source.digest, job.street, float(job.demand), chosen, files, how)
        found.digests.append(
            identity if self._design.seeds[0] is not None else run_key(identity, options.seed)
        )
        found.costs_s.append(_cost_s(case, options, source.visits * job.demand / _VISITS))

    def _source_of(self, case: Case) -> _Source:
        if isinstance(case.job.scenario, Path) and case.job.scenario.suffix == ".sumocfg":
            case.job.scenario = self._imported(case.job.scenario)
        return self._source(case.job.scenario, case.job.street)

    def _read(self, source: Any, street: bool) -> _Source:
        plain = Job(source).read_scenario()
        scenario = Job(source, street=street).adapted(plain, 0)
        return _Source(scenario, scenario_digest(plain), int(scenario.first_visits[-1]))

    def _import(self, config: Path) -> Path:
        sumo_home()
        source, name = read_config(config), config.name.partition(".")[0]
        files = files_digest([config, source.net, *source.routes, *source.additional])
        folder = (self._imports / f"{name}-{files[:8]}").absolute()
        if not (folder / "scenario.toml").exists():
            shutil.rmtree(folder, ignore_errors=True)  # what a stop left half written
            folder.mkdir(parents=True)
            import_sumo(source, name, folder)
        return folder

    def _check_day(self, source: Any, routes: Path | None) -> str:
        sumo_home()
        scenario = self._source(source, False).scenario
        Day(scenario, config := config_for(scenario), routes).check()
        own = read_config(config) if config else None
        files = [config, own.net, *own.routes, *own.additional] if own and config else []
        return files_digest([*files, *filter(None, [routes])])

    def _check_plan(self, source: Any, street: bool, path: Path) -> str:
        return digest(read_plan(path, self._source(source, street).scenario))


def options_of(case: Case, seed: int | None) -> Options:
    """A drive's seed is 1 unless the study says otherwise, as in `control` and `replay`."""
    given: dict[str, Any] = {} if case.searches else {"method": "rolling"}
    given |= {} if case.controller is None else {"seed": 1}
    given |= case.job.options
    given |= {} if seed is None else {"seed": seed}
    return Options(**given)


def _cost_s(case: Case, options: Options, size: float) -> float:
    cost_s = 0.0
    if case.searches:
        each_s, usual = _ITERATIONS.get(
            options.method, (_WHOLE_S.get(options.method, _BASELINE_S), 0)
        )
        cost_s = size * each_s * (options.iterations or usual or 1) * (options.samples or 1)
        if options.time_limit_s and usual:
            cost_s = min(cost_s if options.iterations else np.inf, options.time_limit_s)
    if case.controller is not None:
        cost_s += size * (_PROGRAM_S if case.controller in OF_PROGRAMS else _LOOP_S)
    return cost_s
