"""The baselines `actuated` and `max-pressure`, each with the best of several settings."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import independent
from hpcsignal.control.max_pressure import TURN, turn_shares
from hpcsignal.control.reactive import Detectors, control_loop
from hpcsignal.methods.problem import Problem, Scored, Scoring
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.slices import held_traffic
from hpcsignal.parallel.stop import Interrupted
from hpcsignal.parallel.worker import Worker
from hpcsignal.phasetime.joining import extended
from hpcsignal.phasetime.schedule import is_legal

_LOOK_AHEADS_S = (0, 1, 2, 3, 5, 8)
_RELUCTANCES = (1.0, 2.0, 4.0, 8.0)


class _LoopOrder(NamedTuple):
    """All that a worker needs to run one sensitivity."""

    detectors: Detectors
    pressure: bool
    scoring: Scoring
    nominal: tuple[str, Array]  # the name of a traffic that the workers hold, and all its vehicles
    target: tuple[str, Array]


class _Sensitivity(NamedTuple):
    """How early a signal sees a vehicle, and how readily it changes."""

    look_ahead_s: int
    reluctance: float | None = None  # None for actuated control

    @property
    def key(self) -> str:
        """Its name in the journal, which checkpoints store."""
        return f"_Setting(look_ahead_s={self.look_ahead_s}, reluctance={self.reluctance})"


class Reactive:
    """Yields the plan of each sensitivity that is tried."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def untuned(self, only: bool) -> Iterator[Scored]:
        """Try one setting of each. Both hold their greens long, which a jam needs."""
        for scored, _ in self._tried([_Sensitivity(2), _Sensitivity(3, _RELUCTANCES[-1])], only):
            yield scored

    def actuated(self) -> Iterator[Scored]:
        """A green ends at a gap in its traffic, if another phase is called, or at its maximum."""
        for scored, _ in self._tried([*map(_Sensitivity, _LOOK_AHEADS_S)]):
            yield scored

    def max_pressure(self) -> Iterator[Scored]:
        """Varaiya's rule: serve the phase whose queues most exceed those that they feed."""
        settings = [_Sensitivity(3, reluctance) for reluctance in _RELUCTANCES]
        best = settings[0]
        least_ms = np.inf
        for scored, setting in self._tried(settings):
            yield scored
            if scored.score_ms < least_ms:
                best = setting
                least_ms = scored.score_ms
        settings = [best._replace(look_ahead_s=s) for s in _LOOK_AHEADS_S if s != best.look_ahead_s]
        for scored, _ in self._tried(settings):
            yield scored

    def _tried(
        self, settings: list[_Sensitivity], only: bool = False
    ) -> Iterator[tuple[Scored, _Sensitivity]]:
        """Unless `only` these are asked for, idle cores try settings that may be wanted later."""
        pool = self._problem.pool
        journal = self._problem.journal
        cores = pool.size * pool.threads
        every = [*starmap(_Sensitivity, product(_LOOK_AHEADS_S, (None, *_RELUCTANCES)))]
        wanted = [one for one in settings if one.key not in journal.results]
        spare = [one for one in every if one.key not in journal.results and one not in wanted]
        idle = 0 if only else -len(wanted) % cores
        if len(spare) > idle:  # then trying only some of the doubtful ones would save no round
            spare = [one for one in spare if one.reluctance is None or one.look_ahead_s == 3]
        wanted += spare[:idle]
        for first in range(0, len(wanted), cores):
            orders = {one.key: self._order(one) for one in wanted[first : first + cores]}
            journal.attempt("baselines", _try, orders)
        results = [journal.results.get(setting.key) for setting in settings]
        pairs = zip(results, settings, strict=True)
        yield from ((Scored(*result), setting) for result, setting in pairs if result)
        if None in results:
            raise Interrupted

    def _order(self, setting: _Sensitivity) -> _LoopOrder:
        problem = self._problem
        pressure = setting.reluctance is not None
        turns = self._turns if pressure else np.zeros(0, TURN)
        detectors = Detectors(setting.look_ahead_s, setting.reluctance or 1.0, turns)
        nominal, target = (
            (one.name, one.traffic.departures) for one in (problem.nominal, problem.target)
        )
        return _LoopOrder(detectors, pressure, problem.scoring, nominal, target)

    @cached_property
    def _turns(self) -> Array:
        return turn_shares(self._problem.nominal.traffic)


def _try(worker: Worker, order: _LoopOrder) -> Scored | tuple[()]:
    """Return the plan of a setting, or nothing if it breaks the rules."""
    traffic = held_traffic(worker, *order.nominal)
    control = order.scoring.control
    schedule = control_loop(traffic, control, order.detectors, order.pressure, worker.check)
    if independent(control):  # with nobody left to call, each green runs to its maximum
        schedule = extended(control, schedule)
    if not is_legal(control, schedule):
        return ()
    return order.scoring.score_alone(held_traffic(worker, *order.target), schedule)
