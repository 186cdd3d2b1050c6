"""What two runs have in common, and so how far their figures can be compared."""

import json
from dataclasses import asdict

import numpy as np

from hpcsignal.model.methods import METHODS
from hpcsignal.model.scenario import Scenario
from hpcsignal.report.sides import Side

_OF_THE_LINKS = (
    "free_flow_s",
    "capacity_vph",
    "storage_veh",
    "signal",
    "permissive_factor",
    "yellow_factor",
)
_OF_THE_DRIVERS = (
    "permissive_factor",
    "yellow_factor",
    "startup_lost_s",
    "speed_spread",
    "speed_share",
)


def same_links(one: Scenario, other: Scenario) -> bool:
    return one.links.ids == other.links.ids and one.signal_ids == other.signal_ids


def unlike(before: Side, after: Side) -> list[str]:
    """Say what, besides the signals' timing, differs between two runs' figures."""
    one = before.scenario
    other = after.scenario
    found = []
    if not same_links(one, other):
        found.append(
            f"The networks differ. {before.name} has {_size(one)}, and {after.name} has "
            f"{_size(other)}. Signals and movements are matched by their ids."
        )
    elif not _equal(one.links, other.links, _OF_THE_LINKS):
        found.append("Some links differ in their capacity, storage, travel time or signal.")
    if _named_incidents(one) != _named_incidents(other):
        found.append("The incidents differ.")
    counts = [len(scenario.vehicles.ids) for scenario in (one, other)]
    if counts[0] != counts[1]:
        found.append(
            f"The traffic differs. {before.name} has {counts[0]:,} vehicles, and {after.name} "
            f"has {counts[1]:,}."
        )
    elif not (
        _equal(one.vehicles, other.vehicles, ("depart_s", "route"))
        and _equal(one.routes, other.routes, ("links", "travel_s"))
    ):
        found.append("The traffic differs: as many vehicles, but at other times or on other paths.")
    if one.start_time_s != other.start_time_s:
        found.append("The runs start at different times of day, and are lined up by their starts.")
    if not _equal(one, other, _OF_THE_DRIVERS):
        found.append("Drivers differ: in their lost time, their use of yellows or gaps, or speeds.")
    if before.result.options.permissive != after.result.options.permissive:
        found.append("Only one of the runs lets turns go on a permissive green.")
    if one.horizon_s != other.horizon_s and (before.result.unfinished or after.result.unfinished):
        found.append(
            f"The runs stop counting delay after {one.horizon_s:,} s and {other.horizon_s:,} s, "
            "while vehicles are still under way."
        )
    return found


def cautions(before: Side, after: Side) -> list[str]:
    """Say what a reader should know even of runs that have one street and one traffic."""
    found = []
    sides = (before, after)
    foreseeing = [side.name for side in sides if _foresees(side)]
    if len(foreseeing) == 1:
        found.append(
            f"Only {foreseeing[0]} was fitted to each vehicle of this one day, known in advance. "
            "That favours it: a signal on the street cannot know them."
        )
    seeds = [side.result.options.seed for side in sides]
    if seeds[0] != seeds[1] and all("unseen_days" in side.summary for side in sides):
        found.append(
            f"With seeds {seeds[0]} and {seeds[1]}, the runs were tried on different unseen days. "
            "So they are compared only on their scenario's own day, with no spread."
        )
    return found


def other_settings(before: Side, after: Side) -> list[tuple[str, str, str]]:
    """List the options that differ, each with its two values."""
    was, now = (
        asdict(side.result.options) | {"demand": side.scenario.demand} for side in (before, after)
    )
    return [
        (name, _shown(was[name]), _shown(now[name]))
        for name in now
        if name != "threads" and _shown(was[name]) != _shown(now[name])
    ]


def _named_incidents(scenario: Scenario) -> list[tuple]:
    return [(scenario.links.ids[link], *rest) for link, *rest in scenario.incidents.tolist()]


def _foresees(side: Side) -> bool:
    row = METHODS.get(side.summary["method"])
    return row is not None and (row.takes("gap") or row.as_printed)


def _equal(one: object, other: object, names: tuple[str, ...]) -> bool:
    return all(np.array_equal(getattr(one, n), getattr(other, n), equal_nan=True) for n in names)


def _size(scenario: Scenario) -> str:
    return f"{len(scenario.signal_ids):,} signals and {len(scenario.links.ids):,} links"


def _shown(value: object) -> str:
    if value is None or value in ((), {}):
        return "not set"
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
