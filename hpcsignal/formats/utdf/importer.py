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
from hpcsignal.formats.existing_plans import with_sources
from hpcsignal.formats.scenario_writer import write_checked
from hpcsignal.formats.text import read_bytes
from hpcsignal.formats.utdf.controllers import UtdfController
from hpcsignal.formats.utdf.counts import read_counts
from hpcsignal.formats.utdf.cross_streets import with_outside_signals
from hpcsignal.formats.utdf.demand import Volumes, hourly_volumes, trips
from hpcsignal.formats.utdf.fit import match_with_counts, overloads
from hpcsignal.formats.utdf.junctions import read_junctions
from hpcsignal.formats.utdf.lanes import (
    Lanes,
    UtdfMovement,
)
from hpcsignal.formats.utdf.network import UtdfWays, add_phases, add_utdf_street, called_by
from hpcsignal.formats.utdf.periods import (
    DayPlans,
    PeriodFile,
    day_files,
    day_plans,
    in_force,
    period_volumes,
    schedule_lines,
)
from hpcsignal.formats.utdf.plausibility import left_out, street_warnings, timing_warnings
from hpcsignal.formats.utdf.rates import STARTUP_S, Rater
from hpcsignal.formats.utdf.sheet import sheet_in
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.options import Options
from hpcsignal.model.rings import LATER_SPLIT, RING_PHASE, Rings, Turns
from hpcsignal.model.scenario import MOST_VEHICLES, NO_SIGNAL, Scenario

# The same for every seed, so that a plan for one day fits every other.
_RUN_OUT_S = 1800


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
    existing: Sequence[tuple[str, Path]] = (),
) -> Imported:
    """`existing` names the file of each period's plan, after the time of day at which it starts."""
    data = read_bytes(path)
    notes = Counter[str]()
    warnings = list[str]()
    main = PeriodFile(0, sheet_in(data, path), data)
    files = day_files(main, existing)
    plan, groups, taken, on_left = read_junctions(main.sheet, signals, drives_on, notes, warnings)
    movements = [movement for group in groups for movement in group.movements]
    if counts:
        volumes, counted, account = read_counts(counts, main.sheet, movements, notes, warnings)
    else:
        volumes = period_volumes(main, files, movements) if files else hourly_volumes(movements)
        counted = np.repeat(volumes.counts.any(axis=1, keepdims=True), len(movements), axis=1)
        account = []
    _check_traffic(path, counts, volumes)
    start_s = volumes.start_time_s
    demand_s = len(volumes.counts) * volumes.interval_s
    periods = in_force(main, files, start_s, demand_s, warnings)
    account += schedule_lines(periods, start_s, demand_s) if files else []
    days = day_plans(taken, periods, start_s, warnings)
    controllers = [(day.controller, served) for day, (_, served) in zip(days, taken, strict=True)]

    controller_at = {lanes.block.junction: one for one, served in controllers for lanes in served}
    flows_vph = volumes.counts[volumes.counts.any(axis=1)].mean(axis=0) * 3600 / volumes.interval_s
    rater = Rater(groups, dict(zip(movements, flows_vph.tolist(), strict=True)), notes)
    builder = ScenarioBuilder()
    ways = add_utdf_street(builder, plan, groups, rater, controller_at)
    for controller, served in controllers:
        add_phases(builder, controller, served)
    _add_vehicles(builder, ways, movements, volumes, seed)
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
    rings = replace(_rings(scenario, controllers), later=_later_plans(scenario, days))
    sources = {one.from_s: one.data for one in periods if one.from_s or one.data != data}
    scenario = with_sources(replace(scenario, rings=rings, turns=turns), sources)
    scenario = with_outside_signals(scenario, main.sheet, periods)
    for controller, _ in sorted(taken, key=lambda pair: scenario.signal_ids.index(pair[0].id)):
        warnings += timing_warnings(controller)
    warnings += street_warnings(plan, groups, controller_at)
    notes += left_out(plan, groups, [controller for controller, _ in controllers])
    warnings += main.sheet.warnings()
    scenario = with_existing_plan(scenario, Options())
    warnings += overloads(scenario)
    write_checked(folder, scenario)
    return Imported(
        scenario, +notes, warnings, [*account, match_with_counts(scenario, volumes, counted)]
    )


def _check_traffic(path: Path, counts: CountFiles | None, volumes: Volumes) -> None:
    if (turns_made := volumes.counts.sum()) > MOST_VEHICLES:
        raise InputError(
            f"{counts or path}: its volumes add up to {turns_made:,.0f} turning "
            f"vehicles, above the limit of {MOST_VEHICLES:,}. Check them, or take fewer --signals."
        )
    if np.rint(volumes.counts.sum(axis=0)).sum() == 0:
        raise InputError(
            f"{path}: none of these signals has a volume. Give turning counts with --counts."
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


def _later_plans(scenario: Scenario, days: list[DayPlans]) -> Array:
    for controller, splits in days:
        splits["signal"] = scenario.signal_ids.index(controller.id)
    later = joined((day.later for day in days), LATER_SPLIT)
    return later[np.argsort(later["signal"], kind="stable")]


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
