"""What the client reads, what the engineer edits and what the controller gets are one timing."""

import pytest

from tests.report.pages import (
    LAGGING,
    LEADING,
    LONGER,
    by_hand,
    counts_text,
    of_class,
    read_page,
    table_of,
    text_of,
)
from tests.support.problems import tune
from tests.support.retiming import rows_of
from tests.support.utdf import cells, changed, street, with_records

WORDS = (
    "start of green of phase 2 or 6, whichever is later",
    "start of yellow of phase 2 or 6, whichever is earlier",
    "end of all-red of phase 2 or 6, whichever is earlier",
    "start of green of phase 2 or 6, whichever is earlier",
    "start of flashing don't walk of phase 2 or 6, whichever is earlier",
)


def on_sheets(run, plan, column=-1):
    """Return, by signal, the cycle, the offset and the splits: proposed, or with 0 existing."""
    found = {}
    for sheet in of_class(read_page(run / "report.html"), "sheet"):
        if sheet.get("id").startswith(f"sheet-{plan}-"):
            _, cycle_s, offset_s, _ = [*table_of(sheet, "settings").values()][column]
            splits_s = {
                phase: float(row[1:3][column]) for phase, row in table_of(sheet, "phases").items()
            }
            signal = text_of(sheet.find("h2")).removeprefix("Signal ")
            found[signal] = float(cycle_s), float(offset_s), splits_s
    return found


def in_timing_csv(run, second):
    found = {}
    for row in rows_of(run / "timing.csv"):
        if int(row["from_s"]) <= second:
            head = float(row["cycle_s"]), float(row["controller_offset_s"])
            splits_s = found.get(row["signal_id"], (0, 0, {}))[2]
            found[row["signal_id"]] = *head, splits_s | {row["phase_id"]: float(row["split_s"])}
    return found


def instants(text, signal, record):
    return [float(cell or 0) for cell in cells(text, "Phases", record, signal)]


def in_utdf(text, signals):
    found = {}
    for signal in signals:
        cycle_s, offset_s = (
            float(cells(text, "Timeplans", name, signal)[0]) for name in ("Cycle Length", "Offset")
        )
        spans = zip(instants(text, signal, "Start"), instants(text, signal, "End"), strict=True)
        splits_s = {
            str(n): round((end - start) % cycle_s, 1) for n, (start, end) in enumerate(spans, 1)
        }
        found[signal] = cycle_s, offset_s, splits_s
    return found


def event_s(text, signal):
    """Find the instant that `Referenced To` names, from the phases' times on the system clock."""
    cycle_s, kind = (
        float(cells(text, "Timeplans", name, signal)[0])
        for name in ("Cycle Length", "Referenced To")
    )
    start, end, yields, flashing = (
        instants(text, signal, record) for record in ("Start", "End", "Yield", "DontWalk")
    )
    barrier_s = start[cells(text, "Phases", "BRP", signal).index("111")]
    flashes = [at - length for at, length in zip(yields, flashing, strict=True)]
    times = (start, yields, end, start, flashes)[int(kind)]
    pick = max if kind == 0 else min
    # An end at the barrier is the last instant of a cycle, and a start there is the first.
    first = pick(times[1], times[5], key=lambda s: round(s - barrier_s, 1) % cycle_s)
    return round(first % cycle_s, 1)


def assert_all_agree(cli, run, starts_s):
    for plan, second in enumerate(starts_s, start=1):
        path = run.with_name(f"plan-{plan}.csv")
        assert cli("export", "utdf", run, "--plan", plan, "--out", path).status == 0
        sheets, text = on_sheets(run, plan), path.read_text()
        assert [*sheets] == ["1", "2", "3"]
        assert sheets == in_timing_csv(run, second) == in_utdf(text, sheets)
        for signal, (cycle_s, offset_s, _) in sheets.items():
            assert offset_s == event_s(text, signal)
            local_s = [round(s - offset_s, 1) % cycle_s for s in instants(text, signal, "Start")]
            assert instants(text, signal, "LocalStart") == pytest.approx(local_s)
        for sheet in of_class(read_page(run / "report.html"), "sheet"):
            if sheet.get("id").startswith(f"sheet-{plan}-"):
                yields_s = [float(row[7]) for row in table_of(sheet, "phases").values()]
                assert yields_s == instants(text, sheet.get("id")[-1], "LocalYield")


@pytest.mark.parametrize("referenced_to", range(5))
def test_each_plan_of_a_day_is_the_same_on_the_sheet_and_in_both_files(
    referenced_to, imported, cli, tmp_path
):
    text = with_records(street(3, referenced_to=referenced_to), "Timeplans", 1, Master=1)
    master_s = event_s(text, 1)
    scenario = imported(text, counts=counts_text(3, quarters=2)).folder
    # Signal 3 has no rows, so it keeps its timing, whose `Offset` only fits reference 0.
    plans = {(1, 0): (master_s, LEADING), (2, 0): (0, LAGGING)}
    plans |= {(1, 900): (master_s, LONGER), (2, 900): (129.9, LONGER)}
    run = by_hand(cli, scenario, plans, tmp_path / "run")
    assert_all_agree(cli, run, [0, 900])
    assert on_sheets(run, 1)["2"] == (110, 0, {str(phase): s for phase, s in LAGGING.items()})
    assert on_sheets(run, 2)["2"][:2] == (130, 129.9)
    for signal, (cycle_s, offset_s, splits_s) in on_sheets(run, 2, column=0).items():
        assert (cycle_s, offset_s) == (120, event_s(text, signal))
        assert splits_s == in_utdf(text, [signal])[signal][2]
    master = of_class(read_page(run / "report.html"), "sheet")[0]
    control, *_, words = table_of(master, "settings")["Proposed"]
    assert (control, words) == ("Actuated, coordinated, master", WORDS[referenced_to])
    assert "Plan 1, from 07:15" in text_of(master)


def test_a_search_leaves_the_masters_offset_and_its_sheet_is_its_export(
    imported, cli, tmp_path, monkeypatch
):
    tune(monkeypatch, cyclic={"actuated_annealing": ((3, 32),), "units": 4, "unseen_days": 2})
    text = with_records(street(3), "Timeplans", 2, Master=1)
    text = changed(text, "Timeplans", "Referenced To", 3, 0, 1)
    run, flags = tmp_path / "run", ("--method", "cyclic", "--iterations", 1, "--days", 2)
    flags += ("--cycle-range", 85, 110)
    assert cli("run", imported(text).folder, "--out", run, *flags, report=True).status == 0
    assert_all_agree(cli, run, [0])
    (was_s, was_offset_s, _), (now_s, offset_s, _) = (on_sheets(run, 1, n)["2"] for n in (0, -1))
    assert now_s < was_s
    assert offset_s == was_offset_s
    page = text_of(read_page(run / "report.html"))
    assert "Delay against cycle" in page
    assert "within the noise of the best, the shortest wins" in page
