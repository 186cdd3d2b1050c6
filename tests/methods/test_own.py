"""A user's own method, rule and step size."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, Options, Simulator, evaluate, read_result, solve
from hpcsignal.driver.result import record_of
from hpcsignal.methods.paper.step_rules import Steps
from hpcsignal.model.options import STEP_RULES
from tests.support.cases import ROOT, junction, tiny_arterial
from tests.support.rings import ring_street

JUNCTION = ROOT / "tests" / "cases" / "junction"
SEARCH = """
import hpcsignal

def search(scenario, options):
    simulator = hpcsignal.Simulator(scenario, options)
    for green_s in options.parameters["greens_s"]:
        yield simulator.plan_from_greens([[60 // green_s]] * len(scenario.signal_ids))
"""


def plans_of(scenario, *greens_s):
    return [Simulator(scenario).plan_from_greens([greens]) for greens in greens_s]


def test_a_run_keeps_the_best_legal_plan_and_adds_the_bound_and_the_baselines():
    scenario = junction()
    poor, illegal, good = plans_of(scenario, [20], [40, 8, 1], [40, 8, 5])
    result = solve(scenario, Options(method=lambda *_: [poor, illegal, good, poor]))
    summary = result.summary
    assert result.plan == good
    assert result.total_delay_s == evaluate(scenario, good).total_delay_s
    assert (summary["iterations"], summary["stop_reason"]) == (4, "done")
    assert 0 < result.lower_bound_s < summary["baselines"]["actuated"]["objective_s"]
    assert summary["baselines"].keys() == {"actuated", "fixed-time", "max-pressure"}
    assert result.history[0].objective_s == evaluate(scenario, poor).objective_s
    assert any("refused 1 " in one and "below its minimum" in one for one in result.warnings)


def test_the_plan_is_the_methods_own_where_the_existing_timing_is_better():
    poor, good = plans_of(junction(), [60], [40, 8, 5])
    scenario = replace(junction(), field_plan=good)
    result = solve(scenario, Options(method=lambda *_: poor, bound=False))
    assert (result.plan, result.lower_bound_s) == (poor, None)
    assert result.summary["baselines"]["field_plan"]["total_delay_s"] < result.total_delay_s


def test_a_method_may_give_a_plan_of_rings_that_is_no_schedule():
    scenario = ring_street(1)
    plan = Simulator(scenario).plan_from_splits({})
    assert solve(scenario, Options(method=lambda *_: plan, bound=False)).plan == plan


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda scenario: None, r"take the arguments \(scenario, options\)"),
        (lambda *_: None, "Plan 1 of method .* NoneType"),
        (lambda *_: iter(()), "gave no plan"),
        (lambda scenario, _: plans_of(scenario, [2]), "no plan that obeys.* below its minimum"),
        (lambda *_: {}["tries"], r"KeyError: 'tries', in .*test_own.py, line \d+"),
        ("nowhere.py:search", "there is no file"),
    ],
)
def test_a_faulty_method_is_told_why(method, words):
    with pytest.raises(InputError, match=words):
        solve(junction(), Options(method=method, bound=False))


@pytest.mark.long
def test_a_method_in_a_file_resumes_and_an_edit_is_noticed(tmp_path, cli):
    (tmp_path / "mine.py").write_text(SEARCH)
    job = tmp_path / "job.toml"
    job.write_text(f'scenario = "{JUNCTION}"\nmethod = "mine.py:search"\n')

    def run(out, *flags):
        done = cli("run", job, "--parameter", "greens_s=[2,3,4]", "--out", tmp_path / out, *flags)
        return done.err if done.status else read_result(tmp_path / out)

    first = run("parts", "--iterations", 1)
    resumed = run("parts")
    whole = run("whole")
    assert resumed.plan == whole.plan != first.plan
    assert resumed.summary["iterations"] == whole.summary["iterations"] == 3
    (tmp_path / "mine.py").write_text(SEARCH.replace("60", "48"))
    assert "was edited" in run("whole")


def test_a_method_that_fails_leaves_its_best_plan_in_the_checkpoint(tmp_path, cli):
    (tmp_path / "mine.py").write_text(SEARCH)
    flags = "--method", f"{tmp_path}/mine.py:search", "--parameter", "greens_s=[3,0]"
    done = cli("run", JUNCTION, *flags, "--out", tmp_path / "run")
    assert done.status == 2
    assert "ZeroDivisionError" in done.err
    assert "mine.py, line 7" in done.err
    assert read_result(tmp_path / "run").plan.rows["green_s"][0] == 20


def test_a_rule_runs_in_the_queue_model_under_the_guard():
    def always_busy(situation):
        return {"signal": "busy"}

    scenario = junction()
    result = solve(scenario, Options(method="rolling", rule=always_busy))
    rows = result.plan.rows
    assert {*rows["green_s"][rows["phase"] != 0][:-1]} == {5}
    assert rows["green_s"].max() == 60
    assert result.unfinished < len(scenario.vehicles.ids)


def prices_ms(method, **options):
    result = solve(tiny_arterial(1), Options(method=method, iterations=4, **options))
    return record_of(result).progress.multipliers_ms.tobytes()


@pytest.mark.parametrize("method", ["paper", "paper-corrected"])
def test_each_step_rule_moves_the_prices_in_its_own_way(method):
    found = {name: prices_ms(method, step_rule=name) for name in STEP_RULES}
    assert len({*found.values(), prices_ms(method, step_size_s=7)}) == len(STEP_RULES) + 1
    assert found["harmonic"] == prices_ms(method)
    assert found["constant"] == prices_ms(method, step_rule=lambda state: state.step_size_s)


def test_the_papers_step_is_exact_so_that_no_price_is_rounded_another_way():
    steps = Steps(Options(method="paper"), usual_size_s=1)
    found_ms = [steps.of_iteration(number, 0)(0, lambda: 1.0) for number in range(1000)]
    assert found_ms == [1000 / (number + 1) for number in range(1000)]


def test_a_step_rule_is_told_the_subgradients_norm():
    norms = []

    def one_second(state):
        norms.append(state.squared_norm)
        return 1

    result = solve(tiny_arterial(1), Options(method="paper", iterations=1, step_rule=one_second))
    moved_s = record_of(result).progress.multipliers_ms / 1000
    assert 0 < norms[-1] == pytest.approx(np.square(moved_s).sum(), rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("name", STEP_RULES)
def test_the_corrected_bound_holds_under_any_step_rule(name):
    scenario = tiny_arterial(1)
    result = solve(scenario, Options(method="paper-corrected", iterations=30, step_rule=name))
    assert 0 < result.lower_bound_s <= solve(scenario, Options(method="milp")).objective_s


@pytest.mark.parametrize("step_s", [-1, None, float("nan")])
def test_a_step_that_is_no_length_is_refused(step_s):
    with pytest.raises(InputError, match="in iteration 0"):
        prices_ms("paper", step_rule=lambda state: step_s)


@pytest.mark.long
def test_a_methods_run_has_a_report(tmp_path, cli):
    (tmp_path / "mine.py").write_text(SEARCH)
    flags = "--method", f"{tmp_path}/mine.py:search", "--parameter", "greens_s=[3]"
    assert cli("run", JUNCTION, *flags, "--out", tmp_path / "run", report=True).status == 0
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["error_margin"]["in_words"] in (tmp_path / "run" / "report.html").read_text()
