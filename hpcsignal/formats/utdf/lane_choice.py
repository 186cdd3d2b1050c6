"""Which lanes of an approach its drivers take, and how much of its capacity that leaves.

A turn that shares a lane has only that one. And where the next junction is near, as in an
interchange, drivers cannot count on changing lanes before it. They then take, at this stop line
already, a lane that leads to their next turn. A lane group is full when its busiest lane is.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from hpcsignal.formats.utdf.lanes import Lanes, UtdfMovement
from hpcsignal.formats.utdf.street_plan import RoadRun

# Before a road up to the first length, all drivers choose their lane for the turn at its end. From
# the second on, none do.
_NEAR_M = (150, 300)
_SHARPNESS = {"T": 0, "L": 1, "R": 1, "L2": 2, "R2": 2, "U": 3}


class LaneChoice(NamedTuple):
    """How the traffic of some lane groups spreads over their lanes."""

    lane_use: dict[Lanes, float]  # the flow of a group's mean lane, over that of its busiest
    guests: dict[Lanes, dict[UtdfMovement, float]]  # as in `Lanes`


class _Lane(NamedTuple):
    """A lane at a stop line."""

    group: Lanes
    movements: list[UtdfMovement]
    in_bay: bool


class _Drivers(NamedTuple):
    """Some of a movement's traffic, and the lanes that it will take, by their place on the road."""

    flow_vph: float
    lanes: frozenset[int]


def lane_choice(groups: list[Lanes], volumes_vph: Mapping[UtdfMovement, float]) -> LaneChoice:
    lanes_of = defaultdict[RoadRun, list[_Lane]](list)
    for group in sorted(groups, key=lambda group: _side(group.movements[0])):
        lanes_of[group.movements[0].road] += _lanes(group, volumes_vph)
    entering_vph = defaultdict[RoadRun, float](float)
    for movement, volume_vph in volumes_vph.items():
        entering_vph[movement.onward] += volume_vph
    choice = LaneChoice({}, {group: {} for group in groups})
    for lanes in lanes_of.values():
        by_group = defaultdict[Lanes, list[_Drivers]](list)
        for movement in dict.fromkeys(one for lane in lanes for one in lane.movements):
            ahead = lanes_of.get(movement.onward, [])
            next_turns = _next_turns(ahead, volumes_vph, entering_vph[movement.onward])
            drivers = [*_drivers(movement, volumes_vph[movement], lanes, ahead, next_turns)]
            for group, some in _by_group(movement, drivers, lanes).items():
                by_group[group] += some
                if movement in group.guests and volumes_vph[movement]:
                    choice.guests[group][movement] = _total_vph(some) / volumes_vph[movement]
        choice.lane_use.update({group: _lane_use(group, some) for group, some in by_group.items()})
    return choice


def _lanes(group: Lanes, volumes_vph: Mapping[UtdfMovement, float]) -> list[_Lane]:
    """Return a group's lanes from the middle of the road to the kerb. A bay is on its own side."""
    main, *others = group.movements
    bays = [place < group.bay_lanes for place in range(group.count)]
    lanes = [_Lane(group, [main], in_bay) for in_bay in (bays if _side(main) < 0 else bays[::-1])]
    # Where nobody goes straight on, the turns also have the lanes between them.
    width = 1 if volumes_vph[main] else max(group.count - 1, 1)
    for other in (*others, *group.guests):
        for lane in lanes[:width] if _side(other) < _side(main) else lanes[-width:]:
            lane.movements.append(other)
    return lanes


def _side(movement: UtdfMovement) -> int:
    """Return how far towards the kerb a movement turns."""
    return _SHARPNESS[movement.turn] * (-1 if movement.crosses else 1)


def _next_turns(
    ahead: list[_Lane], volumes_vph: Mapping[UtdfMovement, float], entering_vph: float
) -> dict[UtdfMovement, float]:
    """Return the share of a road's entering traffic that has chosen its lane for each turn."""
    turns = {one: volumes_vph[one] for lane in ahead for one in lane.movements if volumes_vph[one]}
    total_vph = max(sum(turns.values()), entering_vph)
    return {
        turn: float(np.interp(turn.road.length_m, _NEAR_M, (1, 0))) * volume_vph / total_vph
        for turn, volume_vph in turns.items()
    }


def _drivers(
    movement: UtdfMovement,
    volume_vph: float,
    lanes: list[_Lane],
    ahead: list[_Lane],
    next_turns: dict[UtdfMovement, float],
) -> Iterator[_Drivers]:
    """Split a movement by its next turn. Each driver takes a lane that needs the fewest changes."""
    own = [place for place, lane in enumerate(lanes) if movement in lane.movements]
    yield _Drivers(volume_vph * max(1 - sum(next_turns.values()), 0), frozenset(own))
    if not next_turns:
        return
    full = np.flatnonzero([not lane.in_bay for lane in ahead]).tolist() or [*range(len(ahead))]
    # A turn leads into the nearest lanes, and a way straight on into those along the kerb.
    reached = np.arange(len(own)) + (0 if movement.crosses else len(full) - len(own))
    reached = np.clip(reached, 0, len(full) - 1)
    for turn, share in next_turns.items():
        serving = [place for place, lane in enumerate(ahead) if turn in lane.movements]
        wanted = np.abs(np.subtract.outer(serving, full)).argmin(axis=1)
        changes = np.abs(np.subtract.outer(reached, wanted)).min(axis=1)
        best = np.compress(changes == changes.min(), own).tolist()
        yield _Drivers(volume_vph * share, frozenset(best))


def _by_group(
    movement: UtdfMovement, drivers: list[_Drivers], lanes: list[_Lane]
) -> dict[Lanes, list[_Drivers]]:
    """Share a turn out between its own lanes and its neighbour's, as the file does if it can."""
    places = defaultdict[Lanes, set[int]](set)
    for place, lane in enumerate(lanes):
        if movement in lane.movements:
            places[lane.group].add(place)
    own = next(group for group in places if movement in group.movements)
    host = next((group for group in places if group is not own), None)
    if host is None:
        return {own: drivers}
    bound_vph = _total_vph([one for one in drivers if one.lanes <= places[host]])
    free = [one for one in drivers if one.lanes & places[host] and one.lanes & places[own]]
    wanted_vph = host.guests[movement] * _total_vph(drivers) - bound_vph
    crossing = float(np.clip(wanted_vph / (_total_vph(free) or 1), 0, 1))
    return {
        group: [
            _Drivers(one.flow_vph * (share if one in free else 1), one.lanes & places[group])
            for one in drivers
            if one.lanes & places[group]
        ]
        for group, share in ((own, 1 - crossing), (host, crossing))
    }


def _lane_use(group: Lanes, drivers: list[_Drivers]) -> float:
    """Drivers even the lanes out as far as they can. Some run of lanes is then the fullest."""
    places = sorted({place for one in drivers for place in one.lanes})
    busiest_vph = max(
        _total_vph([one for one in drivers if first <= min(one.lanes) and max(one.lanes) <= last])
        / (last - first + 1)
        for first, last in combinations_with_replacement(places, 2)
    )
    return _total_vph(drivers) / group.count / busiest_vph if busiest_vph else 1


def _total_vph(drivers: list[_Drivers]) -> float:
    return sum(one.flow_vph for one in drivers)
