"""No plan is below the bound of the bottlenecks, and at a plain bottleneck it is tight."""

import random
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, Plan, evaluate, solve
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.dnl.change import light_count
from hpcsignal.lagrangian import bottlenecks
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW, count_changes
from hpcsignal.model.scenario import INCIDENT
from hpcsignal.parallel.projection import ProjectedPool
from tests.lagrangian import test_rings
from tests.support import plain
from tests.support.cases import (
    corridor,
    random_network,
    random_plan,
    tiny_arterial,
    tiny_merges,
    with_changes,
    with_incidents,
    with_own_times_and_factors,
    with_weights,
)
from tests.support.problems import problem_of
from tests.support.rings import ring_street
from tests.support.rules import legal_plans


def bound_ms(scenario, options=None, pool=None):
    return problem_of(scenario, options or Options(), pool).first_bound_ms()


def varied(scenario, seed):
    for bit, vary in enumerate((with_incidents, with_weights, with_own_times_and_factors)):
        scenario = scenario if seed >> bit & 1 else vary(scenario, seed)
    return scenario


@pytest.mark.parametrize("seed", range(12))
def test_it_holds_against_all_legal_plans(seed):
    tiny = tiny_merges(seed, 2, horizon_s=12) if seed % 3 else tiny_arterial(seed, 11)
    scenario = varied(with_changes(tiny, seed) if seed % 5 == 0 else tiny, seed)
    options = Options(permissive=seed % 7 > 0, max_green=seed % 11 != 4)
    problem = problem_of(scenario, options)
    plans = [Plan(np.array(rows, ROW)) for rows in legal_plans(scenario, options)]
    delays_ms = [problem.nominal.load(problem.greens(plan)).weighted_ms for plan in plans]
    changes = [count_changes(plan, scenario.horizon_s, False) for plan in plans]
    assert problem.bottlenecks_ms <= min(delays_ms)
    assert bottlenecks.forced_changes(problem.control) <= min(changes)


@pytest.mark.parametrize("seed", range(40))
def test_it_holds_in_jams_for_any_lights_and_any_stretches(seed, monkeypatch):
    monkeypatch.setattr(bottlenecks, "_STRETCH_S", (25, 9999)[seed % 3 > 0])
    scenario = varied(random_network(seed, vehicles=150, rings=seed % 2 == 0), seed)
    problem = problem_of(scenario, Options())
    plans = [random_plan(scenario, number, (2, 15, 200)[number % 3]) for number in range(12)]
    plans.append(solve(scenario, Options(iterations=2, threads=1)).plan)
    delays_ms = [problem.nominal.load(problem.greens(plan)).weighted_ms for plan in plans]
    assert 0 < problem.bottlenecks_ms <= min(delays_ms)


@pytest.mark.parametrize("seed", range(100))
def test_it_is_zero_where_a_plan_of_rings_lets_everybody_through(seed):
    """The traffic uses every second of the plan, so a line that is a little too narrow queues."""
    rng = random.Random(seed)
    rows = test_rings.odd_controller(rng)
    plan = test_rings.hasty_plan(rng, rows)
    empty = test_rings.junction_of(seed, rows, [("1", 0)])
    departures = [*test_rings.all_that_it_lets_through(empty, plan)]
    scenario = test_rings.junction_of(seed, rows, departures)
    judged = evaluate(scenario, plan, Options(threads=1))
    assert (judged.summary["obeys_rules"], judged.total_delay_s) == (True, 0)
    assert bound_ms(scenario) == 0
    assert bound_ms(test_rings.junction_of(seed, rows, 5 * departures)) > 0


