"""Each change of phase has its own clearance, in every search, the bounds and closed loop."""

import random

import pytest

from hpcsignal import Options, evaluate, read_scenario, solve
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.model.builder import ScenarioBuilder
from tests.lagrangian.test_proofs import least_objective_s
from tests.support.cases import random_network, with_changes
from tests.support.command import edit
from tests.support.rules import broken_control_rules

METHODS = ["hybrid", "lagrangian", "fixed-time", "actuated", "max-pressure", "rolling", "cyclic"]


def three_phases(seed, horizon_s=12):
    rng, builder = random.Random(seed), ScenarioBuilder()
    for street in "abc":
        builder.add_link(street, (f"{street}0", f"{street}1"), 1, 2400, 9, "signal")
        builder.add_phase("signal", street, (2, 5, rng.randint(0, 1), 0), [street])
    for number in range(8):
        builder.add_vehicle(str(number), rng.randrange(6), [rng.choice("abc")])
    return with_changes(builder.build("three", horizon_s), seed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_a_plan_gives_each_change_just_its_own_clearance(method, seed):
    scenario = with_changes(random_network(seed + 40, horizon_s=150), seed)
    options = Options(method=method, iterations=5, sequence=("free", "fixed")[seed == 3])
    result = solve(scenario, options)
    assert not broken_control_rules(scenario, result.plan.rows.tolist(), options)
    assert evaluate(scenario, result.plan, options).objective_s == result.objective_s


@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_and_the_optimum_agree_with_a_list_of_all_plans(seed):
    scenario = three_phases(seed)
    best_s = least_objective_s(scenario, Options())
    milp, hybrid = (solve(scenario, Options(method=name)) for name in ("milp", "hybrid"))
    assert hybrid.lower_bound_s <= milp.lower_bound_s == best_s == hybrid.objective_s


@pytest.mark.parametrize("seed", range(4))
def test_signals_that_change_together_keep_their_clearances(seed):
    scenario = with_changes(random_network(seed + 40, horizon_s=150), seed)
    result = solve(scenario, Options(iterations=3, timing="generalized"))
    assert "clearance" not in broken_control_rules(scenario, result.plan.rows.tolist(), Options())


def test_a_plan_that_ignores_a_longer_change_is_named():
    scenario = with_changes(random_network(40, horizon_s=150), 0)
    plan = solve(random_network(40, horizon_s=150), Options(iterations=1)).plan
    assert any("yellow or all-red shorter" in text for text in evaluate(scenario, plan).warnings)


def test_changes_are_written_and_read_and_a_wrong_one_is_refused(tmp_path, cli):
    scenario = three_phases(0)
    write_scenario(tmp_path, scenario)
    assert read_scenario(tmp_path).phases.changes.tolist() == scenario.phases.changes.tolist() != []
    edit(tmp_path / "changes.csv", "signal,b,", "signal,z,")
    assert "has no phase 'z'" in cli("check", tmp_path).err
