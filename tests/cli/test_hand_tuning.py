"""An engineer edits timing.csv. Each edit counts, or is named."""

import shutil

import pytest

from hpcsignal import read_result, read_scenario
from hpcsignal.cli import main
from hpcsignal.formats.utdf.importer import import_utdf
from tests.support.cases import PEACHTREE
from tests.support.command import contents, summary
from tests.support.problems import tune
from tests.support.retiming import QUICK, by_phase, rows_of, write_rows
from tests.support.utdf import FREE, cells, changed, street

# Signal 2 is locked, and signal 3 runs free.
TEXT = changed(street(3), "Timeplans", "Lock Timings", 2, 0, 1)
TEXT = changed(TEXT, "Timeplans", "Control Type", 3, 0, FREE)


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """A street, and the evaluation of its existing timing."""
    folder = tmp_path_factory.mktemp("office")
    (folder / "street.csv").write_text(TEXT)
    import_utdf(folder / "street.csv", folder / "street")
    words = ["evaluate", folder / "street", "--out", folder / "in_force", "--no-report"]
    assert main([*map(str, words)]) == 0
    return folder


@pytest.fixture
def rows(office):
    return rows_of(office / "in_force" / "timing.csv")


@pytest.fixture
def evaluated(office, tmp_path, cli):
    def run(rows, *flags):
        path = write_rows(tmp_path / "edited.csv", rows)
        return cli("evaluate", office / "street", path, "--out", tmp_path / "run", *flags)

    return run


def edit(rows, signal, phases=range(1, 9), **values):
    for row in rows:
        if int(row["signal_id"]) == signal and int(row["phase_id"]) in phases:
            row |= values
    return rows


def exported(cli, run, section, name, signal):
    done = cli("export", "utdf", run, "--out", run.parent / "new.csv")
    assert done.status == 0, done.err
    return [*map(float, cells((run.parent / "new.csv").read_text(), section, name, signal))]


def test_with_no_file_the_timing_in_force_is_written_to_edit(office, rows, evaluated, tmp_path):
    assert read_result(office / "in_force").plan == read_scenario(office / "street").field_plan
    stated_s = float(cells(TEXT, "Timeplans", "Offset", 1)[0])
    assert by_phase(office / "in_force")[1, 2]["controller_offset_s"] == stated_s
    assert "disagrees" not in evaluated(rows).err
    assert summary(tmp_path / "run")["unseen_days"]["gain"] == 0


def test_without_rings_that_is_the_field_plan_and_without_one_an_error(folder, tmp_path, cli):
    cli("evaluate", PEACHTREE, "--out", tmp_path / "field")
    assert read_result(tmp_path / "field").plan == read_scenario(PEACHTREE).field_plan
    (folder / "field_plan.csv").unlink()
    assert "no existing timing" in cli("evaluate", folder, "--out", tmp_path / "none").err


def test_an_offset_a_split_and_the_order_reach_the_export(rows, evaluated, tmp_path, cli):
    edit(rows, 1, controller_offset_s=77.5)
    edit(rows, 1, [3], split_s=19)
    edit(rows, 1, [4], split_s=31)
    rows[0], rows[1] = rows[1], rows[0]
    done, run = evaluated(rows), tmp_path / "run"
    assert (done.status, summary(run)["obeys_rules"]) == (0, True)
    assert summary(run)["unseen_days"]["gain"] != 0
    assert exported(cli, run, "Timeplans", "Offset", 1) == [77.5]
    assert exported(cli, run, "Phases", "MaxGreen", 1)[2:4] == [14, 25.3]
    assert exported(cli, run, "Phases", "BRP", 1)[:2] == [112, 111]
    import_utdf(tmp_path / "new.csv", tmp_path / "again")
    cli("evaluate", tmp_path / "again", "--out", tmp_path / "again_run")
    assert summary(tmp_path / "again_run")["total_delay_s"] == summary(run)["total_delay_s"]


def test_a_new_cycle_counts(rows, evaluated, tmp_path, cli):
    edit(rows, 1, cycle_s=130)
    edit(rows, 1, [2], split_s=63.6)
    edit(rows, 1, [6], split_s=60.5)
    evaluated(rows)
    assert exported(cli, tmp_path / "run", "Timeplans", "Cycle Length", 1) == [130]


@pytest.mark.parametrize(
    "column",
    ["offset_s", "green_s", "yellow_s", "all_red_s", "start_s", "ring", "barrier", "runs_free"],
)
def test_an_edit_of_a_column_that_does_not_count_is_named(column, rows, evaluated, tmp_path):
    done = evaluated(edit(rows, 1, [2], **{column: 9}))
    assert f"{column} disagrees with the timing at signals 1" in done.err
    assert summary(tmp_path / "run")["unseen_days"]["gain"] == 0


