import pickle

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.traffic import OUTSIDE
from hpcsignal.phasetime.schedule import is_legal
from hpcsignal.search.district_map import DistrictMap
from hpcsignal.search.districts import DistrictCutter, free_switches, with_paths
from hpcsignal.search.solution import with_lights
from hpcsignal.search.solver import Effort, Task, solve
from hpcsignal.search.subproblem import Span
from tests.support.problems import first_schedule, problem_of, put_back, subproblem_at


def cut_up(recipe, count, span, options=None):
    problem = problem_of(synthetic(recipe), options or Options())
    whole = subproblem_at(problem, first_schedule(problem), span)
    random = np.random.default_rng(recipe.seed)
    places = DistrictMap(problem.target.traffic, whole.control).places(count, random)
    return problem, whole, places, list(map(DistrictCutter(whole, 300, 0).cut, places))


def entries(subproblem):
    """List the link and the second of each move."""
    steps, start = subproblem.network.steps, subproblem.start
    loading = new_loading(start, start.movers[:0], subproblem.span.until_s, log=len(steps))
    load(subproblem.network, with_lights(subproblem).lights, loading)
    log = loading.entries[: loading.tally["entries"][0]]
    return steps["link"][log["step"]], log["enter_s"]


@pytest.mark.parametrize("seed", range(8))
def test_under_an_unchanged_plan_a_district_loads_as_the_whole_network_does(seed):
    recipe = Recipe(3, 4, hours=0.15, load=(0.7, 2.5)[seed % 2], seed=seed)
    options = Options(samples=seed // 4 * 2)
    _, whole, places, districts = cut_up(recipe, 2 + seed % 3, Span(200, 400, 500), options)
    links, seconds = entries(whole)
    assert sorted(s for place in places for s in place.signals[place.free]) == list(range(12))
    for place, district in zip(places, districts, strict=True):
        own_links, own_s = entries(district)
        inside = np.isin(links, place.links)
        assert OUTSIDE not in own_links
        assert sorted(zip(place.links[own_links], own_s, strict=True)) == sorted(
            zip(links[inside], seconds[inside], strict=True)
        )


def test_a_districts_plan_goes_back_into_the_whole_and_changes_its_own_signals_alone():
    span = Span(100, 300, 400)
    problem, whole, places, districts = cut_up(Recipe(3, 4, hours=0.15, seed=1), 3, span)
    solved = free_switches(places[1], solve(Task(districts[1], Effort(50, 3000), [0])))
    before = first_schedule(problem)
    after = put_back(before, with_paths(whole.switches, [solved]), span)
    changed = {switch[0] for switch in {*before.tolist()} ^ {*after.tolist()}}
    assert changed == {*places[1].signals[places[1].free].tolist()}
    assert is_legal(problem.control, after)
    assert problem.score(after).score_ms < problem.score(before).score_ms


def test_a_districts_message_does_not_grow_with_the_network_or_the_horizon():
    def size(columns, hours):
        recipe = Recipe(1, columns, hours=hours, peaks=False, seed=1)
        districts = cut_up(recipe, columns // 5, Span(600, 700, 800))[-1]
        return np.median([len(pickle.dumps(district)) for district in districts])

    assert size(columns=160, hours=1) < 1.3 * size(columns=20, hours=0.25)


def test_a_district_counts_each_wait_as_the_whole_does():
    _, whole, places, _ = cut_up(Recipe(2, 2, hours=0.1, seed=1), 2, Span(100, 200, 300))
    links, blocked = whole.network.links.copy(), places[0].links[3]
    links["wait_ms"][blocked], links["real"][blocked] = 150, False
    cutter = DistrictCutter(whole._replace(network=whole.network._replace(links=links)), 0, 0)
    assert cutter.cut(places[0]).network.links[["wait_ms", "real"]][3].item() == (150, 0)


@pytest.mark.parametrize("seed", range(4))
def test_districts_cut_together_are_those_cut_one_by_one(seed):
    _, whole, places, alone = cut_up(Recipe(3, 4, hours=0.1, seed=seed), 3, Span(99, 200, 300))
    for one, other in zip(DistrictCutter(whole, 300, 0).cut_all(places), alone, strict=True):
        assert np.array_equal(one.network.steps, other.network.steps)
        assert np.array_equal(one.start.movers, other.start.movers)