@pytest.mark.parametrize("seed", range(8))
def test_it_holds_for_controllers_with_incidents_and_plans_by_period(seed):
    scenario = with_incidents(ring_street(seed, horizon_s=200, locked=seed % 4 == 3), seed)
    closed = [(link, 20, 60, 0) for link in range(len(scenario.links.ids))]
    scenario = replace(scenario, incidents=np.array(closed, INCIDENT)) if seed % 2 else scenario
    rings = scenario.rings
    later = np.concatenate([rings.plans(signal)[0] for signal in range(2)])
    later["from_s"] = 90
    later["offset_ds"] = (later["offset_ds"] + 110) % later["cycle_ds"]
    scenario = replace(scenario, rings=replace(rings, later=later), field_plan=None)
    scenario = with_existing_plan(scenario, Options())
    proven_ms = bound_ms(scenario)
    for plan in (scenario.field_plan, solve(scenario, Options(iterations=2, threads=1)).plan):
        judged = evaluate(scenario, plan)
        assert judged.summary["obeys_rules"]
        assert 0 < proven_ms <= 1000 * judged.objective_s


@pytest.mark.parametrize("seed", range(12))
def test_a_line_passes_no_more_than_its_capacity_and_its_queue_is_the_plain_one(seed):
    scenario = with_incidents(random_network(seed, vehicles=150), seed)
    problem = problem_of(scenario, Options())
    traffic = problem.nominal.traffic
    lights = light_count(problem.control.signals["all_phases"])
    queues = bottlenecks.new_queues(traffic, lights, 0, scenario.horizon_s)
    bottlenecks.count_queues(traffic.network, traffic.departures, queues, True)
    caps = np.array(plain.capacities(scenario, random_plan(scenario, seed, 4).rows.tolist()))
    arrivals = np.zeros((len(queues.lines), 2 * scenario.horizon_s), int)
    for vehicle, path in enumerate(plain.paths(scenario)):
        times_s = [scenario.vehicles.depart_s[vehicle], *plain.link_times(scenario, vehicle)]
        np.add.at(arrivals, (queues.line_of[path], np.cumsum(times_s)[:-1]), 1)
    for number, line in enumerate(queues.lines):
        members = np.flatnonzero(queues.line_of == number)
        most = np.full(scenario.horizon_s, line["cap"])
        for link, from_s, to_s, per_mille in scenario.incidents.tolist():
            if link in members:
                most[from_s:to_s] = -(-line["cap"] * per_mille // 1000)
        assert (caps[members].sum(axis=0) <= most).all()
        backlog = queued_s = 0
        for second, cap in enumerate(most):
            backlog = max(backlog + 3600 * arrivals[number, second] - cap, 0)
            queued_s += max(backlog // 3600 - len(members) + 1, 0)
        assert line["queued_s"] == queued_s


def crossing(vehicles):
    """Two streets that are never green together, whose vehicles all come at second 0."""
    builder = ScenarioBuilder()
    for street in "ab":
        builder.add_link(street, (f"{street}0", f"{street}1"), 1, 1800, 9, "signal")
        builder.add_phase("signal", street, (5, 900, 1, 0), [street])
        for number in range(vehicles):
            builder.add_vehicle(f"{street}{number}", 0, [street])
    return replace(builder.build("crossing", 800), yellow_factor=0, startup_lost_s=0)


def test_streets_that_are_never_green_together_share_one_stop_line():
    """Alone, each street's 100 vehicles would wait 9,900 s. Together they wait 39,800 s."""
    scenario = crossing(100)
    best_s = solve(scenario, Options(iterations=4, threads=1)).total_delay_s
    assert 0.98 * best_s < bound_ms(scenario) / 1000 <= best_s


def test_a_closure_counts_in_full():
    scenario = crossing(1)
    scenario = replace(scenario, incidents=np.array([(0, 0, 300, 0)], INCIDENT))
    assert bound_ms(scenario) == 300_000


def test_it_is_the_same_on_any_ranks(monkeypatch):
    monkeypatch.setattr(bottlenecks, "_STRETCH_S", 200)
    scenario = corridor(minutes=12, load=2.5)
    assert bound_ms(scenario) == bound_ms(scenario, pool=ProjectedPool(16, {})) > 0
