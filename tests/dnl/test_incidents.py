"""A link's capacity can drop for a time, and every loading, search and bound knows of it."""

from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, evaluate, read_result, read_scenario, solve
from hpcsignal.compile.realism import for_the_street
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.model.scenario import INCIDENT, MS
from hpcsignal.search.anneal import anneal
from hpcsignal.search.district_map import DistrictMap
from hpcsignal.search.districts import DistrictCutter
from hpcsignal.search.labels import Beam
from hpcsignal.search.queue_search import sweep
from hpcsignal.search.solution import cost_ms, new_solution, switches_of
from hpcsignal.search.subproblem import Span
from tests.control.test_ring_barrier import plain_controller
from tests.dnl.test_standard import entries, loaded, one_street
from tests.lagrangian.test_proofs import least_objective_s
from tests.search.test_districts import entries as moves
from tests.support import plain
from tests.support.cases import (
    corridor,
    junction,
    random_network,
    random_plan,
    tiny_arterial,
    with_incidents,
)
from tests.support.problems import first_schedule, problem_of, put_back, subproblem_at
from tests.support.rings import greens_by_second, ring_street

HEADER = "link_id,from_s,to_s,capacity_factor\n"


def with_incident(scenario, name, *values):
    row = (scenario.links.ids.index(name), *values)
    return replace(scenario, incidents=np.array([row], INCIDENT))


@pytest.mark.parametrize(
    ("per_mille", "expected"), [(0, [0, 2, 14, 16, 18, 20]), (500, [0, 2, 5, 9, 13, 15])]
)
def test_a_queue_leaves_at_what_an_incident_leaves_of_the_capacity(per_mille, expected):
    scenario = with_incident(one_street([0] * 6), "go", 3, 13, per_mille)
    assert entries(loaded(scenario, (0, 0, 30, 0, 0))) == expected


@pytest.mark.parametrize("seed", range(20))
def test_the_loading_agrees_with_the_plain_one(seed):
    scenario = with_incidents(random_network(seed), seed)
    plan = random_plan(scenario, seed)
    caps = plain.capacities(scenario, plan.rows.tolist())
    expected = plain.load(scenario, caps)
    assert plain.entries_of(evaluate(scenario, plan)) == expected
    assert not plain.broken_traffic_rules(scenario, caps, expected)
    assert plain.entries_of(evaluate(random_network(seed), plan)) != expected


@pytest.mark.parametrize("seed", range(10))
def test_actuated_controllers_answer_the_queues_of_an_incident(seed):
    scenario = with_incidents(replace(ring_street(seed, grain_ds=10), yellow_factor=0), seed)
    scenario = with_existing_plan(scenario, Options())
    entered = plain.load(scenario, plain.capacities(scenario, scenario.field_plan.rows.tolist()))
    for signal in range(2):
        twin = plain_controller(scenario, signal, entered)
        shown = greens_by_second(scenario, scenario.field_plan, signal)[:-10]
        assert shown == [twin.step() for _ in shown]


@pytest.mark.parametrize("seed", range(10))
def test_the_searchs_loading_follows_the_standard_one(seed):
    scenario = with_incidents(random_network(seed, vehicles=120, horizon_s=200, rings=False), seed)
    problem = problem_of(scenario, Options())
    before = problem.score(first_schedule(problem))
    span = Span(50 * (seed % 2), 150, 200)
    subproblem = subproblem_at(problem, before.schedule, span)
    control = subproblem.control
    solution, timetable = new_solution(subproblem, seed)
    sweep(control, solution, timetable, subproblem.free, Beam(), 10**12)
    anneal(control, solution, timetable, subproblem.free, 30_000, 300 * MS, 300 * MS)
    after = problem.score(put_back(before.schedule, switches_of(solution), span))
    assert after.score_ms - before.score_ms == cost_ms(control, solution, timetable)


def test_a_district_has_the_incidents_of_its_links():
    problem = problem_of(with_incidents(synthetic(Recipe(2, 2, 0.1, 0.7, seed=1)), 1), Options())
    whole = subproblem_at(problem, first_schedule(problem), Span(100, 300, 400))
    links, seconds = moves(whole)
    districts = DistrictMap(problem.target.traffic, whole.control)
    for place in districts.places(2, np.random.default_rng(1)):
        own_links, own_s = moves(DistrictCutter(whole, 300, 0).cut(place))
        inside = np.isin(links, place.links)
        assert sorted(zip(place.links[own_links], own_s, strict=True)) == sorted(
            zip(links[inside], seconds[inside], strict=True)
        )


@pytest.mark.parametrize("seed", range(12))
def test_bounds_lie_below_the_milp_and_the_milp_below_every_plan(seed):
    scenario = with_incidents(tiny_arterial(seed, horizon_s=11), seed)
    best_s = least_objective_s(scenario, Options())
    milp = solve(scenario, Options(method="milp"))
    assert milp.lower_bound_s <= best_s <= milp.objective_s
    for method, iterations in (("lagrangian", 40), ("hybrid", 14)):
        result = solve(scenario, Options(method=method, iterations=iterations))
        assert result.lower_bound_s <= milp.lower_bound_s
    assert result.objective_s == best_s


def test_the_milp_and_the_prices_count_the_wait_behind_a_closure():
    scenario = with_incident(one_street([0] * 3), "go", 0, 10, 0)
    options = {"switch_penalty_s": 0, "iterations": 60}
    assert solve(scenario, Options(method="milp", switch_penalty_s=0)).lower_bound_s == 10 + 12 + 14
    without_s = 0 + 2 + 4
    assert (
        2 * without_s < solve(scenario, Options(method="lagrangian", **options)).lower_bound_s <= 36
    )


def test_a_plan_that_knows_of_a_closure_beats_one_that_does_not():
    closed = with_incident(junction(), "busy", 100, 400, 0)
    options = Options(iterations=3)
    unaware = solve(junction(), options).plan
    assert solve(closed, options).total_delay_s < evaluate(closed, unaware).total_delay_s


def test_incidents_are_kept_by_a_folder_a_run_and_the_street(tmp_path, cli):
    write_scenario(tmp_path / "plain", corridor(2, minutes=3))
    road = read_scenario(tmp_path / "plain").street.roads[0].id
    (tmp_path / "plain" / "incidents.csv").write_text(
        f"{HEADER}{road},90,120,0\n{road},0,90,0.25\n"
    )
    scenario = read_scenario(tmp_path / "plain")
    write_scenario(tmp_path / "again", scenario)
    done = cli("run", tmp_path / "again", "--method", "fixed-time", "--out", tmp_path / "run")
    assert done.status == 0, done.err
    for kept in (read_result(tmp_path / "run").scenario, for_the_street(scenario)):
        named = [(kept.links.ids[link], *rest) for link, *rest in kept.incidents.tolist()]
        assert named == [(road, 0, 90, 250), (road, 90, 120, 0)]


@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        ("nowhere,0,10,0.5", 2, "there is no link 'nowhere'"),
        ("{link},10,10,0.5", 2, "to_s is not after from_s"),
        ("{link},0,10,50", 2, "capacity_factor"),
        ("{link},0,10,", 2, "capacity_factor"),
        ("{link},0,10,0.5\n{link},9,20,0", 2, "overlaps that of line 2"),
        ("{link},57600,58000,0", 0, "beyond the horizon"),
    ],
)
def test_a_faulty_incident_is_explained(rows, status, message, folder, peachtree, cli):
    (folder / "incidents.csv").write_text(HEADER + rows.format(link=peachtree.links.ids[0]))
    done = cli("check", folder)
    assert done.status == status
    assert message in done.out + done.err
