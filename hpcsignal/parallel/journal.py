"""The finished units of a step that is not yet whole. A checkpoint keeps them.

A step that was stopped is run again from its start. It asks for the same units in the same order,
and gets those that are in the journal at once.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.parallel.worker import Worker


class Journal:
    """A unit's result is an array, or a tuple of numbers and arrays."""

    def __init__(self, pool: RankPool) -> None:
        self._pool = pool
        self._section = ""
        self._calls = 0
        self.results: dict[str, Any] = {}
        self.on_batch: Callable[[], None] = lambda: None
        self._is_ahead = False

    def start(self, section: str) -> None:
        """Number the calls of `map` afresh."""
        self._section = section
        self._calls = 0

    @contextmanager
    def ahead(self) -> Iterator[None]:
        """Do a later step's units, on ranks that this one can spare.

        They go out a core's at a time, so as to end soon after this step, and are no batches.
        """
        self._is_ahead = True
        try:
            yield
        finally:
            self._is_ahead = False

    def map(
        self,
        activity: str,
        function: Callable[[Worker, Any], Any],
        units: Sequence[Any],
        costs: Sequence[float] | None = None,
    ) -> list[Any]:
        """Like `RankPool.map`. A named tuple may come back as a plain one."""
        self._calls += 1
        names = [f"{self._section} {self._calls} {number}" for number in range(len(units))]
        self.attempt(activity, function, dict(zip(names, units, strict=True)), costs)
        if not self.results.keys() >= {*names}:
            raise Interrupted
        return [self.results[name] for name in names]

    def attempt(
        self,
        activity: str,
        function: Callable[[Worker, Any], Any],
        units: dict[str, Any],
        costs: Sequence[float] | None = None,
    ) -> None:
        """Do those of some named units that are not yet done, as far as there is time."""
        by_name = dict(zip(units, costs or [1.0] * len(units), strict=True))
        pool = self._pool
        waiting = [name for name in units if name not in self.results]
        while waiting:
            count = len(waiting)
            if self._is_ahead:
                pool.check()
                count = pool.size * pool.threads
            names = waiting[:count]
            del waiting[:count]
            chosen = [units[name] for name in names]
            done = pool.attempt(activity, function, chosen, [by_name[name] for name in names])
            self.results |= {names[number]: result for number, result in done.items()}
            if done and not self._is_ahead:
                self.on_batch()

    def memory(self) -> dict[str, Any]:
        return {
            name: {str(n): part for n, part in enumerate(result)}
            if isinstance(result, tuple)
            else result
            for name, result in self.results.items()
        }

    def recall(self, memory: dict[str, Any]) -> None:
        self.results = {
            name: tuple(result[str(n)] for n in range(len(result)))
            if isinstance(result, dict)
            else result
            for name, result in memory.items()
        }
