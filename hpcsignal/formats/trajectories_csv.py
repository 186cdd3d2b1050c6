"""A run's trajectories as a table: a row for each link that a vehicle enters, with its wait."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcsignal.evaluation.intervals import Approaches
from hpcsignal.evaluation.trajectories import NEVER, driven
from hpcsignal.formats.table import as_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import NO_SIGNAL, Scenario

_COLUMNS = ("vehicle_id", "link_id", "enter_s", "ready_s", "wait_s", "signal_id", "stop_line")
_ROWS_AT_ONCE = 100_000


def write_trajectories(path: Path, scenario: Scenario, enter_s: Array, unfinished: bool) -> None:
    """With `unfinished`, a wait that the horizon cuts off has a row too, with no `enter_s`."""
    write_table(path, _COLUMNS, _rows(scenario, enter_s, unfinished))


def _rows(scenario: Scenario, enter_s: Array, unfinished: bool) -> Iterator[tuple[Any, ...]]:
    approaches = Approaches(scenario)
    link_ids = np.array(as_text(scenario.links.ids), object)
    signal_ids = np.array(as_text([*scenario.signal_ids, ""]), object)
    stop_line = (scenario.links.signal != NO_SIGNAL).astype(int)
    for part in driven(scenario, enter_s):
        visits = part.scenario.visits
        vehicle_ids = np.array(as_text(part.scenario.vehicles.ids), object)
        signal = approaches.signals(part)
        entered = part.enter_s != NEVER
        rows = np.flatnonzero(entered | (unfinished & (part.wait_s > 0)))
        for some in np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE)):
            columns = (
                vehicle_ids[visits.vehicle[some]],
                link_ids[visits.link[some]],
                np.where(entered[some], part.enter_s[some].astype(object), ""),
                part.ready_s[some],
                part.wait_s[some],
                signal_ids[signal[some]],
                stop_line[visits.link[some]],
            )
            yield from zip(*(column.tolist() for column in columns), strict=True)
