"""A rule that is told the vehicles which loops suggest."""

from collections.abc import Iterable

from hpcsignal.control.interface import Detection, Sensors
from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.loops.sight import Estimator, LoopSight
from hpcsignal.control.loops.tuning import LoopTuning
from hpcsignal.control.messages import Light, LoopEvent, Seen
from hpcsignal.control.rules import Rule, RuleController
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario


class RuleOnLoops(RuleController):
    """It gets the same estimate as our search, so that a comparison is fair."""

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        rule: Rule | type,
        known: Plan | None = None,
        loops: Iterable[Loop] | None = None,
        estimator: Estimator | None = None,
    ) -> None:
        """`known` is given in the queue model alone."""
        super().__init__(scenario, options, rule, known)
        warn = self.warnings.append
        in_model = known is not None
        self._sight = LoopSight(scenario, options, loops, estimator, warn, in_model, LoopTuning())

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        seen = self._sight.seen(sensors.loop_events(), sensors.vehicles(), self.signals)
        return super().decide(_Estimated(sensors, [*seen]))


class _Estimated:
    """Sensors whose vehicles are an estimate."""

    def __init__(self, sensors: Sensors, vehicles: list[Seen]) -> None:
        self._sensors = sensors
        self._vehicles = vehicles

    def vehicles(self) -> list[Seen]:
        return self._vehicles

    def loop_events(self) -> list[LoopEvent]:
        return []

    def detector(self, movement: str) -> Detection:
        return self._sensors.detector(movement)
