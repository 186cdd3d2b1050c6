"""Two jobs on one folder, a full disk, a size over the limits, and letters that no font has."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import hpcsignal
from hpcsignal.formats.files import locked, replacing
from hpcsignal.report import fonts, style
from tests.support.cases import PEACHTREE, ROOT
from tests.support.command import command
from tests.support.tables import rows_of

JUNCTION = ROOT / "tests/cases/junction"
RULES = """
import ctypes, os, time
def crash(now): ctypes.string_at(0)
def leave(now): os._exit(0)
def hang(now):
    with open("hang.draft", "w") as file:
        file.write(str(os.getpid()))
    os.rename("hang.draft", "hang.pid")
    time.sleep(100)
"""


@pytest.mark.parametrize(
    "words",
    [
        ("control", PEACHTREE, "--end", 60),
        ("example", "peachtree"),
        ("generate", "corridor"),
        ("import", "utdf", ROOT / "inputs/synchro/street.csv"),
        ("export", "sumo", PEACHTREE),
    ],
    ids=lambda words: words[0],
)
def test_a_second_job_on_a_folder_is_refused(words, tmp_path, cli):
    with locked(tmp_path):
        done = cli(*words, "--out", tmp_path)
    assert (done.status, "another job is writing" in done.err) == (2, True)
    assert not [*tmp_path.iterdir()]


def test_two_writers_of_one_file_do_not_share_a_draft_and_a_killed_ones_goes(tmp_path):
    with replacing(tmp_path / "file") as first:
        first.write_text("first")
        with replacing(tmp_path / "file") as second:
            second.write_text("second")
    second.write_text("what a kill left")
    with locked(tmp_path):
        pass
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "first"}


def test_a_model_that_highs_cuts_short_is_not_written(tmp_path, cli):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    whole = cli("export", "mps", JUNCTION, "--out", tmp_path / "whole.mps")
    size = (tmp_path / "whole.mps").stat().st_size
    resource.setrlimit(resource.RLIMIT_FSIZE, (size // 2, before[1]))
    try:
        done = cli("export", "mps", JUNCTION, "--out", tmp_path / "cut.mps")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (whole.status, done.status, "cannot be written" in done.err) == (0, 2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["whole.mps"]


def test_no_room_for_a_temporary_file_is_named(tmp_path, cli, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device", "/scratch/work")

    monkeypatch.setattr("tempfile.mkdtemp", full)
    done = cli("export", "sumo", PEACHTREE, "--out", tmp_path / "out")
    assert (done.status, "/scratch/work: cannot be written" in done.err) == (2, True)


@pytest.mark.parametrize("verb", ["run", "study", "generate"])
def test_a_generated_scenario_over_the_limit_is_refused_at_once(verb, tmp_path, cli):
    (tmp_path / "job.toml").write_text("scenario = {rows=20, columns=20, hours=240, load=0.001}")
    grid = ("grid", "--rows", 20, "--columns", 20, "--hours", 240, "--load", 0.001)
    words = grid if verb == "generate" else (tmp_path / "job.toml",)
    done = cli(verb, *words, "--out", tmp_path / "out")
    assert (done.status, "signal links times seconds is over the limit" in done.err) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("verb", ["run", "study"])
def test_more_demand_cannot_pass_the_limit(verb, peachtree, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("hpcsignal.model.limits.MOST_VISITS", 2 * int(peachtree.first_visits[-1]))
    (tmp_path / "job.toml").write_text(f'scenario = "{PEACHTREE}"\ndemand = 3')
    done = cli(verb, tmp_path / "job.toml", "--out", tmp_path / "out")
    assert (done.status, "links driven by all vehicles together" in done.err) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_plot_takes_letters_from_another_font_or_warns_once(tmp_path, monkeypatch, caplog):
    import matplotlib

    stix = Path(matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf")
    monkeypatch.setattr(fonts, "_installed", lambda: [str(stix)])
    monkeypatch.setattr(fonts, "_warned_of", set())
    figure = Figure(figsize=(1, 1))
    found = figure.text(0, 0, "Ⓐ")
    style.save(figure, tmp_path / "found.png")
    assert (found.get_fontfamily()[-1], caplog.messages) == ("STIXGeneral", [])
    figure.text(0, 0, "定时")
    style.save_for_print(figure, tmp_path / "lacking")
    (warning,) = caplog.messages
    assert "No font on this machine has the letters 定时" in warning
    assert "定时" in (tmp_path / "lacking.svg").read_text("utf-8")


@pytest.mark.long
def test_a_rule_that_ends_its_process_has_a_short_cause(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    rules = [f"{tmp_path}/rules.py:{name}" for name in ("crash", "leave")]
    study = {"scenario": PEACHTREE, "end_s": 10, "vary": {"controller": [*rules, "shipped"]}}
    hpcsignal.study(study, tmp_path / "out", report=False)
    crash, leave, shipped = rows_of(tmp_path / "out" / "runs.csv")
    assert [row["status"] for row in (crash, leave, shipped)] == ["failed", "failed", "done"]
    assert "ended the process" in leave["cause"]
    assert max(len(crash["cause"]), len(leave["cause"])) < 300


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_no_drive_outlives_its_study(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "study.toml").write_text(f'scenario = "{PEACHTREE}"\ncontroller = "rules.py:hang"')
    study = subprocess.Popen(command("study", "study.toml", "--out", "out"), cwd=tmp_path)
    while study.poll() is None and not (tmp_path / "hang.pid").exists():
        time.sleep(0.1)
    drive = int((tmp_path / "hang.pid").read_text())
    study.kill()
    study.wait()
    deadline = time.monotonic() + 10
    while is_running(drive) and time.monotonic() < deadline:
        time.sleep(0.1)
    if is_running(drive):
        os.kill(drive, signal.SIGKILL)
        pytest.fail("The drive lives on.")
