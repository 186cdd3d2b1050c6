from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, Options, evaluate, solve
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.formats.job import read_job
from hpcsignal.methods.hybrid import passes
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.parallel import pool
from hpcsignal.phasetime.joining import plain_cycle
from hpcsignal.search.forward import Pace
from hpcsignal.search.solver import Effort
from tests.support import plain
from tests.support.cases import PEACHTREE, ROOT, SMALL_CITIES, corridor, random_plan
from tests.support.command import summary
from tests.support.problems import problem_of, tune
from tests.support.rules import broken_control_rules


@pytest.fixture(scope="module")
def default_run(peachtree):
    return solve(peachtree, Options(**read_job(ROOT / "jobs/peachtree.toml").options))


def test_the_default_peachtree_job_serves_everyone_and_stops_by_itself(default_run):
    assert default_run.unfinished == 0
    assert default_run.total_delay_s < 5_111
    assert default_run.summary["stop_reason"] == "stalled"
    assert 0.5 < default_run.lower_bound_s / default_run.objective_s < 1


def test_its_plan_and_trajectories_break_no_rule(default_run, peachtree):
    rows, entries = default_run.plan.rows.tolist(), plain.entries_of(default_run)
    assert not broken_control_rules(peachtree, rows, Options())
    assert not plain.broken_traffic_rules(peachtree, plain.capacities(peachtree, rows), entries)
    assert plain.delay(peachtree, entries) == default_run.total_delay_s


def test_it_reports_the_baselines_as_their_own_methods_do(default_run, peachtree):
    baselines = default_run.summary["baselines"]
    assert {*baselines} == {"fixed-time", "actuated", "max-pressure", "field_plan"}
    for method in ("fixed-time", "actuated", "max-pressure"):
        own = solve(peachtree, Options(method=method))
        assert own.total_delay_s == baselines[method]["total_delay_s"] < 21_907
        assert default_run.history[0].objective_s <= own.objective_s


def test_proposals_cover_the_horizon_and_only_one_its_long_empty_end(peachtree):
    cuts = Cuts(problem_of(peachtree, Options()))
    cuts.busy_until(1_000)
    (span,) = cuts.spans(1)
    foci, _ = cuts.foci(span, np.random.default_rng(0))
    covered = {second for focus in foci for second in range(focus.start_s, focus.end_s)}
    assert covered >= set(range(peachtree.horizon_s))
    assert sum(focus.end_s > 1_100 for focus in foci) == 1


def test_the_best_plan_never_gets_worse(default_run):
    objectives_s = [step.objective_s for step in default_run.history]
    assert objectives_s == sorted(objectives_s, reverse=True)


def test_it_keeps_a_good_plan_that_it_starts_from(default_run, peachtree):
    result = solve(peachtree, Options(iterations=1), start_from=default_run.plan)
    assert result.objective_s <= default_run.objective_s


def test_a_start_that_breaks_the_rules_is_fitted_to_them_or_refused(peachtree, default_run):
    result = solve(peachtree, Options(iterations=1), start_from=peachtree.field_plan)
    assert "fitted" in result.warnings[0]
    with pytest.raises(InputError, match="does not mend"):
        solve(peachtree, Options(sequence="fixed"), start_from=default_run.plan)


@pytest.mark.long
def test_max_wait_cures_long_waits_or_says_how_many_remain(peachtree):
    rules = {"max_green": False, "iterations": 4}
    assert solve(peachtree, Options(**rules)).summary["max_wait_s"] > 35
    cured = solve(peachtree, Options(max_wait_s=35, **rules))
    assert cured.summary["max_wait_s"] <= 35
    assert not cured.warnings
    hopeless = solve(peachtree, Options(max_wait_s=3, iterations=2))
    count = hopeless.summary["vehicles_over_max_wait"]
    assert f"{count} vehicles wait longer than 3 s" in hopeless.warnings[0]


@pytest.mark.long
def test_it_beats_the_baselines_on_a_jammed_grid():
    result = solve(synthetic(Recipe(2, 2, hours=1 / 6, load=2.2, seed=3)), Options(iterations=7))
    best_s = min(baseline["total_delay_s"] for baseline in result.summary["baselines"].values())
    assert result.unfinished == 0
    assert result.total_delay_s < 0.9 * best_s


@pytest.mark.parametrize("recipe", [Recipe(1, 3, 25 / 60, 0.6, False), Recipe(2, 4, 0.2, seed=2)])
@pytest.mark.long
def test_the_plan_depends_on_the_seed_but_not_on_threads_or_batches(recipe, monkeypatch):
    tune(monkeypatch, hybrid=SMALL_CITIES)
    scenario = synthetic(recipe)
    one = solve(scenario, Options(iterations=7, threads=1))
    assert solve(scenario, Options(iterations=7, seed=1)).plan != one.plan
    assert solve(scenario, Options(iterations=7, threads=2)).plan == one.plan
    monkeypatch.setattr(pool, "_BATCH_S", 1e-3)
    batched = solve(scenario, Options(iterations=7, threads=3))
    assert batched.plan == one.plan
    assert len(batched.history) > len(one.history)


