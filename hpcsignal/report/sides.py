"""The two sides of a comparison: a run, and another run or the existing timing."""

from functools import cached_property

from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.driver.result import Result, RunRecord, record_of, timing_of_run
from hpcsignal.evaluation.intervals import count_intervals
from hpcsignal.evaluation.trajectories import measure
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS
from hpcsignal.report.replays import NO_REPLAY, Replay
from hpcsignal.signals.signal import Signal, as_existing, signals_of
from hpcsignal.signals.timing import TIMING, timing_at
from hpcsignal.simulators.whole_days import Runner

EXISTING = "Existing"
PROPOSED = "Proposed"
OTHER_RUN = "Run A"
THIS_RUN = "Run B"


class Side:
    """`name` heads its columns. `source` is the run's folder, as the user named it."""

    def __init__(
        self, name: str, result: Result, replay: Replay = NO_REPLAY, source: str = ""
    ) -> None:
        self.name = name
        self.result = result
        self.replay = replay
        self.source = source
        self.scenario = result.scenario
        self.summary = result.summary

    @cached_property
    def timing(self) -> Array:
        return timing_of_run(self.result)

    @cached_property
    def signals(self) -> dict[str, Signal]:
        return {one.name: one for one in signals_of(self.scenario, self.result.options)}

    @cached_property
    def shares(self) -> Array:
        return self.scenario.shares(self.result.options.permissive)

    @cached_property
    def link_numbers(self) -> dict[str, int]:
        return {link_id: link for link, link_id in enumerate(self.scenario.links.ids)}

    @cached_property
    def signal_delays_s(self) -> dict[str, float]:
        """Each signal's total delay, on the scenario's own day."""
        delays_s = count_intervals(self.scenario, record_of(self.result).enter_s).delay_s
        return dict(zip(self.scenario.signal_ids, delays_s.sum(axis=0).tolist(), strict=False))

    def plan_at(self, signal_id: str, second: int) -> Array | None:
        """Return a signal's plan at some time of day, or None if its timing does not repeat."""
        rows = self._timings.get(signal_id)
        return None if rows is None else timing_at(rows, second)

    def actuated(self, signal: Signal) -> bool:
        return signal.actuated

    def runs_free(self, signal: Signal) -> bool:
        return signal.runs_free

    @cached_property
    def _timings(self) -> dict[str, Array]:
        ids = self.scenario.signal_ids
        return {ids[rows["signal"][0]]: rows for rows in by_signal(self.timing)}


class _Existing(Side):
    """Only some of its signals may repeat. One without rings runs free if it answers traffic."""

    @cached_property
    def timing(self) -> Array:
        found = map(self._timing_of, self.signals.values(), self.result.plan.by_signal())
        return joined((one for one in found if one is not None), TIMING)

    def _timing_of(self, signal: Signal, rows: Array) -> Array | None:
        if self.actuated(signal):
            return signal.existing_actuated()
        timing = signal.timing_in(rows)
        if timing is not None and not signal.has_rings and len(timing) > 1:
            # The street's clearances need not be those that a new timing has to keep.
            cycle = rows[1 : 1 + len(timing)]
            timing["yellow_ds"] = DS * cycle["yellow_s"]
            timing["all_red_ds"] = DS * cycle["all_red_s"]
        return timing

    def actuated(self, signal: Signal) -> bool:
        return signal.existing_actuated() is not None

    def runs_free(self, signal: Signal) -> bool:
        return signal.runs_free if signal.has_rings else self.actuated(signal)


def existing_side(result: Result) -> Side | None:
    """Load the existing timing as the run did, if there is one."""
    options = as_existing(result.options)
    scenario = with_existing_plan(result.scenario, options)
    runner = Runner(scenario, options, build_traffic(scenario, options.permissive))
    if not (field := runner.field):
        return None
    enter_s = runner.trajectories(field)
    summary = measure(scenario, field.plan, enter_s, options.permissive, None).as_summary()
    record = RunRecord(enter_s, timing=field.timing)
    return _Existing(EXISTING, Result(scenario, options, field.plan, summary, (), record))
