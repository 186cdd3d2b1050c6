"""A street's existing plans by time of day, from a UTDF file for each period.

One file gives the street and the controllers' settings. The others give their cycles, offsets,
splits and orders. Where the files differ in a limit, the strictest holds all day.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.errors import InputError, some_of
from hpcsignal.evaluation.queues import QUARTER_S
from hpcsignal.formats.counts.clock import DAY_S, HOUR_S, Notation, on_the_clock, span_of
from hpcsignal.formats.counts.log import Unclear
from hpcsignal.formats.text import read_bytes
from hpcsignal.formats.utdf.controllers import UtdfController, phases_in_use, read_controller
from hpcsignal.formats.utdf.demand import Volumes, hourly_volumes
from hpcsignal.formats.utdf.junctions import MOST_FAULTY, locked_warning
from hpcsignal.formats.utdf.lanes import Lanes, UtdfMovement, phases_of, traffic_of
from hpcsignal.formats.utdf.plausibility import timing_warnings
from hpcsignal.formats.utdf.sheet import Sheet, sheet_in
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, LATER_SPLIT, existing_green_ds

_LIMITS = {
    "min_green_ds": "MinGreen",
    "min_split_ds": "",  # it follows from the others, and is no setting of a controller
    "yellow_ds": "Yellow",
    "all_red_ds": "AllRed",
    "crossing_ds": "Walk or DontWalk",
}
_SETTINGS = {
    "actuated": "Control Type",
    "runs_free": "Control Type",
    "reference": "Reference Phase",
    "reference_point": "Referenced To",
    "recall": "Recall",
    "passage_ds": "VehExt",
    "dual_entry": "DualEntry",
    "floating": "InhibitMax",
    "pedestrian_calls": "PedCalls",
}


class PeriodFile(NamedTuple):
    """A UTDF file whose plan starts at some time."""

    from_s: int  # of the day, or of the scenario once `in_force` has placed it
    sheet: Sheet
    data: bytes


class DayPlans(NamedTuple):
    """A controller with the plan of the first period and the day's limits, and its later plans."""

    controller: UtdfController
    later: Array


def day_files(main: PeriodFile, named: Sequence[tuple[str, Path]]) -> list[PeriodFile]:
    """Read the files that are named with a time of day each, and put them in order."""
    read = {main.sheet.path.resolve(): main}
    files = dict[int, PeriodFile]()
    for time, path in named:
        from_s = _time_of_day_s(time)
        if from_s in files:
            raise InputError(f"--existing names {on_the_clock(from_s)} twice. Remove one.")
        if path.resolve() not in read:
            data = read_bytes(path)
            read[path.resolve()] = PeriodFile(0, sheet_in(data, path), data)
        files[from_s] = read[path.resolve()]._replace(from_s=from_s)
    return [files[from_s] for from_s in sorted(files)]


def in_force(
    main: PeriodFile, files: list[PeriodFile], start_s: int, length_s: int, warnings: list[str]
) -> list[PeriodFile]:
    """List the periods of some stretch of the day. An unnamed main file starts at midnight."""
    day = files
    if not any(one.sheet is main.sheet or one.from_s == 0 for one in files):
        day = [main, *files]
    latest = min(day, key=lambda one: (start_s - one.from_s) % DAY_S)
    periods = [latest._replace(from_s=0)]
    for one in sorted(day, key=lambda one: (one.from_s - start_s) % DAY_S):
        from_s = (one.from_s - start_s) % DAY_S
        if 0 < from_s < length_s and one.sheet is not periods[-1].sheet:
            periods.append(one._replace(from_s=from_s))
    used = {one.sheet.path for one in periods}
    warnings += [
        f"{path}: its plan is not used, for it does not run between {on_the_clock(start_s)} and "
        f"{on_the_clock(start_s + length_s)}, when there is traffic."
        for path in dict.fromkeys(one.sheet.path for one in files)
        if path not in used
    ]
    return periods


