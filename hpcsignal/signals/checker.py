"""The one check of a plan, or of a repeating timing, against each signal's rules.

Every method's result, `evaluate` and every export go through it.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, by_signal, cut_at, row_ends_s
from hpcsignal.model.rings import (
    DS,
    FOR_VEHICLES,
    always_full,
    clearance_ds,
    rings_by_barrier,
    shipped_green_ds,
)
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import Cabinet, by_plan, cabinets_of
from hpcsignal.signals.traps import Crossing, longest_trap, trapping
from hpcsignal.signals.unrolling import greens_ds

_MOST_NAMED = 5
# An actuated controller may keep a caller waiting for a cycle. No usual cycle is longer than this.
_USUAL_LONGEST_CYCLE_S = 180


class Actuation(NamedTuple):
    """What lets a plan count as the work of actuated controllers, which end and skip greens."""

    link: Array  # each wait at a signal
    from_s: Array
    to_s: Array
    longest_cycle_s: float = 0


def plan_breaches(
    scenario: Scenario, plan: Plan, options: Options, actuation: Actuation | None = None
) -> list[str]:
    """Describe each kind of breach once. Without `actuation`, every green has to be a full one.

    A signal that no search can retime, and that shows its field plan, is then taken as it is.
    """
    plan = cut_at(plan, scenario.horizon_s)
    firsts, counts, of_rings = dict[str, str](), dict[str, int](), list[str]()
    field = (
        [*cut_at(scenario.field_plan, scenario.horizon_s).by_signal()]
        if scenario.field_plan
        else []
    )
    for cabinet, rows in zip(cabinets_of(scenario, options), plan.by_signal(), strict=True):
        if (
            cabinet.rules.kept
            and field
            and not actuation
            and np.array_equal(rows, field[cabinet.signal])
        ):
            continue
        if cabinet.has_rings:
            ring_check = _RingCheck(
                scenario, cabinet, rows, actuation if cabinet.actuated else None
            )
            if breach := next(ring_check.breaches(options.max_green), ""):
                of_rings.append(f"The plan has, at signal {cabinet.name!r}, {breach}.")
            continue
        for rule, broken in _row_breaches(cabinet, rows, scenario.horizon_s, options).items():
            if broken.any():
                _, phase, start_s, *_ = rows[broken.argmax()].tolist()
                where = f"signal {cabinet.name!r}, phase {cabinet.ids[phase]!r}, second {start_s}"
                firsts.setdefault(rule, where)
                counts[rule] = counts.get(rule, 0) + int(broken.sum())
    of_rows = [
        f"The plan has {rule} in {counts[rule]:,} of its rows, first at {where}."
        for rule, where in firsts.items()
    ]
    return of_rows + of_rings[:_MOST_NAMED]


def timing_breaches(scenario: Scenario, timing: Array, options: Options) -> list[str]:
    """Describe the first breach of each signal whose repeating timing has any."""
    cabinets, found = cabinets_of(scenario, options), []
    for rows in by_signal(timing):
        cabinet = cabinets[rows["signal"][0]]
        breaches = (cycle_breach(cabinet, plan, scenario.start_time_s) for plan in by_plan(rows))
        if breach := next(filter(None, breaches), ""):
            found.append(f"At signal {cabinet.name!r}, the timing {breach}.")
    return found[:_MOST_NAMED]


def cycle_breach(cabinet: Cabinet, timing: Array, start_time_s: int) -> str:
    """Say what is wrong with one cycle of a signal, if anything. It completes "the timing ..."."""
    phases, green_ds = timing["phase"], greens_ds(timing)
    if cabinet.locked:
        columns = ["cycle_ds", "offset_ds", "phase", "split_ds"]
        kept = timing[columns].tolist() == cabinet.in_force()[columns].tolist()
        return "" if kept else "changes a controller that is locked or kept"
    for side, broken, limits_ds in (
        ("below the least", green_ds < cabinet.least_green_ds[phases], cabinet.least_green_ds),
        ("above the most", green_ds > cabinet.most_green_ds[phases], cabinet.most_green_ds),
    ):
        if broken.any() and len(cabinet.sets) > 1:
            phase = phases[broken.argmax()]
            return (
                f"gives phase {cabinet.ids[phase]} {green_ds[broken.argmax()] / DS:g} s of green, "
                f"{side} that it may have, {limits_ds[phase] / DS:g} s"
            )
    if not cabinet.has_rings:
        allowed = len(phases) == 1 or cabinet.rules.allowed[phases, np.roll(phases, -1)].all()
        return "" if allowed else "breaks the fixed sequence, or adds a yellow trap"
    return _less_safe(cabinet, timing, start_time_s)


def _less_safe(cabinet: Cabinet, timing: Array, start_time_s: int) -> str:
    """Hold a controller's cycle against the one in force."""
    in_force, phases = cabinet.in_force(), timing["phase"]
    if sorted(phases) != in_force["phase"].tolist():
        return "does not show each phase once"
    place = np.argsort(phases)
    for phase in np.flatnonzero(cabinet.rows["role"] != FOR_VEHICLES):
        if {*phases[: place[phase]]} != {*range(phase)}:
            return f"moves phase {cabinet.ids[phase]}, which holds traffic or serves pedestrians"
    for crossing in cabinet.crossings:
        now_ds, was_ds = (cabinet.trap_ds(one, crossing) for one in (timing, in_force))
        if now_ds > was_ds:
            return f"has a yellow trap of {now_ds / DS:g} s, where there was {was_ds / DS:g} s"
    now_ds, was_ds = (cabinet.clock_offset_ds(one, start_time_s) for one in (timing, in_force))
    if cabinet.master and not cabinet.runs_free and now_ds != was_ds % timing["cycle_ds"][0]:
        return f"moves the master's offset from {was_ds / DS:g} s to {now_ds / DS:g} s"
    return ""