@pytest.mark.parametrize(
    ("phases", "values", "words"),
    [
        ([2], {"split_s": 60}, "Rings cross a barrier together"),
        (range(9), {"cycle_s": 110}, "add up to 120 s, but a cycle_s of 110"),
        ([4], {"controller_offset_s": 5}, "Write it alike in all rows"),
        ([4], {"split_s": 35.05}, "to a tenth of a second"),
        ([4], {"split_s": ""}, "split_s is ''"),
        ([4], {"phase_id": 3}, "phase 3 twice"),
        ([4], {"phase_id": 9}, "has no phase '9'"),
        ([4], {"signal_id": 7}, "unknown signal '7'"),
        (range(9), {"from_s": 600}, "needs rows with a from_s of 0"),
    ],
)
def test_a_timing_that_cannot_run_is_refused(phases, values, words, rows, evaluated, tmp_path):
    done = evaluated(edit(rows, 1, phases, **values))
    assert (done.status, words in done.err) == (2, True), done.err
    assert not (tmp_path / "run" / "summary.json").exists()


def test_a_phase_cannot_leave_its_barrier(rows, evaluated):
    rows.insert(5, rows.pop(0))
    assert "only change places within a barrier" in evaluated(rows).err


@pytest.mark.parametrize(
    ("signal", "splits_s", "words"),
    [(1, (25, 25), "below the least that it may have, 22 s"), (2, (16, 34), "locked or kept")],
)
def test_an_unsafe_timing_is_measured_with_a_warning_but_not_exported(
    signal, splits_s, words, rows, evaluated, tmp_path, cli
):
    for phase, split_s in zip((3, 4), splits_s, strict=True):
        edit(rows, signal, [phase], split_s=split_s)
    done = evaluated(rows)
    assert (done.status, words in done.err) == (0, True)
    assert not summary(tmp_path / "run")["obeys_rules"]
    assert cli("export", "utdf", tmp_path / "run", "--out", tmp_path / "new.csv").status == 2


def test_the_offset_of_a_free_signal_counts_once_it_is_coordinated(rows, evaluated, tmp_path, cli):
    assert (
        "runs free, so a new offset does nothing"
        in evaluated(edit(rows, 3, controller_offset_s=9)).err
    )
    evaluated(edit(rows, 3, runs_free=0), "--coordinate", 3)
    assert exported(cli, tmp_path / "run", "Timeplans", "Control Type", 3) == [3]
    assert exported(cli, tmp_path / "run", "Timeplans", "Offset", 3) == [9]


def test_a_spreadsheets_copy_of_some_signals_and_columns_reads_the_same(
    office, rows, evaluated, tmp_path, cli
):
    edit(rows, 1, controller_offset_s=50.5)
    evaluated(rows)
    columns = ["phase_id", "signal_id", "split_s", "cycle_s", "controller_offset_s"]
    lines = [[name.upper() for name in columns], *([row[c] for c in columns] for row in rows[:8])]
    text = "\r\n".join(";".join(map(str, line)).replace(".", ",") for line in lines)
    (tmp_path / "saved.csv").write_text(text, "utf-8-sig")
    done = cli("evaluate", office / "street", tmp_path / "saved.csv", "--out", tmp_path / "saved")
    assert "Signals 2, 3 have no rows, and keep their existing timing" in done.err
    assert by_phase(tmp_path / "saved") == by_phase(tmp_path / "run")


def test_cyclic_starts_from_a_timing_and_returns_none_worse(office, tmp_path, cli, monkeypatch):
    tune(monkeypatch, cyclic=QUICK)
    words = "run", office / "street", "--method", "cyclic", "--days", 2
    cli(*words, "--iterations", 10, "--out", tmp_path / "long")
    cli(*words, "--time-limit", 1e-6, "--out", tmp_path / "short")
    start = "--start-from", tmp_path / "long" / "timing.csv"
    cli(*words, "--time-limit", 1e-6, *start, "--out", tmp_path / "started")
    long_s, short_s, started_s = (
        summary(tmp_path / name)["total_delay_s"] for name in ("long", "short", "started")
    )
    assert started_s <= long_s < short_s
    assert "cannot start from a timing" in cli(*words[:2], *start, "--out", tmp_path / "x").err


@pytest.mark.parametrize("name", ["timing.csv", "plan.csv"])
def test_an_edit_inside_a_run_is_neither_passed_over_nor_overwritten(
    name, office, tmp_path, cli, monkeypatch
):
    tune(monkeypatch, cyclic=QUICK)
    run = tmp_path / "run"
    words = "run", office / "street", "--method", "cyclic", "--days", 2, "--out", run
    cli(*words, "--iterations", 1)
    rows = rows_of(run / name)
    write_rows(run / name, rows)
    assert cli("export", "utdf", run, "--out", tmp_path / "new.csv").status == 0
    rows[0]["green_s"] = float(rows[0]["green_s"]) + 1
    before = contents(write_rows(run / name, rows).parent)
    for command in (
        ("export", "utdf", run, "--out", tmp_path / "new.csv"),
        ("report", run),
        ("report", office / "in_force", "--against", run),
        ("replay", run),
        (*words, "--iterations", 2),
    ):
        done = cli(*command)
        assert (done.status, f"{name} was edited" in done.err) == (2, True)
    assert contents(run) == before
    shutil.move(run / name, tmp_path)
    assert cli(*words, "--iterations", 2).status == 0
