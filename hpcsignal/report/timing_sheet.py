"""What a sheet shows of one signal under one plan: its timings and movements, before and after."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsignal.evaluation.movements import MovementFigures, level_of_service
from hpcsignal.formats.timing_csv import Split, splits_of
from hpcsignal.model.rings import (
    DS,
    FIRST_END,
    FIRST_FLASHING,
    FIRST_GREEN,
    FIRST_YELLOW,
    LAST_GREEN,
    RECALLS,
)
from hpcsignal.report.periods import Pair, ReportPeriod
from hpcsignal.report.phase_service import movements_by_phase
from hpcsignal.report.ring_diagram import RingDiagram, ring_diagram
from hpcsignal.report.sides import Side
from hpcsignal.report.streets import Streets
from hpcsignal.signals.signal import Signal

# The instant that an offset times, and which of two reference phases counts.
_REFERENCE_POINTS = {
    LAST_GREEN: ("start of green", "later"),
    FIRST_GREEN: ("start of green", "earlier"),
    FIRST_YELLOW: ("start of yellow", "earlier"),
    FIRST_END: ("end of all-red", "earlier"),
    FIRST_FLASHING: ("start of flashing don't walk", "earlier"),
}


class KeyedTiming(NamedTuple):
    """What one side keys into the controller."""

    control: str
    runs_free: bool
    cycle_s: float
    offset_s: float
    reference: str
    splits: dict[str, Split]  # by phase, in the order of the rings
    diagram: RingDiagram
    # By phase, when its green ends at the latest, in seconds after the offset. Not if it runs free.
    force_offs_s: dict[str, float]
    coordinated: list[str]  # the phases for which that is the yield point

    @property
    def settings(self) -> tuple[object, ...]:
        """All that can be keyed in differently."""
        splits = [(name, one.split_s, one.green_s) for name, one in self.splits.items()]
        return self.control, self.cycle_s, None if self.runs_free else self.offset_s, splits


class PhaseRow(NamedTuple):
    """One phase's line of a sheet: its splits on both sides, and its limits."""

    id: str
    movements: list[str]
    was: Split | None
    now: Split | None
    min_green_s: float
    recall: str
    walk_s: float
    flashing_s: float

    @property
    def crossing_s(self) -> float:
        return self.walk_s + self.flashing_s

    def short_s(self, split: Split | None) -> float:
        """Return what a green lacks of the time that people need to cross."""
        return max(round(self.crossing_s - split.green_s, 1), 0) if split else 0


class Overall(NamedTuple):
    """A whole junction's. Its level goes by delay alone, as in the Highway Capacity Manual."""

    volume_vph: float
    peak_delay_s: float
    level_of_service: str


class Junction(NamedTuple):
    """One of a signal's junctions, with its movements."""

    id: str
    name: str  # empty if its streets have none
    movements: list[tuple[str, Pair]]
    was: Overall | None
    now: Overall


class SignalSheet(NamedTuple):
    """One page of the report."""

    signal_id: str
    name: str
    was: KeyedTiming | None
    now: KeyedTiming | None
    locked: bool
    phases: list[PhaseRow]
    junctions: list[Junction]

    @property
    def is_changed(self) -> bool:
        return not (self.was and self.now and self.was.settings == self.now.settings)