def _row_breaches(
    cabinet: Cabinet, rows: Array, horizon_s: int, options: Options
) -> dict[str, Array]:
    """Mark the rows of a signal without rings that break each rule."""
    rules, phase, green_s = cabinet.rules, rows["phase"], rows["green_s"]
    green_end_s, changes = rows["start_s"] + green_s, (phase[:-1], phase[1:])
    # The last row leads to no phase, so any of its phase's clearances will do.
    last = rules.allowed[phase[-1]] | (not rules.allowed[phase[-1]].any())
    too_short, too_long = np.zeros((2, len(rows)), bool)
    for column, needed_s, cut in (
        ("yellow_s", rules.yellow_s, green_end_s + rows["yellow_s"] >= horizon_s),
        ("all_red_s", rules.all_red_s, row_ends_s(rows) >= horizon_s),
    ):
        least_s, most_s = (
            np.append(needed_s[changes], pick(needed_s[phase[-1], last])) for pick in (min, max)
        )
        too_short |= (rows[column] < least_s) & ~cut
        too_long |= rows[column] > most_s
    refused = np.append(False, ~rules.allowed[changes])
    springs = np.append(False, trapping(cabinet.crossings, rules.count)[changes])
    in_order = rules.allowed.sum(axis=1).max() == 1
    return {
        "a green below its minimum": (green_s < rules.min_green_s[phase])
        & (green_end_s < horizon_s),
        "a green above its maximum": green_s > rules.max_green_s[phase],
        "a yellow or all-red shorter than phases.csv requires": too_short,
        # Under generalized timing, every signal takes the longest clearance of any.
        "a yellow or all-red longer than phases.csv gives": too_long & (not options.generalized),
        "a phase out of the fixed sequence": refused & in_order,
        "a new or longer yellow trap": refused & (springs | (not in_order)),
    }


