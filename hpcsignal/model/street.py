"""The street as an engineer describes it: roads, lane groups, movements, detectors and crosswalks.

Its parts name each other by id, and their nodes have their places in `Scenario.places`. A value of
None is one that is not stated. `compile.links` makes the links of the queue model from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args, get_type_hints

# How a movement gives way: to a flow that is spread over the hour, or that comes during its green.
YIELD_RULES = ("steady", "platoons")
TO_STEADY_FLOW, TO_PLATOONS = YIELD_RULES
USUAL_DETECTOR_M = 15.0


class Road(NamedTuple):
    """One direction of a street, up to a stop line or to the end of the network."""

    id: str
    from_node_id: str
    to_node_id: str
    length_m: float
    lanes: int | None = None  # without its bays
    speed_mps: float | None = None
    bends: tuple[str, ...] = ()  # the nodes that it passes
    spacing_m: float | None = None  # of the vehicles in a queue
    # These three follow from the values above, unless they are stated.
    free_flow_s: int | None = None
    capacity_vph: float | None = None
    storage_veh: int | None = None
    keep_clear: bool = False
    single_file: bool = False
    # Whether a queue at its end has only its own lanes, and blocks the others once those are full.
    lane_queues: bool = False


class LaneGroup(NamedTuple):
    """Lanes at the end of a road that have one light and one queue, and their way across."""

    id: str
    road_id: str
    lane_vph: float  # the saturation flow of one lane
    signal_id: str = ""
    lanes: int | None = None  # its own, with those in a bay
    usable_lanes: float | None = None  # what its traffic can use, if that is not `lanes`
    capacity_factor: float | None = None
    bay_m: float | None = None
    bay_lanes: int | None = None  # if not all of its lanes are in the bay
    # Groups with one `shared_id` queue in the same lanes, and so block each other.
    shared_id: str = ""
    shared_lanes: int | None = None
    # These three describe the way across the junction.
    length_m: float | None = None
    free_flow_s: int | None = None
    storage_veh: int | None = None
    permissive_factor: float | None = None
    yellow_factor: float | None = None
    oncoming: tuple[str, ...] = ()  # the lane groups whose traffic it crosses
    gives_way: bool = False
    max_red_s: float | None = None
    keep_clear: bool = False
    # The flow of its mean lane over that of its busiest, where drivers crowd into some of them.
    lane_use: float | None = None

    @property
    def lanes_in_use(self) -> float:
        return (self.lanes or 0) if self.usable_lanes is None else self.usable_lanes

    @property
    def lanes_in_bay(self) -> int:
        if not self.bay_m:
            return 0
        return self.bay_lanes or round(self.lanes_in_use)


class Movement(NamedTuple):
    """A way from one road to another.

    A movement that also uses a neighbour's lanes is listed again with that lane group, and there
    has no volume of its own.
    """

    id: str
    road_id: str
    onward_road_id: str
    lane_group_id: str = ""  # it has none if nothing holds it up
    volume_vph: float | None = None
    yields: str = ""  # one of YIELD_RULES
    opposing: tuple[str, ...] = ()  # the movements that it yields to
    gap_s: float | None = None  # the gap that a driver needs
    follow_s: float | None = None  # how soon the next driver follows through the same gap


class Detector(NamedTuple):
    """Loops in each lane of a group, from the stop line back."""

    lane_group_id: str
    length_m: float = USUAL_DETECTOR_M
    advance_m: float | None = None  # how far before the stop line an advance loop lies, if any


class Crosswalk(NamedTuple):
    """Where people cross a road at a signal."""

    id: str
    signal_id: str
    walk_wait_s: float  # a person's mean wait under the existing timing
    flashing_s: float | None = None
    max_red_s: float | None = None


@dataclass(frozen=True, repr=False)
class Street:
    """A whole network, of any size."""

    roads: tuple[Road, ...]
    lane_groups: tuple[LaneGroup, ...] = ()
    movements: tuple[Movement, ...] = ()
    detectors: tuple[Detector, ...] = ()
    crosswalks: tuple[Crosswalk, ...] = ()

    def own_movements(self) -> Iterator[Movement]:
        """Yield each movement once, with the lane group that is its own."""
        seen = set()
        for movement in self.movements:
            if movement.id not in seen:
                seen.add(movement.id)
                yield movement

    def scaled(self, demand: float) -> "Street":
        """Return it with so many times its volumes."""
        movements = (
            one._replace(volume_vph=demand * one.volume_vph) if one.volume_vph else one
            for one in self.movements
        )
        return replace(self, movements=tuple(movements))


# The kind of record in each of a street's tables.
STREET_TABLES: dict[str, type] = {
    "roads": Road,
    "lane_groups": LaneGroup,
    "movements": Movement,
    "detectors": Detector,
    "crosswalks": Crosswalk,
}


class StreetField(NamedTuple):
    """A field of a street's records, for those who store them."""

    name: str
    kind: type  # str, tuple, bool, int or float
    required: bool
    default: Any


def fields_of(table: str) -> list[StreetField]:
    record: Any = STREET_TABLES[table]
    defaults = record._field_defaults
    fields = []
    for name, hint in get_type_hints(record).items():
        default = defaults.get(name)
        kind = tuple if default == () else (get_args(hint) or [hint])[0]
        fields.append(StreetField(name, kind, name not in defaults, default))
    return fields
