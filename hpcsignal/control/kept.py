"""The signals that closed loop has to leave as they are, such as locked ones."""

from dataclasses import replace

import numpy as np

from hpcsignal.control.fixed import FixedPlan
from hpcsignal.control.messages import Light
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.dnl.lights import greens_in
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import Cycles, steady

_AHEAD_S = 3600
_MARGIN_S = 600
_PLAIN_GREEN_S = 20


class KeptSignals:
    """They run their existing timing at its full splits, or a plan that is known beforehand."""

    def __init__(
        self, scenario: Scenario, options: Options, signals: list[int], plan: Plan | None
    ) -> None:
        self._controllers = RepeatingControl(scenario, replace(options, keep=()))
        self.signals = signals
        self.clock_s = 0  # the scenario's second at the controller's second 0
        self._until_s = 0
        if plan:
            self._take(plan, 2**31)

    def lights_at(self, second: int) -> dict[str, Light]:
        self.look_ahead(second)
        return self._plan.lights_at(second)

    def look_ahead(self, second: int) -> None:
        """See to it that `greens` reaches well beyond a second."""
        if second < self._until_s:
            return
        from_s = max(second - _MARGIN_S, 0)
        span_s = _AHEAD_S + 2 * _MARGIN_S
        signals = (self._controllers.signals[signal] for signal in self.signals)
        cycles = [self._cycles(signal, from_s + self.clock_s, span_s) for signal in signals]
        rows = self._controllers.fixed_plan(cycles, span_s).rows.copy()
        rows["start_s"] += from_s
        self._take(Plan(rows), second + _AHEAD_S)

    def _cycles(self, signal: Signal, from_s: int, span_s: int) -> Cycles:
        """Lay a signal's timing out on a clock that starts at some second of the scenario."""
        timing = self._existing(signal)
        if not timing["from_s"].any():
            timing["offset_ds"] = (timing["offset_ds"] - DS * from_s) % timing["cycle_ds"]
            return steady(timing, 0, span_s)
        series, splits = signal.cycles(timing, from_s + span_s)
        series["start_ds"] -= DS * from_s
        early = -series["start_ds"] // series["cycle_ds"] - 2
        skipped = np.clip(early, 0, series["count"])
        series["start_ds"] += skipped * series["cycle_ds"]
        series["count"] -= skipped
        return Cycles(series[series["count"] > 0], splits)

    def _existing(self, signal: Signal) -> Array:
        """For a signal that has no cycle, a plain one is the best guess."""
        if signal.has_rings:
            return signal.existing_plans()
        field = self._controllers.scenario.field_plan
        rules = signal.rules
        timing = (
            signal.timing_in(field.rows[field.rows["signal"] == signal.number]) if field else None
        )
        if timing is not None:
            return timing
        phases = np.array(rules.round)
        splits_ds = DS * (_PLAIN_GREEN_S + rules.clearance_s[phases, np.roll(phases, -1)])
        return signal.timing(phases, splits_ds, int(splits_ds.sum()), 0)

    def _take(self, plan: Plan, until_s: int) -> None:
        self._plan = FixedPlan(self._controllers.scenario, plan)
        self._until_s = until_s
        self.greens = greens_in(self._controllers.palette, plan).copy()
