"""What counts as worse. Summaries, reports, `replay` and `control` all list these same things."""

from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

from hpcsignal.evaluation.measures import Measures, WatchedMovement
from hpcsignal.evaluation.movements import LEVELS_S, MovementFigures, level_of_service


class Kind(Enum):
    """The ways to be worse, the gravest first. Each has its figure's name, and its format."""

    COLLISIONS = "count of collisions", "{:,.0f}"
    TELEPORTS = "count of teleports", "{:,.0f}"
    UNFINISHED = "count of unfinished vehicles", "{:,.0f}"
    DELAY = "mean delay", "{:,.1f} s"
    STOPS = "number of stops a vehicle", "{:.2f}"
    STUCK_DELAY = "mean delay with all detectors stuck on", "{:,.1f} s"
    CLASS_DELAY = "mean delay of a class", "{:,.1f} s"
    PEDESTRIAN_WAIT = "mean wait of pedestrians", "{:,.1f} s"
    CROSSWALK = "shortfall of green at crosswalks", "{:g} s"
    OVER_CAPACITY = "load of lane groups that newly exceed their capacity", "{:.2f}"
    FURTHER_OVER_CAPACITY = "load of lane groups that were over capacity already", "{:.2f}"
    OVER_SPLIT = "load of lane groups that newly exceed their split", "{:.2f}"
    FURTHER_OVER_SPLIT = "load of lane groups that were over their split already", "{:.2f}"
    FULL_BAY = "queue in bays that newly overflow", "{:,.0f} m"
    FULL_ROAD = "queue on roads that newly fill up", "{:,.0f} m"
    LONGER_OVERFLOW = "queue in lanes that overflowed already", "{:,.0f} m"
    LEVEL_F = "peak delay of movements that fall to level F", "{:,.0f} s"
    OUT_OF_STEP = "coordination with neighbours outside the scenario", "a cycle of {:g} s"
    JOURNEY_TIME = "travel time along the corridor", "{:,.0f} s"
    JOURNEY_STOPS = "number of stops along the corridor", "{:.1f}"
    BAND = "progression band", "{:.0f} s"
    JUNCTION_LEVEL = "peak delay at junctions that lose a level of service", "{:,.0f} s"
    CYCLE = "cycle", "{:g} s"
    MOVEMENT_DELAY = "peak delay of a movement", "{:,.0f} s"
    GREEN_SHARE = "share of green", "{:.0%}"
    LONGEST_WAIT = "longest wait", "{:,.0f} s"
    SPILLBACK = "spillback", "{:,.0f} s"

    def __init__(self, figure: str, shape: str) -> None:
        self.figure = figure
        self.shape = shape


# The limits that `cyclic` holds a new timing to, unless it may overload.
# They are too grave to stand only in a list: a summary warns of them.
OF_LOAD = (Kind.OVER_CAPACITY, Kind.FURTHER_OVER_CAPACITY, Kind.OVER_SPLIT, Kind.FURTHER_OVER_SPLIT)
OF_CAPACITY = (*OF_LOAD, Kind.FULL_BAY)


class Regression(NamedTuple):
    """One figure that got worse, and where."""

    kind: Kind
    was: float
    now: float
    signal_id: str = ""
    name: str = ""  # of the movement, lane group, phase, junction, direction, neighbour or class
    from_s: int = 0  # the start of its time-of-day plan
    link_id: str = ""  # a movement's lane group
    limit: float | None = None  # the capacity, storage or delay that `now` is beyond

    @property
    def excess(self) -> float:
        """How far it is beyond its limit, as a share of that. Without one, the change itself."""
        return self.now / self.limit - 1 if self.limit else abs(self.now - self.was)


class Margin(NamedTuple):
    """A figure is worse once it is higher by both a share and an amount. Less may be chance."""

    share: float = 0
    amount: float = 0

    def exceeded(self, was: float, now: float) -> bool:
        return now > was + max(self.share * was, self.amount)


LONGER_WAIT_S = 10
_MARGINS = {
    Kind.STUCK_DELAY: Margin(0.05, 1),
    Kind.CLASS_DELAY: Margin(0.05, 1),
    Kind.PEDESTRIAN_WAIT: Margin(0.05, 1),
    Kind.FURTHER_OVER_CAPACITY: Margin(amount=0.05),
    Kind.FURTHER_OVER_SPLIT: Margin(amount=0.01),
    Kind.LONGER_OVERFLOW: Margin(0.25),
    Kind.JOURNEY_TIME: Margin(0.02),
    Kind.JOURNEY_STOPS: Margin(amount=0.1),
    Kind.MOVEMENT_DELAY: Margin(amount=LONGER_WAIT_S),
    Kind.LONGEST_WAIT: Margin(0.5, 60),
    Kind.SPILLBACK: Margin(0.5, 60),
}
# Less green is a loss only if those who come also wait longer.
_LESS_GREEN = 2 / 3
_WAIT_WITH_LESS_GREEN = Margin(0.5, 20)
# A band is lost once it has less than this of its share of the cycle, and is so much narrower.
_LESS_BAND = 0.75
_LESS_BAND_S = 3


