"""What a simulator measured of the traffic under one controller. Every comparison starts here."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import Any, NamedTuple

# With less traffic, a movement's mean delay is that of a handful of vehicles, and mostly chance.
NEAR_EMPTY_VPH = 10


class Pedestrians(NamedTuple):
    """The people whom SUMO let walk."""

    persons: int
    mean_wait_s: float
    max_wait_s: float


class Observed(NamedTuple):
    """Some vehicles' travel times in the model, beside those measured on the street."""

    vehicles: int
    modelled_mean_travel_s: float
    observed_mean_travel_s: float


class MovementFigures(NamedTuple):
    """A movement under one time-of-day plan. Its load and queue are those of its lane group."""

    signal_id: str
    movement: str
    volume_vph: float
    mean_delay_s: float  # since the movement before, so with the queue on its approach
    volume_over_capacity: float  # in the peak 15 minutes
    level_of_service: str
    share_stopped: float
    queue_95_veh: float  # in one lane
    from_s: int
    link_id: str
    queue_95_m: float
    storage_m: float  # NaN if the scenario has no lengths
    has_bay: bool
    volume_over_split_capacity: float  # as if no green ended early, and so none began early
    peak_delay_s: float = 0  # in the peak 15 minutes. The level of service goes by it.

    @property
    def overflows(self) -> bool:
        return self.queue_95_m > self.storage_m

    @property
    def is_near_empty(self) -> bool:
        return self.volume_vph < NEAR_EMPTY_VPH

    @property
    def fails(self) -> bool:
        return self.level_of_service == "F" and not self.is_near_empty


class TimingFigures(NamedTuple):
    """What a signal's plan means for people on foot, from `from_s` on."""

    signal_id: str
    from_s: int
    cycle_s: float
    short_s: dict[str, float]  # by phase, what its green lacks of the time that it takes to cross
    # The cycles of the neighbours outside the scenario that it keeps step with, by name.
    in_step: Mapping[str, float] = MappingProxyType({})


class WatchedMovement(NamedTuple):
    """A movement whose light and queue were read in every second of a drive."""

    signal_id: str
    movement: str
    vehicles: int
    green_share: float
    mean_wait_s: float
    max_wait_s: int
    spillback_s: int


class JunctionDelay(NamedTuple):
    """The mean over all movements of a junction, under the plan that starts at `from_s`."""

    signal_id: str
    junction: str
    from_s: int
    peak_delay_s: float


class Journey(NamedTuple):
    """A drive along a corridor from end to end, under the plan that starts at `from_s`."""

    direction: str
    from_s: int
    travel_s: float
    stops: float


class Bandwidth(NamedTuple):
    """A through band of some signals in one direction, under the plan that starts at `from_s`."""

    name: str
    from_s: int
    width_s: float
    share: float  # of the cycle


