"""Driving a trial in SUMO from start to end.

A process has only one libsumo, and SUMO may crash. So `drive_apart` runs this module as a program
of its own, for a trial that Python steps.
"""

import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from hpcsignal.compile_cache import without_collector
from hpcsignal.control.interface import Combined, Sensors, SignalController
from hpcsignal.control.messages import Light
from hpcsignal.control.predictive.controller import closed_loop_options
from hpcsignal.errors import InputError
from hpcsignal.model.demand import another_day
from hpcsignal.model.options import Options
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.simulators.loop import simulate
from hpcsignal.sumo.config import CONFIG, write_config
from hpcsignal.sumo.connection import started
from hpcsignal.sumo.live import closed_loop_controller, for_sumo
from hpcsignal.sumo.outcome import QUIET, DecisionTimes, DriveResult, output_flags, read_records
from hpcsignal.sumo.reference_run import RUN_OUT_S
from hpcsignal.sumo.simulator import SumoSimulator
from hpcsignal.sumo.tools import run_tool, run_words
from hpcsignal.sumo.trials import SumoTrial, ring_controller, with_its_programs

_RESULT = "result.pickle"

# It is called after each second, with the time at which that began, and the lights in it.
Observer = Callable[[float, dict[str, Light], SumoSimulator], None]


def drive(
    trial: SumoTrial, folder: Path, observer: Observer | None = None, gui: bool = False
) -> DriveResult:
    """Write SUMO's files and records to a folder, and sum the records up."""
    day = trial.day
    source = with_its_programs(trial, day.set_up(folder), folder)
    config = folder / f"day_{CONFIG}"
    flags = ["-c", config, "--seed", trial.seed % 2**31, *QUIET, *output_flags(folder)]
    if not trial.is_stepped:
        last_s = day.scenario.start_time_s + int(day.scenario.vehicles.depart_s[-1])
        end_s = day.end_s or (None if day.routes else last_s + RUN_OUT_S)
        write_config(config, replace(source, end_s=end_s))
        run_tool("sumo", *flags, folder=folder, stoppable=True)
        return read_records(folder, day.classes(source), source.net)
    write_config(config, source)
    with started([*flags, "--xml-validation", "never"], gui) as sumo:
        stepping = _Stepping(trial, sumo)
        stepping.run(observer)
    return stepping.added_to(read_records(folder, day.classes(source), source.net))


def drive_apart(trial: SumoTrial) -> DriveResult:
    """Drive with no libsumo in this process. SUMO writes only to a temporary folder."""
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        if not trial.is_stepped:
            return drive(trial, work)
        order = work / "order"
        order.write_bytes(cloudpickle.dumps(trial))
        words = [sys.executable, "-m", "hpcsignal.sumo.drive", order, Path.cwd()]
        run_words(words, work, "The drive failed", stoppable=True)
        if not (work / _RESULT).exists():
            raise InputError("The drive failed: its controller ended the process before the end.")
        return cloudpickle.loads((work / _RESULT).read_bytes())


class _Stepping:
    """A trial's controllers, and the SUMO in which they run."""

    def __init__(self, trial: SumoTrial, sumo: Any) -> None:
        self._trial = trial
        scenario = trial.day.scenario
        options = _options_of(trial)
        if trial.is_closed_loop and trial.other_day:
            scenario = another_day(scenario)
        self._simulator = SumoSimulator(scenario, sumo, options, trial.day.end_s, trial.watched)
        self._closed_loop: _ClosedLoop | None = None
        if trial.is_closed_loop:
            self._closed_loop = _ClosedLoop(trial, options, self._simulator)

    def run(self, observer: Observer | None) -> None:
        simulator = self._simulator
        time_s = simulator.time_s
        for lights in simulate(self._controller(), simulator):
            if observer:
                observer(time_s, lights, simulator)
            if stop_requested():
                return
            time_s = simulator.time_s

    def added_to(self, result: DriveResult) -> DriveResult:
        """Add to SUMO's own records what was noted on the way."""
        watch = self._simulator.watch
        if watch:
            result = result._replace(measures=replace(result.measures, watched=watch.figures()))
        if watch or self._closed_loop:
            result = result._replace(stop_reason="interrupted" if stop_requested() else "done")
        if self._closed_loop:
            warnings = (*self._closed_loop.controller.warnings, *result.warnings)
            result = result._replace(warnings=warnings, decisions=self._closed_loop.times())
        return result

    def _controller(self) -> SignalController:
        """The signals that closed loop does not run are run as they are without it."""
        closed_loop = self._closed_loop
        others = closed_loop.kept_ids if closed_loop else [*self._trial.day.scenario.signal_ids]
        rings = ring_controller(self._trial, others, self._simulator.second)
        self._simulator.untouched = {*others} - {*(rings.signal_ids if rings else ())}
        return Combined([one for one in (closed_loop, rings) if one])


class _ClosedLoop:
    """A trial's closed-loop controller, and how long each of its decisions takes."""

    def __init__(self, trial: SumoTrial, options: Options, simulator: SumoSimulator) -> None:
        scenario = simulator.matching.scenario
        self.controller = closed_loop_controller(
            scenario, options, trial.rule(), options.sees_everybody, loops=simulator.sensors.loops
        )
        self.kept_ids = list[str]()
        if kept := self.controller.signals.kept:
            kept.clock_s = simulator.second
            self.kept_ids = [scenario.signal_ids[signal] for signal in kept.signals]
        self._times_s = list[float]()

    @without_collector()
    def decide(self, sensors: Sensors) -> dict[str, Light]:
        started_s = time.perf_counter()
        lights = self.controller.decide(sensors)
        self._times_s.append(time.perf_counter() - started_s)
        return lights

    def times(self) -> DecisionTimes:
        median_s, slow_s = np.percentile(self._times_s or [0], [50, 99]).tolist()
        return DecisionTimes(len(self._times_s), 1000 * median_s, 1000 * slow_s)


def _options_of(trial: SumoTrial) -> Options:
    if not trial.is_closed_loop:
        return Options()
    scenario = trial.day.scenario
    given = replace(trial.options, seed=trial.seed)
    options = closed_loop_options(scenario, given, given.sees, given.range_m, given.share)
    return for_sumo(scenario, options, trial.signals)


def _serve(order: Path, users_folder: Path) -> None:
    """Drive the trial that a file holds, and put its result beside that."""
    os.chdir(users_folder)  # a rule may open files by their names
    try:
        result = drive(cloudpickle.loads(order.read_bytes()), order.parent)
    except InputError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:  # a user's rule may fail in any way
        where = traceback.extract_tb(error.__traceback__)[-1]
        sys.exit(f"Error: {error!r}, in {where.filename}, line {where.lineno}.")
    order.with_name(_RESULT).write_bytes(cloudpickle.dumps(result))


if __name__ == "__main__":
    _serve(*map(Path, sys.argv[1:]))
