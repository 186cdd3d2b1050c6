"""Reading vehicles.csv."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from hpcsignal.errors import Faults
from hpcsignal.formats.network_csv import report_unknown_link
from hpcsignal.formats.table import Table, read_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import (
    LONGEST_HORIZON_S,
    Course,
    Links,
    Routes,
    Vehicles,
    sorted_vehicles,
)

VEHICLE_COLUMNS = ("vehicle_id", "depart_s", "path")


def read_vehicles(path: Path, links: Links, faults: Faults) -> tuple[Routes, Vehicles, list[str]]:
    """Return the distinct paths, the vehicles, and notes for the user."""
    table = read_table(
        path, VEHICLE_COLUMNS, faults, optional=["observed_travel_s", "link_times_s"]
    )
    if not len(table):
        faults.add(path, None, "there are no vehicles. Add a row for each.")
    ids = table.ids("vehicle_id", unique=True)
    exact_s = np.nan_to_num(table.numbers("depart_s", 0, LONGEST_HORIZON_S))
    depart_s = np.floor(exact_s + 0.5).astype(np.int32)
    notes = []
    if rounded := np.count_nonzero(exact_s != depart_s):
        notes.append(f"{path.name}: {rounded:,} departures were rounded to whole seconds.")

    index = {name: link for link, name in enumerate(links.ids)}
    cells = list(zip(table.text("path"), table.text("link_times_s"), strict=True))
    path_of: dict[tuple[str, str], Course] = {}
    for row, cell in enumerate(cells):
        if cell not in path_of:
            own = _parse_path(table, row, cell[0], links, index)
            path_of[cell] = own, _parse_times(table, row, cell[1], links.free_flow_s[list(own)])
    observed_s = table.numbers("observed_travel_s", 0, 10**7, optional=True)
    return *sorted_vehicles(ids, depart_s, [path_of[cell] for cell in cells], observed_s), notes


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
        if len(words) == len(free_flow_s) and all(
            re.fullmatch("[1-9][0-9]{0,4}", w) for w in words
        ):
            return tuple(map(int, words))
        table.fault(
            row,
            f"link_times_s must give each of the path's {len(free_flow_s)} links a whole number of "
            "seconds, at least 1. Correct it, or leave it empty.",
        )
    return tuple(free_flow_s.tolist())
