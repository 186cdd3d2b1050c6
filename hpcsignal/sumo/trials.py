"""One day in SUMO under one controller: a plan of ours, SUMO's own, closed loop, or a user's rule.

A process has only one libsumo, and SUMO may crash. So a trial that Python steps runs this module
as a program of its own.
"""

import json
import os
import sys
import tempfile
import traceback
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle

from hpcsignal.control.rules import MaxPressure, Rule, load_rule, names_a_rule
from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.demand import another_day
from hpcsignal.model.layout import has_lanes
from hpcsignal.model.options import Options
from hpcsignal.sumo.config import CONFIG, PROGRAMS, Source, write_config
from hpcsignal.sumo.day import Day
from hpcsignal.sumo.drive import Driver, drive
from hpcsignal.sumo.exporter import write_programs
from hpcsignal.sumo.outcome import QUIET, output_flags, read_outcome
from hpcsignal.sumo.reference_run import RUN_OUT_S
from hpcsignal.sumo.tools import run_tool, run_words

PLAN = "plan"
SHIPPED = "shipped"
CLOSED_LOOP = "closed_loop"
MAX_PRESSURE = "max_pressure"
OF_PROGRAMS = (PLAN, SHIPPED, "actuated", "delay_based", "webster")
CONTROLLERS = (*OF_PROGRAMS, CLOSED_LOOP, MAX_PRESSURE)


@dataclass(frozen=True)
class Trial:
    day: Day
    controller: str | Rule  # one of CONTROLLERS, the whole path of FILE.py:NAME, or a rule itself
    seed: int
    options: Options = field(default_factory=lambda: Options(method="rolling"))
    result: Result | None = None  # for PLAN
    signals: tuple[str, ...] | None = None  # those that closed loop runs, if not all
    other_day: bool = False  # whether closed loop is set up on other vehicles than it meets
    watched: bool = False

    def driver(self) -> Driver | None:
        if self.controller in OF_PROGRAMS:
            return None
        options = replace(self.options, seed=self.seed)
        scenario = self.day.scenario
        sight = {"sees": options.sees, "range_m": options.range_m, "share": options.share}
        settings = sight | {"options": options, "signals": self.signals, "rule": self._rule()}
        return Driver(another_day(scenario) if self.other_day else scenario, settings)

    def _rule(self) -> Any:
        if not isinstance(self.controller, str):
            return self.controller
        if names_a_rule(self.controller):
            return load_rule(self.controller, Path())
        return MaxPressure if self.controller == MAX_PRESSURE else None


def checked_controller(name: str, folder: Path) -> str:
    """Return a controller as a trial takes it. A rule's file is looked for from a folder."""
    if names_a_rule(name):
        load_rule(name, folder)
        place, _, attribute = name.rpartition(":")
        return f"{(folder / place).resolve()}:{attribute}" if place.endswith(".py") else name
    if (plain := name.replace("-", "_")) not in CONTROLLERS:
        raise InputError(
            f"The controller {name!r} is none of {', '.join(CONTROLLERS)}, and no FILE.py:NAME."
            f"{suggestion(name, CONTROLLERS)}"
        )
    return plain


def outcome_of(trial: Trial) -> dict[str, Any]:
    """Run a trial. SUMO writes only to a temporary folder."""
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        if trial.controller in OF_PROGRAMS and not trial.watched:
            return _simulated(trial, work)
        (order := work / "order").write_bytes(cloudpickle.dumps(trial))
        words = [sys.executable, "-m", "hpcsignal.sumo.trials", order, Path.cwd()]
        run_words(words, work, "The drive failed", stoppable=True)
        return json.loads(order.read_text())


def _simulated(trial: Trial, work: Path) -> dict[str, Any]:
    day = trial.day
    config = work / f"day_{CONFIG}"
    source = _under_its_programs(trial, day.set_up(work), work)
    last_s = day.scenario.start_time_s + int(day.scenario.vehicles.depart_s[-1])
    source.end_s = day.end_s or (None if day.routes else last_s + RUN_OUT_S)
    write_config(config, source)
    flags = *output_flags(work), *QUIET, "--seed", trial.seed % 2**31
    run_tool("sumo", "-c", config, *flags, folder=work, stoppable=True)
    return read_outcome(work, day.classes(source))


def _under_its_programs(trial: Trial, source: Source, work: Path) -> Source:
    """Return the day's files, with the signal programs of the trial's controller."""
    scenario = trial.day.scenario
    others = [path for path in source.additional if path.name != PROGRAMS]
    if trial.controller == SHIPPED:
        return source
    if trial.result:
        write_programs(work / "plan.add.xml", trial.result)
        return replace(source, additional=[*source.additional, work / "plan.add.xml"])
    if trial.controller != "webster":
        return replace(
            source, net=_rebuilt(source.net, str(trial.controller), work), additional=others
        )
    cycles = work / "cycles.add.xml"
    offsets = work / "offsets.add.xml"
    net = source.net
    if scenario.rings.ids and not has_lanes(scenario):
        net = _rebuilt(net, "static", work)  # SUMO's tool cannot read its NEMA programs
    inputs = ("-n", net, "-r", source.routes[0])
    one_cycle = ("--begin", source.begin_s, "--unified-cycle")
    run_tool("tlsCycleAdaptation.py", *inputs, *one_cycle, "-o", cycles, folder=work)
    run_tool("tlsCoordinator.py", *inputs, "-a", cycles, "-o", offsets, folder=work)
    return replace(source, net=net, additional=[*others, cycles, offsets])


def _rebuilt(net: Path, kind: str, work: Path) -> Path:
    """Have netconvert give each signal a program of its own making."""
    path = work / f"{kind}.net.xml"
    flags = ("--tls.rebuild", "--tls.default-type", kind)
    run_tool("netconvert", "-s", net, *flags, "-o", path, folder=work)
    return path


def _serve(order: Path, users_folder: Path) -> None:
    """Drive the trial that a file holds, and put its outcome there."""
    os.chdir(users_folder)  # a rule may open files by their names
    try:
        trial = cloudpickle.loads(order.read_bytes())
        outcome = drive(trial.day, trial.seed, trial.driver(), order.parent, trial.watched)
    except InputError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:  # a user's rule may fail in any way
        where = traceback.extract_tb(error.__traceback__)[-1]
        sys.exit(f"Error: {error!r}, in {where.filename}, line {where.lineno}.")
    order.write_text(json.dumps(outcome))


if __name__ == "__main__":
    _serve(*map(Path, sys.argv[1:]))
