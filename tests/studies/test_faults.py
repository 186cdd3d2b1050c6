"""A damaged ledger, a full disk and a run that kills its job cost a study as little as they can."""

import json
import resource
import shutil
import signal
import zlib

import pytest

import hpcsignal
from hpcsignal import InputError
from hpcsignal.studies import execution
from hpcsignal.studies.ledger import open_ledger
from tests.support.cases import ROOT
from tests.support.command import edit, launch
from tests.support.tables import rows_of

STORED = ROOT / "tests/stored/study_1"
RECORD = {"store": "figures", "status": "done", "figures": {"delay_s": 15.25}, "run_s": 0.5}


def test_a_wrong_byte_anywhere_in_a_line_costs_that_run_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    path = tmp_path / "ledger"
    with open_ledger(path) as ledger:
        for key in "abc":
            ledger.add({"key": key, **RECORD})
    first, second, third = path.read_bytes().splitlines(keepends=True)
    for place in range(len(second) - 1):
        byte = 0xFF if place % 7 == 0 else second[place] ^ 1
        path.write_bytes(first + second[:place] + bytes([byte]) + second[place + 1 :] + third)
        with open_ledger(path) as ledger:
            assert [bool(ledger.get(key)) for key in "abc"] == [True, False, True]
            assert ledger.damaged_lines == 1
        assert path.read_bytes() == first + third


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"status"', '"statur"'),
        ('"run_s"', '"rum_s"'),
        ('"store": "figures"', '"store": "figurez"'),
        ('"version"', '"versiom"'),
        ('"format": 1', '"format": 7'),
    ],
)
def test_a_damaged_line_of_release_0_3_costs_its_run(old, new, tmp_path, started, caplog):
    out = shutil.copytree(STORED, tmp_path / "out")
    edit(out / "ledger.jsonl", old, new)
    for _ in range(2):
        runs = hpcsignal.study(STORED / "study.toml", out, report=False)
    assert (started, {*runs["status"]}) == ([1], {"done"})
    assert caplog.text.count("1 line(s) were damaged") == 1


def test_a_stored_study_that_was_killed_does_only_its_last_run(tmp_path, started, caplog):
    stored = STORED.with_name("study_1_checked")
    out = shutil.copytree(stored, tmp_path / "out")
    runs = hpcsignal.study(stored / "study.toml", out, report=False)
    assert (started, runs["total_delay_s"][1:3].tolist()) == ([2], [1622, 10925])
    assert "died during the run with method = stored, seed = 2" in caplog.text
    assert [row["iteration"] for row in rows_of(out / "convergence.csv")] == ["0", "1", "2"]


def test_a_newer_ledger_is_refused_and_left_whole(tmp_path):
    text = json.dumps({"format": 2, "key": "a"})[:-1].encode()
    content = b'damaged\n%s, "check": "%08x"}\n' % (text, zlib.crc32(text))
    (tmp_path / "ledger").write_bytes(content)
    with pytest.raises(InputError, match="newer release"), open_ledger(tmp_path / "ledger"):
        pass
    assert (tmp_path / "ledger").read_bytes() == content


def test_a_ledger_with_no_room_ends_the_study_and_keeps_its_runs(street, tmp_path, started):
    study = {"scenario": street, "method": "actuated", "demand": 1.2}
    hpcsignal.study(study | {"seed": 9}, tmp_path / "warm", report=False)
    study["vary"] = {"seed": range(4)}
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    line = (tmp_path / "warm" / "ledger.jsonl").stat().st_size
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(2.5 * line), before[1]))
    try:
        with pytest.raises(InputError, match=r"cannot be written.*The runs before are kept"):
            hpcsignal.study(study, tmp_path / "out", report=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    started.clear()
    assert {*hpcsignal.study(study, tmp_path / "out", report=False)["status"]} == {"done"}
    assert started == [2, 3]


class Killed(BaseException):
    pass


@pytest.fixture
def job(street, tmp_path, monkeypatch):
    """Run a study whose runs at a demand of 2 leave its folder as a kill would."""
    figures, out = execution._figures, tmp_path / "out"

    def deadly(pool, order):
        if execution.cloudpickle.loads(order.case).job.demand == 2:
            shutil.copytree(out, tmp_path / "left")
            raise Killed
        return figures(pool, order)

    def run(vary):
        with monkeypatch.context() as patched:
            patched.setattr(execution, "_figures", deadly)
            with pytest.raises(Killed):
                hpcsignal.study({"scenario": street, "vary": vary}, out, report=False)
        shutil.rmtree(out)
        (tmp_path / "left").rename(out)

    return run


def test_a_run_that_killed_its_job_is_named_and_goes_last(job, street, tmp_path, caplog):
    vary = {"method": ["actuated", "max-pressure"], "demand": [0.5, 1, 2], "seed": [1, 2]}
    out = tmp_path / "out"
    job(vary)
    assert (out / "ledger.jsonl").read_text() == ""
    job(vary)
    assert "died during the run with method = actuated, demand = 2, seed = 1" in caplog.text
    job(vary)
    statuses = {(row["demand"], row["status"]) for row in rows_of(out / "runs.csv")}
    assert statuses == {("0.5", "done"), ("1.0", "done"), ("2.0", "waiting")}
    runs = hpcsignal.study({"scenario": street, "vary": vary}, out, report=False)
    assert ({*runs["status"]}, (out / "under_way.txt").exists()) == ({"done"}, False)


def test_a_cause_is_one_short_line_also_when_a_run_exits(street, tmp_path, monkeypatch):
    def leave(pool, order):
        raise SystemExit("no\nmore " * 50_000) if order.seed else InputError("one\ntwo")

    monkeypatch.setattr(execution, "_figures", leave)
    study = {"scenario": street, "method": "actuated", "vary": {"seed": [0, 1]}}
    hpcsignal.study(study, tmp_path / "out", report=False)
    short, long = (row["cause"] for row in rows_of(tmp_path / "out" / "runs.csv"))
    assert (short, long[:14], len(long) < 1100) == ("one two", "SystemExit('no", True)


@pytest.mark.long
def test_on_two_ranks_the_runs_beside_one_that_kills_the_job_get_done(street, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, time\n"
        "def deadly(scenario, options):\n"
        "    time.sleep(0.2)\n"
        f"    os.kill(os.getpid(), {signal.SIGKILL:d})\n"
        "def slow(scenario, options):\n"
        "    import hpcsignal\n"
        "    time.sleep(3)\n"
        "    return hpcsignal.solve(scenario, hpcsignal.Options(method='actuated')).plan\n"
    )
    file = tmp_path / "study.toml"
    file.write_text(
        'scenario = "street"\nbound = false\n[vary]\nmethod = ["mine.py:slow", "mine.py:deadly"]'
    )
    for _ in range(3):
        done = launch("study", file, "--out", tmp_path / "out", "--no-report", ranks=2)
        assert done.returncode not in (0, 2, 75), done.stderr
    assert "2 earlier job(s) died during the run with method = mine.py:deadly" in done.stderr
    assert [row["status"] for row in rows_of(tmp_path / "out" / "runs.csv")] == ["done", "waiting"]
