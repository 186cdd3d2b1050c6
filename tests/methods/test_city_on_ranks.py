"""How the first iteration spreads over many ranks. One process plays them all."""

import pytest

from hpcsignal import Options, solve
from hpcsignal.driver import figures
from hpcsignal.driver.result import record_of
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.lagrangian import decomposition
from hpcsignal.methods.baselines import reactive
from hpcsignal.parallel.projection import ProjectedPool
from hpcsignal.search.districts import DistrictCutter
from tests.support.cases import corridor, small_city
from tests.support.problems import problem_of

OPTIONS = Options(iterations=1, threads=1, bound=False)


@pytest.fixture(scope="module")
def alone():
    return solve(small_city(), OPTIONS)


def noting(monkeypatch, owner, name, note):
    """Have each call of a function add what `note` says of it to the list that is returned."""
    notes, usual = [], getattr(owner, name)

    def noted(*arguments, **named):
        notes.append(note(*arguments, **named))
        return usual(*arguments, **named)

    monkeypatch.setattr(owner, name, noted)
    return notes


@pytest.mark.parametrize(("ranks", "teams_end_first"), [(3, False), (8, False), (8, True)])
def test_a_citys_result_is_that_of_one_rank(ranks, teams_end_first, alone, monkeypatch):
    pool = ProjectedPool(ranks, {})
    looks = iter(range(10**6))
    monkeypatch.setattr(pool, "_teams_are_done", lambda: teams_end_first and next(looks) > 1)
    together = Run(pool, small_city(), OPTIONS).finish(Watcher())
    assert together.plan == alone.plan
    for key in alone.summary.keys() - {"ranks", "solve_s", "stage_s", "batches"}:
        assert together.summary[key] == alone.summary[key], key
    assert (record_of(together).enter_s == record_of(alone).enter_s).all()
    for name, intervals in record_of(alone).intervals.items():
        assert (record_of(together).intervals[name].delay_s == intervals.delay_s).all()


def test_baselines_are_tuned_beside_the_pass_and_each_rank_cuts_only_its_districts(monkeypatch):
    pool = ProjectedPool(8, {})
    monkeypatch.setattr(pool, "_teams_are_done", lambda: False)
    sizes = noting(monkeypatch, reactive, "control_loop", lambda *_: pool.size)
    cuts = noting(monkeypatch, DistrictCutter, "cut_all", lambda _, places, threads: len(places))
    Run(pool, small_city(), OPTIONS).finish(Watcher())
    # The quick start has all ranks. The other settings have those that the team of five leaves.
    assert sizes[:2] == [8, 8]
    assert {*sizes[2:]} == {3}
    assert max(cuts) == 1


def test_other_ranks_check_a_citys_plans_and_a_broken_one_is_still_refused(monkeypatch):
    run = Run(ProjectedPool(8, {}), small_city(), OPTIONS)
    here = noting(
        monkeypatch, figures, "baseline_figures", lambda problem, plan: problem is run.problem
    )
    monkeypatch.setattr(figures, "breaches_of", _always_broken)
    monkeypatch.setattr("hpcsignal.parallel.projection._message_s", lambda _: (0, 0))
    with pytest.raises(RuntimeError, match=r"Bug: the plan breaks the control rules\. Too short"):
        run.finish(Watcher())
    assert len(here) == 3
    assert sum(here) <= 1


def _always_broken(problem, plan, timing, actuated):
    return ["Too short"]


def test_a_burst_of_traffic_is_loaded_once_and_not_by_each_slice():
    problem = problem_of(small_city(), Options(), ProjectedPool(6, {}))
    assert not problem.nominal.has_slices
    assert problem_of(corridor(), Options(), ProjectedPool(6, {})).nominal.has_slices


def test_a_small_problems_rounds_run_beside_its_pass_and_only_the_last_one_proves(monkeypatch):
    scenario, options = corridor(signals=2, minutes=5), Options(iterations=1, threads=1)
    on_one = solve(scenario, options)
    pool = ProjectedPool(4, {})
    monkeypatch.setattr(pool, "_teams_are_done", lambda: False)
    rounds = noting(monkeypatch, decomposition.Decomposition, "_ended", lambda *_: pool.size)
    together = Run(pool, scenario, options).finish(Watcher())
    assert rounds == [4, *[3] * 6]
    proofs_ms = [record_of(one).progress.dual.proofs_ms.tolist() for one in (on_one, together)]
    assert proofs_ms[0] == proofs_ms[1]
    assert len(proofs_ms[0]) == 2
    assert (together.plan, together.lower_bound_s) == (on_one.plan, on_one.lower_bound_s)
