"""Following vehicles from second to second, and turning them into the model's state."""

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.predictive.flows import LearntFlows, Stream
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.stop_lines import LeadIn, StopLines
from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.dnl.traffic import OUTSIDE
from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import MS

_MOVING = -1
# A vehicle that vanishes this close to its stop line, beyond a second's drive, has crossed it.
_CROSSING_M = 12
_RELEASED_MEMORY = 7  # items, in checkpoints that do not say how long each green has lasted

Mover = tuple[int, int]  # a step of `StopLines.steps`, and the second at which it is ready for it


class Sighting(NamedTuple):
    """A `Seen` that makes sense, with its movements as numbers."""

    distance_m: float
    speed_mps: float
    id: str
    known: tuple[int, ...]
    lane: tuple[int, ...]
    weight_ms: int


class SeenQueues(NamedTuple):
    """What is seen of each movement's queue, by link."""

    waited_s: Any  # the longest that anybody has been in it, creeping or not
    length_m: Any
    flowing: Any  # whether somebody is about to pass
    soonest_s: Any  # how soon its first vehicle can be at the stop line

    @classmethod
    def of_nobody(cls, links: int) -> "SeenQueues":
        return cls([0] * links, [0.0] * links, [False] * links, [math.inf] * links)


@dataclass(slots=True)
class Track:
    """What is known of one vehicle."""

    told: tuple[tuple[int, ...], tuple[int, ...]]  # its known movements and its lane
    path: tuple[int, ...]  # those movements, and a guess at the next
    seen_s: int
    distance_m: float = 0
    speed_mps: float = 0
    stopped_s: int = _MOVING
    crossed: int = OUTSIDE  # the movement that it made last, while it is out of sight
    due_s: int = 0  # and when it should reach the next
    queued_s: int = _MOVING  # when it first stood in the queue for this stop line
    weight_ms: int = MS
    held: bool = False  # whether it stands for some other reason than its light


