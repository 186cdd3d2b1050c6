"""A junction's movements, and the lanes and phases that serve them."""

import re
from collections import Counter
from dataclasses import dataclass, field

from hpcsignal.formats.utdf.sheet import Block
from hpcsignal.formats.utdf.street_plan import RoadRun, StreetPlan

NEVER_STOPPED = "-1"
NO_MOVEMENTS = ("PED", "HOLD")
_FREE_RIGHT = 2
_GIVES_WAY = (1, 3)  # of `Right Channeled`
_MOVEMENT = re.compile(r"([NSEW][BEW])(U|L2|L|T|R|R2)")
_LEFT_TO_RIGHT = ("U", "L2", "L", "T", "R", "R2")
_TO_THE_LEFT = 1
_TO_THE_RIGHT = 2  # the bits of `Shared`
_LEAST_GROWTH_PERCENT = 10
_LEAST_FLOW_VPH = 50
_MOST_LANE_VPH = 4000


@dataclass(eq=False)
class UtdfMovement:
    """A column of a junction's [Lanes], such as NBL."""

    junction: str
    column: str
    turn: str
    road: RoadRun
    onward: RoadRun
    volume_vph: float
    peak_factor: float
    crosses: bool  # whether it turns across the oncoming traffic

    @property
    def name(self) -> str:
        return f"{self.junction}_{self.column}"


