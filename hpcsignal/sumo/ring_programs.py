"""An actuated controller with rings as a SUMO program of the type NEMA."""

from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, NO_RECALL, always_full, rings_by_barrier
from hpcsignal.signals.signal import Signal
from hpcsignal.sumo.lights import change_steps as change_steps
from hpcsignal.sumo.plan_changes import SureGreen
from hpcsignal.sumo.whole_splits import Splits

_NEMA_IDS = tuple("12345678")  # SUMO knows no others
_EMPTY = -1  # a place in a ring that has no phase
_SURE_BEFORE_END_S = 2

# What the NEMA type cannot keep. Each is followed by the signals, or phases, that it holds for.
_FIXED_FORCE_OFFS = "SUMO has one kind of force-off a controller, so these phases get fixed ones"
_FULL_LAGS = "These phases lag a coordinated one, so SUMO gives them their whole split every cycle"
_DUAL_ENTRY = "SUMO shows these phases beside the other ring's even when they have no call"
_YELLOWS_TOGETHER = (
    "SUMO begins the yellows before a barrier together, so these phases get a longer all-red"
)


def fits_nema(signal: Signal, states: list[str]) -> bool:
    """SUMO's NEMA type has two barriers with two places a ring, and ends every green it shows."""
    barriers = rings_by_barrier(signal.rows)
    ring_count = len({*signal.rows["ring"]})
    if len(barriers) != 2 or ring_count > 2:
        return False
    if any(len(ring) > 2 for rings in barriers for ring in rings):
        return False
    by_light = zip(*signal.alone(np.array(states)), strict=True)
    return ring_count == 2 or all(lights.count("G") <= 1 for lights in by_light)


class NemaProgram:
    """One plan of a controller."""

    def __init__(self, signal: Signal, splits: Splits, states: list[str]) -> None:
        self._signal = signal
        self._states = states
        self._as_timed = splits
        self._splits = splits if signal.runs_free else _crossing_together(splits)
        ids = signal.ids if {*signal.ids} <= {*_NEMA_IDS} else _NEMA_IDS
        self._names = [ids[phase] for phase in splits.phases]
        # The main barrier comes first. A ring that has no phase in a barrier shows the other's.
        self._barriers = [[rings[0], rings[-1]] for rings in rings_by_barrier(splits.rows)]
        reference = splits.rows["reference"]
        if reference.any() and not reference[[*np.concatenate(self._barriers[0])]].any():
            self._barriers.reverse()
        self._main, self._side = ([ring[-1] for ring in rings] for rings in self._barriers)
        # The kind of its force-off matters to a phase only if that can start early.
        early = _may_start_early(splits.rows) & (not signal.runs_free)
        self._floating = early & (splits.rows["floating"] > 0)
        self._fixed = early & (splits.rows["floating"] == 0)

    def fill_in(self, program: Element) -> None:
        splits = self._splits
        offset_s = splits.start_s[self._main].min() % splits.cycle_s
        program.set("type", "NEMA")
        program.set("offset", "0" if self._signal.runs_free else str(offset_s))
        for key, value in self._parameters().items():
            SubElement(program, "param", key=key, value=value or " ")
        for at, state in enumerate(self._signal.alone(np.array(self._states))[splits.phases]):
            times_s = {
                "duration": splits.green_s[at],
                "minDur": splits.min_green_s[at],
                "maxDur": splits.green_s[at],
                "vehext": splits.rows["passage_ds"][at] / DS,
                "yellow": splits.yellow_s[at],
                "red": splits.all_red_s[at],
            }
            times = {key: f"{time_s:g}" for key, time_s in times_s.items()}
            SubElement(program, "phase", times, name=self._names[at], state=str(state))

    def sure_green(self) -> SureGreen | None:
        splits = self._splits
        if self._signal.runs_free:
            return None
        ends_s = (splits.start_s + splits.green_s)[self._main]
        state = state_of(self._signal, self._states, [splits.phases[at] for at in self._main])
        together = range(splits.start_s[self._main].max(), ends_s.min())
        coordinated = [*np.flatnonzero(splits.rows["reference"])] or self._main
        starts_s = splits.start_s[coordinated]
        seconds = range(starts_s.max(), (starts_s + splits.green_s[coordinated]).min())
        entry_s = latest_entry_s(splits, coordinated, seconds)
        return sure_green(splits, self._main, state, together, int(ends_s.max()), entry_s)

    def losses(self) -> Iterator[tuple[str, list[str]]]:
        """Yield each thing that the program cannot keep, with the ids of its phases."""
        rows = self._splits.rows
        place = np.arange(len(rows))
        lagging = np.isin(place, self._main) & (not self._signal.runs_free) & ~always_full(rows)
        uncalled = np.isin(place, self._entered_anyway()) & (rows["recall"] == NO_RECALL)
        for loss, phases in (
            (_FIXED_FORCE_OFFS, self._floating & self._fixed.any()),
            (_FULL_LAGS, lagging),
            (_DUAL_ENTRY, uncalled & (rows["dual_entry"] == 0) & ~always_full(rows) & ~lagging),
            (_YELLOWS_TOGETHER, self._splits.all_red_s > self._as_timed.all_red_s),
        ):
            if phases.any():
                yield loss, [self._signal.ids[self._splits.phases[at]] for at in place[phases]]

    def _entered_anyway(self) -> list[int]:
        """SUMO always shows a phase of each ring. With no call, that is its last in the barrier."""
        return [at for ends in (self._main, self._side) if len({*ends}) > 1 for at in ends]

    def _parameters(self) -> dict[str, str]:
        rows = self._splits.rows
        runs_free = self._signal.runs_free
        full = always_full(rows)
        recalled = np.flatnonzero((rows["recall"] != NO_RECALL) & ~full)
        # Running free, SUMO lets a ring's only recalled phase cut the other ring's green short,
        # even below its minimum. An empty place that is on recall too keeps it from that.
        spare = [_EMPTY] if runs_free else []
        first, second = (
            [at for rings in self._barriers for at in [_EMPTY, *rings[ring]][-2:]]
            for ring in (0, 1)
        )
        # A fixed force-off takes from no phase the time that the timing counts on.
        fixed = self._fixed.any() or not rows["floating"].any()
        return {
            "ring1": self._listed(first + spare),
            "ring2": self._listed(second + spare),
            "barrierPhases": self._listed(self._side),
            "coordinatePhases": self._listed(self._main),
            "coordinate-mode": str(not runs_free).lower(),
            "total-cycle-length": str(self._splits.cycle_s),
            "controllerType": "TS2",
            "fixForceOff": str(fixed).lower(),
            "minRecall": self._listed([*recalled, *spare]),
            "maxRecall": self._listed([*np.flatnonzero(full)]),
            "ignore-errors": "true",
        }

    def _listed(self, places: Sequence[int]) -> str:
        return ",".join("0" if at == _EMPTY else self._names[at] for at in places)


