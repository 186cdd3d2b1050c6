"""A scenario's optional incidents.csv: links that lose some of their capacity for a time."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from hpcsignal.errors import suggestion
from hpcsignal.formats.table import Table, as_text, exact_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import FULL_CAPACITY, INCIDENT, LONGEST_HORIZON_S, Scenario

INCIDENT_COLUMNS = ("link_id", "from_s", "to_s", "capacity_factor")


def read_incidents(table: Table, scenario: Scenario) -> Array:
    number = {name: link for link, name in enumerate(scenario.links.ids)}
    known = table.faults.count
    incidents = np.zeros(len(table), INCIDENT)
    for row, name in enumerate(table.ids("link_id")):
        if name and name not in number:
            table.fault(row, f"there is no link {name!r}.{suggestion(name, number)}")
        incidents["link"][row] = number.get(name, 0)
    incidents["from_s"] = table.whole("from_s", 0, LONGEST_HORIZON_S)
    incidents["to_s"] = table.whole("to_s", 0, LONGEST_HORIZON_S)
    factors = table.numbers("capacity_factor", 0, 1)
    if table.faults.count > known:
        return incidents[:0]
    # Only a factor of 0 closes a link.
    incidents["per_mille"] = np.maximum(np.rint(FULL_CAPACITY * factors), factors > 0)
    for row in np.flatnonzero(incidents["to_s"] <= incidents["from_s"]).tolist():
        table.fault(row, "to_s is not after from_s. Give the second at which the incident is over.")
    order = np.argsort(incidents).tolist()
    for before, row in pairwise(order):
        earlier = incidents[before]
        later = incidents[row]
        if earlier["link"] == later["link"] and earlier["to_s"] > later["from_s"]:
            table.fault(
                row,
                f"this incident overlaps that of line {table.lines[before]}, on the same link. "
                "Give each stretch of time one row.",
            )
    return incidents[order]


def notes_on_incidents(scenario: Scenario) -> list[str]:
    """Name the incidents that can hold up nobody."""
    driven = scenario.link_counts() > 0
    notes = []
    for link, from_s, _, _ in scenario.incidents.tolist():
        name = f"incidents.csv: the incident on {scenario.links.ids[link]} from {from_s:,} s"
        if from_s >= scenario.horizon_s:
            notes.append(
                f"{name} is beyond the horizon of {scenario.horizon_s:,} s, and changes nothing. "
                "Its times count from the scenario's start, as depart_s does."
            )
        elif not driven[link]:
            notes.append(f"{name} changes nothing, for no vehicle drives that link.")
    return notes


def write_incidents(folder: Path, scenario: Scenario) -> None:
    if len(scenario.incidents):
        rows = (
            (*as_text([scenario.links.ids[link]]), from_s, to_s, exact_text(left / FULL_CAPACITY))
            for link, from_s, to_s, left in scenario.incidents.tolist()
        )
        write_table(folder / "incidents.csv", INCIDENT_COLUMNS, rows)
