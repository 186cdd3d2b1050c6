"""A scenario's optional neighbours.csv: the coordinated signals just outside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsignal.errors import suggestion
from hpcsignal.formats.table import Faults, as_text, read_table, write_table
from hpcsignal.model.rings import DS, NEIGHBOUR
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario

NEIGHBOURS = "neighbours.csv"
_COLUMNS = ("signal_id", "neighbour", "from_s", "cycle_s")
_LONGEST_CYCLE_S = 3600


def with_neighbours(scenario: Scenario, folder: Path) -> Scenario:
    if not (folder / NEIGHBOURS).exists():
        return scenario
    table = read_table(folder / NEIGHBOURS, _COLUMNS, Faults())
    number = {name: signal for signal, name in enumerate(scenario.signal_ids)}
    rows = np.zeros(len(table), NEIGHBOUR)
    for row, name in enumerate(table.ids("signal_id")):
        if name and name not in number:
            table.fault(row, f"there is no signal {name!r}.{suggestion(name, number)}")
        rows["signal"][row] = number.get(name, 0)
    names = tuple(table.ids("neighbour"))
    rows["from_s"] = table.whole("from_s", 0, LONGEST_HORIZON_S)
    cycles_s = table.numbers("cycle_s", 0, _LONGEST_CYCLE_S)
    table.faults.raise_any()
    rows["cycle_ds"] = np.rint(DS * cycles_s)
    return replace(scenario, rings=replace(scenario.rings, neighbours=rows, neighbour_names=names))


def write_neighbours(folder: Path, scenario: Scenario) -> None:
    rings = scenario.rings
    if len(rings.neighbours):
        signals, starts_s, cycles_ds = zip(*rings.neighbours.tolist(), strict=True)
        signal_ids = as_text(scenario.signal_ids[signal] for signal in signals)
        cycles_s = [f"{cycle_ds / DS:g}" for cycle_ds in cycles_ds]
        rows = zip(signal_ids, as_text(rings.neighbour_names), starts_s, cycles_s, strict=True)
        write_table(folder / NEIGHBOURS, _COLUMNS, rows)