def state_of(signal: Signal, states: list[str], phases: Sequence[int]) -> str:
    """Return the state in which some ring phases have green."""
    sets = zip(states, signal.sets, strict=True)
    return next(state for state, members in sets if {*members} == {*phases})


def sure_green(
    splits: Splits, places: list[int], state: str, seconds: range, end_s: int, entry_s: int
) -> SureGreen | None:
    """Describe some splits that all have green in some seconds, if those are enough to be sure."""
    instant_s = seconds.stop - _SURE_BEFORE_END_S
    if instant_s <= seconds.start:
        return None
    yellow_s, clearance_s = splits.ending(places)
    return SureGreen(
        state, instant_s, end_s - instant_s, entry_s, yellow_s, clearance_s, splits.cycle_s
    )


def latest_entry_s(splits: Splits, places: list[int], seconds: range) -> int:
    """Return the last of some splits' seconds of green that leaves them their minimum."""
    min_green_s = int(splits.min_green_s[places].max())
    return max(seconds.stop - min_green_s - _SURE_BEFORE_END_S, seconds.start)


def _may_start_early(rows: Array) -> Array:
    """Say of each split, but the coordinated ones, whether those before it may leave it time."""
    coordinated = rows["reference"] > 0
    early = np.zeros(len(rows), bool)
    at_barrier = False
    for rings in rings_by_barrier(rows) * 2:  # the second round knows how the cycle before ended
        ends_early = []
        for ring in rings:
            ahead = at_barrier
            for at in ring:
                early[at] = ahead and not coordinated[at]
                ahead = not always_full(rows)[at] or (early[at] and rows["floating"][at] > 0)
            ends_early.append(ahead)
        at_barrier = all(ends_early)
    return early


def _crossing_together(splits: Splits) -> Splits:
    """Give the phases that end a barrier one clearance, out of their greens.

    SUMO begins their yellows together. With unlike clearances it would cross the barrier late, and
    skip a phase that then has no room for its minimum green.
    """
    all_red_s = splits.all_red_s.copy()
    for rings in rings_by_barrier(splits.rows):
        last = [ring[-1] for ring in rings]
        missing_s = splits.clearance_s[last].max() - splits.clearance_s[last]
        all_red_s[last] += np.minimum(missing_s, (splits.green_s - splits.min_green_s)[last])
    return splits._replace(all_red_s=all_red_s)