@dataclass(frozen=True, kw_only=True)
class Measures:
    """The figures of one day, or of several `pooled`. What was not measured is None, or empty.

    The numbers have the names and the order of their keys in summary.json and replay.json.
    """

    vehicles: int | None = None
    unfinished: int | None = None
    total_delay_s: float | None = None
    mean_delay_s: float
    std_delay_s: float | None = None  # between the days or seeds that were pooled
    stuck_mean_delay_s: float | None = None  # with every detector stuck on
    p95_delay_s: float | None = None
    stops_a_vehicle: float | None = None
    throughput_vph: float | None = None
    total_travel_time_s: int | None = None
    max_wait_s: float | None = None
    weighted_delay_s: float | None = None
    arrivals_on_green: float | None = None
    walk_wait_s: float | None = None  # of a person who comes to a crosswalk at a random time
    vehicles_over_max_wait: int | None = None
    fuel_a_vehicle_g: float | None = None
    teleports: int | None = None
    collisions: int | None = None
    total_delays_s: Sequence[float] = ()  # of each day or seed that was pooled

    classes: Mapping[str, "Measures"] = field(default_factory=dict)
    pedestrians: Pedestrians | None = None
    observed: Mapping[str, Observed] = field(default_factory=dict)

    # These tell one place from another, and are no part of a summary.
    movements: Sequence[MovementFigures] = ()
    watched: Sequence[WatchedMovement] = ()
    timings: Sequence[TimingFigures] = ()
    junctions: Sequence[JunctionDelay] = ()
    journeys: Sequence[Journey] = ()
    bands: Sequence[Bandwidth] = ()
    signal_delays_s: Mapping[str, float] = field(default_factory=dict)  # each signal's total

    def as_summary(self) -> dict[str, Any]:
        """Return what was measured, as the keys of a summary."""
        summary = {name: getattr(self, name) for name in _NUMBERS}
        summary = {name: value for name, value in summary.items() if value is not None}
        if self.total_delays_s:
            summary["total_delays_s"] = [*self.total_delays_s]
        if self.classes:
            summary["classes"] = {name: one.as_summary() for name, one in self.classes.items()}
        if self.pedestrians:
            summary["pedestrians"] = self.pedestrians._asdict()
        if self.observed:
            summary["observed"] = {name: one._asdict() for name, one in self.observed.items()}
        return summary

    @classmethod
    def from_summary(cls, summary: Mapping[str, Any]) -> "Measures":
        """Read the figures of a summary of any release, or of one of its parts."""
        classes = summary.get("classes", {})
        pedestrians = summary.get("pedestrians")
        observed = summary.get("observed", {})
        return cls(
            **{name: summary[name] for name in _NUMBERS if name in summary},
            total_delays_s=summary.get("total_delays_s", ()),
            classes={name: cls.from_summary(one) for name, one in classes.items()},
            pedestrians=Pedestrians(**pedestrians) if pedestrians else None,
            observed={name: Observed(**one) for name, one in observed.items()},
        )


_NAMES = [one.name for one in fields(Measures)]
_NUMBERS = _NAMES[: _NAMES.index("total_delays_s")]


def pooled(trials: Sequence[Measures]) -> Measures:
    """Join days or seeds. Delays and stops become their means, and counts of faults their sums."""
    means_s = [trial.mean_delay_s for trial in trials]
    totals_s = [_total_delay_s(trial) for trial in trials]
    shared_classes = [name for name in trials[0].classes if all(name in t.classes for t in trials)]
    return Measures(
        total_delay_s=statistics.fmean(totals_s),
        mean_delay_s=statistics.fmean(means_s),
        std_delay_s=statistics.stdev(means_s) if len(trials) > 1 else None,
        stops_a_vehicle=_stops_a_vehicle(trials),
        unfinished=_sum([trial.unfinished for trial in trials]),
        teleports=_sum([trial.teleports for trial in trials]),
        collisions=_sum([trial.collisions for trial in trials]),
        total_delays_s=totals_s,
        classes={name: pooled([t.classes[name] for t in trials]) for name in shared_classes},
        pedestrians=_pedestrians(trials),
        signal_delays_s={
            name: statistics.fmean(trial.signal_delays_s.get(name, 0) for trial in trials)
            for name in trials[0].signal_delays_s
        },
    )


def _total_delay_s(trial: Measures) -> float:
    if trial.total_delay_s is not None:
        return trial.total_delay_s
    return trial.mean_delay_s * (trial.vehicles or 1)


def _stops_a_vehicle(trials: Sequence[Measures]) -> float | None:
    stops = [trial.stops_a_vehicle for trial in trials if trial.stops_a_vehicle is not None]
    if len(stops) < len(trials):
        return None
    return statistics.fmean(stops, [trial.vehicles or 1 for trial in trials])


def _sum(counts: list[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))


def _pedestrians(trials: Sequence[Measures]) -> Pedestrians | None:
    groups = [trial.pedestrians for trial in trials if trial.pedestrians]
    if not groups:
        return None
    persons = [group.persons for group in groups]
    return Pedestrians(
        persons=sum(persons),
        mean_wait_s=statistics.fmean([group.mean_wait_s for group in groups], persons),
        max_wait_s=max(group.max_wait_s for group in groups),
    )
