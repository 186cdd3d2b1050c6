"""On a long horizon, each piece of a forward pass is cut into districts for a team of cores."""

import pytest

from hpcsignal import Options, solve
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.hybrid.pacing import piece_count
from hpcsignal.methods.hybrid.tuning import Pass
from hpcsignal.parallel.projection import ProjectedPool
from tests.support.cases import corridor
from tests.support.problems import problem_of, tune

LONG = {
    "long_demand_s": 300,
    "piece_s": 140,
    "district_signals": (2, 4),
    "passes": (Pass(60, 20),),
}


def long_corridor():
    return corridor(signals=4, minutes=10)


@pytest.mark.parametrize("ranks", [4, 5])  # with four, rank 0 is in a team
def test_teams_of_ranks_or_threads_give_the_plan_of_one_core(ranks, monkeypatch):
    tune(monkeypatch, hybrid=LONG)
    scenario, options = long_corridor(), Options(iterations=1, threads=1, bound=False)
    alone = solve(scenario, options)
    assert alone.objective_s < 0.9 * alone.history[0].objective_s
    assert solve(scenario, Options(iterations=1, threads=4, bound=False)).plan == alone.plan

    pool, teams = ProjectedPool(ranks, {}), []
    usual = pool.map_in_teams

    def noted(activity, function, units, size, meanwhile):
        teams.append((len(units), size))
        return usual(activity, function, units, size, meanwhile)

    pool.map_in_teams = noted
    assert Run(pool, scenario, options).finish(Watcher()).plan == alone.plan
    assert teams == [(2, 2)]


@pytest.mark.parametrize(("cores", "pieces"), [(2, 6), (16, 4), (64, 8)])
def test_under_a_time_limit_many_cores_need_few_seams(cores, pieces):
    scenario = corridor(signals=20, minutes=180, load=0.02)
    problem = problem_of(scenario, Options(time_limit_s=60), ProjectedPool(cores, {}))
    assert piece_count(Cuts(problem)) == pieces
