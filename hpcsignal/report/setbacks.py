"""What got worse, in a client's words, with the gravest kinds first."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from hpcsignal.evaluation.harms import BAY, CAPACITY, LEVEL, Harm, harms
from hpcsignal.evaluation.movements import MovementFigures
from hpcsignal.report.corridor import Trip
from hpcsignal.report.gains import Outcome
from hpcsignal.report.lettering import fitted
from hpcsignal.report.periods import Period
from hpcsignal.report.streets import Streets
from hpcsignal.report.timing_sheet import Sheet

# Smaller changes than these are not worth a line of the first page.
LONGER_WAIT_S = 10
_SLOWER_SHARE = 0.02
_MORE_STOPS = 0.1
_LONGEST_PLACE_EM = 22

_OVERALL = "overall"
_CROSSINGS = "crossings"
_APPROACH = "approach"
_SLOWER = "slower"
_JUNCTION = "junction"
_CYCLES = "cycles"
_WAITS = "waits"
_SPLIT = "split"
_TITLES = {
    _OVERALL: "All traffic together",
    _CROSSINGS: "Crossings that lose time they need",
    CAPACITY: "Newly over capacity",
    BAY: "Queues that newly overflow their bay",
    _APPROACH: "Queues that newly fill their road",
    LEVEL: "Movements that fall to level F",
    _SPLIT: "Now within capacity only while other phases end early",
    _SLOWER: "Worse along the corridor",
    _JUNCTION: "Junctions at a lower level of service",
    _CYCLES: "Longer cycles, so longer waits to cross",
    _WAITS: f"Other movements that wait over {LONGER_WAIT_S}\xa0s longer",
}


class Drive(NamedTuple):
    """One direction of the corridor."""

    name: str
    was: Trip | None
    now: Trip | None


class Setback(NamedTuple):
    size: float
    place: str
    change: str


class Setbacks:
    def __init__(self, streets: Streets, street: str) -> None:
        self._streets = streets
        self._street = street
        self._found = defaultdict[str, list[Setback]](list)

    def by_kind(self) -> dict[str, list[Setback]]:
        """Within a kind, the largest come first."""
        return {
            title: sorted(self._found[kind], reverse=True)
            for kind, title in _TITLES.items()
            if self._found[kind]
        }

    def add_totals(self, outcome: Outcome) -> None:
        """A total counts as worse once that shows in the first page's table."""
        for key, name, digits, unit in (
            ("mean_delay_s", "delay a vehicle", 1, "\xa0s"),
            ("stops_a_vehicle", "stops a vehicle", 2, ""),
        ):
            was = (outcome.before or {}).get(key)
            now = outcome.after.get(key)
            if was is not None and now is not None and round(now, digits) > round(was, digits):
                change = f"{was:,.{digits}f} to {now:,.{digits}f}{unit}"
                self._found[_OVERALL].append(Setback(now - was, name, change))

    def add(self, period: Period, sheets: list[Sheet], drives: list[Drive]) -> None:
        when = f", {period.short_title}" if period.title else ""
        found = (*self._of_movements(period), *self._of_signals(sheets), *_of_drives(drives))
        for kind, setback in found:
            self._found[kind].append(setback._replace(place=setback.place + when))

    def _of_movements(self, period: Period) -> Iterator[tuple[str, Setback]]:
        pairs = [(was, now) for was, now in period.pairs if was]
        harmed = [*harms([was for was, _ in pairs], [now for _, now in pairs])]
        for harm in harmed:
            name = harm.now.movement if harm.kind == LEVEL else harm.now.link_id
            place = self._movement(harm.now.signal_id, name)
            yield harm.kind, Setback(harm.excess, place, self._change(harm))
        for was, now in {now.link_id: (was, now) for was, now in reversed(pairs)}.values():
            if now.overflows and not (now.has_bay or was.overflows):
                place = self._movement(now.signal_id, now.link_id)
                yield (
                    _APPROACH,
                    Setback(now.queue_95_m / now.storage_m, place, self._queues(was, now)),
                )
            at_split = was.volume_over_split_capacity, now.volume_over_split_capacity
            if at_split[0] <= 1 < at_split[1] and now.volume_over_capacity <= 1:
                change = "{:.2f} to {:.2f} at its split".format(*at_split)
                yield (
                    _SPLIT,
                    Setback(at_split[1], self._movement(now.signal_id, now.link_id), change),
                )
        named = {harm.now.movement for harm in harmed if harm.kind == LEVEL}
        for was, now in pairs:
            more_s = now.mean_delay_s - was.mean_delay_s
            if more_s > LONGER_WAIT_S and now.movement not in named:
                change = _from_to(was.mean_delay_s, now.mean_delay_s, "s")
                yield _WAITS, Setback(more_s, self._movement(now.signal_id, now.movement), change)

    def _of_signals(self, sheets: list[Sheet]) -> Iterator[tuple[str, Setback]]:
        for sheet in sheets:
            first = sheet.junctions[0].id if sheet.junctions else ""
            place = self._place(sheet.signal_id, first)
            if sheet.was and sheet.now and sheet.now.cycle_s > sheet.was.cycle_s:
                was_s = sheet.was.cycle_s
                now_s = sheet.now.cycle_s
                yield _CYCLES, Setback(now_s - was_s, place, f"{was_s:g} to {now_s:g}\xa0s")
            for row in sheet.phases:
                if row.was and (short_s := row.short_s(row.now)) > row.short_s(row.was):
                    change = f"{short_s:g}\xa0s short"
                    yield _CROSSINGS, Setback(short_s, f"phase {row.id} at {place}", change)
            for junction_id, _, _, was, now in sheet.junctions:
                if was and now.level_of_service > was.level_of_service:
                    change = f"{was.level_of_service} to {now.level_of_service}"
                    where = self._place(sheet.signal_id, junction_id)
                    yield _JUNCTION, Setback(now.mean_delay_s, where, change)

    def _change(self, harm: Harm) -> str:
        was = harm.was
        now = harm.now
        if harm.kind == CAPACITY:
            return f"{was.volume_over_capacity:.2f} to {now.volume_over_capacity:.2f}"
        if harm.kind == LEVEL:
            return _from_to(was.mean_delay_s, now.mean_delay_s, "s")
        return self._queues(was, now)

    def _queues(self, was: MovementFigures, now: MovementFigures) -> str:
        units = self._streets.units
        was_long, now_long, room = (
            length_m / units.short_m for length_m in (was.queue_95_m, now.queue_95_m, now.storage_m)
        )
        return f"{_from_to(was_long, now_long, units.short)}, in {room:,.0f}\xa0{units.short}"

    def _movement(self, signal_id: str, movement_id: str) -> str:
        named = self._streets.named(movement_id)
        return f"{named.movement} at {self._place(signal_id, named.junction)}"

    def _place(self, signal_id: str, junction: str) -> str:
        name = self._streets.across(junction, self._street) or f"signal {signal_id}"
        return fitted(name, _LONGEST_PLACE_EM)


def _of_drives(drives: list[Drive]) -> Iterator[tuple[str, Setback]]:
    for name, was, now in drives:
        if not (was and now):
            continue
        if now.travel_s > (1 + _SLOWER_SHARE) * was.travel_s:
            change = _from_to(was.travel_s, now.travel_s, "s")
            yield _SLOWER, Setback(now.travel_s - was.travel_s, name, change)
        if now.stops > was.stops + _MORE_STOPS:
            change = f"{was.stops:.1f} to {now.stops:.1f}\xa0stops"
            yield _SLOWER, Setback(now.stops - was.stops, name, change)


def _from_to(was: float, now: float, unit: str) -> str:
    return f"{was:,.0f} to {now:,.0f}\xa0{unit}"