def regressions(before: Measures, after: Measures) -> list[Regression]:
    """List what got worse among all that both sides measured: by kind, and the largest first."""
    found = [
        *_of_all_traffic(before, after),
        *of_movements(before.movements, after.movements),
        *_of_watched(before.watched, after.watched),
        *_of_timings(before, after),
        *_of_junctions(before, after),
        *_of_journeys(before, after),
        *_of_bands(before, after),
    ]
    gravity = {kind: place for place, kind in enumerate(Kind)}
    return sorted(found, key=lambda one: (gravity[one.kind], -one.excess))


def _is_worse(kind: Kind, was: float, now: float) -> bool:
    """A figure that has no margin is worse once that shows in its printed digits."""
    if kind in _MARGINS:
        return _MARGINS[kind].exceeded(was, now)
    return now > was and kind.shape.format(now) != kind.shape.format(was)


def _of_all_traffic(before: Measures, after: Measures) -> Iterator[Regression]:
    for kind, was, now in (
        (Kind.COLLISIONS, before.collisions, after.collisions),
        (Kind.TELEPORTS, before.teleports, after.teleports),
        (Kind.UNFINISHED, before.unfinished, after.unfinished),
        (Kind.DELAY, before.mean_delay_s, after.mean_delay_s),
        (Kind.STOPS, before.stops_a_vehicle, after.stops_a_vehicle),
        (Kind.STUCK_DELAY, before.stuck_mean_delay_s, after.stuck_mean_delay_s),
        (Kind.PEDESTRIAN_WAIT, _pedestrian_wait_s(before), _pedestrian_wait_s(after)),
    ):
        if was is not None and now is not None and _is_worse(kind, was, now):
            yield Regression(kind, was, now)
    if len(after.classes) < 2:
        return
    for name in (name for name in after.classes if name in before.classes):
        was_s = before.classes[name].mean_delay_s
        now_s = after.classes[name].mean_delay_s
        if _is_worse(Kind.CLASS_DELAY, was_s, now_s):
            yield Regression(Kind.CLASS_DELAY, was_s, now_s, name=name)


def _pedestrian_wait_s(measures: Measures) -> float | None:
    return measures.pedestrians.mean_wait_s if measures.pedestrians else measures.walk_wait_s


def of_movements(
    before: Sequence[MovementFigures], after: Sequence[MovementFigures]
) -> Iterator[Regression]:
    """Capacity and storage are a lane group's, so each group is named once for them."""
    earlier = {(one.from_s, one.signal_id, one.movement): one for one in before}
    named_groups = set[tuple[int, str]]()
    for now in after:
        was = earlier.get((now.from_s, now.signal_id, now.movement))
        if not (was and now.signal_id):
            continue
        found = [*_of_delay(was, now)]
        if (now.from_s, now.link_id) not in named_groups:
            named_groups.add((now.from_s, now.link_id))
            found += [*_of_load(was, now), *_of_queue(was, now)]
        for one in found:
            yield one._replace(signal_id=now.signal_id, from_s=now.from_s, link_id=now.link_id)


def _of_delay(was: MovementFigures, now: MovementFigures) -> Iterator[Regression]:
    delays_s = was.peak_delay_s, now.peak_delay_s
    if now.is_near_empty:
        return
    if was.level_of_service != "F" and now.peak_delay_s > LEVELS_S[-1]:
        yield Regression(Kind.LEVEL_F, *delays_s, name=now.movement, limit=LEVELS_S[-1])
    elif _is_worse(Kind.MOVEMENT_DELAY, *delays_s):
        yield Regression(Kind.MOVEMENT_DELAY, *delays_s, name=now.movement)


def _of_load(was: MovementFigures, now: MovementFigures) -> Iterator[Regression]:
    """A group that is named for its load as it runs is not named again for that at its split."""
    running = was.volume_over_capacity, now.volume_over_capacity
    at_split = was.volume_over_split_capacity, now.volume_over_split_capacity
    if running[0] <= 1 < running[1]:
        yield Regression(Kind.OVER_CAPACITY, *running, name=now.link_id, limit=1)
    elif running[0] > 1 and _is_worse(Kind.FURTHER_OVER_CAPACITY, *running):
        yield Regression(Kind.FURTHER_OVER_CAPACITY, *running, name=now.link_id, limit=1)
    elif kind := _over_split(*at_split):
        yield Regression(kind, *at_split, name=now.link_id, limit=1)


