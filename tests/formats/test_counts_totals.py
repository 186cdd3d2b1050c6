"""A file's own numbers check each reading of its counts. The files in counts_cases/ are made up."""

import re
from pathlib import Path

import pytest

from hpcsignal.errors import InputError
from tests.support.cases import ROOT
from tests.support.counts import (
    BOUND,
    LEGS,
    block,
    clock,
    count,
    long,
    named_street,
    read,
    summed,
    table,
    truth,
    workbook,
)
from tests.support.counts_as_typed import EXITS, heavy, light, two_days
from tests.support.utdf import COLUMNS, LANES, street

CASES = Path(__file__).parent / "counts_cases"
AGREE = "The file's own totals agree"
ONE = named_street(1)


def case(folder, name, date=None):
    (path,) = (CASES / name).glob("counts.*")
    utdf = (CASES / name / "street.csv").read_text()
    return read(folder, {path.name: path.read_bytes()}, date, utdf=utdf)


def titled(folder, name):
    utdf = (ROOT / "inputs" / "synchro" / "street.csv").read_text()
    return read(folder, (CASES / "titles" / f"{name}.csv").read_text(), utdf=utdf)


def with_total(rows, first=1):
    sums = (sum(cell or 0 for cell in cells) for cells in [*zip(*rows[2:], strict=True)][first:])
    return [*rows, ["Total", *sums]]


@pytest.mark.parametrize(
    ("name", "vehicles", "told"),
    [
        ("blank-zero", 367, AGREE),
        ("lettered-arms", 1847, "Junction"),
        ("minute-column", 3784, "intervals of 15 minutes, 16:00 to 18:00"),
        ("unassigned", 5111, "Unassigned R, Unassigned T, Unassigned L"),
        ("unknown-class", 3930, "single-unit trucks, work vans"),
        ("web-table", 3898, AGREE),
    ],
)
def test_a_report_gives_the_vehicles_that_it_counted(name, vehicles, told, tmp_path):
    done = case(tmp_path, name)
    assert (sum(done.counted.values()), done.filled, done.warnings) == (vehicles, {}, "")
    assert told in done.account + done.notes


def test_a_table_from_a_web_page_gives_each_direction_its_own_turns(tmp_path):
    counted = case(tmp_path, "web-table").counted
    first = {name.partition("_")[2]: n for (minute, name), n in counted.items() if minute == 420}
    assert [first[turn] for turn in ("EBL", "EBT", "WBT", "NBR", "SBT")] == [8, 53, 49, 6, 13]
    rows = block(1)
    for over in ([*BOUND.values()], rows[0][1:]):
        assert read(tmp_path, [over, rows[1][1:], *rows[2:]], utdf=ONE).counted == truth(
            junctions=[1]
        )


@pytest.mark.parametrize(
    ("name", "vehicles", "from_minute"),
    [
        ("title-hourly", 2064, 420),
        ("title-vph", 2064, 420),
        ("hourly-title15", 1548, 420),
        ("half-title15", 1548, 420),
        ("secs-early", 1032, 300),
    ],
)
def test_a_title_counts_only_as_far_as_it_speaks_of_the_rows(name, vehicles, from_minute, tmp_path):
    done = titled(tmp_path, name)
    assert (sum(done.counted.values()), min(done.counted)[0]) == (vehicles, from_minute)
    assert bool(done.warnings) == (vehicles != 2064)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("dec3", "Write a whole number"),
        ("name-other", "Correct one of the two"),
        ("one-row", "--interval 60"),
        ("seven", "--interval 15"),
    ],
)
def test_what_could_mean_two_things_is_asked(name, remedy, tmp_path):
    with pytest.raises(InputError, match=remedy):
        titled(tmp_path, name)


def test_a_date_is_read_in_the_order_that_the_files_other_dates_show(tmp_path):
    with pytest.raises(InputError, match="no counts of 2025-04-03"):
        case(tmp_path, "date-swapped", "2025-04-03")
    assert sum(case(tmp_path, "date-swapped", "2025-03-04").counted.values()) == pytest.approx(1000)
    day_first = two_days("03/04/2025", "25/03/2025")
    assert read(tmp_path, day_first, "2025-04-03").counted == truth()
    with pytest.raises(InputError, match="no counts of 2025-03-04"):
        read(tmp_path, day_first, "2025-03-04")


