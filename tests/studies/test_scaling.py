import csv

import pytest

from tests.support.command import summary

SMALL = ("--signals", 1, "--hours", 0.02, "--iterations", 1, "--method", "actuated")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--hours", 0.5, "--layouts", "1x1", "2x1", "4x128"), "Layout 4x128 cannot be run"),
        (("--launcher", "test {ranks} = 1 -a", "--layouts", "2x1"), "That came from: test 2"),
        (("--hours", 1, "--demand", 100, "--layouts", "1x1", "200x1"), "Layout 200x1 cannot"),
        (("--weight", "bus=2"), "names 'bus'"),
    ],
)
def test_every_layout_is_checked_before_the_first_run(flags, cause, tmp_path, cli):
    done = cli("scale", "weak", *SMALL, *flags, "--out", tmp_path / "out")
    assert (done.status, cause in done.err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.long
def test_it_repeats_resumes_and_passes_a_runs_options_on(tmp_path, cli):
    words = ("scale", "strong", *SMALL, "--sequence", "fixed", "--demand", 2, "--out", tmp_path)
    assert "done before" not in cli(*words, "--layouts", "1x1", "--repeats", 1).out
    done = cli(*words, "--layouts", "1x1", "2x1", "--repeats", 2)
    assert done.err.count("does not use iterations") == 1
    assert (done.out.count("done before"), "the same plan" in done.out) == (1, True)
    options = summary(tmp_path / "2x1")["options"]
    assert (options["sequence"], options["demand"]) == ("fixed", 2)
    one, two = csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines())
    times_s = sorted(summary(tmp_path / "2x1" / part)["solve_s"] for part in ("", "repeat-2"))
    assert [float(two[key]) for key in ("fastest_s", "slowest_s")] == pytest.approx(
        times_s, abs=1e-4
    )
    assert float(two["speed_up"]) == pytest.approx(
        float(one["solve_s"]) / float(two["solve_s"]), rel=0.1
    )
    assert float(two["efficiency"]) == pytest.approx(float(two["speed_up"]) / 2, rel=1e-2)
    assert (tmp_path / "speed_up.png").exists()
    assert (
        "done before" not in cli(*words, "--layouts", "1x1", "--repeats", 1, "--no-permissive").out
    )