def is_further_over_a_split(
    before: Sequence[MovementFigures], after: Sequence[MovementFigures]
) -> bool:
    """Say whether any lane group is over capacity at its split, newly or more than it was."""
    earlier = {(one.from_s, one.link_id): one.volume_over_split_capacity for one in before}
    loads = (
        (earlier[one.from_s, one.link_id], one.volume_over_split_capacity)
        for one in after
        if one.signal_id and (one.from_s, one.link_id) in earlier
    )
    return any(_over_split(was, now) for was, now in loads)


def _over_split(was: float, now: float) -> Kind | None:
    if was <= 1:
        return Kind.OVER_SPLIT if now > 1 else None
    return Kind.FURTHER_OVER_SPLIT if _is_worse(Kind.FURTHER_OVER_SPLIT, was, now) else None


def _of_queue(was: MovementFigures, now: MovementFigures) -> Iterator[Regression]:
    queues_m = was.queue_95_m, now.queue_95_m
    if now.overflows and not was.overflows:
        kind = Kind.FULL_BAY if now.has_bay else Kind.FULL_ROAD
        yield Regression(kind, *queues_m, name=now.link_id, limit=now.storage_m)
    elif now.overflows and _is_worse(Kind.LONGER_OVERFLOW, *queues_m):
        yield Regression(Kind.LONGER_OVERFLOW, *queues_m, name=now.link_id, limit=now.storage_m)


def _of_watched(
    before: Sequence[WatchedMovement], after: Sequence[WatchedMovement]
) -> Iterator[Regression]:
    earlier = {one.movement: one for one in before}
    for now in (one for one in after if one.movement in earlier):
        was = earlier[now.movement]
        place = now.signal_id, now.movement
        has_less_green = now.green_share < _LESS_GREEN * was.green_share
        if has_less_green and _WAIT_WITH_LESS_GREEN.exceeded(was.mean_wait_s, now.mean_wait_s):
            yield Regression(Kind.GREEN_SHARE, was.green_share, now.green_share, *place)
        if _is_worse(Kind.LONGEST_WAIT, was.max_wait_s, now.max_wait_s):
            yield Regression(Kind.LONGEST_WAIT, was.max_wait_s, now.max_wait_s, *place)
        if _is_worse(Kind.SPILLBACK, was.spillback_s, now.spillback_s):
            yield Regression(Kind.SPILLBACK, was.spillback_s, now.spillback_s, *place)


def _of_timings(before: Measures, after: Measures) -> Iterator[Regression]:
    earlier = {(one.signal_id, one.from_s): one for one in before.timings}
    for now in after.timings:
        if not (was := earlier.get((now.signal_id, now.from_s))):
            continue
        if _is_worse(Kind.CYCLE, was.cycle_s, now.cycle_s):
            yield Regression(Kind.CYCLE, was.cycle_s, now.cycle_s, now.signal_id, "", now.from_s)
        for name in (name for name in was.in_step if name not in now.in_step):
            cycles_s = was.in_step[name], now.cycle_s
            yield Regression(Kind.OUT_OF_STEP, *cycles_s, now.signal_id, name, now.from_s)
        for phase_id, now_s in now.short_s.items():
            was_s = was.short_s.get(phase_id, now_s)
            if _is_worse(Kind.CROSSWALK, was_s, now_s):
                yield Regression(Kind.CROSSWALK, was_s, now_s, now.signal_id, phase_id, now.from_s)


def _of_junctions(before: Measures, after: Measures) -> Iterator[Regression]:
    earlier_s = {junction[:3]: junction.peak_delay_s for junction in before.junctions}
    for signal_id, junction, from_s, now_s in after.junctions:
        was_s = earlier_s.get((signal_id, junction, from_s), now_s)
        if level_of_service(now_s) > level_of_service(was_s):
            yield Regression(Kind.JUNCTION_LEVEL, was_s, now_s, signal_id, junction, from_s)


def _of_journeys(before: Measures, after: Measures) -> Iterator[Regression]:
    earlier = {(one.direction, one.from_s): one for one in before.journeys}
    for now in after.journeys:
        was = earlier.get((now.direction, now.from_s), now)
        for kind, figures in (
            (Kind.JOURNEY_TIME, (was.travel_s, now.travel_s)),
            (Kind.JOURNEY_STOPS, (was.stops, now.stops)),
        ):
            if _is_worse(kind, *figures):
                yield Regression(kind, *figures, name=now.direction, from_s=now.from_s)


def _of_bands(before: Measures, after: Measures) -> Iterator[Regression]:
    later = {(one.name, one.from_s): one for one in after.bands}
    for was in before.bands:
        now = later.get((was.name, was.from_s), was)
        if now.share < _LESS_BAND * was.share and now.width_s <= was.width_s - _LESS_BAND_S:
            yield Regression(Kind.BAND, was.width_s, now.width_s, name=was.name, from_s=was.from_s)
