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
    existing_green_ds,
    rings_by_barrier,
)
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import Signal, signals_of
from hpcsignal.signals.timing import by_plan, greens_ds
from hpcsignal.signals.traps import OpposedTurn, longest_trap, trapping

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
    firsts = dict[str, str]()
    counts = dict[str, int]()
    of_rings = list[str]()
    field = (
        [*cut_at(scenario.field_plan, scenario.horizon_s).by_signal()]
        if scenario.field_plan
        else []
    )
    for signal, rows in zip(signals_of(scenario, options), plan.by_signal(), strict=True):
        if (
            signal.rules.kept
            and field
            and not actuation
            and np.array_equal(rows, field[signal.number])
        ):
            continue
        if signal.has_rings:
            ring_check = _RingCheck(scenario, signal, rows, actuation if signal.actuated else None)
            if breach := next(ring_check.breaches(options.max_green), ""):
                of_rings.append(f"The plan has, at signal {signal.name!r}, {breach}.")
            continue
        for rule, broken in _row_breaches(signal, rows, scenario.horizon_s, options).items():
            if broken.any():
                _, phase, start_s, *_ = rows[broken.argmax()].tolist()
                where = f"signal {signal.name!r}, phase {signal.ids[phase]!r}, second {start_s}"
                firsts.setdefault(rule, where)
                counts[rule] = counts.get(rule, 0) + int(broken.sum())
    of_rows = [
        f"The plan has {rule} in {counts[rule]:,} of its rows, first at {where}."
        for rule, where in firsts.items()
    ]
    return of_rows + of_rings[:_MOST_NAMED]


def timing_breaches(scenario: Scenario, timing: Array, options: Options) -> list[str]:
    """Describe the first breach of each signal whose repeating timing has any."""
    signals = signals_of(scenario, options)
    found = []
    for rows in by_signal(timing):
        signal = signals[rows["signal"][0]]
        breaches = (cycle_breach(signal, plan, scenario.start_time_s) for plan in by_plan(rows))
        if breach := next(filter(None, breaches), ""):
            found.append(f"At signal {signal.name!r}, the timing {breach}.")
    return found[:_MOST_NAMED]


def cycle_breach(signal: Signal, timing: Array, start_time_s: int) -> str:
    """Say what is wrong with one cycle of a signal, if anything. It completes "the timing ..."."""
    phases = timing["phase"]
    green_ds = greens_ds(timing)
    if signal.locked:
        columns = ["cycle_ds", "offset_ds", "phase", "split_ds"]
        kept = timing[columns].tolist() == signal.existing()[columns].tolist()
        return "" if kept else "changes a controller that is locked or kept"
    for side, broken, limits_ds in (
        ("below the least", green_ds < signal.least_green_ds[phases], signal.least_green_ds),
        ("above the most", green_ds > signal.most_green_ds[phases], signal.most_green_ds),
    ):
        if broken.any() and len(signal.sets) > 1:
            phase = phases[broken.argmax()]
            return (
                f"gives phase {signal.ids[phase]} {green_ds[broken.argmax()] / DS:g} s of green, "
                f"{side} that it may have, {limits_ds[phase] / DS:g} s"
            )
    if not signal.has_rings:
        allowed = len(phases) == 1 or signal.rules.allowed[phases, np.roll(phases, -1)].all()
        return "" if allowed else "breaks the fixed sequence, or adds a yellow trap"
    return _less_safe(signal, timing, start_time_s)


def _less_safe(signal: Signal, timing: Array, start_time_s: int) -> str:
    """Hold a controller's cycle against the existing one."""
    existing = signal.existing()
    phases = timing["phase"]
    if sorted(phases) != existing["phase"].tolist():
        return "does not show each phase once"
    place = np.argsort(phases)
    for phase in np.flatnonzero(signal.rows["role"] != FOR_VEHICLES):
        if {*phases[: place[phase]]} != {*range(phase)}:
            return f"moves phase {signal.ids[phase]}, which holds traffic or serves pedestrians"
    for opposed in signal.opposed_turns:
        now_ds, was_ds = (signal.trap_ds(one, opposed) for one in (timing, existing))
        if now_ds > was_ds:
            return f"has a yellow trap of {now_ds / DS:g} s, where there was {was_ds / DS:g} s"
    now_ds, was_ds = (signal.clock_offset_ds(one, start_time_s) for one in (timing, existing))
    if signal.master and not signal.runs_free and now_ds != was_ds % timing["cycle_ds"][0]:
        return f"moves the master's offset from {was_ds / DS:g} s to {now_ds / DS:g} s"
    return ""


