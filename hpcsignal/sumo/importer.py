"""Turning a SUMO scenario into one of ours. docs/sumo.md gives the reasons for the settings."""

import math
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.links import compile_street
from hpcsignal.compile.realism import SETTINGS, SPREAD_A_DEVIATION, fitting_samples
from hpcsignal.compile.recompile import with_street
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.errors import InputError, listed
from hpcsignal.formats.scenario_writer import write_checked
from hpcsignal.formats.upgrade import with_green_heads
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario
from hpcsignal.model.street import Detector
from hpcsignal.sumo.config import (
    CONFIG,
    ROUTES,
    YES,
    Source,
    copy_source,
    without_outputs,
    write_config,
)
from hpcsignal.sumo.demand import Trip, driven_trips, placeholder_trips
from hpcsignal.sumo.field_plan import field_plan
from hpcsignal.sumo.junctions import SumoJunctions
from hpcsignal.sumo.movements import longest_red_s
from hpcsignal.sumo.nema import RingProgram
from hpcsignal.sumo.network import EdgeRuns
from hpcsignal.sumo.observation import Observation, observe
from hpcsignal.sumo.programs import Program
from hpcsignal.sumo.reference_run import RUN_OUT_S
from hpcsignal.sumo.signals import add_phases, add_ring_phases, rings_of, timed_junctions
from hpcsignal.sumo.tools import elements, root_of, seconds, sumo_home
from hpcsignal.sumo.walks import crosswalks_in, with_crosswalks

_DAWDLING = 0.02  # adds a little to the deviation of the drivers' speeds


class KnownRun(NamedTuple):
    """What a run in SUMO would find, from one who wrote its one route file and its programs."""

    net: Any
    observed: Observation
    trips: list[Trip]


def import_sumo(
    source: Source, name: str, folder: Path, lead_in_s: float = 0, known: KnownRun | None = None
) -> tuple[Scenario, Counter[str]]:
    """Write the scenario, with a copy of its SUMO files. Return it, and counts of what to note.

    `lead_in_s` is how long before the source's begin the user's own configuration begins.
    """
    sumo_home()
    if not any(element.tag == "tlLogic" for element in elements(source.net)):
        raise InputError(f"{source.net}: the network has no signals, so there is nothing to time.")
    notes = Counter[str]()
    with tempfile.TemporaryDirectory() as work:
        copy = Path(work, "sumo")
        copy.mkdir()
        source = without_outputs(source, Path(work))
        if known:
            shutil.copyfile(source.routes[0], copy / ROUTES)
        scenario = replace(
            _observed_scenario(source, known or _run(source, copy, notes), copy, notes),
            name=name,
            sumo_config=str((folder / copy.name / CONFIG).absolute()),
            sumo_lead_in_s=max(math.ceil(lead_in_s), 0),
        )
        write_checked(folder, scenario, copy)
    return scenario, +notes


def _run(source: Source, copy: Path, notes: Counter[str]) -> KnownRun:
    observed = observe(source, source.net.parent, notes)
    return KnownRun(read_net(source.net), observed, driven_trips(observed, copy / ROUTES, notes))


def _observed_scenario(source: Source, run: KnownRun, copy: Path, notes: Counter[str]) -> Scenario:
    net, observed, trips = run
    begin_s = observed.findings["begin_s"]
    notes["saved states, which switch a signal back to the program that they hold"] += (
        "load-state" in source.settings
    )
    if not (has_demand := bool(trips or observed.survey.has_vehicles)):
        trips = [trip._replace(depart_s=begin_s + trip.depart_s) for trip in placeholder_trips(net)]
        notes[
            "turns taken from the network, as it has no demand; only closed loop can use "
            "this scenario"
        ] += len(trips)
    trips = _drivable(
        net, [trip._replace(depart_s=max(trip.depart_s, begin_s)) for trip in trips], notes
    )
    first_s = min(trip.depart_s for trip in trips)
    start_s = math.floor(first_s if source.begin_s is None else begin_s)
    on_left = root_of(source.net).get("lefthand", "false").lower() in YES
    junctions, programs = timed_junctions(net, observed, trips, notes, on_left)
    scenario = _scenario(junctions, trips, programs, start_s, notes)
    horizon_s = min(_horizon_s(scenario), observed.findings["until_s"] - start_s)
    scenario = replace(
        scenario, horizon_s=horizon_s, drives_on_left=on_left, demand=float(has_demand)
    )
    end_s = source.end_s or start_s + horizon_s
    write_config(copy / CONFIG, copy_source(replace(source, begin_s=begin_s, end_s=end_s), copy))
    of_steps = {name: one for name, one in programs.items() if isinstance(one, Program)}
    of_rings = {name: one for name, one in programs.items() if isinstance(one, RingProgram)}
    shown = field_plan(scenario, of_steps, observed)
    rings = rings_of(scenario, of_rings)
    scenario = with_existing_plan(replace(scenario, rings=rings, field_plan=shown), Options())
    scenario = with_crosswalks(scenario, crosswalks_in(net))
    teleport_s = seconds(observed.findings["time_to_teleport"], source.net)
    return _with_whole_street(with_green_heads(scenario), longest_red_s(teleport_s))