class _RingCheck:
    """A plan's rows at a controller with rings. A plan has whole seconds, so limits are rounded."""

    def __init__(
        self, scenario: Scenario, cabinet: Cabinet, rows: Array, actuation: Actuation | None
    ) -> None:
        self._scenario, self._cabinet, self._rows = scenario, cabinet, rows
        self._actuation = actuation
        # In a clearance that the horizon cuts, a plan does not say which greens go on.
        self._known_s = sum(rows[["start_s", "green_s"]][-1].item())
        self._greens = [self._green_times(phase) for phase in range(len(cabinet.ids))]

    def breaches(self, max_green: bool) -> Iterator[str]:
        yield from self._short_clearances()
        if self._cabinet.locked:
            yield from self._changed_timing()
            return
        yield from self._short_greens()
        yield from self._moved_phases()
        yield from self._traps()
        if max_green:
            yield from self._long_greens()

    def _green_times(self, phase: int) -> tuple[Array, Array]:
        """Return when each green of a ring phase starts and ends."""
        rows = self._rows
        showing = np.array([phase in members for members in self._cabinet.sets])[rows["phase"]]
        edges = np.diff(showing.astype(int), prepend=0, append=0)
        last = rows[np.flatnonzero(edges < 0) - 1]
        return rows["start_s"][edges[:-1] > 0], last["start_s"] + last["green_s"]

    def _whole_greens(self, phase: int) -> tuple[Array, Array]:
        """Return the start and length of each green that neither end of the horizon cuts."""
        starts_s, ends_s = self._greens[phase]
        whole = (starts_s > 0) & (ends_s < self._known_s)
        return starts_s[whole], (ends_s - starts_s)[whole]

    def _short_clearances(self) -> Iterator[str]:
        table = self._cabinet.rows
        for phase, (_, ends_s) in enumerate(self._greens):
            same_ring = table["ring"] == table["ring"][phase]
            for other in np.flatnonzero(same_ring | (table["barrier"] != table["barrier"][phase])):
                later_s = np.append(self._greens[other][0], 2**30)
                gaps_s = later_s[np.searchsorted(later_s, ends_s)] - ends_s
                if (soon := (gaps_s < clearance_ds(table)[phase] // DS) & (ends_s > 0)).any():
                    name, second = self._cabinet.ids[phase], ends_s[soon][0]
                    yield f"too short a clearance after ring phase {name} at second {second}"

    def _short_greens(self) -> Iterator[str]:
        cabinet, least_ds = self._cabinet, self._cabinet.least_green_ds
        if self._actuation:
            holds = cabinet.rows["role"] != FOR_VEHICLES
            least_ds = np.where(holds, least_ds, cabinet.rows["min_green_ds"])
        for phase, name in enumerate(cabinet.ids):
            starts_s, greens_s = self._whole_greens(phase)
            if (short := greens_s < least_ds[phase] // DS).any():
                second = starts_s[short][0]
                yield f"a green of ring phase {name} below its minimum at second {second}"

    def _long_greens(self) -> Iterator[str]:
        """Under actuation, a green's maximum counts from when somebody begins to wait for a red."""
        rows, most_s = self._rows, -(-self._cabinet.longest_green_ds // DS)
        if self._actuation:
            most_s = max(most_s, _USUAL_LONGEST_CYCLE_S, math.ceil(self._actuation.longest_cycle_s))
        for _, phase, start_s, green_s, _, _ in rows[rows["green_s"] > most_s].tolist():
            if not self._actuation or self._longest_call_s(phase, start_s, green_s) > most_s:
                name = self._scenario.phase_ids(self._cabinet.signal)[phase]
                yield f"a green of {green_s:,} s above its maximum: {name} at second {start_s}"

    def _longest_call_s(self, phase: int, start_s: int, green_s: int) -> int:
        assert self._actuation
        link, from_s, to_s, _ = self._actuation
        red = (self._scenario.links.signal == self._cabinet.signal) & (
            self._scenario.shares()[:, phase] == 0
        )
        waits_s = np.minimum(to_s, start_s + green_s) - np.maximum(from_s, start_s)
        return int(waits_s[red[link]].max(initial=0))

    def _moved_phases(self) -> Iterator[str]:
        """A hold or a pedestrian phase that comes in every cycle stays between its neighbours."""
        table = self._cabinet.rows
        certain = always_full(table) if self._actuation else np.ones(len(table), bool)
        for phase in np.flatnonzero((table["role"] != FOR_VEHICLES) & certain):
            ring = np.flatnonzero((table["ring"] == table["ring"][phase]) & certain)
            starts_s = np.concatenate([self._greens[other][0] for other in ring])
            turns = np.repeat(range(len(ring)), [len(self._greens[other][0]) for other in ring])
            order = np.argsort(starts_s)
            if (wrong := np.diff(turns[order]) % len(ring) != 1 % len(ring)).any():
                second = starts_s[order][1:][wrong][0]
                yield f"ring phase {self._cabinet.ids[phase]} out of its place at second {second}"

    def _traps(self) -> Iterator[str]:
        cabinet, links = self._cabinet, self._scenario.links
        for crossing in cabinet.crossings:
            turn, oncoming = map(self._has_green, (crossing.turn_goes, crossing.oncoming_goes))
            most_s, trap_s = self._trap_in_force_s(crossing), longest_trap(turn, oncoming)
            if trap_s > most_s and not self._is_the_controllers(crossing, turn, oncoming):
                yield (
                    f"a yellow trap of {trap_s} s for {links.ids[crossing.turn]}, against "
                    f"{links.ids[crossing.oncoming]}, where the timing in force has {most_s:g} s"
                )

    def _trap_in_force_s(self, crossing: Crossing) -> int:
        cabinet = self._cabinet
        trap_ds = cabinet.trap_ds(cabinet.in_force(), crossing)
        if self._actuation:  # greens that end a barrier together differ by their clearances
            trap_ds = max(trap_ds, int(np.ptp(clearance_ds(cabinet.rows))))
        return -(-trap_ds // DS)

    def _is_the_controllers(self, crossing: Crossing, turn: Array, oncoming: Array) -> bool:
        """Say whether the actuated controller in force could spring such traps by itself.

        It can if the turn's ring may move on while the other stays. Where both end on the clock,
        the other stays only until a driver who waits to turn has called a phase of his own.
        """
        cabinet, rows = self._cabinet, self._cabinet.rows
        if not self._actuation:
            return False
        if cabinet.trap_ds(cabinet.in_force(), crossing):
            return True
        permits, crossed = cabinet.alone(crossing.turn_goes), cabinet.alone(crossing.oncoming_goes)
        rings = (ring for barrier in rings_by_barrier(rows) for ring in barrier)
        left = [
            one for ring in rings for one, after in pairwise(ring) if permits[one] > permits[after]
        ]
        on_the_clock = always_full(rows)[[*left, *np.flatnonzero(crossed)]].all()
        if not left or cabinet.runs_free or not on_the_clock:
            return bool(left)
        link, from_s, to_s, _ = self._actuation
        waiting = np.zeros(len(turn), bool)
        for start_s, end_s in zip(
            from_s[link == crossing.turn], to_s[link == crossing.turn], strict=True
        ):
            waiting[start_s:end_s] = True
        # A call that comes too late for its minimum green is not served.
        late_s = (rows["min_green_ds"] + 2 * clearance_ds(rows))[permits & ~always_full(rows)]
        return longest_trap(turn, oncoming, waiting) <= late_s.max(initial=0) / DS or not len(
            late_s
        )

    def _has_green(self, goes: Array) -> Array:
        """Say in which seconds a link goes, given in which phases it does."""
        rows, now = self._rows, goes[self._rows["phase"]]
        carried = now & np.append(now[1:], False)
        lengths_s = np.column_stack([rows["green_s"], rows["yellow_s"] + rows["all_red_s"]])
        return np.repeat(np.column_stack([now, carried]).ravel(), lengths_s.ravel())

    def _changed_timing(self) -> Iterator[str]:
        """A locked controller shows in full each green that does not depend on traffic."""
        table, seconds = self._cabinet.rows, np.arange(self._known_s)
        for phase in np.flatnonzero(always_full(table)).tolist():
            start_ds, cycle_ds = table[["start_ds", "cycle_ds"]][phase].item()
            green_ds = shipped_green_ds(table)[phase]
            if self._cabinet.runs_free and self._cabinet.actuated:
                starts_s, greens_s = self._whole_greens(phase)
                wrong_s = starts_s[greens_s < green_ds // DS]
            elif table["floating"][phase] and not table["reference"][phase]:
                continue
            else:
                due = (DS * seconds - start_ds) % cycle_ds < green_ds
                green = self._has_green(np.array([phase in one for one in self._cabinet.sets]))
                wrong_s = seconds[due & ~green[: self._known_s]]
            if len(wrong_s):
                yield (
                    f"a timing that is not the locked one: ring phase {self._cabinet.ids[phase]} "
                    f"lacks its green at second {wrong_s[0]}"
                )
