"""Turning a SUMO scenario into one of ours."""

import math
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.formats.sumo.config import CONFIG, Source, copy_source, write_config
from hpcsignal.formats.sumo.demand import Trip, route_demand
from hpcsignal.formats.sumo.junctions import Junctions
from hpcsignal.formats.sumo.network import add_roads, course, movement_id
from hpcsignal.formats.sumo.programs import PERMISSIVE, PROTECTED, Program, programs_in_force
from hpcsignal.formats.sumo.tools import sumo_home
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.plan import ROW, Plan
from hpcsignal.model.scenario import LONGEST_HORIZON_S, MOST_PHASES_A_SIGNAL, Scenario

_MIN_GREEN_S, _MAX_GREEN_S = 5, 50
_WALKING_SPEED = 1.2
_RUN_OUT_S = 1800
# Chosen by replays in SUMO; docs/sumo.md gives the reasons.
_CALIBRATION: dict[str, Any] = {
    "yellow_factor": 0.0,
    "startup_lost_s": 2,
    "samples": 8,
    "speed_spread": 0.15,
    "max_wait_s": 200,
}


def import_sumo(source: Source, name: str, folder: Path) -> tuple[Scenario, Counter[str]]:
    """Write the scenario, with a copy of its SUMO files. Return it, and counts of what to note."""
    sumo_home()
    notes = Counter[str]()
    programs = programs_in_force([source.net, *source.additional], notes)
    if not programs:
        raise InputError(f"{source.net}: the network has no signals, so there is nothing to time.")
    net = _read_net(source.net)
    with tempfile.TemporaryDirectory() as work:
        trips = (
            route_demand(source, Path(work), notes) if source.routes or source.additional else []
        )
        trips = _drivable(net, trips, notes)
        if not trips:
            causes = "".join(f" Left out: {count:,} {what}." for what, count in (+notes).items())
            raise InputError(
                f"No vehicles to import.{causes} Check the route files and the time window."
            )
        first_s = min(trip.depart_s for trip in trips)
        start_s = math.floor(first_s if source.begin_s is None else source.begin_s)
        junctions = _junctions(net, programs, trips, notes)
        scenario = _scenario(junctions, trips, programs, name, start_s, notes)
        copy = copy_source(source, Path(work))
        write_config(Path(work, CONFIG), replace(copy, begin_s=start_s, settings=source.settings))
        try:
            shutil.copytree(work, folder / "sumo", copy_function=shutil.copyfile)
            shutil.copymode(folder, folder / "sumo")
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error}). Choose another --out."
            ) from None
    scenario = replace(scenario, sumo_config=str((folder / "sumo" / CONFIG).absolute()))
    write_scenario(folder, scenario)
    return scenario, +notes


def _read_net(path: Path) -> Any:
    import sumolib

    try:
        return sumolib.net.readNet(str(path), withInternal=True, withPedestrianConnections=True)
    except (KeyError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path}: not a SUMO network ({error!r}). Build it with netconvert."
        ) from None


def _drivable(net: Any, trips: list[Trip], notes: Counter[str]) -> list[Trip]:
    connects = {
        edges: all(net.hasEdge(edge) for edge in edges)
        and all(net.getEdge(b) in net.getEdge(a).getOutgoing() for a, b in pairwise(edges))
        for edges in {trip.edges for trip in trips}
    }
    kept = [trip for trip in trips if trip.edges and connects[trip.edges]]
    notes["vehicles whose route does not connect"] += len(trips) - len(kept)
    return kept


def _junctions(
    net: Any, programs: dict[str, Program], trips: list[Trip], notes: Counter[str]
) -> Junctions:
    states = {}
    for signal_id, program in programs.items():
        own = list(dict.fromkeys(green.state for green in program.cycle()[0]))
        if program.kind == "NEMA":
            notes["NEMA signals, which keep their own program: it lists movements, not phases"] += 1
        elif not 0 < len(own) <= MOST_PHASES_A_SIGNAL:
            notes["signals with no green or too many phases, which keep their own program"] += 1
        else:
            states[signal_id] = own
    junctions = Junctions(net, trips, states)
    for (edge, following), movement in junctions.movements.items():
        if movement.signal_id and not movement.lights.strip("r"):
            raise InputError(
                f"Vehicles drive from {edge!r} to {following!r}, but signal {movement.signal_id!r} "
                "never shows them green. Correct its program or their routes."
            )
    used = junctions.signal_ids()
    notes["signals that no vehicle passes, which keep their own program"] += len(states) - len(used)
    if not used:
        raise InputError(
            "No vehicle passes a signal that can be timed. Check the routes and programs."
        )
    return junctions


