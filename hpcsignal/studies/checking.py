"""Checking every case of a study before its first run."""

import shutil
from collections import Counter
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal.compile.synthetic import Recipe
from hpcsignal.control.repeating import build_control
from hpcsignal.driver.assess import require_demand
from hpcsignal.errors import Faults, InputError
from hpcsignal.formats.job import Job
from hpcsignal.model.demand import check_demand, weighted
from hpcsignal.model.limits import check_visits
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import HARMLESS, Options
from hpcsignal.model.own_code import CODE_OPTIONS, file_of
from hpcsignal.model.scenario import Scenario
from hpcsignal.studies.code_identity import code_digest
from hpcsignal.studies.design import StudyDesign
from hpcsignal.studies.guesses import guess_s
from hpcsignal.studies.identity import (
    chosen_options,
    digest,
    files_digest,
    run_key,
    scenario_digest,
)
from hpcsignal.studies.keys import SEED, Case
from hpcsignal.sumo.config import read_config
from hpcsignal.sumo.day import Day, config_for
from hpcsignal.sumo.importer import import_sumo
from hpcsignal.sumo.live import for_sumo
from hpcsignal.sumo.tools import sumo_home
from hpcsignal.sumo.trials import OF_PROGRAMS

_SCENARIOS_AT_HAND = 8


@dataclass
class Checked:
    """What the check found out. The first three lists have an item for each case."""

    digests: list[str] = field(default_factory=list)
    scenario_digests: list[str] = field(default_factory=list)
    guesses_s: list[float] = field(default_factory=list)  # of one run
    to_compile: dict[tuple[str, int | None], Options] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Read(NamedTuple):
    """A scenario as a case runs it, and the digest of its files."""

    scenario: Scenario
    digest: str


