"""Seeded corridors and grids of any size, load and length.

Every junction has four phases and twelve movements. Vehicles enter at the edge as a Poisson stream,
and turn at most twice. East-west streets have two lanes; so do north-south streets in a grid.
Each turn has a bay of its own.
"""

from dataclasses import dataclass, replace
from itertools import product, starmap

import numpy as np

from hpcsignal.compile.links import add_street
from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.horizon import with_ample_horizon
from hpcsignal.model.limits import check_horizon, check_link_seconds, check_visits
from hpcsignal.model.roads import USUAL_LANE_VPH
from hpcsignal.model.scenario import MOST_VEHICLES, Scenario
from hpcsignal.model.street import LaneGroup, Movement, Road, Street

MOST_SIGNALS = 10_000
MOST_HOURS = 240

_WHOLE = (int,)
_ANY = (int, float)
_RANGES = {
    "rows": (_WHOLE, 1, 2000),
    "columns": (_WHOLE, 1, 2000),
    "hours": (_ANY, 0.01, MOST_HOURS),
    "load": (_ANY, 0.001, 10),
    "start_hour": (_ANY, 0, 24),
    "seed": (_WHOLE, 0, 2**63),
}

_HEADINGS = "ENWS"  # a left turn adds 1
_STEP = ((0, 1), (1, 0), (0, -1), (-1, 0))
_TURNS = {"T": 0, "L": 1, "R": 3}
_SPEED_MPS = 13.0
_ACROSS_S = 2
_ACROSS_VEH = 4  # in each lane
_BAY_M = 50
# Vehicles an hour that enter a street at load 1, and the chance that one turns at a junction.
_ARTERIAL = (1000, 0.2)
_SIDE_STREET = (420, 0.5)
_GRID_STREET = (700, 0.2)
# Demand at each hour from midnight to midnight, in percent of the evening peak.
_MORNING = (14, 10, 9, 10, 20, 45, 78, 98, 94, 80, 76, 80)
_AFTERNOON = (84, 82, 86, 93, 99, 100, 92, 80, 68, 56, 42, 26)
_DAY = np.array([*_MORNING, *_AFTERNOON, _MORNING[0]])

GridPoint = tuple[int, int]


@dataclass(frozen=True)
class Recipe:
    """A grid, or with one row a corridor."""

    rows: int = 1
    columns: int = 10
    hours: float = 0.5
    load: float = 1.0
    peaks: bool | None = None  # whether demand follows the time of day; by default, beyond 3 hours
    start_hour: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (kinds, least, most) in _RANGES.items():
            value = getattr(self, name)
            if type(value) not in kinds or not least <= value <= most:
                what = "signals or columns" if name == "columns" else name
                raise InputError(f"{what} is {value!r}, but must be from {least:g} to {most:g}.")
        if self.rows * self.columns > MOST_SIGNALS:
            raise InputError(f"A grid may have up to {MOST_SIGNALS:,} signals. Ask for fewer.")


def check_recipe(recipe: Recipe) -> None:
    """Refuse, before any is drawn, more vehicles or seconds than a scenario may have."""
    streets = (recipe.rows, recipe.columns)
    flow_vph = sum(
        2 * count * _demand(recipe.rows, heading)[0] for heading, count in enumerate(streets)
    )
    if (expected := flow_vph * _loads(recipe).sum() / 3600) > MOST_VEHICLES:
        raise InputError(
            f"That would be about {expected:,.0f} vehicles, above the limit of {MOST_VEHICLES:,}. "
            "Ask for fewer signals or hours, or a lower load."
        )
    signal_links = recipe.rows * recipe.columns * len(_HEADINGS) * len(_TURNS)
    check_link_seconds(signal_links, round(recipe.hours * 3600), "The generated scenario")


def _loads(recipe: Recipe) -> Array:
    """Return the load in each second."""
    loads = np.full(round(recipe.hours * 3600), float(recipe.load))
    if recipe.hours > 3 if recipe.peaks is None else recipe.peaks:
        hour = (round(recipe.start_hour * 3600) + np.arange(len(loads))) / 3600 % 24
        loads *= np.interp(hour, range(len(_DAY)), _DAY / 100)
    return loads


def _demand(rows: int, heading: int) -> tuple[int, float]:
    if rows > 1:
        return _GRID_STREET
    return _SIDE_STREET if heading % 2 else _ARTERIAL


def synthetic(recipe: Recipe) -> Scenario:
    rows = recipe.rows
    columns = recipe.columns
    load = recipe.load
    seed = recipe.seed
    duration_s = round(recipe.hours * 3600)
    start_time_s = round(recipe.start_hour * 3600)
    check_recipe(recipe)
    random = np.random.default_rng(seed)
    profile = _loads(recipe)
    grid = _Grid(rows, columns, random)
    entries = grid.entries()
    trips: list[tuple[int, tuple[str, ...]]] = []
    for place, heading in entries:
        flow_vph, turning = _demand(rows, heading)
        depart_s = np.repeat(np.arange(duration_s), random.poisson(profile * flow_vph / 3600))
        straights = random.geometric([turning, _ARTERIAL[1]], (len(depart_s), 2)) - 1
        choices = np.column_stack(
            [np.minimum(straights, rows + columns), random.integers(2, size=straights.shape)]
        )
        distinct, which = np.unique(choices, axis=0, return_inverse=True)
        paths = [grid.path(place, heading, choice) for choice in distinct]
        trips += zip(depart_s.tolist(), (paths[index] for index in which.ravel()), strict=True)
    if not trips:
        raise InputError("No vehicle would depart. Ask for more hours, or a higher load.")
    trips.sort(key=lambda trip: trip[0])
    for number, (second, path) in enumerate(trips):
        grid.builder.add_vehicle(str(number), second, path)
    shape = (
        f"Corridor of {columns} signals" if rows == 1 else f"Grid of {rows} by {columns} signals"
    )
    scenario = grid.builder.build(f"{shape}, load {load:g}, seed {seed}")
    check_visits(scenario, scenario.name)
    scenario = with_ample_horizon(replace(scenario, start_time_s=start_time_s))
    check_horizon(scenario, scenario.name)
    return scenario


