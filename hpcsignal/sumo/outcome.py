"""What SUMO measured in one run."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.model.arrays import Array, records
from hpcsignal.model.scenario import NO_CLASS
from hpcsignal.sumo.tools import elements

QUIET = ("--no-step-log", "--no-warnings")
TRIPS = "tripinfo.xml"
COUNTS = "statistics.xml"
_TRIP = records("due_s", "arrival_s", "delay_s", "stops", "wait_s", "fuel_g", kind=np.float64)


def output_flags(folder: Path) -> list[Any]:
    # A vehicle that is still under way, or never got in, counts with its delay so far.
    unfinished = ("--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted")
    records = ("--tripinfo-output", folder / TRIPS, "--statistic-output", folder / COUNTS)
    return [*records, *unfinished, "--device.emissions.probability", 1]


def read_outcome(folder: Path, class_of: Callable[[str, str], str | None]) -> dict[str, Any]:
    """Sum up the trips. `class_of` takes a vehicle's id and type, and is None for one to skip."""
    by_class = defaultdict[str, list[tuple[float, ...]]](list)
    walks_s = []
    for trip in elements(folder / TRIPS):
        if trip.tag == "personinfo" and (walks := trip.findall("walk")):
            walks_s.append(sum(max(float(walk.get("waitingTime", 0)), 0) for walk in walks))
        elif trip.tag == "tripinfo" and (
            name := class_of(trip.get("id", ""), trip.get("vType", ""))
        ):
            by_class[name].append(_trip(trip))
    trips = {name: np.array(rows, _TRIP) for name, rows in sorted(by_class.items())}
    every = np.concatenate([np.zeros(0, _TRIP), *trips.values()])
    due_s = every["due_s"][every["due_s"] >= 0]
    demand_s = (due_s.min(), due_s.max() + 1) if len(due_s) else (0, 1)
    totals = {element.tag: element.attrib for element in elements(folder / COUNTS)}
    outcome = _figures(every, demand_s) | {
        "teleports": int(totals["teleports"]["total"]),
        "collisions": int(totals["safety"]["collisions"]),
    }
    if trips.keys() - {NO_CLASS}:
        outcome["classes"] = {name: _figures(some, demand_s) for name, some in trips.items()}
    if walks_s:
        waits = {"mean_wait_s": float(np.mean(walks_s)), "max_wait_s": max(walks_s)}
        outcome["pedestrians"] = {"persons": len(walks_s), **waits}
    return outcome


def _trip(trip: Any) -> tuple[float, ...]:
    depart_s, late_s, arrival_s, lost_s, stops, stood_s = (
        float(trip.get(key, 0))
        for key in ("depart", "departDelay", "arrival", "timeLoss", "waitingCount", "waitingTime")
    )
    fuel_mg = sum(float(part.get("fuel_abs", 0)) for part in trip.iter("emissions"))
    return depart_s - late_s, arrival_s, lost_s + late_s, stops, stood_s + late_s, fuel_mg / 1000


def _figures(trips: Array, demand_s: tuple[float, float]) -> dict[str, Any]:
    through = np.count_nonzero((trips["arrival_s"] >= 0) & (trips["arrival_s"] < demand_s[1]))
    some = trips if len(trips) else np.zeros(1, _TRIP)
    return {
        "mean_delay_s": float(some["delay_s"].mean()),
        "vehicles": len(trips),
        "unfinished": int(np.count_nonzero(trips["arrival_s"] < 0)),
        "p95_delay_s": float(np.percentile(some["delay_s"], 95)),
        "stops_a_vehicle": float(some["stops"].mean()),
        "throughput_vph": float(3600 * through / (demand_s[1] - demand_s[0])),
        "max_wait_s": float(some["wait_s"].max()),
        "fuel_a_vehicle_g": float(some["fuel_g"].mean()),
    }
