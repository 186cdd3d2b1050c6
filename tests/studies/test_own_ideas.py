"""Studies of a user's own method, of step sizes, and of errors in the demand."""

import numpy as np
import pytest

import hpcsignal
from hpcsignal import Options, read_scenario, solve
from hpcsignal.report.study_convergence import convergence_plots
from hpcsignal.report.study_findings import Factor
from hpcsignal.studies import execution
from hpcsignal.studies.histories import sampled_cases
from hpcsignal.studies.reading import read_design
from tests.support.command import edit
from tests.support.tables import rows_of

MINE = """
import hpcsignal

def rival():
    return "actuated"

def search(scenario, options):
    method = options.parameters.get("like", rival())
    return hpcsignal.solve(scenario, hpcsignal.Options(method=method)).plan

def broken(scenario, options):
    return 1 / 0
"""
STUDY = """scenario = "street"
bound = false
[vary]
method = ["actuated", "mine.py:search"]
"""


@pytest.fixture
def file(street, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_method_from_a_file_runs_again_only_when_its_code_has_changed(file, tmp_path, started):
    def run():
        started.clear()
        runs = hpcsignal.study(file, tmp_path / "out", report=False)
        assert runs["method"].tolist() == ["actuated", "mine.py:search"]
        return len(started), runs["total_delay_s"][0] == runs["total_delay_s"][1]

    assert run() == (2, True)
    edit(tmp_path / "mine.py", "1 / 0", "2 / 0  # no part of the search")
    assert run() == (0, True)
    edit(tmp_path / "mine.py", '"actuated"', '"max-pressure"')
    assert run() == (1, False)


def test_a_method_that_is_edited_during_the_study_is_not_kept_as_the_old(file, monkeypatch):
    run = execution._summary

    def after_an_edit(pool, order):
        (file.parent / "mine.py").write_text(MINE.replace("actuated", "fixed-time"))
        return run(pool, order)

    monkeypatch.setattr(execution, "_summary", after_an_edit)
    runs = hpcsignal.study(file, file.parent / "out", report=False)
    assert runs["status"].tolist() == ["done", "failed"]
    assert "has changed since the study began" in runs["cause"][1]


def test_callables_of_one_name_are_told_apart_and_one_may_fail(street, tmp_path):
    plans = [solve(read_scenario(street), Options(method=m)) for m in ("actuated", "max-pressure")]
    searches = [lambda scenario, options, plan=one.plan: plan for one in plans]
    searches.append(lambda scenario, options: 1 / 0)
    methods = [{"name": f"no. {n}", "method": search} for n, search in enumerate(searches)]
    study = {"scenario": street, "bound": False, "vary": {"method": methods}}
    runs = hpcsignal.study(study, tmp_path / "out", report=False)
    assert runs["total_delay_s"][:2].tolist() == [one.total_delay_s for one in plans]
    assert "ZeroDivisionError" in runs["cause"][2]


@pytest.mark.parametrize("parameters", [{"share": [1, 2]}, [{"share": 1}, {"share": 2}]])
def test_a_methods_parameters_vary_whatever_their_names(parameters, file):
    study = {"scenario": "street", "method": "mine.py:search", "vary": {"parameters": parameters}}
    assert read_design(study, {}).case(1)[0].options().parameters == {"share": 2}


@pytest.mark.parametrize("key", ["failed_loops", "count_errors"])
def test_a_loops_faults_go_to_closed_loop_and_not_to_its_rivals(key):
    vary = {"controller": ["shipped", "closed_loop"], key: [0, 0.2]}
    design = read_design({"scenario": "street", "sees": "loops", "vary": vary}, {})
    (_, of_rival), (case, _) = design.case(1), design.case(3)
    assert of_rival.idle == {"sees", key}
    assert (case.options().sees, getattr(case.options(), key)) == ("loops", 0.2)


@pytest.mark.long
def test_a_study_of_step_sizes_plots_their_convergence(street, tmp_path):
    keys = {"method": "paper-corrected", "iterations": 6}
    study = {"scenario": street, **keys, "vary": {"step_size_s": [0.1, 5]}}
    hpcsignal.study(study, tmp_path / "out")
    rows = rows_of(tmp_path / "out" / "convergence.csv")
    curves = {}
    for size_s in (0.1, 5):
        history = solve(read_scenario(street), Options(**keys, step_size_s=size_s)).history
        curves[size_s] = [
            (float(row["objective_s"]), float(row["lower_bound_s"]))
            for row in rows
            if float(row["step_size_s"]) == size_s and int(row["iteration"])
        ]
        assert curves[size_s] == [step[2:4] for step in history if step.iteration]
    assert curves[0.1] != curves[5]
    plots = {path.suffix for path in (tmp_path / "out/plots").glob("convergence_by_step_size_s.*")}
    assert plots == {".png", ".pdf", ".svg"}
    assert "Convergence by step_size_s" in (tmp_path / "out" / "report.html").read_text()


def test_only_curves_that_differ_and_have_one_kind_of_objective_share_a_panel():
    vary = {"seed": [1, 2], "samples": [0, 4, 8]}
    design = read_design({"scenario": "street", "vary": vary}, {})
    sampled = sampled_cases(design, {"samples.count": np.array([0, 4, np.nan, 0, 4, 8])})
    assert sampled == {1, 2}

    def plots(*ends):
        steps = (np.array([[0, 0, 9, np.nan], [1, *end, np.nan]]) for end in ends)
        return [*convergence_plots([Factor("samples", [0, 4, 8])], dict(enumerate(steps)), sampled)]

    assert plots((1, 3), (2, 5), (4, 5)) == []
    (plot,) = plots((1, 3), (2, 5), (4, 6))
    (axes,) = plot.figure.axes
    assert [line.get_ydata()[-1] for line in axes.lines] == [5, 6]


def test_a_study_of_errors_ranks_by_the_delay_under_them(street, tmp_path):
    scenario = read_scenario(street)
    exact = solve(scenario, Options(iterations=1, bound=False))
    methods = ["fixed-time", {"name": "exact", "plan": exact.plan}]
    study = {"scenario": street, "vary": {"method": methods, "departure_error_s": [0, 20]}}
    runs = hpcsignal.study(study | {"speed_error": 0}, tmp_path / "out", report=False)
    errors = Options(departure_error_s=20, speed_error=0)
    judged = hpcsignal.evaluate(scenario, exact.plan, errors).summary
    _, fixed_s, planned_s, late_s = runs["with_error.mean_delay_s"]
    assert runs.means["measure"][0] == "with_error.mean_delay_s"
    assert planned_s == pytest.approx(exact.summary["mean_delay_s"])
    assert late_s == judged["samples"]["fresh_mean_delay_s"] / judged["vehicles"] > planned_s
    assert fixed_s != runs["mean_delay_s"][1]
