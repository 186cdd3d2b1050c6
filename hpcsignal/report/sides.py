"""The two sides of a comparison: a run, and another run or the timing in force."""

from functools import cached_property

from hpcsignal.driver.result import Result, RunRecord, timing_of_run
from hpcsignal.loading.controllers.cabinets import with_timing_in_force
from hpcsignal.loading.measures import entry_times, measure
from hpcsignal.loading.painting import painted_plan, palette_of
from hpcsignal.loading.traffic import build_traffic
from hpcsignal.methods.cyclic.runner import Runner
from hpcsignal.model.arrays import Array, joined
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS
from hpcsignal.report.replays import NO_REPLAY, Replay
from hpcsignal.signals.timing import Cabinet, as_in_force, cabinets_of, timing_at
from hpcsignal.signals.unrolling import TIMING

EXISTING, PROPOSED, OTHER_RUN, THIS_RUN = "Existing", "Proposed", "Run A", "Run B"


class Side:
    """`name` heads its columns. `source` is the run's folder, as the user named it."""

    def __init__(
        self, name: str, result: Result, replay: Replay = NO_REPLAY, source: str = ""
    ) -> None:
        self.name, self.result, self.replay, self.source = name, result, replay, source
        self.scenario, self.summary = result.scenario, result.summary

    @cached_property
    def timing(self) -> Array:
        return timing_of_run(self.result)

    @cached_property
    def cabinets(self) -> dict[str, Cabinet]:
        return {one.name: one for one in cabinets_of(self.scenario, self.result.options)}

    @cached_property
    def shares(self) -> Array:
        return self.scenario.shares(self.result.options.permissive)

    @cached_property
    def link_numbers(self) -> dict[str, int]:
        return {link_id: link for link, link_id in enumerate(self.scenario.links.ids)}

    def plan_at(self, signal_id: str, second: int) -> Array | None:
        """Return a signal's plan at some time of day, or None if its timing does not repeat."""
        rows = self._timings.get(signal_id)
        return None if rows is None else timing_at(rows, second)

    def actuated(self, cabinet: Cabinet) -> bool:
        return cabinet.actuated

    def runs_free(self, cabinet: Cabinet) -> bool:
        return cabinet.runs_free

    @cached_property
    def _timings(self) -> dict[str, Array]:
        ids = self.scenario.signal_ids
        return {ids[rows["signal"][0]]: rows for rows in by_signal(self.timing)}


class _InForce(Side):
    """Only some of its signals may repeat. One without rings runs free if it answers traffic."""

    @cached_property
    def timing(self) -> Array:
        found = map(self._timing_of, self.cabinets.values(), self.result.plan.by_signal())
        return joined((one for one in found if one is not None), TIMING)

    def _timing_of(self, cabinet: Cabinet, rows: Array) -> Array | None:
        if self.actuated(cabinet):
            return cabinet.actuated_in_force()
        timing = cabinet.timing_in(rows)
        if timing is not None and not cabinet.has_rings and len(timing) > 1:
            # The street's clearances need not be those that a new timing has to keep.
            cycle = rows[1 : 1 + len(timing)]
            timing["yellow_ds"], timing["all_red_ds"] = (
                DS * cycle["yellow_s"],
                DS * cycle["all_red_s"],
            )
        return timing

    def actuated(self, cabinet: Cabinet) -> bool:
        return cabinet.actuated_in_force() is not None

    def runs_free(self, cabinet: Cabinet) -> bool:
        return cabinet.runs_free if cabinet.has_rings else self.actuated(cabinet)


def existing(result: Result) -> Side | None:
    """Load the timing in force as the run did, if there is one."""
    options = as_in_force(result.options)
    scenario = with_timing_in_force(result.scenario, options)
    traffic = build_traffic(scenario, options.permissive)
    field = Runner(scenario, options, traffic).field
    if not field:
        return None
    lights = painted_plan(palette_of(scenario), field.plan, 0, scenario.horizon_s)
    enter_s = entry_times(scenario, traffic, lights)
    summary = measure(scenario, field.plan, enter_s, options.permissive, None)
    record = RunRecord(enter_s, timing=field.timing)
    return _InForce(EXISTING, Result(scenario, options, field.plan, summary, (), record))