@pytest.mark.parametrize("hurried", [False, True])
def test_a_batch_is_a_share_of_the_traffic_however_long_the_empty_end_is(hurried, monkeypatch):
    scenario = replace(synthetic(Recipe(1, 3, hours=0.25, peaks=False)), horizon_s=9000)
    problem = problem_of(scenario, Options())
    cuts, effort = Cuts(problem), Effort(0, 0)
    cuts.busy_until(1000)
    monkeypatch.setattr(passes, "cost_s", lambda *_: 101 / cuts.visits(0, 9000))
    # A quarter of the pass fits a batch. Or all of it does, but three times that time is left.
    monkeypatch.setattr(problem.pool, "batch_s", lambda: 101 if hurried else 25)
    monkeypatch.setattr(problem.pool, "seconds_left", lambda: 300 if hurried else np.inf)
    settings = passes.PassSettings(
        Pace(130, 20), effort, [0], pieces=1, partitions=[], exit_ms=(0, 0)
    )
    (front,) = passes.ForwardPass(cuts, settings, plain_cycle(problem.control)).go_on(())
    assert 180 < front.state.second < 320


def test_the_time_limit_ends_a_run_with_a_legal_plan_and_says_what_was_left_out(peachtree):
    result = solve(peachtree, Options(time_limit_s=1e-9))
    assert (result.summary["stop_reason"], result.history) == ("time_limit", ())
    assert "only obeys the rules" in result.warnings[-1]
    assert not broken_control_rules(peachtree, result.plan.rows.tolist(), Options())
    assert result.total_delay_s == evaluate(peachtree, result.plan).total_delay_s


def test_what_the_time_limit_cut_from_the_opening_is_done_on_resuming(
    default_run, tmp_path, cli, monkeypatch
):
    run = ("run", PEACHTREE, "--out", tmp_path, "--time-limit")
    with monkeypatch.context() as hurried:
        tune(hurried, hybrid={"baseline_share": 0, "first_bound_share": 0, "bound_share": 0})
        assert "too little time to tune max-pressure" in cli(*run, 1).err
    cut = summary(tmp_path)
    unsearched_s = problem_of(default_run.scenario, Options()).first_bound_ms() / 1000
    assert ([*cut["baselines"]], cut["lower_bound_s"]) == (["field_plan"], unsearched_s)
    assert not cli(*run, 600, "--iterations", cut["iterations"] + 1).err
    assert summary(tmp_path)["baselines"] == default_run.summary["baselines"]
    assert summary(tmp_path)["lower_bound_s"] > 4000
    assert summary(tmp_path)["total_delay_s"] < 6000


def test_a_run_that_iterations_end_gives_one_plan_under_any_time_limit(monkeypatch):
    """A clock that is nearly out would make a run that it paces cut every corner."""
    scenario = corridor(minutes=22)
    tune(monkeypatch, hybrid={"passes": SMALL_CITIES["passes"]})
    unlimited = solve(scenario, Options(iterations=5))
    shares = dict.fromkeys(
        ["baseline_share", "first_bound_share", "pass_share", "pace_share"], 1e-9
    )
    tune(monkeypatch, hybrid={"passes": SMALL_CITIES["passes"], **shares})
    limited = solve(scenario, Options(iterations=5, time_limit_s=1000))
    assert (limited.plan, limited.lower_bound_s) == (unlimited.plan, unlimited.lower_bound_s)


def test_on_a_long_horizon_a_good_plan_comes_before_the_bound_and_most_baselines(monkeypatch):
    tune(monkeypatch, hybrid={"long_demand_s": 600})
    result = solve(corridor(), Options(iterations=1))
    first = next(step for step in result.history if step.improved == "forward pass")
    assert first.lower_bound_s < result.lower_bound_s / 10
    baselines = result.summary["baselines"]
    assert result.history[0].objective_s == baselines["fixed-time"]["objective_s"]
    assert {*baselines} == {"fixed-time", "actuated", "max-pressure"}


def test_a_long_wait_gets_a_warning_that_names_the_remedy(peachtree):
    result = evaluate(peachtree, random_plan(peachtree, 0, longest_s=200))
    (warning,) = (text for text in result.warnings if "--max-wait" in text)
    assert f"waits {result.summary['max_wait_s']:,} s" in warning
    assert not any("--max-wait" in w for w in evaluate(peachtree, peachtree.field_plan).warnings)


@pytest.mark.parametrize("city", [False, True])
@pytest.mark.long
def test_an_oversaturated_network_beats_the_baselines_and_names_the_guards_it_drops(
    city, monkeypatch
):
    tune(monkeypatch, hybrid={"city_signals": 0 if city else 24})
    scenario = replace(synthetic(Recipe(3, 3, hours=0.1, load=4.5, seed=3)), max_wait_s=30)
    result = solve(scenario, Options(iterations=2))
    assert result.total_delay_s < min(
        b["total_delay_s"] for b in result.summary["baselines"].values()
    )
    assert "oversaturated" in result.warnings[-1]
    assert ("keep_clear" in result.warnings[-1]) == city


def test_no_bound_leaves_the_bound_out_and_the_plan_as_it_is(tmp_path, cli):
    run = ("run", PEACHTREE, "--iterations", 1, "--no-report", "--out")
    assert cli(*run, tmp_path / "with").status == 0
    assert cli(*run, tmp_path / "without", "--no-bound").status == 0
    proven, unproven = summary(tmp_path / "with"), summary(tmp_path / "without")
    assert proven["lower_bound_s"] > 0
    assert (unproven["lower_bound_s"], unproven["gap"], unproven["stage_s"]["bound"]) == (
        None,
        None,
        0,
    )
    assert "lagrangian_bound_s" not in unproven
    assert unproven["objective_s"] == proven["objective_s"]
    assert "without a bound" in cli(*run, tmp_path / "gap", "--no-bound", "--gap", 0.1).err
