"""The signals of a UTDF file that lie just outside those that are taken from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcsignal.formats.utdf.controllers import COORDINATED, PRETIMED, owners
from hpcsignal.formats.utdf.periods import PeriodFile
from hpcsignal.formats.utdf.sheet import Sheet
from hpcsignal.model.rings import DS, NEIGHBOUR
from hpcsignal.model.scenario import Scenario


def with_outside_signals(
    scenario: Scenario, sheet: Sheet, periods: Sequence[PeriodFile]
) -> Scenario:
    """Note each one's cycle in each period. `sheet` has the streets."""
    signal_of = owners(sheet, [])
    number = {name: signal for signal, name in enumerate(scenario.signal_ids)}
    found: dict[tuple[int, str], str] = {}
    for junction in (one for one, signal_id in signal_of.items() if signal_id in number):
        links = sheet.block("Links", junction)
        for column in links.columns("Up ID"):
            other = _signal_before(sheet, signal_of, junction, column)
            if other and other not in number:
                street = links.text("Name", column)
                name = f"{other} on {street}" if street else other
                found.setdefault((number[signal_of[junction]], other), name)
    names = []
    rows = []
    for (signal, other), name in found.items():
        cycles_ds = [_cycle_ds(period.sheet, other) for period in periods]
        for period, cycle_ds in zip(periods, cycles_ds, strict=True) if any(cycles_ds) else ():
            names.append(name)
            rows.append((signal, period.from_s, cycle_ds))
    neighbours = np.array(rows, NEIGHBOUR)
    rings = replace(scenario.rings, neighbours=neighbours, neighbour_names=tuple(names))
    return replace(scenario, rings=rings)


def _signal_before(sheet: Sheet, signal_of: Mapping[str, str], junction: str, column: str) -> str:
    """Follow an approach back, round bends and straight through junctions without a signal."""
    passed = [junction]
    node = sheet.block("Links", junction).id("Up ID", column)
    while node and node not in passed and node not in signal_of:
        links = sheet.block("Links", node)
        before = {one: links.id("Up ID", one) for one in links.columns("Up ID")}
        others = [one for one in before if before[one] != passed[-1]]
        column = others[0] if len(others) == 1 else column
        passed.append(node)
        node = before.get(column, "")
    return signal_of.get(node, "")


def _cycle_ds(sheet: Sheet, signal_id: str) -> int:
    """Return 0 for a signal that runs free. It is not imported, so an odd value is no fault."""
    plan = sheet.block("Timeplans", signal_id)
    in_step = plan.number("Control Type") in (PRETIMED, COORDINATED)
    return round(DS * plan.number("Cycle Length", most=3600)) if in_step else 0
