"""What a search of single greens may do at a signal: its greens' limits, and its changes.

Under rings that is less than the checker accepts, for a search goes from one whole set to another.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.rings import (
    DS,
    FOR_VEHICLES,
    HOLD,
    clearance_ds,
    least_green_ds,
    phase_sets,
    rings_by_barrier,
    starts_ds,
)
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.traps import (
    OpposedTurn,
    opposed_turns_by_signal,
    trapping,
    without_new_traps,
)
from hpcsignal.signals.walks import greens_for_walkers_s

UNLIMITED = 2**29
LOCKED = "is locked"
_NAMED = "was named to be kept"
_NO_SAFE_ORDER = "has an order that no plan of whole phases can keep safely"
_MOST_TRIES = 10_000


@dataclass(frozen=True, eq=False)
class SignalRules:
    """The phases that a search may choose, which are the first of the signal's phases."""

    min_green_s: Array
    max_green_s: Array  # 0 for a phase that must not be shown
    yellow_s: Array  # these three are by phase and next phase
    all_red_s: Array
    allowed: Array
    round: tuple[int, ...]  # a cycle of allowed changes, from phase 0, that serves every link
    kept: str = ""  # if the signal has to keep the existing timing, why
    when_free: "SignalRules | None" = None  # what they would be, had it not been named to be kept

    @property
    def count(self) -> int:
        return len(self.min_green_s)

    @cached_property
    def clearance_s(self) -> Array:
        return self.yellow_s + self.all_red_s

    @cached_property
    def toward(self) -> Array:
        """By phase and target, the next phase on a shortest way. It is -1 if there is none."""
        steps = np.where(self.allowed, np.arange(self.count), -1)
        missing = (steps < 0) & ~np.eye(self.count, dtype=bool)
        while missing.any():
            # By phase, next phase and target.
            leads = self.allowed[:, :, None] & (steps >= 0)[None] & missing[:, None]
            if not (found := leads.any(axis=1)).any():
                break
            steps[found] = leads.argmax(axis=1)[found]
            missing = missing & ~found
        return steps

    @cached_property
    def usual(self) -> list[int]:
        """By phase, the next one of a plain cycle."""
        onward = dict(pairwise([*self.round, self.round[0]]))
        return [
            onward.get(phase, max(int(self.toward[phase, 0]), 0)) for phase in range(self.count)
        ]


