"""Closed loop from loop detectors in SUMO, against fuller sight and SUMO's own controllers.

Closed loop is set up from another day. Each drive is added to WORK/drives.jsonl and is not run
again, so empty that folder after a change to the code.
"""

import argparse
import json
import logging
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from benchmarks.common import hpcsignal
from hpcsignal import Light, Options, read_scenario
from hpcsignal.compile.demand import with_demand
from hpcsignal.sumo.day import Day, config_for
from hpcsignal.sumo.drive import drive
from hpcsignal.sumo.lights import GREEN
from hpcsignal.sumo.simulator import SumoSimulator
from hpcsignal.sumo.trials import CLOSED_LOOP, SumoTrial

RIVALS = ("shipped", "actuated", "delay_based")
SIGHTS: dict[str, dict[str, Any]] = {
    "stop_line": {"sees": "loops", "range_m": 0},
    "loops_60": {"sees": "loops", "range_m": 60},
    "loops_120": {"sees": "loops", "range_m": 120},
    "faults": {"sees": "loops", "range_m": 60, "failed_loops": 0.1, "count_errors": 0.05},
    "loops_and_30": {"sees": "loops", "range_m": 60, "share": 0.3},
    "loops_and_all": {"sees": "loops+turns", "range_m": 60},
    "turns_30": {"sees": "turns", "range_m": 200, "share": 0.3},
    "turns": {"sees": "turns", "range_m": 200},
}


class Case(NamedTuple):
    """What is driven."""

    network: str
    controller: str  # one of RIVALS or SIGHTS
    seed: int
    demand: float
    seconds: int | None  # from the scenario's start, if not to its end


class Figures(NamedTuple):
    """What came of it."""

    mean_delay_s: float
    teleports: int
    collisions: int
    longest_red_s: int
    warnings: list[str]


class Reds:
    """The longest time for which SUMO has shown any movement of vehicles no green."""

    def __init__(self) -> None:
        self.longest_s = 0
        self._green_s = dict[str, float]()  # by movement, when it last had green
        self._lights = defaultdict[str, dict[int, list[str]]](dict)  # by signal and SUMO's number

    def __call__(self, time_s: float, lights: dict[str, Light], sumo: SumoSimulator) -> None:
        if not self._lights:
            self._find_lights(time_s, sumo)
        for signal, state in sumo.states.items():
            for light, movements in self._lights[signal].items():
                for movement in movements if state[light] in GREEN else ():
                    self._green_s[movement] = time_s
        self.longest_s = max(self.longest_s, round(time_s - min(self._green_s.values())))

    def _find_lights(self, time_s: float, sumo: SumoSimulator) -> None:
        signal_of = {sumo_id: name for name, sumo_id in sumo.matching.sumo_ids.items()}
        for (sumo_id, light), connections in sumo.matching.connections.items():
            if (signal := signal_of[sumo_id]) in sumo.states:
                self._lights[signal][light] = [one.movement_id for one in connections]
                self._green_s |= dict.fromkeys(self._lights[signal][light], time_s)


def driven(folder: Path, case: Case) -> Figures:
    scenario = with_demand(read_scenario(folder), case.demand, case.seed)
    end_s = case.seconds and scenario.start_time_s + case.seconds
    day = Day(scenario, config_for(scenario), end_s=end_s)
    trial = SumoTrial(day, case.controller, case.seed)
    reds = None
    if case.controller in SIGHTS:
        options = Options(method="rolling", threads=1, **SIGHTS[case.controller])
        trial = SumoTrial(day, CLOSED_LOOP, case.seed, options, other_day=True)
        reds = Reds()
    with tempfile.TemporaryDirectory() as work:
        result = drive(trial, Path(work), reds)
    found = result.measures
    longest_s = reds.longest_s if reds else 0
    counts = found.teleports or 0, found.collisions or 0
    return Figures(found.mean_delay_s, *counts, longest_s, [*result.warnings])


def figures_of(work: Path, config: Path, case: Case) -> Figures:
    """Drive a case, unless that has been done."""
    log = work / "drives.jsonl"
    for done, figures in map(json.loads, log.read_text().splitlines() if log.exists() else ()):
        if Case(*done) == case:
            return Figures(*figures)
    folder = work / case.network
    if not folder.exists():
        hpcsignal("import", "sumo", config, "--out", folder)
    figures = driven(folder, case)
    with log.open("a") as file:
        print(json.dumps([case, figures]), file=file)
    return figures


def described(drives: list[Figures]) -> str:
    delays_s = [one.mean_delay_s for one in drives]
    longest_s = max(one.longest_red_s for one in drives)
    return (
        f"{mean(delays_s):6.1f} s ({', '.join(f'{one:.1f}' for one in delays_s)}), "
        f"{sum(one.teleports for one in drives)} teleports, "
        f"{sum(one.collisions for one in drives)} collisions"
    ) + f", longest red {longest_s} s" * bool(longest_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("configs", type=Path, nargs="+", metavar="NETWORK/FILE.sumocfg")
    names = [*RIVALS, *SIGHTS]
    parser.add_argument("--controllers", nargs="+", choices=names, default=names)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--demand", type=float, default=1)
    parser.add_argument("--seconds", type=int, help="drive only so long")
    arguments = parser.parse_args()
    networks = {config.resolve().parent.name: config for config in arguments.configs}
    if len(networks) < len(arguments.configs):
        parser.error("A network is named after its folder, so each needs one of its own.")
    logging.getLogger("hpcsignal").addHandler(logging.NullHandler())
    arguments.work.mkdir(parents=True, exist_ok=True)
    for network, config in networks.items():
        for name in arguments.controllers:
            cases = [
                Case(network, name, seed, arguments.demand, arguments.seconds)
                for seed in arguments.seeds
            ]
            drives = [figures_of(arguments.work, config, case) for case in cases]
            print(f"{network:<12} {name:<14}{described(drives)}", flush=True)


if __name__ == "__main__":
    main()
