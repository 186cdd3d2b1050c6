"""The one check of a plan, or of a repeating timing, against each signal's description.

Every method's result, `evaluate` and every export go through it. Each rule stands once, and holds
with or without rings. Those of `_breaches` read plans and cycles alike. The others are about what
only a plan states, or only a timing.
"""

import math
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, by_signal, cut_at, row_ends_s
from hpcsignal.model.rings import DS, FOR_VEHICLES, always_full, clearance_ds
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.shown import Actuation, Shown, under_cycle, under_plan
from hpcsignal.signals.signal import Signal, signals_of
from hpcsignal.signals.timing import by_plan, greens_ds, plan_starts_s
from hpcsignal.signals.trap_limits import is_the_controllers, longest_allowed_ds
from hpcsignal.signals.traps import longest_trap, trapping

_MOST_NAMED = 5
# An actuated controller may keep a caller waiting for a cycle. No usual cycle is longer than this.
_USUAL_LONGEST_CYCLE_S = 180

_SHORT_GREEN = "a green below its minimum"
_LONG_GREEN = "a green above its maximum"
_SHORT_CLEARANCE = "too short a clearance"
_SHORT_INTERVAL = "a yellow or all-red shorter than phases.csv requires"
_LONG_INTERVAL = "a yellow or all-red longer than phases.csv gives"
_OUT_OF_SEQUENCE = "a phase out of the fixed sequence"
_OUT_OF_PLACE = "a hold or a pedestrian phase out of its place"
_TRAP = "a new or longer yellow trap"
_CHANGED = "a timing that is not the locked or kept one"


class Breach(NamedTuple):
    """A rule that a signal breaks, and the first time that it does."""

    rule: str
    first: str  # it completes "the signal ..." or "the timing ..."
    at_ds: int | None = None
    times: int = 1


def plan_breaches(
    scenario: Scenario, plan: Plan, options: Options, actuation: Actuation | None = None
) -> list[str]:
    """Describe each kind of breach once. Without `actuation`, every green has to be a full one."""
    horizon_s = scenario.horizon_s
    field = [*cut_at(scenario.field_plan, horizon_s).by_signal()] if scenario.field_plan else []
    by_rule: dict[str, list[tuple[Signal, Breach]]] = {}
    pairs = zip(signals_of(scenario, options), cut_at(plan, horizon_s).by_signal(), strict=True)
    for signal, rows in pairs:
        unchanged = bool(field) and np.array_equal(rows, field[signal.number])
        # A signal that no search can retime is taken as it is.
        if not (signal.rules.kept and unchanged):
            for breach in _of_plan(scenario, options, signal, rows, actuation):
                by_rule.setdefault(breach.rule, []).append((signal, breach))
    return [*map(_in_words, by_rule.values())]


def timing_breaches(scenario: Scenario, timing: Array, options: Options) -> list[str]:
    """Describe the first breach of each signal whose repeating timing has any."""
    signals = signals_of(scenario, options)
    found = []
    for rows in by_signal(timing):
        signal = signals[rows["signal"][0]]
        spans_s = pairwise([*plan_starts_s(rows), scenario.horizon_s])
        breaches = (
            cycle_breach(signal.during(*span_s), plan, scenario.start_time_s)
            for span_s, plan in zip(spans_s, by_plan(rows), strict=True)
        )
        if breach := next(filter(None, breaches), ""):
            found.append(f"At signal {signal.name!r}, the timing {breach}.")
    return found[:_MOST_NAMED]


def cycle_breach(signal: Signal, timing: Array, start_time_s: int) -> str:
    """Say what is wrong with one cycle of a signal, if anything. It completes "the timing ..."."""
    from_s = int(timing["from_s"][0])
    signal = signal.during(from_s, from_s + 1)
    if signal.locked:
        columns = ["cycle_ds", "offset_ds", "phase", "split_ds"]
        kept = all(timing[columns].tolist() == plan[columns].tolist() for plan in signal.plans)
        return "" if kept else "changes a controller that is locked or kept"
    names = [signal.ids[phase] for phase in timing["phase"]]
    most_ds = signal.most_green_ds[timing["phase"]]
    breaches = chain(
        _missing_or_moved(signal, timing),
        _breaches(signal, under_cycle(signal, timing)),
        _long_greens(names, timing["start_ds"], greens_ds(timing), most_ds),
        _moved_master(signal, timing, start_time_s),
    )
    return next((breach.first for breach in breaches), "")


