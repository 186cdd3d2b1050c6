import json
import subprocess
import sys

import pytest

from hpcsignal.formats.files import locked
from hpcsignal.parallel.clock import ACTIVITIES
from hpcsignal.parallel.usage import Usage, usage_of
from hpcsignal.report import scaling
from hpcsignal.report.scaling import Projected, ScalingReport, TimedRun
from tests.support.command import summary
from tests.support.tables import rows_of

SMALL = ("--signals", 1, "--hours", 0.02, "--iterations", 1, "--method", "actuated")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--hours", 0.5, "--layouts", "1x1", "2x1", "4x128"), "Layout 4x128 cannot be run"),
        (("--launcher", "test {ranks} = 1 -a", "--layouts", "2x1"), "That came from: test 2"),
        (("--hours", 1, "--demand", 100, "--layouts", "1x1", "200x1"), "Layout 200x1 cannot"),
        (("--weight", "bus=2"), "names 'bus'"),
        (("--hours", 0.5, "--project", 512), "Layout 512x1 cannot be run"),
    ],
)
def test_every_layout_is_checked_before_the_first_run(flags, cause, tmp_path, cli):
    done = cli("scale", "weak", *SMALL, *flags, "--out", tmp_path / "out")
    assert (done.status, cause in done.err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.fixture
def drawn(monkeypatch):
    """The latest figure under each name. None is rendered."""
    figures = {}
    monkeypatch.setattr(
        scaling, "save_for_print", lambda figure, stem: figures.update({stem.name: figure})
    )
    return figures


def timed(ranks, bound_s, waiting_s, memory_mb=100):
    stages_s = dict.fromkeys(ACTIVITIES, 0) | {"bound": bound_s, "waiting": waiting_s}
    figures = {"scenario": "street", "method": "hybrid", "vehicles": 9, "iterations": 1}
    figures |= {"ranks": ranks, "threads": 2, "total_delay_s": 5, "stage_s": stages_s}
    usage = Usage("=Chip", "Some MPI 1.0", 1, memory_mb, ranks * memory_mb, False, wall_s=1800)
    return TimedRun(figures | {"solve_s": bound_s + waiting_s}, usage)


def test_the_stages_and_the_core_hours_are_those_of_the_median_time(tmp_path, drawn):
    repeats = [
        [timed(1, 900, 0), timed(1, 700, 0), timed(1, 9000, 0)],
        [timed(2, 400, 100), timed(2, 300, 100), timed(2, 10, 0, 250), timed(2, 900, 0)],
    ]
    lines = ScalingReport(tmp_path, "job", False, pytest.fail).write_measured(repeats)
    one, two = rows_of(tmp_path / "scaling.csv")
    assert [one[key] for key in ("solve_s", "bound_s", "core_hours")] == ["900", "900", "0.5"]
    expected = {"solve_s": "450", "bound_s": "350", "waiting_s": "100", "speed_up": "2"}
    expected |= {"core_hours": "0.5", "wall_core_hours": "2", "peak_node_memory_mb": "500"}
    expected |= {"processor": "'=Chip", "mpi": "Some MPI 1.0"}
    assert {key: two[key] for key in expected} == expected
    assert "=Chip" in lines[0]
    assert r"2x2 & $4$ & $450.00$ & $2.00$ & $100\%$ & $0.5$ & $250$" in (
        (tmp_path / "scaling.tex").read_text()
    )


@pytest.mark.parametrize("job", ["job", "another"])
def test_a_projection_joins_the_measurements_of_its_own_job_only(job, tmp_path, drawn):
    run, warnings = timed(1, 80, 0), []
    ScalingReport(tmp_path, "job", False, pytest.fail).write_measured([[run], [timed(2, 50, 0)]])
    projected = [Projected(1, 160, 160, run.summary), Projected(64, 8, 7, run.summary)]
    ScalingReport(tmp_path, job, False, warnings.append).write_projected(projected)
    time, speed_up, _ = drawn["projection"].axes
    scales = {
        scale for axes in (time, speed_up) for scale in (axes.get_xscale(), axes.get_yscale())
    }
    curves = {line.get_label(): line.get_xydata().tolist() for line in speed_up.lines}
    assert (scales, curves["projected"]) == ({"log"}, [[1, 1], [64, 20]])
    if job == "job":
        assert (curves["measured"], warnings) == ([[2, 2], [4, 3.2]], [])
    else:
        assert ("measured" in curves, len(warnings)) == (False, 1)
    assert (drawn["speed_up"] is drawn["projection"]) == (job == "job")


@pytest.mark.parametrize(("projected_s", "count"), [(20, 1), (70, 0), (200, 1)])
def test_one_cores_times_that_disagree_are_named(projected_s, count, tmp_path, drawn):
    run, warnings = timed(1, 80, 0), []
    run.summary["threads"] = 1
    report = ScalingReport(tmp_path, "job", False, warnings.append)
    report.write_measured([[run]])
    report.write_projected([Projected(1, projected_s, projected_s, run.summary)])
    assert ["took 80.00 s as measured" in text for text in warnings] == [True] * count


def test_a_weak_study_is_projected_on_a_problem_that_grows(tmp_path, cli, drawn):
    assert (
        cli("scale", "weak", *SMALL, "--hours", 0.1, "--project", 4, "--out", tmp_path).status == 0
    )
    one, four = rows_of(tmp_path / "projection.csv")
    assert int(four["vehicles"]) / int(one["vehicles"]) == pytest.approx(4, rel=0.2)
    ratio = float(one["projected_solve_s"]) / float(four["projected_solve_s"])
    found = [float(four[key]) for key in ("projected_efficiency", "projected_speed_up")]
    assert found == pytest.approx([ratio, 4 * ratio])
    assert json.loads((tmp_path / "projection.json").read_text())["weak"]


def test_peak_memory_counts_what_was_freed_and_not_the_parents():
    code = (
        "from hpcsignal.parallel.usage import usage_of\n"
        "print(usage_of(None).peak_rank_memory_mb)\n"
        "b'x' * 200_000_000\n"
        "print(usage_of(None).peak_rank_memory_mb)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    before_mb, after_mb = map(float, done.stdout.split())
    assert after_mb - before_mb == pytest.approx(200, abs=15)
    assert before_mb < usage_of(None).peak_rank_memory_mb


def test_a_second_study_on_the_folder_is_refused(tmp_path, cli):
    with locked(tmp_path):
        done = cli("scale", "weak", *SMALL, "--out", tmp_path)
    assert (done.status, "another job" in done.err) == (2, True)


@pytest.mark.long
def test_it_repeats_resumes_and_passes_a_runs_options_on(tmp_path, cli):
    words = ("scale", "strong", *SMALL, "--sequence", "fixed", "--demand", 2, "--out", tmp_path)
    assert "done before" not in cli(*words, "--layouts", "1x1", "--repeats", 1).out
    done = cli(*words, "--layouts", "1x1", "2x1", "--repeats", 2)
    assert done.err.count("does not use iterations") == 1
    assert (done.out.count("done before"), "the same plan" in done.out) == (1, True)
    options = summary(tmp_path / "2x1")["options"]
    assert (options["sequence"], options["demand"]) == ("fixed", 2)
    one, two = rows_of(tmp_path / "scaling.csv")
    times_s = sorted(summary(tmp_path / "2x1" / part)["solve_s"] for part in ("", "repeat-2"))
    assert [float(two[key]) for key in ("fastest_s", "slowest_s")] == pytest.approx(
        times_s, abs=1e-4
    )
    assert float(two["speed_up"]) == pytest.approx(
        float(one["solve_s"]) / float(two["solve_s"]), rel=0.1
    )
    assert float(two["efficiency"]) == pytest.approx(float(two["speed_up"]) / 2, rel=1e-2)
    assert (one["mpi"], two["nodes"], "MPI" in two["mpi"]) == ("", "1", True)
    assert 50 < int(two["peak_rank_memory_mb"]) < 0.6 * int(two["peak_node_memory_mb"])
    assert float(two["wall_s"]) > float(two["solve_s"])
    assert (tmp_path / "speed_up.png").exists()
    assert (tmp_path / "speed_up.pdf").read_bytes().startswith(b"%PDF")
    assert (
        "done before" not in cli(*words, "--layouts", "1x1", "--repeats", 1, "--no-permissive").out
    )