def _scenario(
    junctions: Junctions,
    trips: list[Trip],
    programs: dict[str, Program],
    name: str,
    start_s: int,
    notes: Counter[str],
) -> Scenario:
    builder, used = ScenarioBuilder(), junctions.signal_ids()
    add_roads(builder, junctions, trips)
    for signal_id in used:
        _add_phases(builder, junctions, signal_id, programs[signal_id], notes)
    courses: dict[tuple, tuple[list[str], list[int]]] = {}
    for trip in trips:
        if trip[2:] not in courses:
            courses[trip[2:]] = course(junctions, trip)
        builder.add_vehicle(trip.id, math.ceil(trip.depart_s) - start_s, *courses[trip[2:]])
    scenario = replace(builder.build(name), start_time_s=start_s, **_CALIBRATION)
    last_s = int(scenario.vehicles.depart_s[-1] + scenario.routes.trip_s.max())
    if last_s + _RUN_OUT_S > LONGEST_HORIZON_S:
        raise InputError(
            f"The demand lasts {last_s:,} s, which is too long. Set --begin and --end."
        )
    scenario = replace(
        scenario, horizon_s=min(with_ample_horizon(scenario).horizon_s, last_s + _RUN_OUT_S)
    )
    adaptive = sum(programs[signal_id].kind != "static" for signal_id in used)
    notes["signals that react to traffic; field_plan.csv has their nominal durations"] += adaptive
    return replace(scenario, field_plan=_field_plan(scenario, programs))


def _add_phases(
    builder: ScenarioBuilder,
    junctions: Junctions,
    signal_id: str,
    program: Program,
    notes: Counter[str],
) -> None:
    states = junctions.states[signal_id]
    movements = {
        movement_id(m): m.lights for m in junctions.movements.values() if m.signal_id == signal_id
    }
    yellow_s, all_red_s = (math.ceil(time_s) for time_s in program.clearance_s())
    crossings_m = {
        index: lane.getLength()
        for _, lane, index in junctions.net.getTLS(signal_id).getConnections()
        if lane.getEdge().getFunction() == "crossing"
    }
    walking = [
        {i for i in crossings_m if state[i : i + 1] in (*PROTECTED, *PERMISSIVE)}
        for state in states
    ]
    # The model has no pedestrians, so left alone it would skip a phase that only they need.
    fixed = any(1 < sum(index not in own for own in walking) < len(states) for index in crossings_m)
    notes["signals held to their sequence, so that every crossing gets its turn"] += fixed
    for phase, state in enumerate(states):
        shown_s = math.ceil(
            max(green.green_s for green in program.cycle()[0] if green.state == state)
        )
        walk_s = math.ceil(
            max((crossings_m[i] for i in walking[phase]), default=0) / _WALKING_SPEED
        )
        least_s = max(_MIN_GREEN_S, min(walk_s, shown_s))
        builder.add_phase(
            signal_id,
            f"p{phase + 1}",
            (least_s, max(_MAX_GREEN_S, shown_s), yellow_s, all_red_s),
            [name for name, lights in movements.items() if lights[phase] == "G"],
            [name for name, lights in movements.items() if lights[phase] == "g"],
            fixed,
            state,
        )


def _field_plan(scenario: Scenario, programs: dict[str, Program]) -> Plan:
    rows: list[tuple[int, ...]] = []
    for signal, signal_id in enumerate(scenario.signal_ids):
        greens, first_s = programs[signal_id].cycle()
        states = list(dict.fromkeys(green.state for green in greens))
        if len(states) == 1:
            rows.append((signal, 0, 0, scenario.horizon_s, 0, 0))
            continue
        parts_s = np.array([(green.green_s, green.yellow_s, green.all_red_s) for green in greens])
        cycle_s = max(parts_s.sum(), 1)
        early_s = (scenario.start_time_s - programs[signal_id].offset_s - first_s) % cycle_s
        turns = int((scenario.horizon_s + early_s) // cycle_s) + 1
        ends_s = np.rint(np.cumsum(np.tile(parts_s.ravel(), turns)) - early_s).clip(
            0, scenario.horizon_s
        )
        second = 0
        for number, times_s in enumerate(
            np.diff(ends_s, prepend=0).astype(int).reshape(-1, 3).tolist()
        ):
            if sum(times_s):
                rows.append(
                    (signal, states.index(greens[number % len(greens)].state), second, *times_s)
                )
                second += sum(times_s)
    return Plan(np.array(rows, ROW))
