"""Every bound <= the MILP's optimum <= the best of all plans, on cases small enough to list."""

from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, Plan, solve
from hpcsignal.bounds import signal_bound
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW, count_changes
from hpcsignal.parallel.projection import ProjectedPool
from tests.support import plain
from tests.support.cases import random_network, tiny_arterial
from tests.support.problems import problem_of
from tests.support.rules import broken_control_rules, legal_plans


def least_objective_s(scenario, options):
    problem, objectives = problem_of(scenario, options), []
    for rows in legal_plans(scenario, options):
        plan = Plan(np.array(rows, ROW))
        changes = count_changes(plan, scenario.horizon_s, options.generalized)
        delay_s = problem.nominal.load(problem.greens(plan)).delay_s
        objectives.append(delay_s + changes * options.switch_penalty_s)
    return min(objectives)


@pytest.mark.parametrize("seed", range(24))
def test_bounds_lie_below_the_milp_and_the_milp_below_every_plan(seed):
    generalized = seed % 2 == 1
    scenario = tiny_arterial(seed, horizon_s=11 if generalized else 13)
    rules = {
        "timing": "generalized" if generalized else "independent",
        "max_green": seed % 3 > 0,
        "permissive": seed % 5 > 0,
        "switch_penalty_s": (1, 0, 2.5)[seed // 2 % 3],
    }
    best_s = least_objective_s(scenario, Options(**rules))
    milp = solve(scenario, Options(method="milp", **rules))
    optimum_s = milp.summary["milp_objective_s"]
    assert milp.summary["milp_status"] == "Optimal"
    assert milp.lower_bound_s == optimum_s <= best_s <= milp.objective_s
    assert not broken_control_rules(scenario, milp.plan.rows.tolist(), milp.options)
    for method, iterations in (("lagrangian", 40), ("hybrid", 14)):
        result = solve(scenario, Options(method=method, iterations=iterations, **rules))
        assert result.lower_bound_s <= optimum_s
        assert result.objective_s >= best_s
    assert result.objective_s == best_s


@pytest.mark.oldest
def test_the_bound_holds_for_a_stretch_that_starts_in_a_clearance(monkeypatch):
    """Nobody waits if a yellow runs from second 8 to 11, but the stretch from 10 starts green."""
    monkeypatch.setattr(signal_bound, "_STRETCH_S", 10)
    builder = ScenarioBuilder()
    for street, depart_s in (("a", 10), ("b", 11)):
        builder.add_link(street, (f"{street}0", f"{street}1"), 1, 3600, 9, "signal")
        builder.add_phase("signal", street, (2, 30, 3, 0), [street])
        builder.add_vehicle(street, depart_s, [street])
    scenario, options = builder.build("two", 20), Options(method="milp", switch_penalty_s=0)
    assert solve(scenario, options).objective_s == 0
    assert signal_bound.signal_bound_ms(problem_of(scenario, options))[0] == 0


@pytest.mark.parametrize("seed", range(9))
def test_bounds_hold_with_three_phases_and_short_stretches(seed, monkeypatch):
    monkeypatch.setattr(signal_bound, "_STRETCH_S", 7)
    scenario = random_network(seed, vehicles=10, horizon_s=15, nodes=3)
    rules = {
        "timing": ("independent", "generalized")[seed % 2],
        "sequence": "fixed" if seed % 3 else "free",
    }
    milp = solve(scenario, Options(method="milp", **rules))
    result = solve(scenario, Options(iterations=8, **rules))
    assert result.lower_bound_s <= milp.summary["milp_objective_s"] <= result.objective_s
    assert not broken_control_rules(scenario, milp.plan.rows.tolist(), milp.options)
    caps = plain.capacities(scenario, milp.plan.rows.tolist())
    assert milp.total_delay_s == plain.delay(scenario, plain.load(scenario, caps))


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_is_exact_for_lone_signals_and_merging_only_lowers_it(seed, monkeypatch):
    scenario = tiny_arterial(seed, horizon_s=14)
    lone = np.diff(scenario.routes.first).argmin()
    scenario = replace(
        scenario,
        links=replace(
            scenario.links,
            storage_veh=scenario.links.storage_veh + 99,
            capacity_vph=np.where(scenario.links.signal < 0, 1e6, scenario.links.capacity_vph),
        ),
        vehicles=replace(scenario.vehicles, route=np.full_like(scenario.vehicles.route, lone)),
        phases=replace(scenario.phases, min_green_s=np.ones_like(scenario.phases.min_green_s)),
        startup_lost_s=0,
    )
    options = Options(method="milp")
    optimum_s = solve(scenario, options).summary["milp_objective_s"]
    assert signal_bound.signal_bound_ms(problem_of(scenario, options))[0] == optimum_s * 1000
    monkeypatch.setattr(signal_bound, "_NARROW", 1)
    monkeypatch.setattr(signal_bound, "_WIDE", 1)
    assert signal_bound.signal_bound_ms(problem_of(scenario, options))[0] <= optimum_s * 1000


@pytest.mark.parametrize("widths", [(1, 2), (2, 1), (8, 96)])
def test_the_bound_is_the_same_with_a_core_for_each_of_its_units(widths, peachtree, monkeypatch):
    monkeypatch.setattr(signal_bound, "_NARROW", widths[0])
    monkeypatch.setattr(signal_bound, "_WIDE", widths[1])
    alone, spread = (
        signal_bound.signal_bound_ms(problem_of(peachtree, Options(), ProjectedPool(ranks, {})))
        for ranks in (1, 16)
    )
    assert alone == spread
    assert alone[0] > 0


def test_the_papers_figure_is_not_called_a_bound():
    result = solve(tiny_arterial(0), Options(method="paper", iterations=5))
    assert result.lower_bound_s is None
    assert "paper_estimate_s" in result.summary
