"""The baselines `actuated` and `max-pressure`, each with the best of several settings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsignal.methods.problem import Problem, Scored, Scoring
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.slices import held_traffic
from hpcsignal.parallel.worker import Interrupted, Worker
from hpcsignal.phasetime.adaptive import TURN, Detectors, control_loop, turn_shares
from hpcsignal.phasetime.schedule import is_legal

_LOOK_AHEADS_S = (0, 1, 2, 3, 5, 8)
_RELUCTANCES = (1.0, 2.0, 4.0, 8.0)


class _Trial(NamedTuple):
    detectors: Detectors
    pressure: bool
    scoring: Scoring
    nominal: tuple[str, Array]  # the name of a traffic that the workers hold, and all its vehicles
    target: tuple[str, Array]


def actuated(problem: Problem) -> Iterator[Scored]:
    """A green ends at a gap in its traffic, if another phase is called, or at its maximum."""
    no_turns = np.zeros(0, TURN)
    settings = [Detectors(ahead_s, 1.0, no_turns) for ahead_s in _LOOK_AHEADS_S]
    for scored, _ in _tried(problem, settings, pressure=False):
        yield scored


def max_pressure(problem: Problem) -> Iterator[Scored]:
    """Varaiya's rule: serve the phase whose queues most exceed those that they feed."""
    turns = turn_shares(problem.nominal.traffic)
    settings = [Detectors(3, reluctance, turns) for reluctance in _RELUCTANCES]
    best, least_ms = settings[0], np.inf
    for scored, setting in _tried(problem, settings, pressure=True):
        yield scored
        if scored.score_ms < least_ms:
            best, least_ms = setting, scored.score_ms
    settings = [best._replace(look_ahead_s=s) for s in _LOOK_AHEADS_S if s != best.look_ahead_s]
    for scored, _ in _tried(problem, settings, pressure=True):
        yield scored


def _tried(
    problem: Problem, settings: list[Detectors], pressure: bool
) -> Iterator[tuple[Scored, Detectors]]:
    nominal, target = (
        (one.name, one.traffic.departures) for one in (problem.nominal, problem.target)
    )
    trials = [_Trial(one, pressure, problem.scoring, nominal, target) for one in settings]
    done = problem.pool.attempt("baselines", _try, trials)
    yield from ((scored, settings[number]) for number, scored in done.items() if scored)
    if len(done) < len(trials):
        raise Interrupted


def _try(worker: Worker, trial: _Trial) -> Scored | None:
    traffic, control = held_traffic(worker, *trial.nominal), trial.scoring.control
    schedule = control_loop(traffic, control, trial.detectors, trial.pressure, worker.check)
    if not is_legal(control, schedule):
        return None
    return trial.scoring.score_alone(held_traffic(worker, *trial.target), schedule)