@dataclass(eq=False)
class Lanes:
    """A lane group as the file lists it. The movement that it is listed under is first."""

    block: Block
    movements: list[UtdfMovement]
    count: int
    protected: set[str]
    permitted: set[str]
    on_red_vph: float = 0
    bay_m: float = 0
    bay_lanes: int = 0
    # Turns that have lanes of their own and use these too, with the share of them that does.
    guests: dict[UtdfMovement, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.movements[0].name

    @property
    def stopped(self) -> bool:
        phases = self.protected | self.permitted
        return bool(phases) and NEVER_STOPPED not in phases

    def number(self, record: str, least: float = 0, most: float = 1e5) -> float:
        return self.block.number(record, self.movements[0].column, 0, least, most)

    def has(self, record: str) -> bool:
        return bool(self.block.text(record, self.movements[0].column))


def lane_groups(
    plan: StreetPlan, junction: str, drives_on_left: bool, notes: Counter[str]
) -> list[Lanes]:
    block = plan.sheet.block("Lanes", junction)
    approaches = dict[str, list[UtdfMovement]]()
    block.require("Lanes")
    notes["junctions with no record Volume"] += not block.record("Volume")
    for column in dict.fromkeys([*block.columns("Up Node"), *block.columns("Volume")]):
        if movement := _movement(plan, block, column, drives_on_left):
            approaches.setdefault(block.id("Up Node", column), []).append(movement)
    groups = []
    for movements in approaches.values():
        # A U-turn is made from the middle of the road.
        order = (*_LEFT_TO_RIGHT[1:], "U") if drives_on_left else _LEFT_TO_RIGHT
        movements.sort(key=lambda movement: order.index(movement.turn))
        groups += _grouped(plan, block, movements, notes)
    return groups


def traffic_of(block: Block, column: str) -> tuple[float, float]:
    """Return a movement's vehicles an hour, and its peak-hour factor."""
    if not (volume_vph := block.number("Volume", column, most=20_000)):
        return 0, 1
    growth = block.number("Growth", column, 100, most=1000)
    if 0 < growth < _LEAST_GROWTH_PERCENT:
        block.fault(
            "Growth", f"{column} is {growth:g}, but is a percentage. Write {100 * growth:g}."
        )
    return volume_vph * growth / 100, block.number("PHF", column, 1, 0.25, 1)


def phases_of(block: Block, column: str) -> tuple[set[str], set[str]]:
    """Return the phases that protect a movement, and those that only permit it."""
    protected, permitted = (numbered(block, kind, column) for kind in ("Phase", "PermPhase"))
    return protected, permitted - protected


def numbered(block: Block, kind: str, column: str) -> set[str]:
    numbers = (block.number(f"{kind}{n}", column, least=-1, whole=True) for n in range(1, 5))
    return {f"{number:g}" for number in numbers} - {"0"}


def seems_to_drive_on_left(plan: StreetPlan, junctions: list[str]) -> bool:
    """The file does not say, but it treats the turn across traffic and the kerbside turn unlike."""
    crossing = Counter[str]()
    for block in (plan.sheet.block("Lanes", junction) for junction in junctions):
        for column in block.columns("Volume"):
            found = _MOVEMENT.fullmatch(column)
            if not found or found[2] not in "LR" or not block.number("Volume", column):
                continue
            protected, permitted = phases_of(block, column)
            through, _ = phases_of(block, f"{found[1]}T")
            if not block.number("Lanes", column):
                crossing[found[2]] += 1 if protected | permitted else -1
            else:
                slower = (
                    0 < block.number("SatFlowPerm", column) < 0.8 * block.number("SatFlow", column)
                )
                crossing[found[2]] += slower or bool(through and protected - through)
    return crossing["R"] > crossing["L"] and crossing["L"] <= 0 <= crossing["R"]


def _movement(
    plan: StreetPlan, block: Block, column: str, drives_on_left: bool
) -> UtdfMovement | None:
    if column in NO_MOVEMENTS:
        return None
    volume_vph, peak_factor = traffic_of(block, column)
    before = block.id("Up Node", column)
    after = block.id("Dest Node", column)
    approached = plan.has_approach(before, block.junction)
    if not (volume_vph or block.number("Lanes", column) or approached):
        return None
    if not (found := _MOVEMENT.fullmatch(column)):
        block.fault("Up Node", f"{column} is no movement. Name the column as in NBL or SWR2.")
    elif not (before and after):
        if volume_vph:
            block.fault("Volume", f"{column} has traffic, but no Up Node or no Dest Node.")
    elif plan.knows(block, "Up Node", before, block.junction) and plan.knows(
        block, "Dest Node", after
    ):
        if not approached:
            block.fault(
                "Up Node", f"{column} comes from node {before}, but [Links] has no such approach."
            )
            return None
        road = plan.road_to(block.junction, before)
        onward = plan.road_from(block.junction, after)
        crosses = found[2][0] in ("UR" if drives_on_left else "UL")
        return UtdfMovement(
            block.junction, column, found[2], road, onward, volume_vph, peak_factor, crosses
        )
    return None


def _grouped(
    plan: StreetPlan, block: Block, movements: list[UtdfMovement], notes: Counter[str]
) -> list[Lanes]:
    """A movement with no lanes uses those of the neighbour that shares them, or the nearest."""
    counts = [
        round(block.number("Lanes", movement.column, most=20, whole=True)) for movement in movements
    ]
    if not any(counts):
        if not any(movement.volume_vph for movement in movements):
            return []
        notes["approaches with traffic but no lanes, which get one lane"] += 1
        counts[max(range(len(counts)), key=lambda at: movements[at].volume_vph)] = 1
    groups = {
        at: _group(plan, block, movements[at], count) for at, count in enumerate(counts) if count
    }
    for at, movement in enumerate(movements):
        beside = [*[n for n in groups if n < at][-1:], *[n for n in groups if n > at][:1]]
        sharing = [
            n
            for n in beside
            if round(groups[n].number("Shared", most=3))
            & (_TO_THE_LEFT if at < n else _TO_THE_RIGHT)
        ]
        nearest = min(sharing or beside, key=lambda n: abs(n - at), default=at)
        if at not in groups:
            _join(groups[nearest], movement)
        elif nearest != at and (share := _share_beside(groups[at], groups[nearest], bool(sharing))):
            groups[nearest].guests[movement] = share
    return [*groups.values()]


def _join(group: Lanes, movement: UtdfMovement) -> None:
    group.movements.append(movement)
    if (
        movement.volume_vph
        and not group.block.text("Lanes", movement.column)
        and group.block.number("SatFlow", movement.column)
    ):
        group.block.odd("Lanes", movement.column, "It has a SatFlow, so write its lanes, or 0.")
    protected, permitted = phases_of(group.block, movement.column)
    if not group.protected | group.permitted:
        group.protected = protected
        group.permitted = permitted
    elif movement.volume_vph and movement.crosses:
        # While its turn gives way, the whole group passes at the permitted rate.
        group.permitted |= (yielding := group.protected & permitted - protected)
        group.protected -= yielding


def _share_beside(turn: Lanes, neighbour: Lanes, shared: bool) -> float:
    """Return the share of a turn with its own lanes that also uses its neighbour's.

    Where the file does not say, the turn fills both groups' lanes alike.
    """
    if turn.has("Traffic in shared lane"):
        return turn.number("Traffic in shared lane", most=100) / 100
    ours, theirs = (group.movements[0].volume_vph for group in (turn, neighbour))
    if not (shared and ours) or turn.movements[0].turn == "T":
        return 0
    a_lane = (ours + theirs) / (turn.count + neighbour.count)
    return min(max(1 - a_lane * turn.count / ours, 0), 1 / (turn.count + 1))


def _group(plan: StreetPlan, block: Block, movement: UtdfMovement, count: int) -> Lanes:
    group = Lanes(block, [movement], count, *phases_of(block, movement.column))
    if 0 < (flow_vph := group.number("SatFlow")) < _LEAST_FLOW_VPH:
        block.fault("SatFlow", f"{movement.column} is {flow_vph:g}. Write vehicles an hour.")
    # Odd ones have to be blank before the group's rates are worked out from them.
    group.number("LostTime", most=60)
    group.number("IdealFlow", _LEAST_FLOW_VPH, _MOST_LANE_VPH)
    for record in ("SatFlowPerm", "SatFlowRTOR"):
        group.number(record, most=max(count * _MOST_LANE_VPH, flow_vph))
    if bay_m := plan.unit_m * group.number("Storage"):
        group.bay_m = bay_m
        group.bay_lanes = min(
            round(block.number("StLanes", movement.column, count, most=20)), count
        )
    if movement.turn != "T" and not movement.crosses:
        channel = group.number("Right Channeled", most=4)
        if channel == _FREE_RIGHT:
            group.permitted.add(NEVER_STOPPED)
        if group.number("Allow RTOR") or channel in _GIVES_WAY:
            group.on_red_vph = group.number("SatFlowRTOR")
    return group
