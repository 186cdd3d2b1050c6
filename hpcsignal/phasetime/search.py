"""The least-cost path in a phase-time network, equations (8) and (12'), without listing its arcs.

An arc is a green and then a change. The best green to end in a second is a minimum over a sliding
window of starts. The best change comes from one min-plus pass for each signal, because a change's
cost is a sum over the signals; one bit records that some signal has changed.

Each node has one label. When labels carry the age of each signal's own green (Appendix B), the
path obeys the local minimum and maximum greens, but it need not be the best and may not exist.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.compile.stages import FREE, SWITCH, Control, clearance_of, may_change
from hpcsignal.dnl.change import (
    NO_PHASE,
    PARTS,
    change_part,
    new_change,
)
from hpcsignal.errors import InputError
from hpcsignal.jit import helper, kernel, routine
from hpcsignal.model.arrays import Array, joined, records
from hpcsignal.phasetime.gains import Gains
from hpcsignal.signals.rules import UNLIMITED

MOST_BYTES = 3 * 2**29
# A cost and the stage that it came from share one integer, so a minimum carries both.
_ORIGIN_BITS = 17
_ORIGIN = 2**_ORIGIN_BITS - 1
NEVER = 2**44
_NO_LABEL = NEVER << _ORIGIN_BITS

# The label of a green's start. `cost` leaves out the stage's gains before that second.
NODE = np.dtype([("cost", "i8"), ("before", "i4"), ("before_s", "i4"), ("latest_end_s", "i4")])
ENDING = records("cost", "start_s", kind=np.int64)
FINISH = records("cost", "stage", "start_s", "following", "following_s", kind=np.int64)


class Path(NamedTuple):
    """A way through the phase-time network, and its cost under (12')."""

    cost_ms: int
    switches: Array


class _Labels(NamedTuple):
    """The arrays that the kernels of one search work on."""

    cohort: int
    clearances: Array  # the distinct pairs of yellow and whole clearance
    nodes: Array  # by stage and second
    since_s: Array  # by stage, second and signal, when the signal's own green began; may be empty
    endings: Array  # by stage, its best green that ends now
    may: Array  # by stage and signal, whether the ending may stay (bit 0) or change (bit 1)
    passes: Array  # by generalized phase: nothing changed, something changed, and a scratch row
    costs: Array  # one signal's cost from phase to phase, or never
    finish: Array


def needs_ages(control: Control, cohort: int) -> bool:
    """Say whether a path can obey the stages' limits and still break a signal's own."""
    first, count = control.cohorts[cohort].tolist()[:2]
    signals = control.signals[first : first + count]
    changing = np.repeat(signals["phases"] > 1, signals["phases"])
    phases = control.phases[signals["first_phase"][0] :][: len(changing)][changing]
    return bool(
        np.count_nonzero(signals["phases"] > 1) > 1
        and (phases["max_green_s"].min() < UNLIMITED or np.ptp(phases["min_green_s"]) > 0)
    )


def check_size(control: Control) -> None:
    """Refuse a network that is too large, before taking any memory for it."""
    for index, (_, signals, _, _, stages) in enumerate(control.cohorts.tolist()):
        node_bytes = NODE.itemsize + 4 * signals * needs_ages(control, index)
        if (size := stages * control.horizon_s * node_bytes) > MOST_BYTES:
            raise InputError(
                f"The phase-time network has {stages:,} phases over {control.horizon_s:,} s and "
                f"needs {size / 2**30:.1f} GiB, above the limit of {MOST_BYTES / 2**30:.1f} GiB. "
                "Use --timing independent, or a shorter horizon_s."
            )


def shortest_path(control: Control, cohort: int, gains: Gains, ages: bool) -> Path | None:
    """Return the best path, or with `ages` a legal one. None means that every label died."""
    search = Search(control, cohort, gains, ages)
    search.begin()
    search.advance(1, control.horizon_s)
    if (found := search.finished()) is None:
        return None
    cost_ms, last, beyond = found
    return Path(cost_ms, joined([search.trace_back(*last, 0)[0], beyond], SWITCH))


class Search:
    """One cohort's labels. Stages are counted from its first."""

    def __init__(self, control: Control, cohort: int, gains: Gains, ages: bool) -> None:
        _, signals, first, phases, stages = control.cohorts[cohort].tolist()
        clearances = control.clearances[first : first + stages].ravel().tolist()
        most_phases = control.signals["phases"].max()
        self.nodes = np.empty((stages, control.horizon_s), NODE)
        self.since_s = np.empty((stages, control.horizon_s, signals * ages), np.int32)
        self._control = control
        self._gains = gains
        self._cohort = cohort
        self._first = first
        self._labels = _Labels(
            cohort=cohort,
            clearances=np.array(sorted({*clearances}), np.int64),
            nodes=self.nodes,
            since_s=self.since_s,
            endings=np.empty(stages, ENDING),
            may=np.full((stages, signals), 3, np.int8),
            passes=np.empty((3, phases), np.int64),
            costs=np.empty((most_phases, most_phases), np.int64),
            finish=np.full(1, NEVER, FINISH),
        )
        self.nodes["cost"] = NEVER

    def begin(self) -> None:
        """Start every generalized phase at second 0."""
        _find_endings(self._control, self._labels, 0)
        _begin(self._control, self._gains, self._labels)

    def resume(self, second: int) -> None:
        """Go on from the nodes filled in before a second, by making the changes that end later."""
        from_s = second - int(self._labels.clearances[:, 1].max())
        _find_endings(self._control, self._labels, from_s - 1)
        self.advance(from_s, second)

    def advance(self, from_s: int, to_s: int) -> None:
        """End greens in some seconds. The nodes before the last of them are then final."""
        _advance(self._control, self._gains, self._labels, from_s, to_s)

    def finished(self) -> tuple[int, tuple[int, int], Array] | None:
        """Return the least cost at the horizon, its last node, and any switch that lies beyond."""
        _finish(self._control, self._gains, self._labels)
        cost_ms, stage, start_s, following, following_s = self._labels.finish[0].tolist()
        if cost_ms == NEVER:
            return None
        beyond = [] if following == FREE else [(self._cohort, following_s, self._first + following)]
        return cost_ms, (stage, start_s), np.array(beyond, SWITCH)

    def trace_back(self, stage: int, start_s: int, from_s: int) -> tuple[Array, tuple[int, int]]:
        """Return the switches from `from_s` on that lead to a node, and the node before them."""
        path = np.empty(start_s + 2, SWITCH)
        path[0] = self._cohort, start_s, stage
        count = _trace_back(self.nodes, path, from_s)
        switches = path[:count][::-1].copy()
        switches["cohort"] = self._cohort
        switches["stage"] += self._first
        return switches, (int(path["stage"][count]), int(path["start_s"][count]))

    def earned(self, seconds: slice) -> Array:
        """Return by stage what its green would have earned before each of some seconds."""
        local = self._control.local[self._first :][: len(self.nodes)]
        before = self._gains.before[:, seconds]
        return np.sum([before[rows[local[:, n]]] for n, rows in enumerate(self._gains.row)], axis=0)

    def cost_to_ms(self, stage: int, start_s: int) -> int:
        return int(
            self.nodes["cost"][stage, start_s] - self.earned(slice(start_s, start_s + 1))[stage, 0]
        )


@kernel
def _begin(control: Control, gains: Gains, search: _Labels) -> None:
    for stage in range(control.cohorts[search.cohort]["phases"]):
        _start_green(control, gains, search, FREE, stage, 0, 0)


@kernel
def _find_endings(control: Control, search: _Labels, second: int) -> None:
    for stage, ending in enumerate(search.endings):
        row = control.stages[control.cohorts[search.cohort]["first_stage"] + stage]
        first_s = second - row["max_green_s"]
        end_s = second - row["min_green_s"] + 1
        ending["start_s"] = _best_start(search, stage, first_s, end_s, second)


@kernel
def _advance(control: Control, gains: Gains, search: _Labels, from_s: int, to_s: int) -> None:
    owner = control.cohorts[search.cohort]
    for second in range(from_s, to_s):
        _end_greens(control, gains, search, second)
        for pair in search.clearances:
            _change_freely(control, gains, search, second, pair[0], pair[1])
        if owner["stages"] > owner["phases"]:
            _change_within_groups(control, gains, search, second)


@kernel
def _finish(control: Control, gains: Gains, search: _Labels) -> None:
    for stage in range(control.cohorts[search.cohort]["stages"]):
        start_s = _best_start(search, stage, 0, control.horizon_s, control.horizon_s)
        if start_s >= 0:
            earned = _stage_gain(control, gains, search, stage, control.horizon_s)
            _offer_finish(search, search.nodes[stage, start_s]["cost"] - earned, stage, start_s)


@routine
def _end_greens(control: Control, gains: Gains, search: _Labels, second: int) -> None:
    owner = control.cohorts[search.cohort]
    for stage in range(owner["stages"]):
        row = control.stages[owner["first_stage"] + stage]
        ending = search.endings[stage]
        nodes = search.nodes[stage]
        best_s = ending["start_s"]
        newest_s = second - row["min_green_s"]
        if row["listed"]:
            best_s = -1
            for green_s in control.listed_s[row["first_listed"] :][: row["listed"]]:
                best_s = _better_start(nodes, best_s, second - green_s, second)
        elif best_s >= 0 and nodes[best_s]["latest_end_s"] < second:
            best_s = _best_start(search, stage, second - row["max_green_s"], newest_s + 1, second)
        else:
            best_s = _better_start(nodes, best_s, newest_s, second)
        ending["start_s"] = best_s
        ending["cost"] = NEVER
        if best_s >= 0:
            earned = _stage_gain(control, gains, search, stage, second)
            ending["cost"] = nodes[best_s]["cost"] - earned
            for member in range(search.since_s.shape[2]):
                limits = _own_limits(control, search, stage, member)
                since_s = search.since_s[stage, best_s, member]
                next_end_s = min(second + row["longest_clearance_s"] + 1, control.horizon_s)
                may_stay = next_end_s - since_s <= limits["max_green_s"]
                may_end = second - since_s >= limits["min_green_s"]
                search.may[stage, member] = may_stay + 2 * may_end


@helper
def _best_start(search: _Labels, stage: int, first_s: int, end_s: int, second: int) -> int:
    best_s = -1
    for start_s in range(max(first_s, 0), end_s):
        best_s = _better_start(search.nodes[stage], best_s, start_s, second)
    return best_s


@helper
def _better_start(nodes: Array, best_s: int, start_s: int, second: int) -> int:
    if start_s < 0 or nodes[start_s]["cost"] == NEVER or nodes[start_s]["latest_end_s"] < second:
        return best_s
    return start_s if best_s < 0 or nodes[start_s]["cost"] <= nodes[best_s]["cost"] else best_s


@routine
def _change_freely(
    control: Control, gains: Gains, search: _Labels, second: int, yellow_s: int, clearance_s: int
) -> None:
    owner = control.cohorts[search.cohort]
    same = search.passes[0]
    changed = search.passes[1]
    for phase in range(owner["phases"]):
        same[phase] = changed[phase] = _NO_LABEL
    for stage in range(owner["stages"]):
        row = control.stages[owner["first_stage"] + stage]
        cost = search.endings[stage]["cost"]
        # A lone signal's clearance depends on its next phase, and is matched below.
        ending = control.clearances[owner["first_stage"] + stage, 0]
        matches = owner["signals"] == 1 or _is_clearance(ending, yellow_s, clearance_s)
        if cost < NEVER and row["following"] == FREE and matches:
            phase = row["base"] - owner["first_stage"]
            same[phase] = min(same[phase], (cost << _ORIGIN_BITS) + stage)
    for member in range(owner["signals"]):
        signal = control.signals[owner["first_signal"] + member]
        for phase in range(signal["phases"]):
            for following in range(signal["phases"]):
                search.costs[phase, following] = NEVER
                if phase == following or _may_change_in(
                    control, owner, member, phase, following, yellow_s, clearance_s
                ):
                    search.costs[phase, following] = _change_cost(
                        control,
                        gains,
                        search,
                        member,
                        phase,
                        following,
                        second,
                        yellow_s,
                        clearance_s,
                    )
        _pass_over_signal(search, member, signal)
    for phase in range(owner["phases"]):
        if changed[phase] < _NO_LABEL // 2:
            stage = changed[phase] & _ORIGIN
            cost = changed[phase] >> _ORIGIN_BITS
            _start_green(control, gains, search, stage, phase, second + clearance_s, cost)


@helper
def _is_clearance(ending: Any, yellow_s: int, clearance_s: int) -> bool:
    return ending["yellow_s"] == yellow_s and ending["clearance_s"] == clearance_s


@helper
def _may_change_in(
    control: Control,
    owner: Any,
    member: int,
    phase: int,
    following: int,
    yellow_s: int,
    clearance_s: int,
) -> bool:
    """Say whether a signal may make a change with a given clearance."""
    if not may_change(control, owner["first_signal"] + member, phase, following):
        return False
    if owner["signals"] > 1:
        return True
    ending = clearance_of(control, owner["first_stage"] + phase, owner["first_stage"] + following)
    return _is_clearance(ending, yellow_s, clearance_s)


@helper
def _pass_over_signal(search: _Labels, member: int, signal: Any) -> None:
    """Let one more signal stay or change: a min-plus product along one digit of the phase."""
    same = search.passes[0]
    changed = search.passes[1]
    leaving = search.passes[2]
    count = signal["phases"]
    stride = signal["stride"]
    if search.since_s.shape[2]:
        for index in range(len(same)):
            leaving[index] = min(
                _if_it_may(search, same[index], member, 2),
                _if_it_may(search, changed[index], member, 2),
            )
            same[index] = _if_it_may(search, same[index], member, 1)
            changed[index] = _if_it_may(search, changed[index], member, 1)
    else:
        for index in range(len(same)):
            leaving[index] = min(same[index], changed[index])
    # Unsigned indices spare the inner loop numba's test for negative ones.
    block = np.uintp(count * stride)
    size = np.uintp(len(same))
    for following in range(count):
        for ahead in range(count):
            phase = (following - ahead) % count
            if search.costs[phase, following] == NEVER:
                continue
            cost = search.costs[phase, following] << _ORIGIN_BITS
            for offset in range(stride):
                target = np.uintp(following * stride + offset)
                source = np.uintp(phase * stride + offset)
                while target < size:
                    if phase == following:
                        same[target] += cost
                        changed[target] += cost
                    else:
                        changed[target] = min(changed[target], leaving[source] + cost)
                    target = target + block
                    source = source + block


@helper
def _if_it_may(search: _Labels, label: int, member: int, bit: int) -> int:
    alive = label < _NO_LABEL // 2 and search.may[label & _ORIGIN, member] & bit
    return label if alive else _NO_LABEL


@routine
def _change_within_groups(control: Control, gains: Gains, search: _Labels, second: int) -> None:
    owner = control.cohorts[search.cohort]
    for stage in range(owner["stages"]):
        row = control.stages[stage]
        cost = search.endings[stage]["cost"]
        if row["following"] == FREE or cost == NEVER:
            continue
        allowed = True
        ending = clearance_of(control, stage, row["following"])
        for member in range(owner["signals"]):
            phase = control.local[stage, member]
            following = control.local[row["following"], member]
            allowed &= search.may[stage, member] & (1 if phase == following else 2) > 0
            cost += _change_cost(
                control,
                gains,
                search,
                member,
                phase,
                following,
                second,
                ending["yellow_s"],
                ending["clearance_s"],
            )
        if allowed:
            start_s = second + ending["clearance_s"]
            _start_green(control, gains, search, stage, row["following"], start_s, cost)


@helper
def _change_cost(
    control: Control,
    gains: Gains,
    search: _Labels,
    member: int,
    phase: int,
    following: int,
    second: int,
    yellow_s: int,
    clearance_s: int,
) -> int:
    """One signal's part of the cost of a clearance, and of the start-up after it."""
    signal = control.signals[control.cohorts[search.cohort]["first_signal"] + member]
    if phase == following:
        return -_gain(gains, member, phase, second, second + clearance_s)
    # A start-up longer than the minimum green is undercounted, which keeps the bound valid.
    least_s = control.phases[signal["first_phase"] + following]["min_green_s"]
    shown = following if second + clearance_s < control.horizon_s else NO_PHASE
    change = new_change(
        phase,
        shown,
        signal["all_phases"],
        second,
        yellow_s,
        clearance_s,
        min(control.startup_s, least_s),
    )
    # The next green's own gain is counted from its start, so that of its start-up is taken off.
    cost = _gain(gains, member, following, change.green_s, change.started_s)
    for part in range(PARTS):
        light, from_s, to_s = change_part(change, part)
        cost -= _gain(gains, member, light, from_s, to_s)
    return cost


@helper
def _start_green(
    control: Control, gains: Gains, search: _Labels, before: int, stage: int, second: int, cost: int
) -> None:
    before_s = search.endings[before]["start_s"] if before != FREE else -1
    if second >= control.horizon_s:
        if _offer_finish(search, cost, before, before_s):
            search.finish[0]["following"] = stage
            search.finish[0]["following_s"] = second
        return
    cost += _stage_gain(control, gains, search, stage, second)
    cost += control.penalty_ms if before != FREE else 0
    node = search.nodes[stage, second]
    if cost < node["cost"]:
        first = control.cohorts[search.cohort]["first_stage"]
        latest_end_s = second + control.stages[first + stage]["max_green_s"]
        for member in range(search.since_s.shape[2]):
            since_s = second
            local = control.local[first:, member]
            if before != FREE and local[before] == local[stage]:
                since_s = search.since_s[before, before_s, member]
            search.since_s[stage, second, member] = since_s
            most_s = _own_limits(control, search, stage, member)["max_green_s"]
            latest_end_s = min(latest_end_s, since_s + most_s)
        node["cost"] = cost
        node["latest_end_s"] = latest_end_s
        node["before"] = before
        node["before_s"] = before_s


@helper
def _offer_finish(search: _Labels, cost: int, stage: int, start_s: int) -> bool:
    finish = search.finish[0]
    # Among equals, a green that lasts to the horizon is offered last, and wins.
    better = cost <= finish["cost"]
    if better:
        finish["cost"] = cost
        finish["stage"] = stage
        finish["start_s"] = start_s
        finish["following"] = FREE
    return better


@kernel
def _trace_back(nodes: Array, path: Array, from_s: int) -> int:
    """Add to a path's last node those before it. Return how many start from `from_s` on."""
    count = 0
    while path[count]["start_s"] >= from_s:
        node = nodes[path[count]["stage"], path[count]["start_s"]]
        count += 1
        path[count]["stage"] = node["before"]
        path[count]["start_s"] = node["before_s"]
    return count


@helper
def _own_limits(control: Control, search: _Labels, stage: int, member: int) -> Any:
    owner = control.cohorts[search.cohort]
    first_phase = control.signals[owner["first_signal"] + member]["first_phase"]
    return control.phases[first_phase + control.local[owner["first_stage"] + stage, member]]


@helper
def _stage_gain(control: Control, gains: Gains, search: _Labels, stage: int, second: int) -> int:
    """What a stage's green would have earned from second 0 up to `second`."""
    local = control.local[control.cohorts[search.cohort]["first_stage"] + stage]
    earned = 0
    for member in range(len(gains.row)):
        earned += gains.before[gains.row[member, local[member]], second]
    return earned


@helper
def _gain(gains: Gains, member: int, light: int, start_s: int, end_s: int) -> int:
    before = gains.before[gains.row[member, light]]
    return before[min(end_s, len(before) - 1)] - before[min(start_s, len(before) - 1)]
