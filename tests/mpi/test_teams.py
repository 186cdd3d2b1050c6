"""Teams of ranks, under mpiexec. With four ranks or more, `hybrid` forms them too."""

import pytest
from mpi4py import MPI

from hpcsignal import Options, solve
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted
from tests.methods.test_long_horizons import LONG, long_corridor
from tests.support.problems import tune

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def who(worker, unit):
    return WORLD.rank


def members(team, unit):
    if unit == "stop":
        raise Interrupted
    return unit, sorted(team.map("refinement", who, range(team.size)))


@pytest.mark.parametrize("size", [1, 2])
def test_each_team_has_its_own_ranks_and_the_pool_goes_on_after_one_is_stopped(size):
    pool = RankPool(WORLD)
    units = range(WORLD.size // size)

    def lead():
        with pytest.raises(Interrupted):
            pool.map_in_teams("refinement", members, [*units[1:], "stop"], size)
        return pool.map_in_teams("refinement", members, units, size)

    assert pool.led_by(lead) == [(n, [*range(n * size, (n + 1) * size)]) for n in units]


def test_a_long_horizons_plan_is_that_of_one_rank(monkeypatch):
    tune(monkeypatch, hybrid=LONG)
    options = Options(iterations=2, threads=1, bound=False)
    together = solve(long_corridor(), options, comm=WORLD)
    assert WORLD.rank or together.plan == solve(long_corridor(), options).plan
