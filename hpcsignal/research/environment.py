"""Episodes of steps, in which agents wish for phases. PettingZoo's and Gymnasium's share this."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import islice
from numbers import Integral
from operator import index
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.interface import SignalController
from hpcsignal.control.max_pressure import MaxPressure
from hpcsignal.control.predictive.controller import Controller
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.control.rules import RuleController
from hpcsignal.control.wished import WishedPhases
from hpcsignal.driver.assess import require_demand
from hpcsignal.errors import InputError, suggestion
from hpcsignal.methods.checks import checked_arguments
from hpcsignal.model.arrays import Array
from hpcsignal.model.demand import another_day
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import LONGEST_HORIZON_S, Scenario
from hpcsignal.research.days import EpisodeDay, ModelDay, SumoDay
from hpcsignal.research.observations import Observer, layout_of, reward_weights
from hpcsignal.simulators.loop import simulate
from hpcsignal.sumo.trials import CLOSED_LOOP, MAX_PRESSURE

_SIMULATORS: dict[str, Callable[..., EpisodeDay]] = {"queue": ModelDay, "sumo": SumoDay}
_BASELINES = (CLOSED_LOOP, MAX_PRESSURE)
_TAKEN = ("sequence", "max_green", "permissive", "keep", "range_m", "threads")
_RANGE_M = 200


class Settings(NamedTuple):
    """The keywords of `parallel_env` and `gym_env`."""

    simulator: str
    step_s: int
    episode_s: int | None
    reward: str | Mapping[str, float]
    signals: Collection[str] | None
    new_days: bool


class Outcome(NamedTuple):
    """What a step gives. Only an episode's last has figures."""

    observation: Array  # all agents', laid end to end
    rewards: list[float]
    figures: dict[str, Any] | None


class Environment:
    """An agent runs one signal. Its action is a phase, which the guard shows once that is safe."""

    def __init__(self, scenario: Scenario, options: Options | None, settings: Settings) -> None:
        self._options = _closed_loop_options(scenario, options, settings.signals)
        _check(settings)
        self._scenario = scenario = with_existing_plan(scenario, self._options)
        self._settings = settings
        self._weights = reward_weights(settings.reward)
        self._end_s = int(settings.episode_s or scenario.demand_s[1])
        self._guarded = GuardedSignals(scenario, self._options, LiveTuning(), sees_people=False)
        self._at_first = self._guarded.memory()
        kept = self._guarded.kept.signals if self._guarded.kept else ()
        self._signals = [n for n in range(len(scenario.signal_ids)) if n not in kept]
        if not self._signals:
            raise InputError(
                "No signal is left for an agent: all are locked, or keep their timing."
            )
        self.agents = [scenario.signal_ids[signal] for signal in self._signals]
        self.phase_counts = [self._guarded.guards[signal].phases for signal in self._signals]
        range_m = self._options.range_m or _RANGE_M
        self.layout = layout_of(scenario, self._signals, self.phase_counts, range_m)
        self._rng = np.random.default_rng()
        self._episode: _Episode | None = None
        self._wished = WishedPhases(self._guarded)

    def reset(self, seed: int | None, baseline: str | None = None) -> Array:
        """Begin a day. With no seed, the one before decides which."""
        if not (seed is None or (isinstance(seed, Integral) and 0 <= seed < 2**63)):
            raise InputError(f"seed is {seed!r}, but must be a whole number from 0 on, or None.")
        self.close()
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        day_seed = int(self._rng.integers(2**31)) if seed is None else seed
        options = replace(self._options, seed=day_seed)
        scenario = self._scenario
        drawn = another_day(scenario, options.seed) if self._settings.new_days else scenario
        day = _SIMULATORS[self._settings.simulator](scenario, drawn, options, self._end_s)
        try:
            controller = self._controller(day, options, baseline)
        except BaseException:
            day.close()
            raise
        observer = Observer(self.layout, self._weights)
        self._episode = _Episode(day, controller, controller.signals, self._signals, observer)
        return self._episode.observe(0)[0]

    def step(self, actions: Sequence[Any] | None) -> Outcome:
        """An action of None leaves the agent's last wish standing."""
        episode = self._episode
        if episode is None:
            raise InputError("No episode is under way. Call reset first.")
        if actions is not None:
            self._wished.wish(self._signals, self._phases(actions))
        observation, rewards = episode.go_on(self._settings.step_s)
        if not episode.day.simulator.is_over():
            return Outcome(observation, rewards, None)
        figures = episode.day.measures().as_summary()
        self.close()
        return Outcome(observation, rewards, figures)

    def play(
        self, policy: str | Callable[[Array], Sequence[Any]], seed: int | None
    ) -> dict[str, Any]:
        """Run a whole episode, and return its figures, with the sum of all agents' rewards."""
        baseline = None if callable(policy) else str(policy).replace("-", "_")
        if baseline not in (None, *_BASELINES):
            raise InputError(
                f"policy is {policy!r}, but must be a function from observations to actions, or "
                f"one of {', '.join(_BASELINES)}.{suggestion(str(policy), _BASELINES)}"
            )
        outcome = Outcome(self.reset(seed, baseline), [], None)
        total = 0.0
        try:
            while outcome.figures is None:
                outcome = self.step(policy(outcome.observation) if callable(policy) else None)
                total += sum(outcome.rewards)
        finally:
            self.close()
        return {**outcome.figures, "reward": total}

    def close(self) -> None:
        if self._episode:
            self._episode.day.close()
        self._episode = None

    def _controller(
        self, day: EpisodeDay, options: Options, baseline: str | None
    ) -> Controller | RuleController | WishedPhases:
        if baseline == MAX_PRESSURE:
            return RuleController(day.street, options, MaxPressure)
        if baseline == CLOSED_LOOP:
            sight = options.sees, options.range_m
            in_model = isinstance(day, ModelDay)
            return Controller(day.street, *sight, options=options, queue_model=in_model)
        if day.street is self._scenario and not self._guarded.kept:
            signals = self._guarded  # setting them up would take a good part of an episode
            signals.recall(self._at_first)
        else:
            signals = GuardedSignals(day.street, options, LiveTuning(), sees_people=False)
        self._wished = WishedPhases(signals)
        return self._wished

    def _phases(self, actions: Sequence[Any]) -> list[int | None]:
        phases = []
        for agent, action, count in zip(self.agents, actions, self.phase_counts, strict=True):
            try:
                phase = None if action is None else index(action)
            except TypeError:
                phase = -1
            if phase is not None and not 0 <= phase < count:
                raise InputError(
                    f"The action of {agent!r} is {action!r}, but must be a whole number from 0 "
                    f"to {count - 1}."
                )
            phases.append(phase)
        return phases


