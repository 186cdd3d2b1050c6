from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, read_result, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.phasetime.schedule import cut_at
from tests.support import plain
from tests.support.cases import PEACHTREE, corridor, random_network, with_guards
from tests.support.problems import tune
from tests.support.rules import broken_control_rules

SIGHTS = [{}, {"sees": "turns", "range_m": 80}, {"sees": "positions", "share": 0.5}]


@pytest.mark.parametrize("sight", SIGHTS, ids=str)
def test_changing_later_vehicles_changes_nothing_earlier(sight):
    scenario, options = (
        replace(corridor(minutes=6), horizon_s=400),
        Options(method="rolling", **sight),
    )
    vehicles = scenario.vehicles
    later = vehicles.depart_s >= 200
    route = np.where(later, vehicles.route[-1], vehicles.route)
    depart_s = np.where(later, 200 + (vehicles.depart_s - 200) // 4, vehicles.depart_s)
    other = replace(
        scenario, horizon_s=300, vehicles=replace(vehicles, route=route, depart_s=depart_s)
    )
    one, two = (solve(own, options).plan for own in (scenario, other))
    assert cut_at(one, 200) == cut_at(two, 200)
    assert cut_at(one, 300) != cut_at(two, 300)


def test_rolling_writes_an_ordinary_run_that_beats_max_pressure(tmp_path, cli, peachtree):
    assert cli("run", PEACHTREE, "--method", "rolling", "--out", tmp_path, report=True).status == 0
    result = read_result(tmp_path)
    assert (result.unfinished, result.warnings, result.lower_bound_s) == (0, [], None)
    assert (
        result.total_delay_s < 0.9 * solve(peachtree, Options(method="max-pressure")).total_delay_s
    )
    assert "rolling" in cli("run", PEACHTREE, "--sees", "turns", "--out", tmp_path / "other").err


@pytest.mark.parametrize("seed", range(9))
def test_rolling_is_legal_on_any_network_and_its_delay_is_the_plans(seed):
    scenario = with_guards(random_network(seed), seed)
    options = Options(method="rolling", sequence=("free", "fixed")[seed % 2], **SIGHTS[seed % 3])
    result = solve(scenario, options)
    rows = result.plan.rows.tolist()
    assert not broken_control_rules(scenario, rows, options)
    assert not any("plain cycle" in warning for warning in result.warnings)
    assert result.total_delay_s == plain.delay(
        scenario, plain.load(scenario, plain.capacities(scenario, rows))
    )


def test_seeing_less_costs_delay():
    scenario = replace(corridor(minutes=10), horizon_s=800)
    sights = ({}, {"range_m": 10}, {"share": 0.1})
    whole_s, *less_s = (
        solve(scenario, Options(method="rolling", **own)).total_delay_s for own in sights
    )
    assert 1.1 * whole_s < min(less_s)


def test_districts_give_the_same_plan_on_any_threads_and_beat_max_pressure(monkeypatch):
    tune(monkeypatch, live={"city_signals": 4, "district_signals": 3})
    scenario = replace(synthetic(Recipe(3, 3, hours=0.05, seed=1)), horizon_s=330)
    one, two = (solve(scenario, Options(method="rolling", threads=count)) for count in (1, 2))
    assert one.plan == two.plan
    assert one.total_delay_s < solve(scenario, Options(method="max-pressure")).total_delay_s
