"""Teams of ranks, under mpiexec. With four ranks or more, a long horizon's pieces get them too."""

import time

import numpy as np
import pytest
from mpi4py import MPI

from hpcsignal import Options, solve
from hpcsignal.model.arrays import records
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted
from tests.methods.test_long_horizons import LONG, long_corridor
from tests.support.cases import small_city
from tests.support.problems import tune

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
DONE_BY = records("unit", "rank")


def members(team, stopped):
    """Split as many units as the world has ranks. The `stopped` rank alone is interrupted."""

    def share(units):
        if WORLD.rank == stopped:
            raise Interrupted
        return np.array([(unit, WORLD.rank) for unit in units], DONE_BY)

    table = team.split(share, [1.0] * WORLD.size)
    assert sorted(table["unit"]) == [*range(WORLD.size)]
    return sorted({*table["rank"].tolist()})


@pytest.mark.parametrize("size", [1, 2])
def test_each_team_has_its_own_ranks_and_the_pool_goes_on_after_one_rank_is_stopped(size):
    pool = RankPool(WORLD)
    count = WORLD.size // size

    def lead():
        with pytest.raises(Interrupted):
            pool.map_in_teams("refinement", members, [WORLD.size - 1] * count, size)
        return pool.map_in_teams("refinement", members, [None] * count, size)

    firsts = range(WORLD.size % size, WORLD.size, size)
    assert pool.led_by(lead) == [[*range(first, first + size)] for first in firsts]


def clocks(team, _):
    time.sleep(0.05 * WORLD.rank)
    team.split(lambda units: np.zeros(0, DONE_BY), [])
    told = team.split(lambda units: np.array([team.elapsed_s()]), [])
    return told.tolist()


def test_a_teams_ranks_agree_on_how_long_they_have_worked():
    pool = RankPool(WORLD)
    (told_s,) = pool.led_by(lambda: pool.map_in_teams("refinement", clocks, [None], WORLD.size))
    assert len(told_s) == WORLD.size
    assert min(told_s) == max(told_s) >= 0.05 * (WORLD.size - 1)


def who(worker, unit):
    return WORLD.rank, worker.held["note"]


def wait_for_rank_0(team, _):
    return WORLD.recv(source=0)


def test_the_ranks_that_a_team_leaves_work_on_until_it_is_done():
    pool = RankPool(WORLD)
    seen = []

    def meanwhile():
        pool.hold("note", "at home")
        seen.extend(pool.map("baselines", who, range(9)))
        WORLD.send("released", WORLD.size - 1)
        while True:
            pool.check()

    def lead():
        pool.hold("note", "for all")
        done = pool.map_in_teams("refinement", wait_for_rank_0, [None], 1, meanwhile)
        return done, sorted({*seen}), pool.tell(who)[-1]

    at_home = [(rank, "at home") for rank in range(WORLD.size - 1)]
    assert pool.led_by(lead) == (["released"], at_home, (WORLD.size - 1, "for all"))


def test_a_long_horizons_plan_is_that_of_one_rank(monkeypatch):
    tune(monkeypatch, hybrid=LONG)
    options = Options(iterations=2, threads=1, bound=False)
    together = solve(long_corridor(), options, comm=WORLD)
    assert WORLD.rank or together.plan == solve(long_corridor(), options).plan


def test_a_citys_baselines_and_figures_are_those_of_one_rank(monkeypatch):
    tune(monkeypatch, hybrid={"ranks_to_share": 2})
    options = Options(iterations=1, threads=1, bound=False)
    together = solve(small_city(), options, comm=WORLD)
    if WORLD.rank == 0:
        alone = solve(small_city(), options)
        assert together.plan == alone.plan
        for key in ("baselines", "error_margin", "total_delay_s", "arrivals_on_green"):
            assert together.summary[key] == alone.summary[key]


def test_other_ranks_check_a_citys_plan_of_a_method_that_only_rank_0_has():
    plan = solve(small_city(), Options(method="actuated")).plan
    options = Options(method=lambda *_: plan) if WORLD.rank == 0 else None
    assert solve(small_city(), options, comm=WORLD).plan == plan