def _with_whole_street(scenario: Scenario, most_red_s: float | None) -> Scenario:
    """Add to the street what follows from its signals: their detectors, and a limit on reds."""
    assert scenario.street
    groups = [
        group._replace(max_red_s=min(group.max_red_s or most_red_s, most_red_s))
        if most_red_s and group.signal_id
        else group
        for group in scenario.street.lane_groups
    ]
    heard = np.unique(scenario.rings.detectors[:, 1]).tolist()
    detectors = [Detector(scenario.links.ids[link]) for link in heard]
    street = replace(scenario.street, lane_groups=tuple(groups), detectors=tuple(detectors))
    return with_street(scenario, street, compile_street(street, True, scenario.places))


def read_net(path: Path) -> Any:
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
    if not kept:
        causes = listed("Left out", notes)
        raise InputError(
            f"No vehicles to import.{causes} Check the route files and the time window."
        )
    return kept


def _scenario(
    junctions: SumoJunctions,
    trips: list[Trip],
    programs: dict[str, Program | RingProgram],
    start_s: int,
    notes: Counter[str],
) -> Scenario:
    builder = ScenarioBuilder()
    roads = EdgeRuns(junctions, trips)
    roads.add_to(builder)
    for signal_id, program in programs.items():
        if isinstance(program, RingProgram):
            add_ring_phases(builder, junctions, signal_id, program)
            for key in program.unread:
                notes[f"NEMA signals whose parameter {key!r} is left out, also of an export"] += 1
            continue
        add_phases(builder, junctions, signal_id, program)
        notes["signals that react to traffic; field_plan.csv has one run's greens"] += (
            program.reacts
        )
        notes["signals whose steps have times that cannot be meant, and get usual times"] += (
            program.placeholders
        )
        notes["signals held to their sequence, for their crossings or clearances"] += (
            program.in_sequence
        )
    courses: dict[Trip, tuple[list[str], list[int]]] = {}
    for trip in trips:
        alike = trip._replace(id="", depart_s=0)
        if alike not in courses:
            courses[alike] = roads.course(trip)
        depart_s = math.ceil(trip.depart_s) - start_s
        kind = trip.kind
        builder.add_vehicle(trip.id, depart_s, *courses[alike], kind.vehicle_class, kind.weight)
    scenario = replace(builder.build(""), start_time_s=start_s, **SETTINGS)
    return replace(scenario, samples=fitting_samples(scenario), speed_spread=_speed_spread(trips))


def _horizon_s(scenario: Scenario) -> int:
    last_s = int(scenario.vehicles.depart_s[-1] + scenario.routes.trip_s.max())
    if last_s + RUN_OUT_S > LONGEST_HORIZON_S:
        raise InputError(
            f"The demand lasts {last_s:,} s, which is too long. Set --begin and --end."
        )
    return min(with_ample_horizon(scenario).horizon_s, last_s + RUN_OUT_S)


def _speed_spread(trips: list[Trip]) -> float:
    variance = sum(trip.kind.speed_deviation**2 for trip in trips) / len(trips)
    return round(min(SPREAD_A_DEVIATION * math.sqrt(variance + _DAWDLING**2), 0.5), 2)
