"""Seeing by loops: checking their events, and handing them to whatever estimates the queues."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.loops.estimator import LoopEstimator
from hpcsignal.control.loops.layout import Loop, checked_loops, usual_loops, vehicle_range_m
from hpcsignal.control.loops.tuning import LoopTuning
from hpcsignal.control.messages import Light, LoopEvent, Seen
from hpcsignal.errors import InputError
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario

_MOST_COUNTED = 10_000  # by one event
_MOST_WARNINGS = 20


class Estimator(Protocol):
    """Turns what loops report into the vehicles that are thought to be there."""

    def estimate(
        self,
        second: int,
        events: Sequence[LoopEvent],
        vehicles: Sequence[Seen],
        lights: Mapping[str, Light],
    ) -> Iterable[Seen]:
        """Return all who are on their way to a stop line, with the connected `vehicles`.

        `events` are those since the last call. `lights` are of the second before, and lack the
        signals that keep their own timing.
        """


class LoopSight:
    """A controller's loops, and its estimator."""

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        loops: Iterable[Loop] | None,
        estimator: Estimator | None,
        warn: Callable[[str], None],
        queue_model: bool,
        tuning: LoopTuning,
    ) -> None:
        if not options.sees_loops:
            raise InputError(f"loops and estimator are for sees='loops', not {options.sees!r}.")
        if loops is None:
            loops = usual_loops(scenario, options.range_m)
        self.loops = checked_loops(scenario, loops)
        if estimator is None:
            estimator = LoopEstimator(scenario, self.loops, warn, queue_model, tuning)
        elif isinstance(estimator, type) or not callable(getattr(estimator, "estimate", None)):
            raise InputError(f"estimator is {estimator!r}, but must be an object with `estimate`.")
        self.estimator = estimator
        self._ids = {loop.id for loop in self.loops}
        self._warn = warn
        self._faults = set[str]()
        self._queue_model = queue_model
        # By link, how far before its stop line a vehicle is first counted.
        self.reach_m = np.zeros(len(scenario.links.ids))
        number_of = {name: link for link, name in enumerate(scenario.links.ids)}
        for loop in self.loops:
            links = [number_of[name] for name in loop.movements]
            self.reach_m[links] = np.maximum(self.reach_m[links], loop.distance_m + loop.length_m)
        if options.weights and not vehicle_range_m(options):
            warn("Loops cannot tell one class of vehicle from another, so weights have no effect.")

    def checked(self, events: Iterable[Any] | None) -> list[LoopEvent] | None:
        """Return the events that make sense, or None if no data came."""
        try:
            events = list(events)  # type: ignore[arg-type]
        except Exception:  # the caller's own iterator may fail in any way
            return None
        return [*filter(None, map(self._checked, events))]

    def seen(
        self, events: Sequence[LoopEvent], vehicles: Sequence[Seen], signals: GuardedSignals
    ) -> Iterable[Seen]:
        lights = dict(signals.lights)
        # Outside the model, what a signal shows under its own timing is only a guess.
        for signal in signals.kept.signals if signals.kept and not self._queue_model else ():
            lights.pop(signals.ids[signal], None)
        return self.estimator.estimate(signals.second, events, vehicles, lights)

    def memory(self) -> list[Any]:
        assert isinstance(self.estimator, LoopEstimator)
        return self.estimator.memory()

    def recall(self, memory: list[Any]) -> None:
        assert isinstance(self.estimator, LoopEstimator)
        self.estimator.recall(memory)

    def _checked(self, event: Any) -> LoopEvent | None:
        try:
            name, occupied, count = LoopEvent(*event)
            known = name in self._ids
            sensible = occupied in (0, 1) and (count is None or _is_count(count))
        except (TypeError, ValueError):
            return self._ignore("an event is no LoopEvent")
        if not known:
            return self._ignore(f"there is no loop {name!r}")
        if not sensible:
            return self._ignore(f"loop {name!r} reports an impossible presence or count")
        return LoopEvent(name, bool(occupied), None if count is None else int(count))

    def _ignore(self, cause: str) -> LoopEvent | None:
        if len(self._faults) < _MOST_WARNINGS:
            self._faults.add(cause)
            self._warn(f"Some data is ignored: {cause}.")
        return None


def _is_count(count: Any) -> bool:
    whole = isinstance(count, Integral) or (math.isfinite(count) and count == int(count))
    return whole and 0 <= count <= _MOST_COUNTED