def _of_plan(
    scenario: Scenario, options: Options, signal: Signal, rows: Array, actuation: Actuation | None
) -> Iterator[Breach]:
    shown = under_plan(signal, rows, scenario.horizon_s, actuation)
    yield from _short_clearances(signal, shown)
    if signal.locked:
        yield from _changed_lock(signal, shown, rows)
        return
    if signal.rules.when_free:
        yield Breach(_CHANGED, "does not show its field plan")
    yield from _breaches(signal, shown, scenario.links.ids)
    yield from _long_rows(scenario, signal, rows, shown.actuation)
    yield from _out_of_place(signal, shown)
    if not signal.has_rings:
        yield from _other_intervals(signal, rows, scenario.horizon_s, options.generalized)


def _in_words(found: list[tuple[Signal, Breach]]) -> str:
    signal, breach = found[0]
    times = sum(one.times for _, one in found)
    how_often = f" {times:,} times. First" if times > 1 else ":"
    when = "" if breach.at_ds is None else f" at second {breach.at_ds // DS:,}"
    return f"The plan has {breach.rule}{how_often} signal {signal.name!r} {breach.first}{when}."


# The rules of plans and cycles alike.


def _breaches(signal: Signal, shown: Shown, link_ids: tuple[str, ...] = ()) -> Iterator[Breach]:
    yield from _short_greens(signal, shown)
    yield from _refused_changes(signal, shown)
    yield from _long_traps(signal, shown, link_ids)


def _short_greens(signal: Signal, shown: Shown) -> Iterator[Breach]:
    """Under actuation, a phase for vehicles needs no more than its minimum green."""
    greens = shown.greens
    least_ds = _least_greens_ds(signal, greens)
    if shown.actuation:
        rows = signal.rows[greens["phase"]]
        least_ds = np.where(rows["role"] == FOR_VEHICLES, rows["min_green_ds"], least_ds)
    green_ds = greens["end_ds"] - greens["start_ds"]
    rounded_ds = least_ds // shown.step_ds * shown.step_ds
    if len(short := np.flatnonzero((greens["whole"] > 0) & (green_ds < rounded_ds))):
        phase = greens["phase"][short[0]]
        first = (
            f"gives phase {signal.ids[phase]} {green_ds[short[0]] / DS:g} s of green, "
            f"below the least that it may have, {least_ds[short[0]] / DS:g} s"
        )
        yield Breach(_SHORT_GREEN, first, greens["start_ds"][short[0]], len(short))


def _least_greens_ds(signal: Signal, greens: Array) -> Array:
    """Hold each green to the existing plan of its time. A plan finishes the cycle that it began."""
    least_ds = signal.least_green_ds[greens["phase"]]
    if len(signal.plans) < 2 or signal.is_one_period:
        return least_ds
    starts_s = signal.plans["from_s"][:, 0].tolist()
    overrun_ds = 2 * int(signal.plans["cycle_ds"].max())
    for from_s, until_s in zip(starts_s, [*starts_s[1:], math.inf], strict=True):
        own_ds = signal.during(from_s, from_s + 1).least_green_ds[greens["phase"]]
        within = (greens["end_ds"] >= DS * from_s) & (
            greens["start_ds"] < DS * until_s + overrun_ds
        )
        least_ds = np.where(within, np.minimum(least_ds, own_ds), least_ds)
    return least_ds


def _long_greens(
    names: list[str], starts_ds: Array, green_ds: Array, most_ds: Array
) -> Iterator[Breach]:
    if len(long := np.flatnonzero(green_ds > most_ds)):
        first = (
            f"has a green of {green_ds[long[0]] / DS:,g} s above its maximum of "
            f"{most_ds[long[0]] / DS:,g} s, in phase {names[long[0]]}"
        )
        yield Breach(_LONG_GREEN, first, starts_ds[long[0]], len(long))


def _refused_changes(signal: Signal, shown: Shown) -> Iterator[Breach]:
    """A change is refused for a fixed sequence, or for the yellow trap that it springs."""
    allowed = signal.changes.allowed
    phases = shown.greens["phase"]
    refused = ~allowed[phases[:-1], phases[1:]]
    if not refused.any():
        return
    in_order = allowed.sum(axis=1).max() == 1
    springs = trapping(signal.opposed_turns, len(signal.sets))[phases[:-1], phases[1:]]
    for rule, broken, fault in (
        (_OUT_OF_SEQUENCE, refused & in_order, "breaks the fixed sequence"),
        (_TRAP, refused & (springs | (not in_order)), "adds a yellow trap"),
    ):
        if len(changes := np.flatnonzero(broken)):
            before, after = (signal.ids[phase] for phase in phases[changes[0] :][:2])
            first = f"{fault} by going from phase {before} to {after}"
            yield Breach(rule, first, shown.greens["start_ds"][changes[0] + 1], len(changes))