def _row_breaches(
    signal: Signal, rows: Array, horizon_s: int, options: Options
) -> dict[str, Array]:
    """Mark the rows of a signal without rings that break each rule."""
    rules = signal.rules
    phase = rows["phase"]
    green_s = rows["green_s"]
    green_end_s = rows["start_s"] + green_s
    changes = (phase[:-1], phase[1:])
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
    springs = np.append(False, trapping(signal.opposed_turns, rules.count)[changes])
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
        self, scenario: Scenario, signal: Signal, rows: Array, actuation: Actuation | None
    ) -> None:
        self._scenario = scenario
        self._signal = signal
        self._rows = rows
        self._actuation = actuation
        # In a clearance that the horizon cuts, a plan does not say which greens go on.
        self._known_s = sum(rows[["start_s", "green_s"]][-1].item())
        self._greens = [self._green_times(phase) for phase in range(len(signal.ids))]

    def breaches(self, max_green: bool) -> Iterator[str]:
        yield from self._short_clearances()
        if self._signal.locked:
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
        showing = np.array([phase in members for members in self._signal.sets])[rows["phase"]]
        edges = np.diff(showing.astype(int), prepend=0, append=0)
        last = rows[np.flatnonzero(edges < 0) - 1]
        return rows["start_s"][edges[:-1] > 0], last["start_s"] + last["green_s"]

    def _whole_greens(self, phase: int) -> tuple[Array, Array]:
        """Return the start and length of each green that neither end of the horizon cuts."""
        starts_s, ends_s = self._greens[phase]
        whole = (starts_s > 0) & (ends_s < self._known_s)
        return starts_s[whole], (ends_s - starts_s)[whole]

    def _short_clearances(self) -> Iterator[str]:
        table = self._signal.rows
        for phase, (_, ends_s) in enumerate(self._greens):
            same_ring = table["ring"] == table["ring"][phase]
            for other in np.flatnonzero(same_ring | (table["barrier"] != table["barrier"][phase])):
                later_s = np.append(self._greens[other][0], 2**30)
                gaps_s = later_s[np.searchsorted(later_s, ends_s)] - ends_s
                if (soon := (gaps_s < clearance_ds(table)[phase] // DS) & (ends_s > 0)).any():
                    name = self._signal.ids[phase]
                    second = ends_s[soon][0]
                    yield f"too short a clearance after ring phase {name} at second {second}"

    def _short_greens(self) -> Iterator[str]:
        signal = self._signal
        least_ds = self._signal.least_green_ds
        if self._actuation:
            holds = signal.rows["role"] != FOR_VEHICLES
            least_ds = np.where(holds, least_ds, signal.rows["min_green_ds"])
        for phase, name in enumerate(signal.ids):
            starts_s, greens_s = self._whole_greens(phase)
            if (short := greens_s < least_ds[phase] // DS).any():
                second = starts_s[short][0]
                yield f"a green of ring phase {name} below its minimum at second {second}"

    def _long_greens(self) -> Iterator[str]:
        """Under actuation, a green's maximum counts from when somebody begins to wait for a red."""
        rows = self._rows
        most_s = -(-self._signal.longest_green_ds // DS)
        if self._actuation:
            most_s = max(most_s, _USUAL_LONGEST_CYCLE_S, math.ceil(self._actuation.longest_cycle_s))
        for _, phase, start_s, green_s, _, _ in rows[rows["green_s"] > most_s].tolist():
            if not self._actuation or self._longest_call_s(phase, start_s, green_s) > most_s:
                name = self._scenario.phase_ids(self._signal.number)[phase]
                yield f"a green of {green_s:,} s above its maximum: {name} at second {start_s}"

    def _longest_call_s(self, phase: int, start_s: int, green_s: int) -> int:
        assert self._actuation
        link, from_s, to_s, _ = self._actuation
        red = (self._scenario.links.signal == self._signal.number) & (
            self._scenario.shares()[:, phase] == 0
        )
        waits_s = np.minimum(to_s, start_s + green_s) - np.maximum(from_s, start_s)
        return int(waits_s[red[link]].max(initial=0))

    def _moved_phases(self) -> Iterator[str]:
        """A hold or a pedestrian phase that comes in every cycle stays between its neighbours."""
        table = self._signal.rows
        certain = always_full(table) if self._actuation else np.ones(len(table), bool)
        for phase in np.flatnonzero((table["role"] != FOR_VEHICLES) & certain):
            ring = np.flatnonzero((table["ring"] == table["ring"][phase]) & certain)
            starts_s = np.concatenate([self._greens[other][0] for other in ring])
            turns = np.repeat(range(len(ring)), [len(self._greens[other][0]) for other in ring])
            order = np.argsort(starts_s)
            if (wrong := np.diff(turns[order]) % len(ring) != 1 % len(ring)).any():
                second = starts_s[order][1:][wrong][0]
                yield f"ring phase {self._signal.ids[phase]} out of its place at second {second}"

    def _traps(self) -> Iterator[str]:
        signal = self._signal
        links = self._scenario.links
        for opposed in signal.opposed_turns:
            turn, oncoming = map(self._has_green, (opposed.turn_goes, opposed.oncoming_goes))
            most_s = self._existing_trap_s(opposed)
            trap_s = longest_trap(turn, oncoming)
            if trap_s > most_s and not self._is_the_controllers(opposed, turn, oncoming):
                yield (
                    f"a yellow trap of {trap_s} s for {links.ids[opposed.turn]}, against "
                    f"{links.ids[opposed.oncoming]}, where the existing timing has {most_s:g} s"
                )

    def _existing_trap_s(self, opposed: OpposedTurn) -> int:
        signal = self._signal
        trap_ds = signal.trap_ds(signal.existing(), opposed)
        if self._actuation:  # greens that end a barrier together differ by their clearances
            trap_ds = max(trap_ds, int(np.ptp(clearance_ds(signal.rows))))
        return -(-trap_ds // DS)

    def _is_the_controllers(self, opposed: OpposedTurn, turn: Array, oncoming: Array) -> bool:
        """Say whether the existing actuated controller could spring such traps by itself.

        It can if the turn's ring may move on while the other stays. Where both end on the clock,
        the other stays only until a driver who waits to turn has called a phase of his own.
        """
        signal = self._signal
        rows = self._signal.rows
        if not self._actuation:
            return False
        if signal.trap_ds(signal.existing(), opposed):
            return True
        permits = signal.alone(opposed.turn_goes)
        crossed = signal.alone(opposed.oncoming_goes)
        rings = (ring for barrier in rings_by_barrier(rows) for ring in barrier)
        left = [
            one for ring in rings for one, after in pairwise(ring) if permits[one] > permits[after]
        ]
        on_the_clock = always_full(rows)[[*left, *np.flatnonzero(crossed)]].all()
        if not left or signal.runs_free or not on_the_clock:
            return bool(left)
        link, from_s, to_s, _ = self._actuation
        waiting = np.zeros(len(turn), bool)
        for start_s, end_s in zip(
            from_s[link == opposed.turn], to_s[link == opposed.turn], strict=True
        ):
            waiting[start_s:end_s] = True
        # A call that comes too late for its minimum green is not served.
        late_s = (rows["min_green_ds"] + 2 * clearance_ds(rows))[permits & ~always_full(rows)]
        return longest_trap(turn, oncoming, waiting) <= late_s.max(initial=0) / DS or not len(
            late_s
        )

    def _has_green(self, goes: Array) -> Array:
        """Say in which seconds a link goes, given in which phases it does."""
        rows = self._rows
        now = goes[self._rows["phase"]]
        carried = now & np.append(now[1:], False)
        lengths_s = np.column_stack([rows["green_s"], rows["yellow_s"] + rows["all_red_s"]])
        return np.repeat(np.column_stack([now, carried]).ravel(), lengths_s.ravel())

    def _changed_timing(self) -> Iterator[str]:
        """A locked controller shows in full each green that does not depend on traffic."""
        table = self._signal.rows
        seconds = np.arange(self._known_s)
        for phase in np.flatnonzero(always_full(table)).tolist():
            start_ds, cycle_ds = table[["start_ds", "cycle_ds"]][phase].item()
            green_ds = existing_green_ds(table)[phase]
            if self._signal.runs_free and self._signal.actuated:
                starts_s, greens_s = self._whole_greens(phase)
                wrong_s = starts_s[greens_s < green_ds // DS]
            elif table["floating"][phase] and not table["reference"][phase]:
                continue
            else:
                due = (DS * seconds - start_ds) % cycle_ds < green_ds
                green = self._has_green(np.array([phase in one for one in self._signal.sets]))
                wrong_s = seconds[due & ~green[: self._known_s]]
            if len(wrong_s):
                yield (
                    f"a timing that is not the locked one: ring phase {self._signal.ids[phase]} "
                    f"lacks its green at second {wrong_s[0]}"
                )
