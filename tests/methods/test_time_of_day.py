from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.driver.assess import alone
from hpcsignal.methods.baselines import fixed_time
from hpcsignal.methods.cyclic.periods import periods_s
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.methods.time_of_day import changed_over, design_periods
from hpcsignal.model.plan import ROW
from hpcsignal.phasetime.schedule import plan_of


def cycles_s(plan, from_s, to_s):
    """The lengths of the first signal's cycles in some time."""
    rows = next(plan.by_signal())
    starts_s = rows["start_s"][rows["phase"] == 0]
    return {*np.diff(starts_s[(starts_s >= from_s) & (starts_s < to_s)]).tolist()}


def test_a_night_and_a_peak_each_run_a_cycle_of_their_own(monkeypatch):
    scenario = synthetic(Recipe(1, 2, hours=6, start_hour=2.5, load=1.3))
    by_time = solve(scenario, Options(method="fixed-time"))
    (night_s,), (peak_s,) = (cycles_s(by_time.plan, at, at + 3000) for at in (300, 18_000))
    assert night_s < peak_s
    monkeypatch.setattr(fixed_time, "periods_s", lambda *_: [scenario.demand_s])
    all_day = solve(scenario, Options(method="fixed-time"))
    assert cycles_s(all_day.plan, 300, 21_000) == {peak_s}
    assert by_time.total_delay_s < all_day.total_delay_s


@pytest.mark.long
@pytest.mark.parametrize("rules", [{"timing": "generalized"}, {"sequence": "fixed"}])
def test_the_plans_change_within_any_control_rules(rules):
    scenario = synthetic(Recipe(1, 2, hours=6, start_hour=2.5, load=1.3))
    options = Options(method="fixed-time", **rules)
    problem = alone(scenario, options.for_scenario(scenario))
    all_day, by_time = fixed_time.fixed_time(problem)
    plan = plan_of(problem.control, by_time.schedule)
    assert problem.breaches(plan, actuated=False) == []
    assert max(cycles_s(plan, 300, 3300)) < min(cycles_s(plan, 18_000, 21_000))
    # In a fixed sequence, the night's own plan gains nothing here, and so one plan runs all day.
    assert 1000 * solve(scenario, options).objective_s == min(all_day.score_ms, by_time.score_ms)


def test_like_periods_of_several_days_share_the_plan_of_the_busiest():
    scenario = synthetic(Recipe(1, 1, hours=72, load=0.3))
    spans_s = periods_s(scenario, CyclicTuning())
    designs = design_periods(scenario, spans_s, most=3)
    assert len(spans_s) > 6
    assert len({*designs}) == 3
    flows = np.diff(np.searchsorted(scenario.vehicles.depart_s, spans_s)) / np.diff(spans_s)
    assert (flows[designs] >= 0.98 * flows).all()
    at_three = np.searchsorted([end_s for _, end_s in spans_s], 3600 * np.array([3, 27, 51, 17]))
    *nights, evening = np.array(designs)[at_three]
    assert len({*nights}) == 1
    assert evening not in nights


def test_a_pause_in_the_demand_parts_two_plans():
    scenario = synthetic(Recipe(1, 1, hours=1, load=1.3))
    depart_s = scenario.vehicles.depart_s
    # The second half hour's vehicles come later, and over four times as long.
    depart_s = np.where(depart_s < 1800, depart_s, 4 * depart_s - 3000)
    vehicles = replace(scenario.vehicles, depart_s=depart_s)
    scenario = replace(scenario, vehicles=vehicles, horizon_s=12_000)
    plan = solve(scenario, Options(method="fixed-time")).plan
    (busy_s,), (quiet_s,) = cycles_s(plan, 200, 4200), cycles_s(plan, 4800, 11_000)
    assert quiet_s < busy_s


def repeating(splits_s, offset_s):
    rows = np.zeros(10 * len(splits_s), ROW)
    rows["phase"] = [*splits_s] * 10
    rows["green_s"] = [*splits_s.values()] * 10
    rows["start_s"] = offset_s + np.cumsum(rows["green_s"]) - rows["green_s"]
    return rows


def test_a_change_of_plan_holds_the_main_green_and_cuts_none_short():
    rows = changed_over(repeating({0: 10, 1: 20}, 0), repeating({0: 15, 2: 5, 1: 30}, 3), 65)
    assert rows[["start_s", "phase"]].tolist()[4:9] == [
        (60, 0),
        (70, 1),
        (103, 0),
        (118, 2),
        (123, 1),
    ]
