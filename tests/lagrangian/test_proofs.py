"""Every bound <= the MILP's optimum <= the best of all plans, on cases small enough to list."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from hpcsignal import Options, Plan, solve
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.lagrangian.multipliers import WHOLE, PassagesByVehicle, stepped, within_budget
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW, count_changes
from hpcsignal.parallel.projection import ProjectedPool
from tests.support import plain
from tests.support.cases import (
    PEACHTREE,
    corridor,
    random_network,
    tiny_arterial,
    tiny_merges,
    with_own_times_and_factors,
    with_weights,
)
from tests.support.command import summary
from tests.support.problems import problem_of, proven_s, tune
from tests.support.rules import broken_control_rules, legal_plans


def least_objective_s(scenario, options):
    problem, objectives = problem_of(scenario, options), []
    for rows in legal_plans(scenario, options):
        plan = Plan(np.array(rows, ROW))
        changes = count_changes(plan, scenario.horizon_s, options.generalized)
        delay_s = problem.nominal.load(problem.greens(plan)).weighted_ms / 1000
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


@pytest.mark.parametrize("seed", range(6))
def test_with_weights_the_methods_and_their_bounds_are_for_the_weighted_delay(seed):
    scenario, timing = (
        with_weights(tiny_arterial(seed, 11), seed),
        ("independent", "generalized")[seed % 2],
    )
    best_s = least_objective_s(scenario, Options(timing=timing))
    for method, iterations in (("milp", None), ("lagrangian", 40), ("hybrid", 14)):
        result = solve(scenario, Options(method=method, iterations=iterations, timing=timing))
        assert 0 < result.lower_bound_s <= best_s + 1e-9 <= result.objective_s + 2e-9
    assert result.objective_s == pytest.approx(best_s)


@pytest.mark.oldest
def test_the_bound_holds_for_a_stretch_that_starts_in_a_clearance():
    """Nobody waits if a yellow runs from second 8 to 11, but the stretch from 10 starts green."""
    builder = ScenarioBuilder()
    for street, depart_s in (("a", 10), ("b", 11)):
        builder.add_link(street, (f"{street}0", f"{street}1"), 1, 3600, 9, "signal")
        builder.add_phase("signal", street, (2, 30, 3, 0), [street])
        builder.add_vehicle(street, depart_s, [street])
    scenario, options = builder.build("two", 20), Options(method="milp", switch_penalty_s=0)
    assert solve(scenario, options).objective_s == 0
    assert proven_s(scenario, options, proof_stretch_s=10) == 0


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.long
def test_bounds_hold_with_three_phases_and_short_stretches(seed, monkeypatch):
    tune(monkeypatch, bound={"proof_stretch_s": 7})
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
def test_the_bound_is_exact_for_lone_signals_and_merging_only_lowers_it(seed):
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
    assert proven_s(scenario, options) == optimum_s
    assert proven_s(scenario, options, small_proof_labels=1) <= optimum_s


def any_multipliers(seed):
    """Numbers of all sizes, with some that no sound update would give."""

    def draw(shape):
        random = np.random.default_rng(seed)
        wishes = random.random(shape) ** 3 * WHOLE * random.choice([0.01, 1, 3])
        odd = random.choice([0, -5, np.nan, np.inf, 1e30], shape)
        return np.where(random.random(shape) < 0.2, odd, wishes).astype(np.float32)

    return draw


@pytest.mark.parametrize("seed", range(18))
def test_the_bound_holds_against_all_plans_for_any_multipliers(seed):
    signals = 2 + seed % 2
    scenario = tiny_merges(seed, signals, horizon_s=12 if signals == 2 else 9)
    scenario = with_own_times_and_factors(scenario, seed) if seed % 3 == 0 else scenario
    options = Options(switch_penalty_s=(0.001, 1)[seed // 2 % 2])
    best_s = least_objective_s(scenario, options)
    floor_s = 0.6 * best_s
    if seed >= 12:
        # A heavy vehicle's wait behind a light one is not proven, so no share is sure. But only a
        # bound that counts the weights can pass the best plan without them.
        scenario, floor_s = with_weights(scenario, seed), best_s
        best_s = least_objective_s(scenario, options)
    milp = solve(scenario, replace(options, method="milp"))
    bounds_s = []
    for number, (layered, load) in enumerate(product([False, True], [0.01, 0.7])):
        tuning = {"layered": layered, "least_load": load, "bands_s": (0, 1, 3)}
        bounds_s.append(proven_s(scenario, options, rounds=30, **tuning))
        wishes = any_multipliers([seed, number])
        bounds_s.append(proven_s(scenario, options, wishes=wishes, **tuning))
    assert floor_s < max(bounds_s) <= milp.lower_bound_s <= best_s + 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_against_the_best_plan_found_for_longer_cases(seed):
    scenario = tiny_merges(seed, 3, horizon_s=40) if seed % 2 else random_network(seed, 25, 60)
    options = Options(iterations=8, switch_penalty_s=seed % 3)
    tuning = {"bands_s": (0, 2, 5, 9), "proof_stretch_s": (25, 3600)[seed % 3 > 0], "run_out_s": 9}
    bound_s = proven_s(scenario, options, rounds=20, layered=seed % 4 > 1, **tuning)
    assert 0 < bound_s <= solve(scenario, options).objective_s


@pytest.mark.parametrize("seed", range(10))
def test_no_vehicle_is_ever_charged_more_than_its_delay(seed):
    random = np.random.default_rng(seed)
    first = np.append(0, np.cumsum(random.integers(0, 9, 50)))
    trips = PassagesByVehicle(first, random.permutation(first[-1]).astype(np.int32))
    multipliers = within_budget(trips, any_multipliers(seed)((first[-1], 3)), (WHOLE, 16)[seed % 2])
    late_s = random.integers(0, 200, first[-1]).astype(np.uint16)
    moved = stepped(trips, multipliers, np.array([0, 5, 20]), late_s, 1.5)
    assert (moved != multipliers).any()
    for table, (start, end) in product((multipliers, moved), pairwise(first)):
        assert table[trips.passages[start:end]].sum(axis=0).max() <= WHOLE


def test_updates_tighten_the_bound_on_peachtree(peachtree):
    first_s, later_s = (proven_s(peachtree, Options(threads=2), rounds) for rounds in (0, 10))
    assert first_s < 0.65 * 5111 < 0.82 * 5111 < later_s < 5065


@pytest.mark.parametrize("layered", [False, True])
def test_the_bound_is_the_same_on_any_cores_and_in_any_batches(layered, monkeypatch):
    scenario, options = corridor(minutes=12), Options()
    alone_s = proven_s(scenario, options, 3, layered=layered)
    assert alone_s > proven_s(scenario, options, 0, layered=layered)
    assert proven_s(scenario, options, 3, layered=layered, pool=ProjectedPool(16, {})) == alone_s
    monkeypatch.setattr("hpcsignal.parallel.pool._BATCH_S", 1e-4)
    assert proven_s(scenario, options, 3, layered=layered) == alone_s


@pytest.mark.parametrize("method", ["hybrid", "lagrangian"])
def test_a_run_stops_once_its_gap_is_proven(method, peachtree):
    gap = 0.25 if method == "hybrid" else 0.65
    result = solve(peachtree, Options(method=method, gap=gap, iterations=100))
    assert (result.summary["stop_reason"], result.gap <= gap) == ("gap", True)
    assert all(1 - step.lower_bound_s / step.objective_s > gap for step in result.history[:-1])


def test_the_gap_of_a_run_on_samples_is_that_of_its_own_vehicles(peachtree):
    result = solve(peachtree, Options(gap=0.4, samples=2, iterations=100))
    assert (result.summary["stop_reason"], result.gap <= 0.4) == ("gap", True)


def test_the_milp_stops_at_a_gap_and_a_smaller_one_takes_it_further(tmp_path, cli):
    write_scenario(tmp_path / "case", tiny_merges(4, 3, 16))
    run, gaps = ("run", tmp_path / "case", "--method", "milp", "--out", tmp_path / "out"), []
    for flags in (("--gap", 0.9), ()):
        assert cli(*run, *flags).status == 0
        gaps.append(summary(tmp_path / "out")["gap"])
    assert gaps[1] < gaps[0] <= 0.9


def test_a_gap_that_is_not_proven_or_not_a_share_is_named(tmp_path, cli):
    run = ("run", PEACHTREE, "--out", tmp_path, "--fresh", "--iterations", 1, "--gap")
    assert "A gap of 1.0% was asked for" in cli(*run, 0.01).err
    assert "does not use gap" in cli(*run, 0.5, "--method", "paper").err
    assert "such as 0.15 for 15%" in cli(*run, 15).err


def test_the_papers_figure_is_not_called_a_bound():
    result = solve(tiny_arterial(0), Options(method="paper", iterations=5))
    assert result.lower_bound_s is None
    assert "paper_estimate_s" in result.summary
