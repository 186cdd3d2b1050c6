"""The phase-time search by slices of time gives the path of one search."""

import numpy as np
import pytest

from hpcsignal import Options, solve
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.lagrangian import sliced_search
from hpcsignal.parallel.projection import ProjectedPool
from hpcsignal.phasetime import windows
from tests.support.cases import corridor, random_network
from tests.support.problems import signal_problem_of


@pytest.mark.parametrize("seed", range(40))
def test_slices_find_the_same_cost_and_path_however_poor_their_guesses(seed, monkeypatch):
    monkeypatch.setattr(sliced_search, "_EARLY_WINDOWS", (1, 2, 6)[seed % 3])
    monkeypatch.setattr(windows, "_LOOK_EVERY_S", 7)
    scenario = random_network(seed, horizon_s=700)
    rules = {"method": "paper", "max_green": seed % 4 > 0, "switch_penalty_s": seed % 5}
    options = Options(sequence="fixed" if seed % 7 == 0 else "free", **rules)
    alone, spread = (
        signal_problem_of(scenario, options, pool) for pool in (None, ProjectedPool(5, {}))
    )
    changing = (spread.control.signals["phases"] > 1).any()
    assert not changing or sliced_search.slice_count(spread.pool, spread.pricing) > 2
    random, shape = np.random.default_rng(seed), alone.no_prices().shape
    for density in (0, 0.003, 0.3):
        prices = (random.integers(0, 4000, shape) * (random.random(shape) < density)).astype("i4")
        for ages in (False, True):
            expected, found = (one.search(prices, ages) for one in (alone, spread))
            assert (expected and (expected[0], expected[1].tolist())) == (
                found and (found[0], found[1].tolist())
            )


def test_paper_gives_one_plan_and_estimate_on_any_ranks_and_threads():
    scenario, options = corridor(minutes=40), {"method": "paper", "iterations": 4}
    results = [solve(scenario, Options(threads=threads, **options)) for threads in (1, 3)]
    results.append(Run(ProjectedPool(6, {}), scenario, Options(**options)).finish(Watcher()))
    assert all(result.plan == results[0].plan for result in results)
    assert len({result.summary["paper_estimate_s"] for result in results}) == 1
