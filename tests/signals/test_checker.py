"""One checker holds plans and timings to a signal's description, with or without rings."""

from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, Plan, evaluate, solve
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW
from hpcsignal.model.scenario import CHANGE
from hpcsignal.signals.checker import cycle_breach, plan_breaches
from hpcsignal.signals.signal import signals_of
from tests.support.cases import corridor
from tests.support.rings import ring_street
from tests.support.utdf import street


@pytest.mark.parametrize("rings", [False, True])
def test_a_short_green_is_the_same_breach_in_a_plan_and_in_a_timing(rings):
    scenario = ring_street(1, grain_ds=10, actuated=False) if rings else corridor(1, 5)
    signal = signals_of(scenario, Options())[0]
    count = len(signal.ids)
    splits_ds = np.full(count, 250)
    splits_ds[0] = 10 + signal.changes.yellow_ds[0, 1] + signal.changes.all_red_ds[0, 1]
    timing = signal.timing(np.arange(count), splits_ds, int(splits_ds.sum()), 0)
    shown = [1, 0, 1] if not rings else [signal.sets.index((phase,)) for phase in (1, 0, 1)]
    rows = [(0, shown[0], 0, 20, 6, 4), (0, shown[1], 30, 1, 6, 4), (0, shown[2], 41, 9, 0, 0)]
    rows += [(1, 0, 0, 50, 0, 0)] * rings
    plan = Plan(np.array(rows, ROW))
    words = f"gives phase {signal.ids[0]} 1 s of green, below the least that it may have"
    assert cycle_breach(signal, timing, 0).startswith(words)
    found = plan_breaches(replace(scenario, horizon_s=50), plan, Options())
    assert any(words in breach and breach.endswith("at second 30.") for breach in found)


def test_a_plan_that_changes_a_kept_signal_breaks_a_rule(peachtree):
    plan = solve(peachtree, Options(method="max-pressure")).plan
    result = evaluate(peachtree, plan, Options(keep=["10th"]))
    assert not result.summary["obeys_rules"]
    assert "not the locked or kept one: signal '10th'" in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["fixed-time", "hybrid", "actuated", "paper", "cyclic"])
def test_a_controller_with_one_phase_may_stay_green(method, imported):
    lanes = {"EBT": (2, 0, "", 3540, 2, "", 600)}
    scenario = imported(street(2, lanes, {2: (111, 60, 4, 1, 10, "", "")})).scenario
    result = solve(scenario, Options(method=method, iterations=1))
    assert evaluate(scenario, result.plan).summary["obeys_rules"]
    if method != "cyclic":
        assert result.summary["phase_changes"] == 0


@pytest.mark.parametrize("offset_s", range(0, 520, 37))
def test_a_cycle_far_longer_than_the_horizon_still_gives_its_signal_rows(offset_s):
    builder = ScenarioBuilder()
    for phase, link in enumerate("ab"):
        builder.add_link(link, (link, "out"), 1, 1800, 9, "s")
        builder.add_phase("s", str(phase), (6, 31, 3, 0), protected=[link], permissive=[])
        builder.add_vehicle(link, phase, [link])
    scenario = builder.build("short", 30)
    changes = np.array([(0, 1, 200, 300)], CHANGE)
    scenario = replace(scenario, phases=replace(scenario.phases, changes=changes))
    controllers = RepeatingControl(scenario, Options())
    timing = controllers.signals[0].timing(
        np.array([1, 0]), np.array([110, 5090]), 5200, 10 * offset_s
    )
    plan = controllers.fixed_plan(controllers.cycles(timing, 30), 30)
    assert plan.rows["start_s"][0] == 0
    assert plan_breaches(scenario, plan, Options()) == []