class _Grid:
    """The street and its signals, in a builder that is ready for vehicles."""

    def __init__(self, rows: int, columns: int, random: np.random.Generator) -> None:
        self.rows = rows
        self.columns = columns
        self.builder = ScenarioBuilder()
        self.y_m, self.x_m = (
            np.cumsum(random.integers(11, 27, n + 2)) * _SPEED_MPS for n in (rows, columns)
        )
        junctions = [(row + 1, column + 1) for row in range(rows) for column in range(columns)]
        starts = [*self.entries(), *product(junctions, range(4))]
        groups = []
        movements = []
        for place in junctions:
            self._add_phases(place)
            for heading, turn in product(range(4), _TURNS):
                groups.append(group := self._lane_group(place, heading, turn))
                onward = _block(place, (heading + _TURNS[turn]) % 4)
                movements.append(Movement(group.id, group.road_id, onward, group.id))
        street = Street(tuple(starmap(self._road, starts)), tuple(groups), tuple(movements))
        add_street(self.builder, street, lane_blocking=False)

    def entries(self) -> list[tuple[GridPoint, int]]:
        rows = range(1, self.rows + 1)
        columns = range(1, self.columns + 1)
        return [
            *(((row, 0), 0) for row in rows),
            *(((0, column), 1) for column in columns),
            *(((row, self.columns + 1), 2) for row in rows),
            *(((self.rows + 1, column), 3) for column in columns),
        ]

    def path(self, place: GridPoint, heading: int, choice: Array) -> tuple[str, ...]:
        """Drive straight through some junctions, turn, and so once more; then straight on."""
        turns = {choice[0]: "LR"[choice[2]], choice[0] + choice[1] + 1: "LR"[choice[3]]}
        links = [_block(place, heading)]
        place = _moved(place, heading)
        while 0 < place[0] <= self.rows and 0 < place[1] <= self.columns:
            turn = turns.get(len(links) // 2, "T")
            links.append(_movement(place, heading, turn))
            heading = (heading + _TURNS[turn]) % 4
            links.append(_block(place, heading))
            place = _moved(place, heading)
        return tuple(links)

    def _lanes(self, heading: int) -> int:
        return 1 if self.rows == 1 and heading % 2 else 2

    def _road(self, place: GridPoint, heading: int) -> Road:
        """Return a block's road, and give its two nodes their places."""
        name = _block(place, heading)
        ends = (place, _moved(place, heading))
        dy, dx = _STEP[heading]
        lanes = self._lanes(heading)
        for end, (row, column), inset_m in zip("ab", ends, (10, -10), strict=True):
            x_m = self.x_m[column] + dx * inset_m + dy * 4
            y_m = self.y_m[row] + dy * inset_m - dx * 4
            self.builder.add_node(f"{name}_{end}", x_m, y_m)
        start_m, end_m = (float(self.x_m[column] + self.y_m[row]) for row, column in ends)
        length_m = abs(end_m - start_m)
        return Road(
            name,
            f"{name}_a",
            f"{name}_b",
            length_m,
            lanes,
            free_flow_s=round(length_m / _SPEED_MPS),
            capacity_vph=lanes * USUAL_LANE_VPH,
        )

    def _lane_group(self, place: GridPoint, heading: int, turn: str) -> LaneGroup:
        lanes = self._lanes(heading) if turn == "T" else 1
        return LaneGroup(
            _movement(place, heading, turn),
            _block(_moved(place, (heading + 2) % 4), heading),
            USUAL_LANE_VPH,
            _signal(place),
            lanes,
            bay_m=None if turn == "T" else _BAY_M,
            length_m=_ACROSS_S * _SPEED_MPS,
            free_flow_s=_ACROSS_S,
            storage_veh=_ACROSS_VEH * lanes,
        )

    def _add_phases(self, place: GridPoint) -> None:
        signal = _signal(place)
        for axis, headings in (("ew", (0, 2)), ("ns", (1, 3))):
            lefts = [_movement(place, heading, "L") for heading in headings]
            others = [_movement(place, heading, turn) for heading in headings for turn in "TR"]
            self.builder.add_phase(signal, axis, (5, 60, 3, 2), others, lefts)
            self.builder.add_phase(signal, f"{axis}_left", (5, 60, 3, 2), lefts, [])


def _moved(place: GridPoint, heading: int) -> GridPoint:
    return place[0] + _STEP[heading][0], place[1] + _STEP[heading][1]


def _signal(place: GridPoint) -> str:
    return f"r{place[0]}c{place[1]}"


def _block(place: GridPoint, heading: int) -> str:
    return f"{_signal(place)}{_HEADINGS[heading]}"


def _movement(place: GridPoint, heading: int, turn: str) -> str:
    return f"{_block(place, heading)}_{turn}"