def test_too_many_rows_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.delattr("hpcsignal.formats.counts.cells._lines")
    with pytest.raises(InputError, match="over the limit of 3,000,000 rows"):
        read(tmp_path, "1\n" * 3_000_001)


def test_a_total_that_the_rows_taken_do_not_reach_is_named_with_both_numbers(tmp_path):
    rows = with_total(block(1))
    assert AGREE in read(tmp_path, rows, utdf=ONE).account
    stated = sum(rows[-1][1:])
    taken = stated - sum(rows.pop(4)[1:])
    done = read(tmp_path, rows, utdf=ONE)
    assert (
        f"line 10: its total is {stated:,}, but the rows taken add up to {taken:,}" in done.warnings
    )
    assert "1 of the file's own totals disagree" in done.account


def test_a_column_of_totals_shows_a_column_that_was_not_understood(tmp_path):
    header, *rows = table()
    rows = [[*row, 30, sum(row[2:]) + 30] for row in rows]
    done = read(tmp_path, [[*header, "Slip road", "Total"], *rows])
    assert re.search(r"line 2: Total is \d+, which the row does not add up to", done.warnings)
    assert AGREE in read(tmp_path, [[*header, "Peds", "Total"], *rows]).account


def test_a_blank_is_no_vehicle_only_among_small_counts_that_the_table_vouches_for(tmp_path):
    def number(minute, junction, column):
        return 200 if column == "EBT" else (minute // 15 + COLUMNS.index(column)) % 4

    rows = block(1, number=number)
    rows[3][1] = rows[4][8] = ""
    assert {name for _, name in read(tmp_path, rows, utdf=ONE).filled} == {"1_NBL", "1_EBT"}
    assert [*read(tmp_path, with_total(rows), utdf=ONE).filled] == [(450, "1_EBT")]
    no_zeros = [[cell or "" for cell in row] for row in rows]
    assert [*read(tmp_path, no_zeros, utdf=ONE).filled] == [(450, "1_EBT")]


@pytest.mark.parametrize("name", ["Pickups", "Work Vans", "Trams"])
def test_a_sheet_that_is_smaller_than_the_classes_is_one_of_them(name, tmp_path):
    sheets = {"Lights": block(1, number=light), name: block(1, number=heavy)}
    for more in ({}, {"Totals": block(1)}):
        done = read(tmp_path, {"a.xlsx": workbook(sheets | more)}, utdf=ONE)
        assert (done.counted, done.warnings) == (truth(junctions=[1]), "")


def test_a_total_below_one_of_its_classes_is_refused(tmp_path):
    sheets = {"Lights": block(1, number=light), "Totals": block(1, number=heavy)}
    with pytest.raises(InputError, match="less than that of one class"):
        read(tmp_path, {"a.xlsx": workbook(sheets)}, utdf=ONE)


def test_detections_of_no_approach_are_left_out_of_a_long_table_too(tmp_path):
    def cells(t, junction, way, turn, n):
        return [[junction, clock(t), one, turn, n] for one in (way, "Unknown")]

    done = read(tmp_path, long(["INTID", "Time", "Approach", "Turn", "Volume"], cells))
    assert (done.counted, "of no approach" in done.notes) == (truth(), True)


def test_lettered_arms_need_their_key(tmp_path):
    arms = dict(zip("NESW", "ABCD", strict=True))
    key = [[f"Arm {arm}", f"Ivy Road ({side})"] for side, arm in arms.items()]
    header = [f"{arms[LEGS[column[:2]][0]]} - {arms[EXITS[column][0]]}" for column in COLUMNS]
    rows = [["Time", *header], *block(1)[2:]]
    assert read(tmp_path, key + rows, utdf=ONE).counted == truth(junctions=[1])
    over = {way: f"Arm {arms[side[0]]}" for way, side in LEGS.items()}
    assert read(tmp_path, key + block(1, over=over), utdf=ONE).counted == truth(junctions=[1])
    both = [block(1, over=over)[0], *block(1)]
    assert read(tmp_path, both, utdf=ONE).counted == truth(junctions=[1])
    with pytest.raises(InputError, match=r"'C - D' names its arms by letters.*Arm A: Ivy Road"):
        read(tmp_path, rows, utdf=ONE)


def test_a_column_beside_the_classes_that_is_not_known_is_warned_of(tmp_path):
    header = ["INTID", "Time", "Movement", "Cars", "Trucks", "Pickups"]
    rows = long(header, lambda t, j, way, turn, n: [[j, clock(t), way + turn, n - 2, 2, 5]])
    assert "column 'Pickups' is left out" in read(tmp_path, rows).warnings
    rows[0][-1] = "Others"
    assert read(tmp_path, rows).counted == {at: n + 5 for at, n in truth().items()}


def share(least, most):
    return lambda *cell: int(most * count(*cell)) - int(least * count(*cell))


def stacked(classes):
    return [row for name, number in classes.items() for row in [[name], *block(1, number=number)]]


@pytest.mark.parametrize("name", ["Light Trucks", "Passenger Vans"])
def test_a_name_of_two_classes_holds_them_only_if_it_is_as_large(name, tmp_path):
    classes = {"Cars": share(0, 0.7), "Trucks": share(0.7, 0.9), name: share(0.9, 1)}
    done = read(tmp_path, stacked(classes), utdf=ONE)
    assert (done.counted, done.warnings) == (truth(junctions=[1]), "")
    classes = {"Cars": share(0, 0.7), "Trucks": share(0.7, 1), "Cars and Trucks": count}
    assert read(tmp_path, stacked(classes), utdf=ONE).counted == truth(junctions=[1])


@pytest.mark.parametrize("name", ["Bicycles on Sidewalk", "Pedestrians on Road", "E-Scooters"])
def test_an_unknown_class_of_people_or_bicycles_is_no_traffic(name, tmp_path):
    done = read(tmp_path, stacked({"Lights": count, name: lambda *_: 1}), utdf=ONE)
    assert (done.counted, name.lower() in done.notes) == (truth(junctions=[1]), True)


def test_an_unknown_class_that_outnumbers_the_cars_is_asked_about(tmp_path):
    classes = {"Lights": share(0, 0.4), "SUVs": share(0.4, 1)}
    with pytest.raises(InputError, match=r"line 15: these .* may be a class, or the total"):
        read(tmp_path, stacked(classes), utdf=ONE)
    named = {"Lights": classes["Lights"], "Other vehicles": classes["SUVs"]}
    for told in (named, classes | {"Total": count}):
        assert read(tmp_path, stacked(told), utdf=ONE).counted == truth(junctions=[1])


def test_a_total_that_is_less_than_its_classes_together_is_doubted(tmp_path):
    classes = {"Lights": share(0, 0.8), "Trucks": share(0.8, 1), "Totals": share(0, 0.9)}
    done = read(tmp_path, stacked(classes), utdf=ONE)
    assert "its classes add up to more" in done.warnings
    assert "totals disagree" in done.account


def test_a_column_before_the_classes_is_taken_or_warned_of(tmp_path):
    header = ["INTID", "Time", "Movement", "Work Vans", "Cars", "Trucks"]
    rows = long(header, lambda t, j, way, turn, n: [[j, clock(t), way + turn, 3, n - 5, 2]])
    done = read(tmp_path, rows)
    assert (done.counted, done.warnings) == (truth(), "")
    rows[0][3] = "Pickups"
    assert "column 'Pickups' is left out" in read(tmp_path, rows).warnings


@pytest.mark.parametrize("label", ["2 Hr Total", "Hourly Total", "Total Vehicles", "Period Total"])
def test_a_total_checks_the_rows_under_its_other_names_too(label, tmp_path):
    rows = with_total(block(1))
    rows[-1][0] = label
    assert AGREE in read(tmp_path, rows, utdf=ONE).account
    assert "the rows taken add up to" in read(tmp_path, rows[:4] + rows[5:], utdf=ONE).warnings


def test_an_empty_column_is_no_vehicles_in_a_report_that_never_writes_0(tmp_path):
    def report(empty):
        return with_total(block(1, number=lambda t, j, c: "" if c == empty else count(t, j, c)))

    done = read(tmp_path, report("SBR"), utdf=ONE)
    assert (done.counted[420, "1_SBR"], done.filled) == (0, {})
    assert "no vehicle was counted on EBT" in read(tmp_path, report("EBT"), utdf=ONE).warnings


def test_an_hours_count_is_taken_whole_where_the_street_has_no_volume(tmp_path):
    lanes = LANES | {"NBL": (*LANES["NBL"][:-1], 0)}
    rows = table(lambda t: f"{clock(t)}-{clock(t + 60)}", [420], minutes=60, junctions=[1])
    counted = read(tmp_path, rows, utdf=street(1, lanes)).counted
    assert summed(counted, [420], 60) == pytest.approx(truth([420], 60, [1]))
