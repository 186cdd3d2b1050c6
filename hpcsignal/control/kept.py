"""The signals that closed loop has to leave as they are, such as locked ones."""

from dataclasses import replace

import numpy as np

from hpcsignal.control.messages import ALL_RED, GREEN, YELLOW
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.dnl.lights import greens_in
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import Signal
from hpcsignal.signals.timing import steady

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

    def step(self, second: int) -> dict[int, tuple[int, str, int]]:
        """Return each signal's phase, its interval, and the next phase."""
        if second >= self._until_s:
            self._look_ahead(second)
        shown = {}
        for signal, rows in zip(self.signals, self._rows, strict=True):
            at = int(np.searchsorted(rows["start_s"], second, "right")) - 1
            _, phase, start_s, green_s, yellow_s, _ = rows[at].tolist()
            following = int(rows["phase"][min(at + 1, len(rows) - 1)])
            interval = YELLOW if second < start_s + green_s + yellow_s else ALL_RED
            shown[signal] = (
                (phase, GREEN, phase)
                if second < start_s + green_s
                else (phase, interval, following)
            )
        return shown

    def _look_ahead(self, second: int) -> None:
        from_s = max(second - _MARGIN_S, 0)
        span_s = _AHEAD_S + 2 * _MARGIN_S
        timings = [self._existing(self._controllers.signals[signal]) for signal in self.signals]
        for timing in timings:
            timing["offset_ds"] = (timing["offset_ds"] - DS * (from_s + self.clock_s)) % timing[
                "cycle_ds"
            ]
        rows = self._controllers.fixed_plan(
            [steady(one, 0, span_s) for one in timings], span_s
        ).rows.copy()
        rows["start_s"] += from_s
        self._take(Plan(rows), second + _AHEAD_S)

    def _existing(self, signal: Signal) -> Array:
        """For a signal that has no cycle, a plain one is the best guess."""
        if signal.has_rings:
            return signal.existing()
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
        self._rows = [*plan.by_signal()]
        self._until_s = until_s
        self.greens = greens_in(self._controllers.palette, plan).copy()