class Checker:
    """Finds the faults of all cases, and what identifies each."""

    def __init__(self, design: StudyDesign, path: Path, imports: Path) -> None:
        """A scenario that is SUMO's configuration is imported into a folder of `imports`."""
        self._design = design
        self._path = path
        self._imports = imports
        # Many cases share their files, which are read only once.
        self._read = lru_cache(_SCENARIOS_AT_HAND)(self._read_scenario)
        self._imported = cache(self._import)
        self._day_digest = cache(self._check_day)
        self._code_digests: dict[Any, str] = {}
        self._code_files: dict[Path, str] = {}

    def case(self, number: int) -> Case:
        """Return a case as it is run."""
        case = self._with_import(self._design.case(number)[0])
        for code in (case.controller, *map(case.job.options.get, CODE_OPTIONS)):
            if isinstance(code, str) and (file := file_of(code)):
                case.code_files[file] = self._code_files[file]
        return case

    def check(self) -> Checked:
        design = self._design
        checked = Checked()
        first_case_with = dict[str, int]()  # each fault
        used = set[str]()
        idle = Counter[str]()
        for number in range(design.case_count):
            try:
                case, keys = design.case(number)
                used |= keys.used
                idle.update(keys.idle)
                self._add(self._with_import(case), checked)
            except InputError as error:
                first_case_with.setdefault(str(error), number)
        faults = Faults()
        for cause, number in first_case_with.items():
            labels = ", ".join(f"{key} = {label}" for key, label in design.labels(number).items())
            faults.add(self._path, None, f"with {labels}: {cause}" if labels else cause)
        faults.raise_any()
        for name in sorted(idle.keys() - used - {*HARMLESS}):
            faults.add(
                self._path, None, f"no method or controller here has any use for {name}. Remove it."
            )
        faults.raise_any()
        for cases in sorted({*idle.values()}):
            names = ", ".join(sorted(name for name in idle if idle[name] == cases))
            checked.notes.append(f"{cases * len(design.seeds):,} run(s) have no use for {names}.")
        self._read.cache_clear()
        return checked

    def _add(self, case: Case, checked: Checked) -> None:
        job = case.job
        options = case.options()
        scenario, of_scenario = self._read(job.scenario, job.street)
        check_demand(job.demand, len(scenario.vehicles.ids))
        check_visits(scenario, f"{scenario.name}, at a demand of {job.demand:g}", job.demand)
        _check_options(case, scenario, options)
        if case.new_day:
            _check_new_day(case, scenario)
        of_start = job.start_from and digest(job.read_start(scenario))
        of_day = None if case.controller is None else self._day_digest(job.scenario, case.routes)
        of_controller = self._digest_of(case.controller, "controller")
        judging = of_controller, case.end_s, case.signals, case.other_day
        traffic = of_scenario, job.street, float(job.demand)
        chosen = chosen_options(options)
        for name in chosen.keys() & CODE_OPTIONS & job.options.keys():
            chosen[name] = self._digest_of(job.options[name], name.replace("_", " "))
        if case.plan:
            chosen["plan"] = case.plan.digest
        if case.new_day:
            chosen["new_day"] = True
        identity = digest(*traffic, chosen, [of_start, of_day], judging)
        if SEED not in self._design.keys:
            identity = run_key(identity, options.seed)
        checked.digests.append(identity)
        checked.scenario_digests.append(of_scenario)
        checked.guesses_s.append(guess_s(case, options, job.demand * scenario.first_visits[-1]))
        if case.has_a_plan or case.controller not in OF_PROGRAMS:
            kernels = METHODS[options.method].warm_up, options.threads
            checked.to_compile.setdefault(kernels, options)

    def _digest_of(self, code: Any, what: str) -> str:
        # The design holds every callable, so no id is used again.
        key = id(code) if callable(code) else code
        if key not in self._code_digests:
            self._code_digests[key] = code_digest(code, what)
            if isinstance(code, str) and (file := file_of(code)):
                self._code_files[file] = files_digest([file])
        return self._code_digests[key]

    def _with_import(self, case: Case) -> Case:
        if isinstance(case.job.scenario, Path) and case.job.scenario.suffix == ".sumocfg":
            case.job.scenario = self._imported(case.job.scenario)
        return case

    def _read_scenario(self, source: Path | Recipe, street: bool) -> _Read:
        plain = Job(source).read_scenario()
        return _Read(Job(source, street=street).adapted(plain, 0), scenario_digest(plain))

    def _import(self, config: Path) -> Path:
        sumo_home()
        source = read_config(config)
        name = config.name.partition(".")[0]
        files = files_digest([config, source.net, *source.routes, *source.additional])
        folder = (self._imports / f"{name}-{files[:8]}").absolute()
        if not (folder / "scenario.toml").exists():
            shutil.rmtree(folder, ignore_errors=True)  # what a stop left half written
            folder.mkdir(parents=True)
            import_sumo(source, name, folder)
        return folder

    def _check_day(self, source: Path | Recipe, routes: Path | None) -> str:
        """Return the digest of the files that SUMO will read."""
        sumo_home()
        scenario = self._read(source, False).scenario
        config = config_for(scenario)
        files = []
        Day(scenario, config, routes).check()
        if config:
            named = read_config(config)
            files += [config, named.net, *named.routes, *named.additional]
        if routes:
            files.append(routes)
        return files_digest(files)


def _check_new_day(case: Case, scenario: Scenario) -> None:
    if case.routes:
        raise InputError("new_day draws the vehicles, but routes names them. Remove one.")
    require_demand(scenario)


def _check_options(case: Case, scenario: Scenario, options: Options) -> None:
    """Refuse options that name a signal, a phase or a class which the scenario lacks."""
    if not case.has_a_plan:
        for_sumo(scenario, options, case.signals)
        return
    require_demand(scenario)
    if case.plan:
        case.plan.read(scenario, options)
    options = options.for_scenario(scenario)
    if options.priority:
        weighted(scenario, options)
    if options.phase_groups or options.durations:
        build_control(scenario, options)
