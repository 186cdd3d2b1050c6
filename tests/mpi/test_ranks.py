"""Run under mpiexec; `make test` does so on 2 and on 3 ranks."""

import time

import pytest
from mpi4py import MPI

from hpcsignal import InputError, Options, Simulator, solve, study
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.driver.result import record_of
from hpcsignal.parallel.pool import RankPool
from tests.support.cases import SMALL_CITIES, corridor, random_plan, tiny_arterial
from tests.support.problems import problem_of, tune
from tests.support.slicing import CASES, check_against_serial

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_slices_on_ranks_equal_the_serial_loading(name, threads):
    pool = RankPool(WORLD)
    rounds = pool.led_by(lambda: check_against_serial(name, threads, pool))
    assert name != "jam" or rounds == WORLD.size * threads


@pytest.mark.parametrize(
    "options",
    [
        {"method": "hybrid", "iterations": 6},
        {"method": "hybrid", "iterations": 3, "samples": 2, "timing": "generalized"},
        {"method": "lagrangian", "iterations": 8},
        {"method": "paper", "iterations": 4},
        {"method": "max-pressure"},
        {"method": "cyclic", "iterations": 4, "days": 2, "cycle_s": 60},
    ],
    ids=str,
)
def test_the_plan_and_bound_are_the_same_on_any_ranks_and_threads(options):
    scenario = corridor()
    together = solve(scenario, Options(threads=2, **options), comm=WORLD)
    assert together.summary["ranks"] == WORLD.size
    if WORLD.rank == 0:
        alone = solve(scenario, Options(threads=1, **options))
        assert together.plan == alone.plan
        assert together.lower_bound_s == alone.lower_bound_s
        assert (
            record_of(together).progress.multipliers_ms == record_of(alone).progress.multipliers_ms
        ).all()


def test_a_simulator_shares_rank_0s_plans_and_its_errors_among_the_ranks():
    scenario = corridor(minutes=5)
    plans = [random_plan(scenario, seed) for seed in range(9)]
    simulator = Simulator(None if WORLD.rank else scenario, comm=WORLD)
    together = simulator.delays(None if WORLD.rank else plans)
    assert together.tolist() == Simulator(scenario).delays(plans).tolist()
    with pytest.raises(InputError, match=r"plans\[0\]"):
        simulator.delays([None] * 9)


def test_a_method_of_ones_own_runs_on_rank_0_and_its_failure_reaches_all():
    scenario = corridor(minutes=5)
    plan = Simulator(scenario).plan_from_greens([[15]] * 3)
    assert solve(scenario, Options(method=lambda *_: plan), comm=WORLD).plan == plan
    with pytest.raises(InputError, match="ZeroDivisionError"):
        solve(scenario, Options(method=lambda *_: 1 / 0), comm=WORLD)


def test_a_citys_plan_is_the_same_on_any_ranks(monkeypatch):
    tune(monkeypatch, hybrid=SMALL_CITIES)
    scenario, options = synthetic(Recipe(2, 4, 0.2, seed=2)), Options(iterations=7, threads=1)
    together = solve(scenario, options, comm=WORLD)
    assert WORLD.rank or together.plan == solve(scenario, options).plan


def test_a_broadcast_goes_in_parts_that_any_library_can_count(monkeypatch):
    monkeypatch.setattr("hpcsignal.parallel.ranks._MOST_BYTES", 1000)
    pool, content = RankPool(WORLD), bytes(range(256)) * 30
    pool.led_by(lambda: pool.hold("content", content))
    assert pool.worker.held["content"] == content


def test_a_worker_holds_only_its_slice():
    pool, scenario = RankPool(WORLD), corridor(minutes=240)
    pool.led_by(lambda: problem_of(scenario, Options(), pool) and None)
    held = len(pool.worker.held["nominal"].traffic.departures)
    assert 0.9 < held * WORLD.size / len(scenario.vehicles.ids) < 1.15


def test_bad_input_reaches_every_rank():
    with pytest.raises(InputError, match="needs an arterial"):
        solve(tiny_arterial(0), Options(method="maxband"), comm=WORLD)


def test_a_waiting_rank_sleeps(monkeypatch):
    naps, sleep = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: naps.append(seconds) or sleep(seconds))
    RankPool(WORLD).led_by(lambda: sleep(0.5))
    assert bool(naps) == (WORLD.rank > 0)


@pytest.mark.parametrize("seeds", [[1], [1, 2], [1, 2, 3, 4, 5]], ids=len)
def test_a_study_has_the_same_figures_on_any_ranks_and_few_runs_get_groups(seeds, tmp_path):
    design = {"scenario": {"columns": 2, "hours": 0.03}, "iterations": 2, "vary": {"seed": seeds}}
    together = study(design, tmp_path / "together", report=False, comm=WORLD)
    alone = study(design, tmp_path / f"alone{WORLD.rank}", report=False)
    assert together["total_delay_s"].tolist() == alone["total_delay_s"].tolist()
    assert together["ranks"].sum() == max(WORLD.size, len(seeds))