class _Episode:
    """A day, and the loop that runs a controller in it."""

    def __init__(
        self,
        day: EpisodeDay,
        controller: SignalController,
        signals: GuardedSignals,
        of_agents: Sequence[int],
        observer: Observer,
    ) -> None:
        self.day = day
        self._signals = signals
        self._guards = [signals.guards[signal] for signal in of_agents]
        self._observer = observer
        self.controller = day.with_kept(controller, signals)

    def go_on(self, seconds: int) -> tuple[Array, list[float]]:
        before_s = self._signals.second
        deque(islice(simulate(self.controller, self.day.simulator), seconds), maxlen=0)
        return self.observe(self._signals.second - before_s)

    def observe(self, passed_s: int) -> tuple[Array, list[float]]:
        second = self._signals.second
        states = [2 * guard.phase + (second >= guard.held_s) for guard in self._guards]
        return self._observer.observe(self.day.sightings(), states, passed_s)


def _closed_loop_options(
    scenario: Scenario, options: Options | None, signals: Collection[str] | None
) -> Options:
    """The baselines see what agents do: each vehicle in range, and its next turn."""
    options = checked_arguments(scenario, options)
    require_demand(scenario)
    usual = Options()
    for name in (one.name for one in fields(Options) if one.name not in _TAKEN):
        if getattr(options, name) != getattr(usual, name):
            raise InputError(
                f"An environment takes no {name}. Its options are {', '.join(_TAKEN)}."
            )
    ids = scenario.signal_ids
    named: Any = ids if signals is None else signals
    if isinstance(named, str) or not isinstance(named, Iterable):
        named = [named]
    run = {*map(scenario.signal_number, named)}
    keep = {*map(scenario.signal_number, options.keep)} | {*range(len(ids))} - run
    return replace(
        options,
        method="rolling",
        sees="turns",
        range_m=options.range_m or _RANGE_M,
        keep=[ids[signal] for signal in sorted(keep)],
        threads=options.threads or 1,
    )


def _check(settings: Settings) -> None:
    if settings.simulator not in [*_SIMULATORS]:
        raise InputError(f"simulator is {settings.simulator!r}, but must be 'queue' or 'sumo'.")
    if not isinstance(settings.new_days, bool | np.bool_):
        raise InputError(f"new_days is {settings.new_days!r}, but must be True or False.")
    for name in ("step_s", "episode_s"):
        seconds = getattr(settings, name)
        is_valid = isinstance(seconds, Integral) and 1 <= int(seconds) <= LONGEST_HORIZON_S
        if not (is_valid or (name == "episode_s" and seconds is None)):
            raise InputError(f"{name} is {seconds!r}, but must be a whole number from 1 on.")
