"""The controller that shows a plan, whatever the traffic does."""

from bisect import bisect_right

from hpcsignal.control.interface import Sensors
from hpcsignal.control.messages import ALL_RED, NO_PHASE_ID, YELLOW, Light, WalkTime, green_light
from hpcsignal.model.arrays import Array
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario


class FixedPlan:
    """Runs the signals that a plan has rows for. Past its end, each stays as it was."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self._signals = {
            scenario.signal_ids[rows["signal"][0]]: _SignalPlan(scenario, rows)
            for rows in plan.by_signal()
        }
        self._second = 0

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        self._second += 1
        return self.lights_at(self._second - 1)

    def lights_at(self, second: int) -> dict[str, Light]:
        return {name: signal.light_at(second) for name, signal in self._signals.items()}


class _SignalPlan:
    """One signal's rows."""

    def __init__(self, scenario: Scenario, rows: Array) -> None:
        ids = scenario.phase_ids(rows["signal"][0])
        self._phase_ids = [*(ids[phase] for phase in rows["phase"].tolist()), NO_PHASE_ID]
        self._starts_s = rows["start_s"].tolist()
        self._times_s = rows[["green_s", "yellow_s", "all_red_s"]].tolist()

    def light_at(self, second: int) -> Light:
        row = max(bisect_right(self._starts_s, second) - 1, 0)
        green_s, yellow_s, all_red_s = self._times_s[row]
        age_s = second - self._starts_s[row]
        if age_s < green_s or not yellow_s + all_red_s:
            return green_light(self._phase_ids[row], WalkTime(age_s, green_s))
        interval = YELLOW if age_s < green_s + yellow_s else ALL_RED
        return Light(self._phase_ids[row], interval, self._phase_ids[row + 1])
