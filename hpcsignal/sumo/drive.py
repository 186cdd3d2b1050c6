"""Stepping SUMO from start to end: under closed-loop control, or only to watch its own programs."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.sumo.config import CONFIG, write_config
from hpcsignal.sumo.connection import started
from hpcsignal.sumo.day import Day
from hpcsignal.sumo.live import SumoControl
from hpcsignal.sumo.movements import matching_of
from hpcsignal.sumo.outcome import QUIET, output_flags, read_outcome
from hpcsignal.sumo.reference_run import RUN_OUT_S, to_come
from hpcsignal.sumo.sensors import Sensors
from hpcsignal.sumo.watch import MovementWatch


class Driver(NamedTuple):
    """How a `SumoControl` is made: from the scenario that it is set up on, and its keywords."""

    scenario: Scenario
    settings: dict[str, Any]


def drive(
    day: Day,
    seed: int,
    driver: Driver | None,
    folder: Path,
    watched: bool = False,
    on_second: Callable[[float, SumoControl], None] | None = None,
    gui: bool = False,
) -> dict[str, Any]:
    """Write SUMO's records to a folder, and sum them up. If `watched`, by movement too."""
    source = day.set_up(folder)
    config = folder / f"day_{CONFIG}"
    write_config(config, source)
    flags = [
        "-c",
        config,
        "--seed",
        seed % 2**31,
        *QUIET,
        *output_flags(folder),
        "--xml-validation",
        "never",
    ]
    decisions_s = []
    watch = None
    with started(flags, gui) as sumo:
        control = SumoControl(driver.scenario, sumo, **driver.settings) if driver else None
        if watched:
            matching = control.matching if control else matching_of(day.scenario, sumo)
            watch = MovementWatch(matching, sumo)
            sensors = Sensors(matching, sumo, sees_lanes=False)
        for now_s in _seconds(sumo, day.end_s):
            if control:
                started_s = time.perf_counter()
                control.step()
                decisions_s.append(time.perf_counter() - started_s)
                if on_second:
                    on_second(now_s, control)
            if watch:
                watch.add(control.vehicles if control else sensors.vehicles())
    outcome = read_outcome(folder, day.classes(source))
    outcome["stop_reason"] = "interrupted" if stop_requested() else "done"
    if control:
        median_s, slow_s = np.percentile(decisions_s or [0], [50, 99]).tolist()
        outcome |= {"decisions": len(decisions_s), "median_decision_ms": 1000 * median_s}
        outcome |= {"p99_decision_ms": 1000 * slow_s, "warnings": [*control.warnings]}
    return outcome | ({"movements": watch.figures()} if watch else {})


def _seconds(sumo: Any, end_s: float | None) -> Iterator[float]:
    """Yield the time before each second, until all have arrived or are given up on."""
    simulation = sumo.simulation
    given_up_s = simulation.getTime() + RUN_OUT_S
    steps = max(round(1 / simulation.getDeltaT()), 1)
    while simulation.getMinExpectedNumber() and not stop_requested():
        now_s = simulation.getTime()
        if (end_s is not None and now_s >= end_s) or (now_s >= given_up_s and not to_come(sumo)):
            return
        yield now_s
        for _ in range(steps):
            sumo.simulationStep()
            for name in {*simulation.getDepartedIDList()} - {*simulation.getArrivedIDList()}:
                planned_s = simulation.getTime() - sumo.vehicle.getDepartDelay(name)
                given_up_s = max(given_up_s, planned_s + RUN_OUT_S)
