"""Reading vehicles.csv."""

import re
from itertools import count, pairwise
from typing import Any

import numpy as np

from hpcsignal.formats.network_csv import report_unknown_link
from hpcsignal.formats.table import Table
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import (
    LONGEST_HORIZON_S,
    WEIGHTS,
    Course,
    Links,
    Routes,
    Vehicles,
    numbered_classes,
    sorted_vehicles,
)

VEHICLE_COLUMNS = ("vehicle_id", "depart_s", "path")
OPTIONAL_VEHICLE_COLUMNS = ("observed_travel_s", "link_times_s", "class", "weight")
_MOST_CLASSES = 1000
_LATEST_DEPARTURE_S = 2 * 10**9  # leaves room in 32 bits
_TIME = re.compile("[1-9][0-9]{0,4}")


def read_vehicles(
    table: Table, links: Links, horizon_stated: bool
) -> tuple[Routes, Vehicles, tuple[str, ...], list[str]]:
    """Return the distinct paths, the vehicles, their classes, and notes for the user."""
    if not len(table):
        table.faults.add(table.path, None, "there are no vehicles. Add a row for each.")
    ids = table.ids("vehicle_id", unique=True)
    # With no stated horizon, the last departure sets it, and with that the memory of a run.
    latest_s = _LATEST_DEPARTURE_S if horizon_stated else LONGEST_HORIZON_S
    exact_s = np.nan_to_num(table.numbers("depart_s", 0, latest_s))
    depart_s = np.floor(exact_s + 0.5).astype(np.int32)
    notes = []
    if rounded := np.count_nonzero(exact_s != depart_s):
        notes.append(f"{table.path.name}: {rounded:,} departures were rounded to whole seconds.")

    courses, course = _read_courses(table, links)
    observed_s = table.numbers("observed_travel_s", 0, 10**7, optional=True)
    class_names = table.text("class")
    if len({*class_names}) > _MOST_CLASSES:
        table.faults.add(table.path, None, f"it has over {_MOST_CLASSES:,} classes. Group them.")
        class_names = [""] * len(table)
    classes, numbers = numbered_classes(class_names)
    weights = np.nan_to_num(table.numbers("weight", *WEIGHTS, optional=True), nan=1)
    if inexact := np.count_nonzero(~np.isclose(weights, weights.round(3), rtol=0, atol=1e-9)):
        notes.append(f"{table.path.name}: {inexact:,} weights were rounded to three decimals.")
    found = sorted_vehicles(ids, depart_s, courses, course, observed_s, numbers, weights)
    return *found, classes, notes


def _read_courses(table: Table, links: Links) -> tuple[list[Course], Array]:
    """Parse each distinct path once. Return them, and which of them each row has."""
    paths = table.text("path")
    times = table.text("link_times_s")
    first_row: dict[Any, int] = {}
    cells = zip(paths, times, strict=True) if any(times) else paths
    like_row = np.fromiter(map(first_row.setdefault, cells, count()), np.int64, len(table))
    rows = list(first_row.values())
    index = {name: link for link, name in enumerate(links.ids)}
    courses = []
    for row in rows:
        path = _parse_path(table, row, paths[row], links, index)
        courses.append((path, _parse_times(table, row, times[row], links.free_flow_s[list(path)])))
    return courses, np.searchsorted(rows, like_row)


def _parse_path(
    table: Table, row: int, cell: str, links: Links, index: dict[str, int]
) -> tuple[int, ...]:
    names = cell.split()
    if not names:
        table.fault(row, "path is empty. List the vehicle's links, separated by spaces.")
    for name in names:
        if name not in index:
            report_unknown_link(table, row, name, links)
            return ()
    path = tuple(index[name] for name in names)
    for link, following in pairwise(path):
        if links.to_node_ids[link] != links.from_node_ids[following]:
            table.fault(
                row,
                f"the path does not connect: link {links.ids[link]!r} ends at node "
                f"{links.to_node_ids[link]!r}, but {links.ids[following]!r} starts at "
                f"{links.from_node_ids[following]!r}. Add the links between them.",
            )
            break
    return path


def _parse_times(table: Table, row: int, cell: str, free_flow_s: Array) -> tuple[int, ...]:
    words = cell.split()
    if words and len(free_flow_s):
        if len(words) == len(free_flow_s) and all(map(_TIME.fullmatch, words)):
            return tuple(map(int, words))
        table.fault(
            row,
            f"link_times_s must give each of the path's {len(free_flow_s)} links a whole number of "
            "seconds, at least 1. Correct it, or leave it empty.",
        )
    return tuple(free_flow_s.tolist())
