"""Fitting a wished-for path to the stages' limits, by moving its switches as little as it takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsignal.compile.stages import (
    FREE,
    SWITCH,
    Control,
    clearance_of,
    may_change,
    may_last,
    shortest_stage_s,
)
from hpcsignal.jit import helper, kernel
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import Plan
from hpcsignal.phasetime.schedule import (
    choices_in,
    green_end_s,
    is_legal,
    new_switches,
    schedule_of,
)


def legal_schedule(control: Control, plan: Plan, drop_rows: bool = True) -> Array | None:
    """Return a plan's schedule, fitted to the rules if it breaks them. None if that fails.

    With `drop_rows`, a phase that may not come next is left out.
    """
    if (schedule := schedule_of(control, plan)) is not None:
        return schedule
    signals = choices_in(control, plan).by_signal()
    greens = [
        _in_sequence(control, rows) if drop_rows else (rows["start_s"], rows["phase"])
        for rows in signals
    ]
    schedule = nearest_schedule(control, greens)
    return schedule if is_legal(control, schedule) else None


def _in_sequence(control: Control, rows: Array) -> tuple[Array, Array]:
    """Return a signal's green starts and phases, less those that may not come next."""
    signal = int(rows["signal"][0])
    phases = rows["phase"].tolist()
    kept = [0]
    for position, phase in enumerate(phases):
        if may_change(control, signal, phases[kept[-1]], phase):
            kept.append(position)
    return rows["start_s"][kept], rows["phase"][kept]


def nearest_schedule(control: Control, greens: Sequence[tuple[Array, Array]]) -> Array:
    """Fit each signal's green starts and phases to the rules. Some rule may still be broken."""
    paths = []
    for index, (first, count, first_stage, _, _) in enumerate(control.cohorts.tolist()):
        members = greens[first : first + count]
        starts_s = read_s = np.unique(np.concatenate([starts for starts, _ in members]))
        if count > 1:
            # Changes too close to fall in separate stages are made together.
            gap_s = shortest_stage_s(control)
            kept = [0]
            for second in starts_s.tolist():
                if second >= kept[-1] + gap_s:
                    kept.append(second)
            starts_s = np.array(kept)
            read_s = starts_s + gap_s - 1
        stages = first_stage + sum(
            stride * phases[np.searchsorted(starts, read_s, "right") - 1]
            for stride, (starts, phases) in zip(
                control.signals["stride"][first:], members, strict=False
            )
        )
        path = np.empty(control.horizon_s + 2, SWITCH)
        paths.append(
            path[: fit(control, new_switches(index, starts_s, stages), path, control.horizon_s)]
        )
    return joined(paths, SWITCH)


@helper
def _nearest_green_s(control: Control, stage: int, green_s: int) -> int:
    if may_last(control, stage, green_s):
        return green_s
    row = control.stages[stage]
    nearest_s = row["min_green_s"] if green_s < row["min_green_s"] else row["max_green_s"]
    for listed_s in control.listed_s[row["first_listed"] :][: row["listed"]]:
        if abs(listed_s - green_s) < abs(nearest_s - green_s):
            nearest_s = listed_s
    return nearest_s


@helper
def push_back(control: Control, wish: Array, at: int) -> None:
    """Move the switches before an edit, as far back as their greens have become illegal."""
    for position in range(min(at + 1, len(wish) - 1) - 1, 0, -1):
        switch = wish[position]
        following = wish[position + 1]
        if switch["stage"] == following["stage"] or switch["stage"] == wish[position - 1]["stage"]:
            continue
        end_s = green_end_s(control, wish, position)
        start_s = end_s - _nearest_green_s(control, switch["stage"], end_s - switch["start_s"])
        if start_s == switch["start_s"] and position < at:
            break
        switch["start_s"] = start_s


@helper
def _way_back(control: Control, before: Any, last: Any) -> int:
    """Return the stage before the last, or for a lone signal the next one on the way there."""
    cohort = control.cohorts[last["cohort"]]
    stage = control.stages[before["stage"]]["base"]
    if cohort["signals"] > 1 or cohort["stages"] > cohort["phases"]:
        return stage
    onward = control.toward[last["stage"], stage - cohort["first_stage"]]
    return cohort["first_stage"] + onward if onward >= 0 else stage


@kernel
def fit(control: Control, wish: Array, trial: Array, cut_s: int) -> int:
    """Join equal neighbours, complete phase groups, and push switches on until each green is legal.

    Return the fitted path's length, or 0 if it has outgrown its room.
    """
    trial[0] = wish[0]
    count = 1
    position = 1
    while count < len(trial):
        last = trial[count - 1]
        switch = trial[count]
        stage = control.stages[last["stage"]]
        switch["cohort"] = last["cohort"]
        green_s = stage["max_green_s"]
        if stage["following"] != FREE and (position < len(wish) or cut_s == control.horizon_s):
            switch["stage"] = stage["following"]
            next_s = last["start_s"] + green_s + stage["longest_clearance_s"]
            while position < len(wish) and wish[position]["start_s"] <= next_s:
                position += 1
        elif position < len(wish):
            switch["stage"] = control.stages[wish[position]["stage"]]["base"]
            ending = clearance_of(control, last["stage"], switch["stage"])
            green_s = wish[position]["start_s"] - ending["clearance_s"] - last["start_s"]
            position += 1
            if switch["stage"] == stage["base"]:
                continue
        elif cut_s == control.horizon_s and count > 1:
            switch["stage"] = _way_back(control, trial[count - 2], last)
        else:
            return count
        end_s = last["start_s"] + _nearest_green_s(control, last["stage"], green_s)
        if end_s >= control.horizon_s:
            return count
        switch["start_s"] = (
            end_s + clearance_of(control, last["stage"], switch["stage"])["clearance_s"]
        )
        count += 1
    return 0