class SheetMaker:
    """Makes the sheet of any signal and period, for one pair of sides."""

    def __init__(self, before: Side | None, after: Side, streets: Streets, street: str) -> None:
        self._before = before
        self._after = after
        self._streets = streets
        self._street = street
        self._served = {side: movements_by_phase(side, streets) for side in (before, after) if side}

    def sheet(self, signal_id: str, period: ReportPeriod) -> SignalSheet:
        sides = self._before, self._after
        plans = [side.plan_at(signal_id, period.from_s) if side else None for side in sides]
        scale_s = max((plan["cycle_ds"][0] / DS for plan in plans if plan is not None), default=0)
        was, now = (self._setting(side, signal_id, period.from_s, scale_s) for side in sides)
        junctions = self._junctions(period.by_signal.get(signal_id, []))
        signal = self._after.signals[signal_id]
        phases = self._phases(signal_id, was, now) if was or now else []
        return SignalSheet(
            signal_id, self._name(signal), was, now, signal.locked, phases, junctions
        )

    def _name(self, signal: Signal) -> str:
        names = (self._streets.junction(one, self._street) for one in self.junction_ids(signal))
        return "; ".join(dict.fromkeys(filter(None, names)))

    def junction_ids(self, signal: Signal) -> list[str]:
        links = self._after.scenario.links
        own = np.flatnonzero(links.signal == signal.number)
        return [*dict.fromkeys(self._streets.named(links.ids[link]).junction for link in own)]

    def _setting(
        self, side: Side | None, signal_id: str, from_s: int, scale_s: float
    ) -> KeyedTiming | None:
        plan = side.plan_at(signal_id, from_s) if side else None
        if side is None or plan is None:
            return None
        signal = side.signals[signal_id]
        splits = splits_of(signal, plan, side.scenario.start_time_s)
        reference_s = None if side.runs_free(signal) else signal.reference_ds(plan) / DS
        return KeyedTiming(
            control=_control(side, signal),
            runs_free=side.runs_free(signal),
            cycle_s=splits[0].cycle_s,
            offset_s=splits[0].controller_offset_s,
            reference=_reference(signal, splits[0].phase_id),
            splits={split.phase_id: split for split in splits},
            diagram=ring_diagram(splits, self._served[side][signal_id], reference_s, scale_s),
            force_offs_s={
                one.phase_id: round(one.start_s + one.green_s - reference_s, 1) % one.cycle_s
                for one in splits
                if reference_s is not None
            },
            coordinated=sorted(signal.ids[phase] for phase in np.flatnonzero(signal.coordinated)),
        )

    def _phases(
        self, signal_id: str, was: KeyedTiming | None, now: KeyedTiming | None
    ) -> list[PhaseRow]:
        """A phase's limits are those of the later side that has it."""
        rows: dict[str, PhaseRow] = {}
        for side, setting in ((self._after, now), (self._before, was)):
            if side is None or setting is None:
                continue
            signal = side.signals[signal_id]
            for phase_id in (one for one in setting.splits if one not in rows):
                phase = signal.ids.index(phase_id)
                row = signal.rows[phase]
                rows[phase_id] = PhaseRow(
                    id=phase_id,
                    movements=self._served[side][signal_id][phase_id],
                    was=was.splits.get(phase_id) if was else None,
                    now=now.splits.get(phase_id) if now else None,
                    min_green_s=row["min_green_ds"] / DS,
                    recall=RECALLS[row["recall"]] if signal.actuated else "",
                    walk_s=(row["crossing_ds"] - row["flashing_ds"]) / DS,
                    flashing_s=row["flashing_ds"] / DS,
                )
        numbered = all(phase_id.isdecimal() for phase_id in rows)
        return sorted(rows.values(), key=lambda row: int(row.id)) if numbered else [*rows.values()]

    def _junctions(self, pairs: list[Pair]) -> list[Junction]:
        by_junction = defaultdict[str, list[tuple[str, Pair]]](list)
        for pair in pairs:
            named = self._streets.named(pair.now.movement)
            by_junction[named.junction].append((named.movement, pair))
        found = []
        for junction, movements in by_junction.items():
            earlier = [pair.was for _, pair in movements if pair.was]
            was = _whole(earlier) if earlier else None
            now = _whole([pair.now for _, pair in movements])
            name = self._streets.junction(junction, self._street)
            found.append(Junction(junction, name, movements, was, now))
        return found


def _whole(movements: Sequence[MovementFigures]) -> Overall:
    volumes_vph = [one.volume_vph for one in movements]
    delay_s = float(np.average([one.peak_delay_s for one in movements], weights=volumes_vph))
    return Overall(sum(volumes_vph), delay_s, level_of_service(delay_s))


def _control(side: Side, signal: Signal) -> str:
    kind = "Actuated" if side.actuated(signal) else "Pretimed"
    if side.runs_free(signal):
        kind += ", free"
    elif signal.actuated:
        kind += ", coordinated"
    return f"{kind}, master" if signal.master else kind


def _reference(signal: Signal, first_phase_id: str) -> str:
    """Say in words what `Signal.reference_ds` works out."""
    phases = sorted(signal.ids[phase] for phase in np.flatnonzero(signal.rows["reference"]))
    if not phases:
        return f"start of green of phase {first_phase_id}"
    instant, which = _REFERENCE_POINTS[signal.rows["reference_point"][0]]
    if len(phases) == 1:
        return f"{instant} of phase {phases[0]}"
    return f"{instant} of phase {' or '.join(phases)}, whichever is {which}"
