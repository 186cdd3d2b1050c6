"""Turning a UTDF file, and perhaps turning counts, into a scenario."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.realism import PLATOON_SHARE, USUAL_SPREAD
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.errors import InputError
from hpcsignal.formats.counts.reader import CountFiles
from hpcsignal.formats.scenario_writer import write_checked
from hpcsignal.formats.text import decoded, read_bytes
from hpcsignal.formats.utdf.controllers import UtdfController, owners, read_controller
from hpcsignal.formats.utdf.counts import read_counts
from hpcsignal.formats.utdf.demand import Volumes, hourly_volumes, trips
from hpcsignal.formats.utdf.fit import match_with_counts, overloads
from hpcsignal.formats.utdf.lanes import (
    Lanes,
    UtdfMovement,
    lane_groups,
    seems_to_drive_on_left,
)
from hpcsignal.formats.utdf.network import UtdfWays, add_phases, add_utdf_street, called_by
from hpcsignal.formats.utdf.plausibility import left_out, street_warnings, timing_warnings
from hpcsignal.formats.utdf.rates import STARTUP_S, Rater
from hpcsignal.formats.utdf.sheet import Sheet, plain_id, read_sheet
from hpcsignal.formats.utdf.street_plan import SIGNAL, StreetPlan
from hpcsignal.model.arrays import joined
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.options import Options
from hpcsignal.model.rings import RING_PHASE, Rings, Turns
from hpcsignal.model.scenario import MOST_VEHICLES, NO_SIGNAL, Scenario
from hpcsignal.signals.signal import signals_of

# The same for every seed, so that a plan for one day fits every other.
_RUN_OUT_S = 1800
# With more of its controllers at fault than this, the file as a whole is in doubt.
_MOST_FAULTY = 0.25


class Imported(NamedTuple):
    """A scenario, and what its import has to tell."""

    scenario: Scenario
    notes: Counter[str]
    warnings: list[str]
    account: list[str]  # of the counts that were taken, and of how well the vehicles match them


def import_utdf(
    path: Path,
    folder: Path,
    counts: CountFiles | None = None,
    signals: Sequence[str] = (),
    seed: int = 0,
    drives_on: str | None = None,
) -> Imported:
    data = read_bytes(path)
    notes = Counter[str]()
    warnings = list[str]()
    sheet = read_sheet(path, decoded(data, path)[0])
    plan = StreetPlan(sheet)
    signal_of, junctions = _chosen(plan, owners(sheet, warnings), signals, notes, warnings)
    on_left = drives_on == "left" if drives_on else seems_to_drive_on_left(plan, junctions)
    if on_left and not drives_on:
        warnings.append(
            "By its phases, this street drives on the left. If not, add --drives-on right."
        )
    groups = [group for name in junctions for group in lane_groups(plan, name, on_left, notes)]
    movements = [movement for group in groups for movement in group.movements]
    sheet.faults.raise_any()
    volumes = hourly_volumes(movements)
    counted = np.ones((1, len(movements)), bool)
    account: list[str] = []
    if counts:
        volumes, counted, account = read_counts(counts, sheet, movements, notes, warnings)
    if (turns_made := volumes.counts.sum()) > MOST_VEHICLES:
        raise InputError(
            f"{counts or path}: its volumes add up to {turns_made:,.0f} turning "
            f"vehicles, above the limit of {MOST_VEHICLES:,}. Check them, or take fewer --signals."
        )
    controllers = _controllers(sheet, signal_of, groups, volumes.start_time_s, warnings)
    if not controllers:
        raise InputError(f"{path}: none of these signals has phases that serve a movement.")
    if np.rint(volumes.counts.sum(axis=0)).sum() == 0:
        raise InputError(
            f"{path}: none of these signals has a volume. Give turning counts with --counts."
        )

    controller_at = {lanes.block.junction: one for one, served in controllers for lanes in served}
    flows_vph = volumes.counts.mean(axis=0) * 3600 / volumes.interval_s
    rater = Rater(groups, dict(zip(movements, flows_vph.tolist(), strict=True)), notes)
    builder = ScenarioBuilder()
    ways = add_utdf_street(builder, plan, groups, rater, controller_at)
    for controller, served in controllers:
        add_phases(builder, controller, served)
    _add_vehicles(builder, ways, movements, volumes, seed)
    demand_s = len(volumes.counts) * volumes.interval_s
    scenario = replace(
        builder.build(path.stem, demand_s + _RUN_OUT_S),
        start_time_s=volumes.start_time_s,
        yellow_factor=0.0,
        startup_lost_s=STARTUP_S,
        speed_spread=USUAL_SPREAD,
        speed_share=PLATOON_SHARE,
        utdf=np.frombuffer(data, np.uint8),
        drives_on_left=on_left,
    )
    controllers.sort(key=lambda pair: scenario.signal_ids.index(pair[0].id))
    turns = _turns(scenario, ways, movements, controller_at)
    scenario = replace(scenario, rings=_rings(scenario, controllers), turns=turns)
    for (controller, _), signal in zip(controllers, signals_of(scenario, Options()), strict=True):
        warnings += timing_warnings(controller, signal, scenario.start_time_s)
    warnings += street_warnings(plan, groups, controller_at)
    notes += left_out(plan, groups, [controller for controller, _ in controllers])
    sheet.faults.raise_any()
    scenario = with_existing_plan(scenario, Options())
    warnings += overloads(scenario)
    write_checked(folder, scenario)
    return Imported(
        scenario, +notes, warnings, [*account, match_with_counts(scenario, volumes, counted)]
    )


def _chosen(
    plan: StreetPlan,
    signal_of: dict[str, str],
    signals: Sequence[str],
    notes: Counter[str],
    warnings: list[str],
) -> tuple[dict[str, str], list[str]]:
    """Return the controller of each junction that is to have one, and all junctions to take."""
    junctions = [name for name, kind in plan.kinds.items() if kind == SIGNAL]
    plain = plan.unsignalled()
    named = {*map(plain_id, signals)}
    if unknown := sorted(named - {*junctions, *signal_of.values()}):
        raise InputError(
            f"{plan.sheet.path}: it has no signal {unknown[0]}. "
            f"Give --signals some of {', '.join(junctions)}."
        )
    if named:
        named |= {signal_of[name] for name in named & signal_of.keys()}
        junctions = [name for name in junctions if {name, signal_of.get(name)} & named]
        plain = plan.between(junctions)
    warnings += [
        f"Signal {name} has no phases in use, and is taken as never stopping anybody."
        for name in junctions
        if name not in signal_of
    ]
    notes["junctions without a signal, where nobody is made to give way"] += len(plain)
    return {name: signal_of[name] for name in junctions if name in signal_of}, junctions + plain


def _controllers(
    sheet: Sheet,
    signal_of: dict[str, str],
    groups: list[Lanes],
    start_time_s: int,
    warnings: list[str],
) -> list[tuple[UtdfController, list[Lanes]]]:
    """Read the controllers that stop some lane group, each with its groups.

    A few that are at fault are left out, so that the others can still be retimed.
    """
    by_signal: dict[str, list[Lanes]] = {}
    for group in groups:
        by_signal.setdefault(signal_of.get(group.block.junction, ""), []).append(group)
    found = []
    faulty = {}
    for name in filter(None, by_signal):
        controller = read_controller(sheet, name, start_time_s)
        if sheet.faults.count:
            faulty[name] = sheet.faults.taken()
            continue
        for group in by_signal[name]:
            _keep_phases_in_use(group, controller, warnings)
        if any(group.stopped for group in by_signal[name]):
            found.append((controller, by_signal[name]))
    if len(faulty) > _MOST_FAULTY * (len(faulty) + len(found)):
        for fault in (fault for faults in faulty.values() for fault in faults):
            sheet.faults.add_whole(sheet.path, fault)
        if found:
            sheet.faults.add(
                sheet.path, None, "To take only the other signals, name them with --signals."
            )
        sheet.faults.raise_any()
    warnings += [
        f"Signal {name} is left out: it stops nobody here, is not retimed, and may fall out of "
        f"step. {' '.join(faults)}"
        for name, faults in faulty.items()
    ]
    return found


def _keep_phases_in_use(group: Lanes, controller: UtdfController, warnings: list[str]) -> None:
    first = group.movements[0]
    phases = group.protected | group.permitted
    if group.stopped:
        group.protected &= {*controller.phase_ids}
        group.permitted &= {*controller.phase_ids}
    if not (group.protected | group.permitted) and any(one.volume_vph for one in group.movements):
        cause = (
            f"only phases that are not in use ({', '.join(sorted(phases))})"
            if phases
            else "no phase"
        )
        warnings.append(
            f"At signal {controller.id}, {first.name} has traffic but {cause}. "
            "It is taken as never stopped."
        )


def _add_vehicles(
    builder: ScenarioBuilder,
    ways: UtdfWays,
    movements: list[UtdfMovement],
    volumes: Volumes,
    seed: int,
) -> None:
    """Drivers take turns at a shared lane, as they would by joining the shorter queue."""
    due = Counter[UtdfMovement]()

    def way_of(movement: UtdfMovement) -> tuple[str, ...]:
        its_lanes, *shared = ways[movement].items()
        for lanes, links in shared:
            due[movement] += round(1000 * lanes.guests[movement])
            if due[movement] >= 500:
                due[movement] -= 1000
                return links
        return its_lanes[1]

    for number, (depart_s, turns) in enumerate(sorted(trips(movements, volumes, seed)), start=1):
        path = [movements[turns[0]].road.name]
        for turn in turns:
            path += [*way_of(movements[turn]), movements[turn].onward.name]
        builder.add_vehicle(str(number), depart_s, path)


def _rings(scenario: Scenario, controllers: list[tuple[UtdfController, list[Lanes]]]) -> Rings:
    link_of = {name: link for link, name in enumerate(scenario.links.ids)}
    ids = list[str]()
    detectors = list[tuple[int, int]]()
    for signal, (controller, groups) in enumerate(controllers):
        controller.rows["signal"] = signal
        for group in groups:
            detectors += [
                (len(ids) + controller.phase_ids.index(name), link_of[group.name])
                for name in called_by(group, controller)
            ]
        ids += controller.phase_ids
    rows = joined((controller.rows for controller, _ in controllers), RING_PHASE)
    return Rings(tuple(ids), rows, np.array(sorted(detectors), np.int32).reshape(-1, 2))


def _turns(
    scenario: Scenario,
    ways: UtdfWays,
    movements: list[UtdfMovement],
    controller_at: dict[str, UtdfController],
) -> Turns:
    link_of = {name: link for link, name in enumerate(scenario.links.ids)}
    signals = {name: signal for signal, name in enumerate(scenario.signal_ids)}
    ids = []
    rows = []
    for movement in movements:
        controller = controller_at.get(movement.junction)
        for lanes, way in ways[movement].items():
            links = [*way, movement.onward.name]
            onward = links[links.index(lanes.name) + 1]
            ids.append(movement.name)
            rows.append(
                (
                    signals[controller.id] if controller else NO_SIGNAL,
                    link_of[lanes.name],
                    link_of[onward],
                )
            )
    return Turns(tuple(ids), *np.array(rows, np.int32).T.copy())