def _long_traps(signal: Signal, shown: Shown, link_ids: tuple[str, ...]) -> Iterator[Breach]:
    for opposed in signal.timed_traps:
        turn = shown.has_green(opposed.turn_goes)
        oncoming = shown.has_green(opposed.oncoming_goes)
        trap_ds = shown.step_ds * longest_trap(turn, oncoming)
        most_ds = longest_allowed_ds(signal, opposed, shown)
        if trap_ds <= most_ds:
            continue
        if shown.actuation and is_the_controllers(signal, opposed, turn, oncoming, shown.actuation):
            continue
        first = f"has a yellow trap of {trap_ds / DS:g} s"
        if link_ids:
            first += f" for {link_ids[opposed.turn]} against {link_ids[opposed.oncoming]}"
        yield Breach(_TRAP, f"{first}, where there was {most_ds / DS:g} s")


# The rules of what only a plan states: single clearances, and what actuation did.


def _short_clearances(signal: Signal, shown: Shown) -> Iterator[Breach]:
    """No green of the same ring or of another barrier begins within a ring phase's clearance."""
    table = signal.rows
    greens = shown.greens
    for phase in np.flatnonzero(least_ds := clearance_ds(table) // DS * DS):
        same_ring = table["ring"] == table["ring"][phase]
        conflicts = same_ring | (table["barrier"] != table["barrier"][phase])
        later_ds = np.append(greens["start_ds"][conflicts[greens["phase"]]], 2**40)
        ends_ds = greens["end_ds"][(greens["phase"] == phase) & (greens["end_ds"] > 0)]
        gaps_ds = later_ds[np.searchsorted(later_ds, ends_ds)] - ends_ds
        if len(soon_ds := ends_ds[gaps_ds < least_ds[phase]]):
            first = f"does not wait for it after phase {signal.ids[phase]}"
            yield Breach(_SHORT_CLEARANCE, first, soon_ds[0], len(soon_ds))


def _other_intervals(
    signal: Signal, rows: Array, horizon_s: int, generalized: bool
) -> Iterator[Breach]:
    """Each row has the yellow and the all-red of its change, unless the horizon cuts them."""
    changes = signal.changes
    phase = rows["phase"]
    green_end_s = rows["start_s"] + rows["green_s"]
    # The last row leads to no phase, so any of its phase's clearances will do.
    onward = changes.allowed[phase[-1]] | (not changes.allowed[phase[-1]].any())
    too_short = np.zeros(len(rows), bool)
    too_long = np.zeros(len(rows), bool)
    for shown_s, needed_ds, end_s in (
        (rows["yellow_s"], changes.yellow_ds, green_end_s + rows["yellow_s"]),
        (rows["all_red_s"], changes.all_red_ds, row_ends_s(rows)),
    ):
        inner_ds = needed_ds[phase[:-1], phase[1:]]
        last_ds = needed_ds[phase[-1], onward]
        too_short |= (DS * shown_s < np.append(inner_ds, last_ds.min())) & (end_s < horizon_s)
        too_long |= DS * shown_s > np.append(inner_ds, last_ds.max())
    # Under generalized timing, every signal takes the longest clearance of any.
    for rule, broken in (
        (_SHORT_INTERVAL, too_short),
        (_LONG_INTERVAL, too_long & (not generalized)),
    ):
        if len(found := np.flatnonzero(broken)):
            first = f"has it after phase {signal.ids[phase[found[0]]]}"
            yield Breach(rule, first, DS * green_end_s[found[0]], len(found))
    if len(twice := np.flatnonzero(phase[:-1] == phase[1:])):
        first = f"follows phase {signal.ids[phase[twice[0]]]} by itself"
        yield Breach(_OUT_OF_SEQUENCE, first, DS * rows["start_s"][twice[0] + 1], len(twice))


def _long_rows(
    scenario: Scenario, signal: Signal, rows: Array, actuation: Actuation | None
) -> Iterator[Breach]:
    """Under actuation, a green's maximum counts from when somebody begins to wait for a red."""
    most_s = signal.longest_set_s.astype(np.int64)
    if actuation:
        most_s = np.maximum(
            most_s, max(_USUAL_LONGEST_CYCLE_S, math.ceil(actuation.longest_cycle_s))
        )
    rows = rows[rows["green_s"] > most_s[rows["phase"]]]
    if actuation and len(rows):
        calls_s = _longest_calls_s(scenario, signal, rows, actuation)
        rows = rows[calls_s > most_s[rows["phase"]]]
    names = [signal.set_ids[phase] for phase in rows["phase"]]
    return _long_greens(
        names, DS * rows["start_s"], DS * rows["green_s"], DS * most_s[rows["phase"]]
    )


def _longest_calls_s(
    scenario: Scenario, signal: Signal, rows: Array, actuation: Actuation
) -> Array:
    """Return for each row the longest that anybody waits for a red during its green."""
    here = scenario.links.signal[actuation.link] == signal.number
    from_s = actuation.from_s[here]
    to_s = actuation.to_s[here]
    has_red = scenario.shares()[actuation.link[here]] == 0
    calls_s = []
    for _, phase, start_s, green_s, _, _ in rows.tolist():
        waits_s = np.minimum(to_s, start_s + green_s) - np.maximum(from_s, start_s)
        calls_s.append(waits_s[has_red[:, phase]].max(initial=0))
    return np.array(calls_s)


def _out_of_place(signal: Signal, shown: Shown) -> Iterator[Breach]:
    """A hold or a pedestrian phase that comes in every cycle stays between its neighbours."""
    table = signal.rows
    certain = always_full(table) if shown.actuation else np.ones(len(table), bool)
    for phase in np.flatnonzero((table["role"] != FOR_VEHICLES) & certain):
        ring = np.flatnonzero((table["ring"] == table["ring"][phase]) & certain)
        greens = shown.greens[np.isin(shown.greens["phase"], ring)]
        steps = np.diff(np.searchsorted(ring, greens["phase"])) % len(ring)
        if len(wrong_ds := greens["start_ds"][1:][steps != 1 % len(ring)]):
            first = f"changes the order around phase {signal.ids[phase]}"
            yield Breach(_OUT_OF_PLACE, first, wrong_ds[0], len(wrong_ds))


def _changed_lock(signal: Signal, shown: Shown, rows: Array) -> Iterator[Breach]:
    """A locked controller shows in full each green that does not depend on traffic."""
    table = signal.rows
    steps_ds = DS * np.arange(rows["start_s"][-1] + rows["green_s"][-1])
    timing = signal.existing_plans()
    series, splits = signal.cycles(timing, len(steps_ds))
    running = series[np.searchsorted(series["start_ds"], steps_ds, side="right") - 1]
    into_ds = (steps_ds - running["start_ds"]) % running["cycle_ds"]
    for phase in np.flatnonzero(always_full(table)).tolist():
        if signal.runs_free and signal.actuated:
            green_ds = greens_ds(timing[timing["phase"] == phase]).min()
            greens = shown.greens[(shown.greens["phase"] == phase) & (shown.greens["whole"] > 0)]
            wrong_ds = greens["start_ds"][
                greens["end_ds"] - greens["start_ds"] < green_ds // DS * DS
            ]
        elif table["floating"][phase] and not table["reference"][phase]:
            continue
        else:
            own = splits[splits["phase"] == phase][running["first"] // len(table)]
            due = (into_ds >= own["start_ds"]) & (into_ds < own["start_ds"] + greens_ds(own))
            green = shown.has_green(np.array([phase in members for members in signal.sets]))
            wrong_ds = steps_ds[due & ~green[: len(due)]]
        if len(wrong_ds):
            yield Breach(_CHANGED, f"lacks the green of phase {signal.ids[phase]}", wrong_ds[0])


# The rules of what only a timing states: its programmed order, and its offset.


def _missing_or_moved(signal: Signal, timing: Array) -> Iterator[Breach]:
    phases = timing["phase"]
    if signal.has_rings and sorted(phases) != [*range(len(signal.ids))]:
        yield Breach(_OUT_OF_PLACE, "does not show each phase once")
        return
    place = np.argsort(phases)
    for phase in np.flatnonzero(signal.rows["role"] != FOR_VEHICLES):
        if {*phases[: place[phase]]} != {*range(phase)}:
            first = f"moves phase {signal.ids[phase]}, which holds traffic or serves pedestrians"
            yield Breach(_OUT_OF_PLACE, first)


def _moved_master(signal: Signal, timing: Array, start_time_s: int) -> Iterator[Breach]:
    if not signal.master or signal.runs_free:
        return
    now_ds = signal.clock_offset_ds(timing, start_time_s)
    was_ds = signal.clock_offset_ds(signal.existing(), start_time_s)
    if now_ds != was_ds % timing["cycle_ds"][0]:
        first = f"moves the master's offset from {was_ds / DS:g} s to {now_ds / DS:g} s"
        yield Breach(_CHANGED, first)
