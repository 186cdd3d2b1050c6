"""The plans that a finished run is compared with, loaded again for its files and pages."""

from functools import cached_property

from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.dnl.capacity import Lights
from hpcsignal.dnl.lights import lights_of_plan, palette_of
from hpcsignal.dnl.traffic import Traffic
from hpcsignal.driver.result import FIELD_PLAN, OWN_PLAN, Result, record_of
from hpcsignal.evaluation.intervals import Intervals, count_intervals
from hpcsignal.evaluation.trajectories import entry_times
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import Plan


class RunPlans:
    """A run's plan and its baselines, by the names that the summary has for them."""

    def __init__(self, result: Result) -> None:
        self.result = result

    @cached_property
    def plans(self) -> dict[str, Plan]:
        result = self.result
        progress = record_of(result).progress
        plans = {OWN_PLAN: result.plan} | (progress.baselines if progress else {})
        field_plan = with_existing_plan(result.scenario, result.options).field_plan
        return plans | ({FIELD_PLAN: field_plan} if field_plan else {})

    def lights(self, name: str, span_s: tuple[int, int]) -> Lights:
        return lights_of_plan(palette_of(self.result.scenario), self.plans[name], *span_s)

    def enter_s(self, name: str) -> Array:
        """Return the entry time of each visit. These are large, so none is kept."""
        if name == OWN_PLAN:
            return record_of(self.result).enter_s
        scenario = self.result.scenario
        return entry_times(scenario, self._traffic, self.lights(name, (0, scenario.horizon_s)))

    @cached_property
    def intervals(self) -> dict[str, Intervals]:
        """The quarter hours of the plan, and of each of the summary's baselines.

        A result of an earlier release has none stored. A baseline of it is left out if today's
        model no longer gives it the summary's delay.
        """
        summary = self.result.summary
        stored = record_of(self.result).intervals
        found = {}
        for name, figures in ({OWN_PLAN: summary} | summary.get("baselines", {})).items():
            if name in stored:
                found[name] = stored[name]
            elif name in self.plans:
                counted = count_intervals(self.result.scenario, self.enter_s(name))
                if name == OWN_PLAN or counted.delay_s.sum() == figures["total_delay_s"]:
                    found[name] = counted
        return found

    @cached_property
    def _traffic(self) -> Traffic:
        return build_traffic(self.result.scenario, self.result.options.permissive)
