"""What SUMO measured in one drive."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from hpcsignal.evaluation.measures import Measures, Pedestrians
from hpcsignal.model.arrays import Array, records
from hpcsignal.model.scenario import NO_CLASS
from hpcsignal.sumo.signal_delays import EDGES, delays_by_signal
from hpcsignal.sumo.tools import elements

QUIET = ("--no-step-log", "--no-warnings")
TRIPS = "tripinfo.xml"
COUNTS = "statistics.xml"
_TRIP = records("due_s", "arrival_s", "delay_s", "stops", "wait_s", "fuel_g", kind=np.float64)
_NO_WALK_WAITS = "This release of SUMO does not record the waits of pedestrians, so none are given."


class DecisionTimes(NamedTuple):
    """How long a closed-loop controller took, with the reading of SUMO's vehicles."""

    decisions: int
    median_decision_ms: float
    p99_decision_ms: float


class DriveResult(NamedTuple):
    """Only closed loop has decisions. Only that, or a watched drive, has a reason to stop."""

    measures: Measures
    warnings: tuple[str, ...] = ()
    stop_reason: str | None = None
    decisions: DecisionTimes | None = None

    def as_summary(self) -> dict[str, Any]:
        """Return it as the keys of replay.json, of a study, and of `control`'s summary."""
        summary = self.measures.as_summary()
        if self.stop_reason:
            summary["stop_reason"] = self.stop_reason
        if self.decisions:
            summary |= self.decisions._asdict()
        if self.decisions or self.warnings:
            summary["warnings"] = [*self.warnings]
        return summary


def output_flags(folder: Path) -> list[str | Path]:
    return [
        *("--tripinfo-output", folder / TRIPS),
        *("--statistic-output", folder / COUNTS),
        *("--edgedata-output", folder / EDGES),
        # A vehicle that is still under way, or never got in, counts with its delay so far.
        "--tripinfo-output.write-unfinished",
        "--tripinfo-output.write-undeparted",
        *("--device.emissions.probability", "1"),
        *("--emissions.volumetric-fuel", "false"),  # whatever the user's configuration says
    ]


def read_records(
    folder: Path, class_of: Callable[[str, str], str | None], net: Path | None = None
) -> DriveResult:
    """Sum up the trips. `class_of` takes a vehicle's id and type, and is None for one to skip.

    With the `net` that was driven, each of its signals gets its part of the delay.
    """
    entering_s = defaultdict[str, float](float)
    by_class = defaultdict[str, list[tuple[float, ...]]](list)
    walk_waits_s = list[float | None]()
    for trip in elements(folder / TRIPS):
        if trip.tag == "personinfo" and trip.find("walk") is not None:
            walk_waits_s.append(_walk_wait_s(trip))
        elif trip.tag == "tripinfo":
            name = class_of(trip.get("id", ""), trip.get("vType", ""))
            if name:
                by_class[name].append(_trip(trip))
                edge_id = trip.get("departLane", "").rpartition("_")[0]
                entering_s[edge_id] += float(trip.get("departDelay", 0))
    trips = {name: np.array(rows, _TRIP) for name, rows in sorted(by_class.items())}
    every = np.concatenate([np.zeros(0, _TRIP), *trips.values()])
    due_s = every["due_s"][every["due_s"] >= 0]
    demand_s = (due_s.min(), due_s.max() + 1) if len(due_s) else (0, 1)
    totals = {element.tag: element.attrib for element in elements(folder / COUNTS)}
    classes = trips if trips.keys() - {NO_CLASS} else {}
    measures = replace(
        _measures(every, demand_s),
        teleports=int(totals["teleports"]["total"]),
        collisions=int(totals["safety"]["collisions"]),
        classes={name: _measures(some, demand_s) for name, some in classes.items()},
        pedestrians=_pedestrians([wait_s for wait_s in walk_waits_s if wait_s is not None]),
        signal_delays_s=delays_by_signal(net, folder, entering_s) if net else {},
    )
    return DriveResult(measures, (_NO_WALK_WAITS,) if None in walk_waits_s else ())


def _walk_wait_s(person: Element) -> float | None:
    waits_s = [walk.get("waitingTime") for walk in person.findall("walk")]
    if None in waits_s:
        return None
    return sum(max(float(wait_s or 0), 0) for wait_s in waits_s)


def _pedestrians(waits_s: list[float]) -> Pedestrians | None:
    return Pedestrians(len(waits_s), float(np.mean(waits_s)), max(waits_s)) if waits_s else None


def _trip(trip: Element) -> tuple[float, ...]:
    def number(key: str) -> float:
        return float(trip.get(key, 0))

    late_s = number("departDelay")
    fuel_mg = sum(float(part.get("fuel_abs", 0)) for part in trip.iter("emissions"))
    return (
        number("depart") - late_s,
        number("arrival"),
        number("timeLoss") + late_s,
        number("waitingCount"),
        number("waitingTime") + late_s,
        fuel_mg / 1000,
    )


def _measures(trips: Array, demand_s: tuple[float, float]) -> Measures:
    through = np.count_nonzero((trips["arrival_s"] >= 0) & (trips["arrival_s"] < demand_s[1]))
    some = trips if len(trips) else np.zeros(1, _TRIP)
    return Measures(
        mean_delay_s=float(some["delay_s"].mean()),
        vehicles=len(trips),
        unfinished=int(np.count_nonzero(trips["arrival_s"] < 0)),
        p95_delay_s=float(np.percentile(some["delay_s"], 95)),
        stops_a_vehicle=float(some["stops"].mean()),
        throughput_vph=float(3600 * through / (demand_s[1] - demand_s[0])),
        max_wait_s=float(some["wait_s"].max()),
        fuel_a_vehicle_g=float(some["fuel_g"].mean()),
    )
