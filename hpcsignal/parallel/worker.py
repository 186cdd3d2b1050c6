"""What one rank keeps between orders, and the orders that every rank knows."""

import math
import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from hpcsignal.jit import side_by_side
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.clock import Clock
from hpcsignal.parallel.stop import Interrupted, stop_requested

_SUMS = 4

Value = TypeVar("Value")


@dataclass
class Shared(Generic[Value]):
    """A part of many units. It is pickled once, however many messages carry it."""

    value: Value

    @cached_property
    def _packed(self) -> bytes:
        return pickle.dumps(self.value, protocol=5)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)


def _unpacked(packed: bytes) -> Shared[Any]:
    return Shared(pickle.loads(packed))


@dataclass
class Worker:
    """One rank's threads, its clock, and what it holds between orders."""

    threads: int
    heeds_signals: bool
    deadline: float = math.inf
    clock: Clock = field(default_factory=Clock)
    held: dict[str, Any] = field(default_factory=dict)
    sums: Array = field(default_factory=lambda: np.zeros(_SUMS, np.int64))

    def check(self) -> None:
        if time.perf_counter() > self.deadline or (self.heeds_signals and stop_requested()):
            raise Interrupted

    def in_time(self) -> bool:
        self.check()
        return True

    def on_threads(self, function: Callable[[Any], Any], units: Sequence[Any]) -> list[Any]:
        return side_by_side(function, units, self.threads)


def do_nothing(worker: Worker, _: None) -> None:
    pass


def clear(worker: Worker, threads: int) -> None:
    worker.threads = threads
    worker.held.clear()


def keep(worker: Worker, item: tuple[str, Any]) -> None:
    worker.held[item[0]] = item[1]


def do_units(
    worker: Worker, order: tuple[Callable[[Worker, Any], Any], list[tuple[int, Any]], float]
) -> list[tuple[int, Any]]:
    function, units, left_s = order
    worker.deadline = time.perf_counter() + left_s

    def do(numbered: tuple[int, Any]) -> tuple[int, Any] | None:
        try:
            worker.check()
            return numbered[0], function(worker, numbered[1])
        except Interrupted:
            return None

    return [done for done in worker.on_threads(do, units) if done]


def reset_clock(worker: Worker, _: None) -> None:
    worker.clock.seconds[:] = 0


def read_clock(worker: Worker, _: None) -> Array:
    worker.clock.charge()
    return worker.clock.seconds.copy()