def rules_of(scenario: Scenario, options: Options) -> list[SignalRules]:
    in_order = scenario.fixed_sequences(options.sequence).tolist()
    opposed_turns = opposed_turns_by_signal(scenario, options.permissive)
    plan = scenario.field_plan
    field = {rows["signal"][0]: rows for rows in plan.by_signal()} if plan else {}
    # Closed loop looks after the people at crosswalks as it goes.
    plans_ahead = options.max_green and not METHODS[options.method].closed_loop
    found = []
    for signal, fixed in enumerate(in_order):
        rules = _as_listed(scenario, signal, fixed, options.max_green)
        rows = scenario.rings.rows[scenario.rings.of(signal)]
        if len(rows):
            least_s = -(-least_green_ds(scenario.rings.with_longest_splits(signal)) // DS)
            rules = _of_rings(rules, rows, least_s, opposed_turns[signal], fixed)
        elif opposed_turns[signal]:
            rules = _with_no_new_trap(rules, opposed_turns[signal], field.get(signal))
        if plans_ahead and signal in field and not len(rows):
            rules = _held_to(rules, greens_for_walkers_s(scenario, signal, field[signal]))
        if scenario.signal_ids[signal] in options.keep:
            rules = replace(_kept(_NAMED), when_free=rules)
        found.append(rules)
    return found


def kept_warnings(scenario: Scenario, options: Options) -> list[str]:
    """Name the signals that only a repeating plan could retime, or none, and say why."""
    by_reason: dict[str, list[str]] = {}
    for name, rules in zip(scenario.signal_ids, rules_of(scenario, options), strict=True):
        by_reason.setdefault(rules.kept, []).append(name)
    return [
        f"Each of these signals {reason}, and so keeps the existing timing: {', '.join(names)}."
        for reason, names in by_reason.items()
        if reason not in ("", _NAMED)
    ]


def ring_clearances_s(rows: Array, sets: list[tuple[int, ...]]) -> tuple[Array, Array]:
    """Return the yellow and all-red from each set to each: the longest of the phases that end."""
    shows = np.array([[phase in members for phase in range(len(rows))] for members in sets])
    ends = shows[:, None] & ~shows[None]
    yellow_s, clearance_s = (
        -(-(ends * times_ds).max(axis=2) // DS)
        for times_ds in (rows["yellow_ds"], clearance_ds(rows))
    )
    return yellow_s, clearance_s - yellow_s


def existing_sets(rows: Array) -> list[tuple[int, ...]]:
    """List the whole sets of a cycle. Rings whose clearances overlap count as changing together."""
    start_ds, _ = starts_ds(rows, rows["split_ds"])
    end_ds = start_ds + rows["split_ds"]
    yield_ds = end_ds - clearance_ds(rows)
    found = []
    for rings in rings_by_barrier(rows):
        while True:
            found.append(tuple(ring[0] for ring in rings))
            if not (going_on := [ring[0] for ring in rings if len(ring) > 1]):
                break
            next_ds = end_ds[going_on].min() + DS
            rings = [
                ring[1:] if len(ring) > 1 and yield_ds[ring[0]] < next_ds else ring
                for ring in rings
            ]
    return found


def _as_listed(scenario: Scenario, signal: int, fixed: bool, max_green: bool) -> SignalRules:
    """Return the rules that phases.csv and changes.csv state."""
    phases = scenario.phases
    first, end = phases.first[signal : signal + 2].tolist()
    count = end - first
    yellow_s, all_red_s = (
        np.repeat(times_s[first:end, None], count, axis=1)
        for times_s in (phases.yellow_s, phases.all_red_s)
    )
    listed = phases.changes[slice(*np.searchsorted(phases.changes["phase"], [first, end]))]
    pairs = listed["phase"] - first, listed["following"] - first
    np.maximum.at(yellow_s, pairs, listed["yellow_s"])
    np.maximum.at(all_red_s, pairs, listed["all_red_s"])
    ahead = (np.arange(count) - np.arange(count)[:, None]) % count
    most_s = np.minimum(phases.max_green_s[first:end], UNLIMITED)
    return SignalRules(
        min_green_s=phases.min_green_s[first:end],
        max_green_s=most_s if max_green and count > 1 else np.full(count, UNLIMITED),
        yellow_s=yellow_s,
        all_red_s=all_red_s,
        allowed=ahead == 1 if fixed else ahead > 0,
        round=tuple(range(count)),
    )


def _with_no_new_trap(
    rules: SignalRules, opposed_turns: list[OpposedTurn], field: Array | None
) -> SignalRules:
    """Allow only the traps of the signal's own sequence and of its field plan, and no longer ones.

    A phase in which such a trap goes on is held to its longest green in the field plan.
    """
    existing = np.zeros_like(rules.allowed)
    longest_s = np.zeros(rules.count, np.int64)
    existing[rules.round, rules.usual] = True
    if field is not None:
        existing[field["phase"][:-1], field["phase"][1:]] = True
        np.maximum.at(longest_s, field["phase"], field["green_s"])
    allowed, trapped = without_new_traps(opposed_turns, rules.allowed, existing)
    return _held_to(replace(rules, allowed=allowed), longest_s * trapped)


def _held_to(rules: SignalRules, longest_s: Array) -> SignalRules:
    """Lower the maximum greens of the phases that have a limit above 0."""
    held_s = np.minimum(np.maximum(longest_s, rules.min_green_s), rules.max_green_s)
    return replace(rules, max_green_s=np.where(longest_s > 0, held_s, rules.max_green_s))


def _of_rings(
    listed: SignalRules, rows: Array, least_s: Array, opposed_turns: list[OpposedTurn], fixed: bool
) -> SignalRules:
    """Return the rules for plans that go from one whole set of ring phases to another."""
    if rows["locked"].any():
        return _kept(LOCKED)
    sets, _ = phase_sets(rows)
    count = len(sets)
    yellow_s, all_red_s = ring_clearances_s(rows, sets)
    min_green_s = np.maximum(listed.min_green_s[:count], [least_s[[*one]].max() for one in sets])
    max_green_s = np.maximum(listed.max_green_s[:count], min_green_s)
    allowed = ~trapping(opposed_turns, listed.count)[:count, :count] & ~np.eye(count, dtype=bool)
    order = [sets.index(members) for members in existing_sets(rows)]
    if fixed or (rows["role"] != FOR_VEHICLES).any():
        in_turn = np.zeros_like(allowed)
        in_turn[order, np.roll(order, -1)] = len(order) > 1
        holds_s = _holds_s(rows, least_s, [sets[phase] for phase in order])
        if (in_turn & ~allowed).any() or holds_s is None:
            return _kept(_NO_SAFE_ORDER)
        allowed = in_turn
        for position, hold_s in holds_s.items():
            min_green_s[order[position]] = max_green_s[order[position]] = hold_s
    elif not (order := _round_without_traps(order, allowed)):
        return _kept(_NO_SAFE_ORDER)
    rules = SignalRules(
        min_green_s,
        max_green_s if count > 1 else np.full(1, UNLIMITED),
        np.maximum(yellow_s, listed.yellow_s[:count, :count]),
        np.maximum(all_red_s, listed.all_red_s[:count, :count]),
        allowed,
        tuple(order),
    )
    usable = (rules.toward[0] >= 0) & (rules.toward[:, 0] >= 0) | (np.arange(count) == 0)
    return replace(
        rules, max_green_s=rules.max_green_s * usable, allowed=allowed & np.outer(usable, usable)
    )


def _kept(reason: str) -> SignalRules:
    """To a search, a signal that keeps its timing has one phase, and so nothing to choose."""
    none = np.zeros((1, 1), np.int32)
    return SignalRules(np.ones(1, int), np.full(1, UNLIMITED), none, none, none > 0, (0,), reason)


def _holds_s(rows: Array, least_s: Array, order: list[tuple[int, ...]]) -> dict[int, int] | None:
    """Return the green of each set of a cycle that has a hold. None if no one length will do."""
    found = dict[int, int]()
    places = [
        [position for position, members in enumerate(order) if phase in members]
        for phase in range(len(rows))
    ]
    for phase in np.flatnonzero(rows["role"] == HOLD).tolist():
        if len(places[phase]) > 1:
            return None
        found[places[phase][0]] = max(found.get(places[phase][0], 0), int(least_s[phase]))
    for phase, positions in enumerate(places):
        if sum(found.get(position, UNLIMITED) for position in positions) < least_s[phase]:
            return None
    return found


def _round_without_traps(order: list[int], allowed: Array) -> list[int]:
    """Reorder a cycle as little as it takes to make every change an allowed one, or return []."""
    pending = [order[:1]]
    for _ in range(_MOST_TRIES):
        if not pending:
            break
        path = pending.pop()
        if len(path) == len(order) and (len(path) == 1 or allowed[path[-1], path[0]]):
            return path
        onward = (phase for phase in order[::-1] if phase not in path and allowed[path[-1], phase])
        pending += [[*path, phase] for phase in onward]
    return []
