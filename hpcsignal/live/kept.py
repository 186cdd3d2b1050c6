"""The signals that closed loop has to leave as they are, such as locked ones."""

from dataclasses import replace

import numpy as np

from hpcsignal.live.messages import ALL_RED, GREEN, YELLOW
from hpcsignal.loading.controllers.cabinets import Cabinets
from hpcsignal.loading.painting import greens_in
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import Cabinet
from hpcsignal.signals.unrolling import steady

_AHEAD_S, _MARGIN_S, _PLAIN_GREEN_S = 3600, 600, 20


class KeptSignals:
    """They run their timing in force at its full splits, or a plan that is known beforehand."""

    def __init__(
        self, scenario: Scenario, options: Options, signals: list[int], plan: Plan | None
    ) -> None:
        self._cabinets, self.signals = Cabinets(scenario, replace(options, keep=())), signals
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
        from_s, span_s = max(second - _MARGIN_S, 0), _AHEAD_S + 2 * _MARGIN_S
        timings = [self._in_force(self._cabinets.each[signal]) for signal in self.signals]
        for timing in timings:
            timing["offset_ds"] = (timing["offset_ds"] - DS * (from_s + self.clock_s)) % timing[
                "cycle_ds"
            ]
        rows = self._cabinets.fixed_plan(
            [steady(one, 0, span_s) for one in timings], span_s
        ).rows.copy()
        rows["start_s"] += from_s
        self._take(Plan(rows), second + _AHEAD_S)

    def _in_force(self, cabinet: Cabinet) -> Array:
        """For a signal that has no cycle, a plain one is the best guess."""
        if cabinet.has_rings:
            return cabinet.in_force()
        field, rules = self._cabinets.scenario.field_plan, cabinet.rules
        timing = (
            cabinet.timing_in(field.rows[field.rows["signal"] == cabinet.signal]) if field else None
        )
        if timing is not None:
            return timing
        phases = np.array(rules.round)
        splits_ds = DS * (_PLAIN_GREEN_S + rules.clearance_s[phases, np.roll(phases, -1)])
        return cabinet.timing(phases, splits_ds, int(splits_ds.sum()), 0)

    def _take(self, plan: Plan, until_s: int) -> None:
        self._rows, self._until_s = [*plan.by_signal()], until_s
        self.greens = greens_in(self._cabinets.palette, plan).copy()