class Tracker:
    """With no acceleration, vehicles start and stop at once, as in the standard loading."""

    def __init__(
        self,
        stop_lines: StopLines,
        flows: LearntFlows,
        acceleration: float,
        share: float,
        range_m: Array,
        tuning: LiveTuning,
    ) -> None:
        self._tuning = tuning
        self._stop_lines = stop_lines
        self._flows = flows
        self._acceleration = acceleration
        self._share = share
        self._range_m: list[float] = range_m.tolist()  # by link
        self._whole_paths = False
        self._hold_ups = False
        self._tracks: dict[str, Track] = {}
        self._in_sight: list[Track] = []
        self._gap_s = 1
        count = len(stop_lines.signal_of)
        self.debts = np.zeros(count, np.int32)
        self.still_s = np.zeros(count, np.int32)  # how long a queue has stood on a full green
        self._green_s = np.zeros(count, np.int32)  # how long it has had a full green
        self._unseen = np.zeros(count)  # the vehicles that are thought to wait unseen

    def expect_hold_ups(self) -> None:
        """Loops cannot show why a queue stands on green. Where vehicles are seen, this loses."""
        self._hold_ups = bool(self._acceleration)

    def expect_whole_paths(self) -> None:
        self._whole_paths = True

    def memory(self) -> list[Any]:
        names = {id(track): name for name, track in self._tracks.items()}
        return [
            {name: astuple(track) for name, track in self._tracks.items()},
            [names[id(track)] for track in self._in_sight],
            *(array.tolist() for array in (self.debts, self.still_s, self._unseen)),
            self._flows.memory(),
            self._stop_lines.memory(),
            self._green_s.tolist(),
        ]

    def recall(self, memory: list[Any]) -> None:
        if len(memory) > _RELEASED_MEMORY:
            *memory, self._green_s[:] = memory
        tracks, in_sight, self.debts[:], self.still_s[:], self._unseen[:], flows, routes = memory
        self._tracks = {
            name: Track((tuple(known), tuple(lane)), tuple(path), *numbers)
            for name, ((known, lane), path, *numbers) in tracks.items()
        }
        self._in_sight = [self._tracks[name] for name in in_sight]
        self._flows.recall(flows)
        self._stop_lines.recall(routes)

    def follow(self, second: int, sightings: list[Sighting], caps: Array, gap_s: int = 1) -> None:
        """Take in the sightings that come `gap_s` after the last. `caps` are the links' since."""
        self._gap_s = gap_s
        for _ in range(gap_s):
            self._flows.tick()
        self._stop_lines.tidy()
        before = self._in_sight
        self._in_sight = [self._track(second, one) for one in sorted(sightings)]
        for track in before:
            if track.seen_s < second and self._could_cross(track):
                self._cross(second, track)
        self.debts = np.clip(self.debts - gap_s * caps, 0, VEHICLE - 1).astype(np.int32)
        self._unseen = np.maximum(self._unseen + gap_s * (self._hidden() - caps / VEHICLE), 0)
        if second % 10 < gap_s:
            self._forget(second)

    def movers(self, second: int, green: list[bool], protected: Array) -> list[Mover]:
        """Return those who are seen, those expected from a signal upstream, and those inferred."""
        self._green_s = (self._green_s + self._gap_s) * protected
        movers, stalled = self._seen(second, green)
        self.still_s = (self.still_s + self._gap_s) * (stalled & protected)
        blocked = self.still_s >= self._tuning.blocked_s
        self.queues.flowing[blocked] = False
        self.queues.soonest_s[blocked] = math.inf
        return movers + self._announced(second) + self._inferred(second)

    def _track(self, second: int, sighting: Sighting) -> Track:
        distance_m, speed_mps, name, known, lane, weight_ms = sighting
        track = self._tracks.get(name)
        if track is None or track.told != (known, lane) or track.crossed != OUTSIDE:
            track = self._tracks[name] = self._retold(second, track, sighting)
        track.seen_s = second
        track.distance_m = distance_m
        track.speed_mps = speed_mps
        track.weight_ms = weight_ms
        if speed_mps >= self._tuning.standing_mps:
            track.stopped_s = _MOVING
            track.held = False
        elif track.stopped_s == _MOVING:
            track.stopped_s = second
        return track

    def _retold(self, second: int, old: Track | None, sighting: Sighting) -> Track:
        """Start the track of a vehicle that is new, has crossed a stop line or has changed lane."""
        flows = self._flows
        approaches = self._stop_lines.approaches
        distance_m, _, _, known, lane, _ = sighting
        path = self._path(old, known, lane)
        track = Track((known, lane), path, second)
        if old is None:
            flows.appeared(path[0], distance_m / approaches[path[0]].speed_mps)
            return track
        if old.crossed == OUTSIDE:
            moved_on = distance_m > old.distance_m + 1 or not self._alike(old.path[0], path[0])
            if moved_on and old.seen_s == second - self._gap_s and self._could_cross(old):
                self._cross(second, old)
            else:
                track.stopped_s = old.stopped_s
                track.queued_s = old.queued_s
        if old.crossed != OUTSIDE:
            flows.turned(old.crossed, path[0])
        old.seen_s = second
        return track

    def _path(
        self, old: Track | None, known: tuple[int, ...], lane: tuple[int, ...]
    ) -> tuple[int, ...]:
        """Guess what is not known. An earlier guess at a turn stands while the lane allows it."""
        if known and self._whole_paths:
            return known[: self._tuning.movements_ahead]
        if known:
            return self._flows.continued(known)
        if old and old.path and old.path[0] in lane:
            return self._flows.continued(old.path[:1])
        return self._flows.continued((self._flows.one_of(lane),))

    def _could_cross(self, track: Track) -> bool:
        gained_m = self._acceleration * (self._gap_s - 1) ** 2 / 2
        return track.distance_m < self._gap_s * track.speed_mps + gained_m + _CROSSING_M

    def _alike(self, movement: int, other: int) -> bool:
        """Say whether two movements leave from one road."""
        one, two = (self._stop_lines.approaches[one].links for one in (movement, other))
        return movement == other or bool({*one[:2]} & {*two[:2]})

    def _cross(self, second: int, track: Track) -> None:
        track.crossed = track.path[0]
        track.path = track.path[1:]
        self._flows.passed(track.crossed)
        self.debts[track.crossed] += VEHICLE
        if track.path and track.path[0] in self._stop_lines.ways[track.crossed]:
            track.due_s = second - 1 + self._stop_lines.way_s(track.crossed, track.path[0])
            track.due_s += 2 if self._acceleration and track.speed_mps < 8 else 0

    def _forget(self, second: int) -> None:
        for name, track in [*self._tracks.items()]:
            if second - max(track.seen_s, track.due_s) > self._tuning.forget_s:
                del self._tracks[name]
                if track.crossed != OUTSIDE:
                    self._flows.turned(track.crossed, OUTSIDE)

    def _seen(self, second: int, green: list[bool]) -> tuple[list[Mover], Array]:
        """Place the vehicles in sight, nearest first. Also say whose first vehicle stands."""
        stop_lines = self._stop_lines
        tuning = self._tuning
        movers = []
        stalled = np.zeros(len(green), bool)
        ahead = defaultdict[int, int](int)
        queues = SeenQueues.of_nobody(len(green))
        spacing_m = tuning.spacing_m
        place_m = 1.5 * spacing_m / self._share**1.5
        for track in self._in_sight:
            movement = track.path[0]
            distance_m = track.distance_m
            speed_mps = track.speed_mps
            approach = stop_lines.approaches[movement]
            standing = track.stopped_s != _MOVING
            if self._acceleration:
                # One that stands far behind all others has another reason, such as a bus stop.
                ahead[approach.road] += 1
                standing = standing and distance_m < (1 + ahead[approach.road]) * place_m
            if standing:
                track.queued_s = track.stopped_s if track.queued_s == _MOVING else track.queued_s
                queues.length_m[movement] = distance_m
            if standing and self._acceleration:
                if self._share < 1:  # a vehicle that stands tells how many stand before it
                    before = distance_m / spacing_m - ahead[approach.road]
                    self._unseen[movement] = max(self._unseen[movement], before)
                if distance_m < spacing_m:
                    stalled[movement] = True
                elif green[movement]:
                    standing = False
            if self._hold_ups and track.stopped_s != _MOVING and distance_m >= spacing_m:
                track.held = track.held or self._is_held(second, track)
                standing = standing and not track.held
            if track.queued_s != _MOVING and second - track.queued_s > queues.waited_s[movement]:
                queues.waited_s[movement] = second - track.queued_s
            near = distance_m < 2 * spacing_m and not track.held
            if near or distance_m < speed_mps * tuning.flowing_s:
                queues.flowing[movement] = True
            place = bisect_left(approach.ends_m, distance_m)
            ready_s = track.stopped_s
            time_s = 0.0
            if not standing:
                time_s = self._time_s(distance_m, speed_mps, approach)
                time_s += tuning.held_s * track.held
                while place and time_s < approach.after_s[place] - 0.5:
                    place -= 1
                ready_s = second + max(round(time_s) - approach.after_s[place], 0)
            queues.soonest_s[movement] = min(queues.soonest_s[movement], time_s)
            movers.append((stop_lines.route(track.path, track.weight_ms) - place, ready_s))
        self.queues = SeenQueues(*map(np.array, queues))
        return movers, stalled

    def _is_held(self, second: int, track: Track) -> bool:
        tuning = self._tuning
        moving_off_s = tuning.held_after_s + track.distance_m / tuning.wave_mps
        stood = second - track.stopped_s >= tuning.held_after_s
        return bool(stood and self._green_s[track.path[0]] >= moving_off_s)

    def _time_s(self, distance_m: float, speed_mps: float, approach: LeadIn) -> float:
        """Return how soon a vehicle can be at its stop line."""
        rate = self._acceleration
        top_mps = max(approach.speed_mps, speed_mps)
        if not rate:
            return distance_m / (speed_mps or top_mps)
        gaining_m = (top_mps**2 - speed_mps**2) / (2 * rate)
        if distance_m < gaining_m:
            return (math.sqrt(speed_mps**2 + 2 * rate * distance_m) - speed_mps) / rate
        return (top_mps - speed_mps) / rate + (distance_m - gaining_m) / top_mps

    def _announced(self, second: int) -> list[Mover]:
        """Place the vehicles that have crossed a stop line, and are out of sight of the next."""
        movers = []
        for track in self._tracks.values() if math.isfinite(self._range_m[0]) else ():
            if track.crossed != OUTSIDE and track.due_s > second:
                approach = self._stop_lines.approaches[track.path[0]]
                sight_s = self._range_m[track.path[0]] / approach.speed_mps
                if track.due_s - second > sight_s - self._tuning.overdue_s:
                    time_s = max(track.due_s - second, round(sight_s))
                    movers.append(self._arriving(track.path, second, time_s, track.weight_ms))
        return movers

    def _inferred(self, second: int) -> list[Mover]:
        """Add the vehicles that cannot be seen, and those yet to appear, at their mean flows."""
        appearing, notice_s = self._flows.appearing()
        tuning = self._tuning
        movers = []
        sudden = (notice_s < tuning.short_notice_s) & (appearing > 0)
        for movement in np.flatnonzero(sudden).tolist():
            stream = Stream(float(appearing[movement]), from_s=float(notice_s[movement]))
            movers += self._of_stream(second, movement, stream)
        if self._share == 1:
            return movers
        hidden = self._hidden().tolist()
        for movement, approach in self._stop_lines.approaches.items():
            # A part of a vehicle takes a whole one's room in the model, and would jam a short road.
            parts = tuning.first_parts if approach.road_start_m >= tuning.roomy_m else ()
            stream = Stream(hidden[movement], float(self._unseen[movement]), first_parts=parts)
            movers += self._of_stream(second, movement, stream)
        return movers

    def _of_stream(self, second: int, movement: int, stream: Stream) -> list[Mover]:
        return [
            self._arriving((movement,), second, time_s, round(MS * part))
            for time_s, part in stream.arrivals(self._tuning.ahead_s)
        ]

    def _hidden(self) -> Array:
        """Return each movement's flow of vehicles that cannot be seen."""
        return self._flows.passing() * (1 - self._share) / self._share

    def _arriving(
        self, path: tuple[int, ...], second: int, time_s: int, weight_ms: int = MS
    ) -> Mover:
        after_s = self._stop_lines.approaches[path[0]].after_s
        place = max(bisect_left(after_s, time_s) - 1, 0)
        return self._stop_lines.route(path, weight_ms) - place, second + time_s - after_s[place]
