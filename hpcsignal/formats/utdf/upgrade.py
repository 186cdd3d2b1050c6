"""Giving a scenario that was imported without them the rules that keep its timings safe.

Its signals stay pretimed, so its plans give the figures that they gave.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from hpcsignal.formats.utdf.controllers import read_controller
from hpcsignal.formats.utdf.lanes import lane_groups
from hpcsignal.formats.utdf.rates import Rater
from hpcsignal.formats.utdf.sheet import sheet_in
from hpcsignal.formats.utdf.street_plan import StreetPlan
from hpcsignal.model.scenario import Scenario

_SAFETY = (
    "min_split_ds",
    "flashing_ds",
    "role",
    "reference",
    "reference_point",
    "master",
    "runs_free",
)


def with_safety_rules(scenario: Scenario, source: Path) -> Scenario:
    """Read them from the scenario's own copy of its UTDF file. `source` names that in errors."""
    if not (len(scenario.utdf) and scenario.rings.ids):
        return scenario
    sheet = sheet_in(scenario.utdf.tobytes(), source)
    rings = scenario.rings
    rows = scenario.rings.rows.copy()
    actuated = False
    for signal, name in enumerate(scenario.signal_ids):
        phases = rings.of(signal)
        controller = read_controller(sheet, name) if name in sheet.records["Phases"] else None
        if controller and tuple(controller.phase_ids) == rings.ids[phases]:
            actuated |= bool(controller.rows["actuated"].any())
            for column in _SAFETY:
                rows[column][phases] = controller.rows[column]
    plan = StreetPlan(sheet)
    links = scenario.links
    junctions = dict.fromkeys(name.rpartition("_")[0] for name in scenario.turns.ids)
    groups = [group for name in junctions for group in lane_groups(plan, name, False, Counter())]
    volumes_vph = {turn: turn.volume_vph for group in groups for turn in group.movements}
    rater = Rater(groups, volumes_vph, Counter())
    known = {*links.ids}
    crossed = {group.name: [other.name for other in rater.oncoming(group)] for group in groups}
    oncoming = tuple(
        " ".join(name for name in crossed.get(link, ()) if name in known) for link in links.ids
    )
    note = (
        "This scenario has its actuated controllers as pretimed ones, which overstates what a new "
        f"timing gains. Import its {source.name} again."
    )
    return replace(
        scenario,
        rings=replace(rings, rows=rows),
        links=replace(links, oncoming=oncoming),
        notes=(*scenario.notes, note) if actuated else scenario.notes,
    )