def period_volumes(
    main: PeriodFile, files: list[PeriodFile], movements: list[UtdfMovement]
) -> Volumes:
    """Give each period an hour of its own file's volumes, from its start."""
    if not any(one.sheet is main.sheet for one in files):
        raise InputError(
            f"Without --counts, each file's volumes run for an hour from its time. Give "
            f"{main.sheet.path} one too, as in --existing 07:00 {main.sheet.path}."
        )
    start_s = files[0].from_s
    step_s = math.gcd(QUARTER_S, *(one.from_s - start_s for one in files))
    steps = HOUR_S // step_s
    counts = np.zeros(((files[-1].from_s - start_s) // step_s + steps, len(movements)))
    for one in files:
        hour = hourly_volumes([_as_in(one.sheet, movement) for movement in movements])
        if not hour.counts.any():
            raise InputError(
                f"{one.sheet.path}: it has no volumes. Give turning counts with --counts."
            )
        by_quarter = hour.counts[0] * hour.profile.reshape(HOUR_S // QUARTER_S, -1)
        parts = QUARTER_S // step_s
        first = (one.from_s - start_s) // step_s
        counts[first : first + steps] = np.repeat(by_quarter / parts, parts, axis=0)
    return Volumes(start_s, step_s, counts[: DAY_S // step_s], np.ones(1))


def day_plans(
    controllers: list[tuple[UtdfController, list[Lanes]]],
    periods: list[PeriodFile],
    start_s: int,
    warnings: list[str],
) -> list[DayPlans]:
    """Join each controller's plans. `start_s` is the time of day of second 0."""
    by_file = dict[Path, list[UtdfController]]()
    for sheet in (one.sheet for one in periods):
        if sheet.path not in by_file:
            by_file[sheet.path] = _controllers_in(sheet, controllers, warnings)
    return [
        _joined(main, [by_file[one.sheet.path][number] for one in periods], periods, start_s)
        for number, (main, _) in enumerate(controllers)
    ]


def schedule_lines(periods: list[PeriodFile], start_s: int, length_s: int) -> list[str]:
    """Tell the user which plan runs when."""
    edges = [on_the_clock(start_s + second) for second in (*(p.from_s for p in periods), length_s)]
    return [
        f"Existing plan from {start} to {end}: {one.sheet.path}"
        for one, (start, end) in zip(periods, pairwise(edges), strict=True)
    ]


def same_rings(one: UtdfController, ids: Sequence[str], rows: Array) -> bool:
    """Whether a controller has these phases, each in the same barrier and ring."""
    places = dict(zip(one.phase_ids, one.rows[["barrier", "ring"]].tolist(), strict=True))
    return places == dict(zip(ids, rows[["barrier", "ring"]].tolist(), strict=True))


def _time_of_day_s(time: str) -> int:
    try:
        span = span_of(time, Notation.HOURS)
    except Unclear:
        span = None
    if not span or span.length_s:
        raise InputError(f"--existing has the time {time!r}. Write its start, as in 15:30.")
    if not (span.half or span.padded) and span.start_s < 5 * HOUR_S:
        raise InputError(f"--existing has the time {time!r}. Write it as in 03:30 or 15:30.")
    return span.start_s


def _as_in(sheet: Sheet, movement: UtdfMovement) -> UtdfMovement:
    lanes = sheet.block("Lanes", movement.junction)
    volume_vph, peak_factor = traffic_of(lanes, movement.column)
    return replace(movement, volume_vph=volume_vph, peak_factor=peak_factor)


def _controllers_in(
    sheet: Sheet, controllers: list[tuple[UtdfController, list[Lanes]]], warnings: list[str]
) -> list[UtdfController]:
    """Return each controller as a period's file has it, or the main file's in its place."""
    main_sheet = controllers[0][0].plan.sheet
    if sheet is main_sheet:
        return [main for main, _ in controllers]
    found = []
    unfit = []
    differing = defaultdict[str, dict[str, None]](dict)
    for main, groups in controllers:
        own, reasons = _controller_in(sheet, main)
        if own:
            reasons = [*own.doubts, *_other_lanes(sheet, groups, differing)]
            warnings += [f"{sheet.path}: {warning}" for warning in timing_warnings(own)]
            rows = own.rows_of(main.phase_ids)
            for column, record in (_LIMITS | _SETTINGS).items():
                if record and (rows[column] != main.rows[column]).any():
                    differing[record][main.id] = None
        else:
            unfit.append(reasons[0])
            reasons.append(f"In that period it is taken to run the plan of {main_sheet.path}.")
        if reasons:
            main.rows["locked"] = True
            warnings.append(locked_warning(main.id, reasons))
        found.append(own or main)
    if len(unfit) > MOST_FAULTY * len(controllers):
        raise InputError(
            f"{sheet.path} does not fit {main_sheet.path} at {len(unfit)} of {len(controllers)} "
            f"signals. Check that it is the same street, or take fewer --signals. {unfit[0]}"
        )
    for record, names in differing.items():
        taken = "The longest" if record in _LIMITS.values() else f"That of {main_sheet.path}"
        warnings.append(
            f"{sheet.path}: {record} differs at signals {some_of([*names])}. {taken} holds all day."
        )
    warnings += sheet.warnings()
    return found


def _controller_in(sheet: Sheet, main: UtdfController) -> tuple[UtdfController | None, list[str]]:
    """Return a controller if it can run the main file's phases, and otherwise why not."""
    if not phases_in_use(sheet.block("Phases", main.id)):
        return None, [f"{sheet.path} has no timing for signal {main.id}."]
    own = read_controller(sheet, main.id)
    if own.faults:
        return None, own.faults
    if not same_rings(own, main.phase_ids, main.rows):
        return None, [f"{sheet.path} gives signal {main.id} other phases, rings or barriers."]
    longest = own.rows_of(main.phase_ids)
    for column in ("yellow_ds", "all_red_ds"):
        longest[column] = np.maximum(longest[column], main.rows[column])
    other = longest.copy()
    other["split_ds"] = main.rows["split_ds"]
    if min(existing_green_ds(longest).min(), existing_green_ds(other).min()) <= 0:
        return None, [f"{sheet.path} gives signal {main.id} far other yellows or all-reds."]
    return own, []


def _other_lanes(
    sheet: Sheet, groups: list[Lanes], differing: dict[str, dict[str, None]]
) -> list[str]:
    """Say why a period's lanes forbid retiming. A turn permitted only then could be trapped."""
    changed = []
    faults = []
    for group in groups:
        lanes = sheet.block("Lanes", group.block.junction)
        for movement in group.movements:
            column = movement.column
            if phases_of(lanes, column) != phases_of(group.block, column):
                changed.append(movement.name)
            if lanes.number("Lanes", column) != group.block.number("Lanes", column):
                differing["Lanes"][movement.junction] = None
        faults += sheet.faults_of(lanes.junction, "Lanes")
    other = [f"{sheet.path} serves {some_of(changed)} in other phases."] if changed else []
    return [*dict.fromkeys(faults)] or other


def _joined(
    main: UtdfController, plans: list[UtdfController], periods: list[PeriodFile], start_s: int
) -> DayPlans:
    first = plans[0]
    rows = main.rows_of(first.phase_ids)
    for column in ("cycle_ds", "split_ds"):
        rows[column] = first.rows[column]
    rows["start_ds"] = (first.rows["start_ds"] - DS * start_s) % rows["cycle_ds"]
    for plan in plans:
        own = plan.rows_of(first.phase_ids)
        for column in (*_LIMITS, "locked"):
            rows[column] = np.maximum(rows[column], own[column])
    later = np.zeros((len(plans) - 1, len(rows)), LATER_SPLIT)
    for splits, plan, period in zip(later, plans[1:], periods[1:], strict=True):
        splits["from_s"] = period.from_s
        splits["cycle_ds"] = plan.rows["cycle_ds"]
        splits["offset_ds"] = (plan.rows["start_ds"][0] - DS * start_s) % plan.rows["cycle_ds"]
        splits["phase"] = [*map(first.phase_ids.index, plan.phase_ids)]
        splits["split_ds"] = plan.rows["split_ds"]
    columns = [main.columns[main.phase_ids.index(name)] for name in first.phase_ids]
    controller = replace(main, phase_ids=first.phase_ids, rows=rows, columns=columns)
    return DayPlans(controller, later.ravel())
