"""Reading turning counts, however they are written."""

import re

import pytest

from hpcsignal.errors import InputError
from tests.support.counts import (
    EVENING,
    LEGS,
    MORNING,
    SITES,
    block,
    clock,
    count,
    counts,
    dial,
    hhmm,
    long,
    named_street,
    quarters,
    read,
    summed,
    table,
    text,
    truth,
    workbook,
)
from tests.support.counts_amid_words import AMID_WORDS
from tests.support.counts_as_typed import AS_TYPED, edited, heavy, two_days
from tests.support.utdf import COLUMNS

WAYS = AS_TYPED | AMID_WORDS


@pytest.mark.parametrize("name", WAYS)
def test_ordinary_counts_give_the_right_vehicles_times_and_movements(name, tmp_path):
    way = WAYS[name]
    done = read(tmp_path, way.write(), way.date)
    assert summed(done.counted, way.times, way.minutes) == pytest.approx(
        truth(way.times, way.minutes)
    )
    assert (done.filled, done.warnings) == ({}, "")


def with_cell(value, row=3, column=3, rows=None):
    rows = rows or table()
    rows[row][column] = value
    return rows


def with_column(heading, value=5):
    return [[*table()[0], heading], *([*row, value] for row in table()[1:])]


def with_sites(heading, name):
    return [[heading, *table()[0]], *([name(row[1]), *row] for row in table()[1:])]


UNCLEAR = {
    "a word for a number": (with_cell("many"), "line 4: NBT is 'many'. Write a number"),
    "a negative number": (with_cell(-4), "line 4: NBT is '-4'. Write a number from 0"),
    "two numbers in a cell": (with_cell("12 (15)"), r"line 4: NBT is '12 \(15\)'. Write"),
    "thousands or decimals": (with_cell("1.200"), "line 4: NBT is '1.200', .* whole number"),
    "thousands without quotes": (
        text(with_cell("?")).replace("?", "1,200"),
        "line 4: the row has more cells .* quote numbers",
    ),
    "a quote left open": (text(with_cell("?")).replace("?", '"12'), "line 4: .* Check its quotes"),
    "a formula without a value": (
        workbook({"A": with_cell("=5+7")}),
        "sheet 'A', row 4: NBT is the formula '=5.7', with no value. Save",
    ),
    "no such time": (with_cell("0775", column=0), "line 4: TIME is '0775'. Write a time"),
    "a letter in a time": (with_cell("O715", column=0), "line 4: TIME is 'O715'. Write"),
    "a letter in the first time": (with_cell("O700", 1, 0), "line 2: TIME is 'O700'. Write"),
    "a word for the first time": (with_cell("start", 1, 0), "line 2: TIME is 'start'. Write"),
    "a slip in a time": (
        with_cell("0731", 5, 0),
        "line 6: junction 1's rows of 07:15 and 07:31 .* Correct the time",
    ),
    "a slip of five minutes": (
        with_cell("0735", 5, 0),
        "line 6: junction 1's rows of 07:15 and 07:35 .* Correct the time",
    ),
    "a slip under a stated interval": (
        [["15 Minute Counts"], *with_cell("0731", 5, 0)],
        "junction 1's interval of 07:45 to 08:00 overlaps that of 07:31 to 07:46 on line 7",
    ),
    "AM for PM at noon": (
        with_cell("12:00 AM", 9, 0, table(lambda t: f"{dial(t)} {'AP'[t >= 720]}M", quarters(11))),
        "line 10: 00:00 stands between 11:45 and 12:15. Check its hour",
    ),
    "a slip in an hour": (with_cell("1730", 5, 0), "line 6: 17:30 stands between 07:15 and 07:45"),
    "an evening without PM": (table(dial, EVENING), "line 2: 4:00 may be 04:00 or 16:00. Add AM"),
    "two peaks without PM": (table(dial, MORNING + EVENING), "line 18: 4:00 may be .* Add AM"),
    "a morning under PM": ([["PM peak"], *table(clock)], "line 3: 7:00 may be 07:00 or 19:00"),
    "an end that may be an hour": (
        table(lambda t: "14:00-15", [840]),
        "line 2: TIME is '14:00-15'",
    ),
    "passenger car units": ([["Units: PCU"], *table()], "line 2: .* Give counts of vehicles"),
    "rows that differ in what is not known": (
        long(
            ["INTID", "Time", "Movement", "Camera", "Volume"],
            lambda t, j, way, turn, n: [[j, clock(t), way + turn, camera, n] for camera in "AB"],
        ),
        "line 3: junction 1's NBL from 07:00 is 31, but is also on line 2",
    ),
    "UTC": (table(lambda t: f"2025-05-14T{clock(t)}:00Z"), "line 2: TIME is .*Z'. It is in UTC"),
    "hours or minutes": (
        table(lambda t: t, [15, 0]),
        "line 2: TIME is '15'. That could be an hour",
    ),
    "starts that run to 24:00": (
        table(lambda t: t // 60 + 1, quarters(0, 96)[::4], "Hour", 60),
        "line 48: the times run from 01:00 to 24:00.* 'End Time'",
    ),
    "one row a junction": (table(times=[420]), "line 2: nothing says .* 07:00.* --interval 60"),
    "hours under a title of quarters": (
        [["15 Minute Counts"], *table(times=[420, 480], minutes=60)],
        "line 3: junction 1's row of 07:00 may count 15 minutes or 60. Write",
    ),
    "a lone hour beside quarters": (
        table() + table(times=[1020], minutes=60)[1:],
        "line 18: junction 1's row of 17:00 may count 15 minutes or 60. Write",
    ),
    "rolling hours alone": (
        [["60 Minute Counts"], *table(minutes=60)],
        "line 5: junction 1's interval of 07:15 to 08:15 overlaps .* Correct",
    ),
    "a total that is none": (
        [*table(), ["07:00-08:00", 1, *[500] * 12]],
        "line 18: junction 1's interval of 07:00 to 08:00 .* no total of it",
    ),
    "two counts of one interval": (
        [*table(), ["0700", 1, *[7] * 12]],
        "line 18: junction 1's NBL from 07:00 is 7, but is also on line 2, as 31. Remove one",
    ),
    "numbers without a time": ([*table(), ["", "", *[7] * 12]], "line 18: .* no time. Fill it in"),
    "no times at all": ([row[1:] for row in table(times=[420])], "line 2: .* Add a column TIME"),
    "peaks without times": (
        table(lambda t: "AM Peak", [420]),
        "line 2: 'AM Peak' is no time. Add a column",
    ),
    "a first row without its date": (
        with_cell("", 1, 0, two_days("5/14/25", "5/15/25")),
        "line 2: this row has no DATE",
    ),
    "a leg or a direction": (
        [["Site 1"], *block(1, over=LEGS)],
        "line 3: column 'South Left' does not say which way .* 'From South Left'",
    ),
    "a shared lane": (
        with_cell("NB Thru/Right", 0, 3),
        "line 1: column 'NB Thru/Right' holds more",
    ),
    "a misspelt turn": (
        with_cell("NB Lfet", 0, 2),
        "line 1: column 'NB Lfet' names no movement. Write",
    ),
    "a misspelt direction": (with_cell("Nrthbound Left", 0, 2), "'Nrthbound Left' names no move"),
    "a quiet hour before a busy one": (
        table() + table(times=[540])[1:] + table(times=[600], minutes=60)[1:],
        "line 18: junction 1's row of 09:00 may count 15 minutes or 60",
    ),
    "a column twice": (with_column("NB Left"), "line 1: columns 3 and 15, 'NBL' and 'NB Left', "),
    "a forecast beside a count": (with_column("NBL 2040"), "'NBL' and 'NBL 2040', count the same"),
    "approaches without turns": (
        long(
            ["INTID", "Time", "Direction", "Volume"],
            lambda t, j, way, _, n: [[j, t, way, n]],
            [700],
        ),
        "line 2: 'NB' is not one movement. Write",
    ),
    "no junction": (block(1), "line 3: nothing says which junction this is. Add a column INTID"),
    "a word for a junction": (with_cell("n/a", column=1), "line 4: INTID is 'n/a'. Write"),
    "a number against a name": (
        with_sites("Name", lambda junction: SITES[1]),
        "line 3: INTID is '2', but 'Quarry Rd & Alder St' is junction 1. Correct",
    ),
    "another street": (
        table(junctions=(8, 9)),
        "It has the junctions 8, 9, and the UTDF file has 1, 2",
    ),
    "only a header": (table()[:1], "no table of counts was found"),
    "an empty file": ("", "no table of counts was found"),
    "an old workbook": (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx or CSV"),
    "a broken workbook": (workbook({"A": table()})[:900], "not readable as a workbook"),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_what_is_unclear_is_refused_with_its_line_its_value_and_a_remedy(name, tmp_path):
    content, message = UNCLEAR[name]
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_date_that_could_be_either_of_two_is_refused(tmp_path):
    days = two_days("03/04/2025", "04/03/2025")
    with pytest.raises(InputError, match="could be 04/03/2025 or 03/04/2025"):
        read(tmp_path, days, "2025-03-04")
    with pytest.raises(InputError, match=r"no counts of 5/5/25\. Its dates are 04/03/2025, 03/04"):
        read(tmp_path, days, "5/5/25")


def test_the_user_may_give_the_interval_unless_every_row_does(tmp_path):
    done = read(tmp_path, table(times=[435], minutes=60), minutes=60)
    assert summed(done.counted, [435], 60) == pytest.approx(truth([435], 60))
    samples = read(tmp_path, table(times=[420, 480]), minutes=15)
    assert samples.counted == truth([420, 480])
    with pytest.raises(InputError, match="Drop --interval"):
        read(tmp_path, WAYS["0700-0715"].write(), minutes=15)


@pytest.mark.parametrize("mark", ["-", "--", "\u2013", "0"])
def test_a_dash_is_no_vehicle(mark, tmp_path):
    assert read(tmp_path, with_cell(mark)).counted == truth() | {(435, "1_NBT"): 0}


@pytest.mark.parametrize("mark", ["*", "", "n/a"])
def test_a_gap_is_filled_from_the_movements_other_intervals_and_the_user_is_told(mark, tmp_path):
    done = read(tmp_path, with_cell(mark))
    usual = sum(count(t, 1, "NBT") for t in MORNING if t != 435) / 7
    assert done.filled == {(435, "1_NBT"): pytest.approx(usual, rel=0.1)}
    assert f"and {done.filled[435, '1_NBT']:.0f} more filled in" in done.account
    assert "1 gaps" in done.notes


@pytest.mark.parametrize("missing", [[435], [435, 450], [510], [435, 465]])
def test_a_missing_row_is_a_gap_and_does_not_lengthen_its_neighbour(missing, tmp_path):
    rows = [row for row in table() if row[1] != 1 or row[0] not in map(hhmm, missing)]
    title = [["15 Minute Counts"]] if 465 in missing else []  # else 07:30 may be a half hour
    done = read(tmp_path, title + rows)
    assert done.filled.keys() == truth(missing, junctions=[1]).keys()
    assert done.counted.items() <= truth().items()


def test_a_long_table_may_leave_out_the_zeros_of_a_rare_movement_but_not_of_a_busy_one(tmp_path):
    def cells(t, junction, way, turn, n):
        if (t, junction) == (435, 1) and way + turn in ("NBL", "EBT"):
            return []
        return [[junction, clock(t), way + turn, 2 if way + turn == "NBL" else n]]

    done = read(tmp_path, long(["INTID", "Time", "Movement", "Volume"], cells))
    assert (done.counted[435, "1_NBL"], [*done.filled]) == (0, [(435, "1_EBT")])


def test_an_hour_with_its_own_span_is_no_total_though_it_equals_the_one_before(tmp_path):
    rows = table(lambda t: f"{clock(t)}-{clock(t + 15)}", MORNING[:4], junctions=[1])
    done = read(tmp_path, [*rows, ["08:00-09:00", 1, *counts(420, 1, 60)]])
    hours = summed(done.counted, [420, 480], 60)
    assert hours[480, "1_EBT"] == pytest.approx(count(420, 1, "EBT", 60))


def test_means_with_three_decimals_are_no_thousands(tmp_path):
    thirds = edited(table(), lambda row: row[:2] + [f"{n + 1 / 3:.3f}" for n in row[2:]])
    assert read(tmp_path, thirds).counted[420, "1_NBL"] == count(420, 1, "NBL") + 0.333


def test_a_street_of_one_junction_needs_no_number_but_takes_no_other_junction(tmp_path):
    utdf = named_street(1)
    assert read(tmp_path, block(1), utdf=utdf).counted == truth(junctions=[1])
    with pytest.raises(InputError, match="It has the junctions Elm St & Fir Ave"):
        read(tmp_path, [["Elm St & Fir Ave"], *block(1)], utdf=utdf)


def test_the_account_names_dates_total_classes_junctions_intervals_and_times(tmp_path):
    total = sum(truth().values())
    assert read(tmp_path, WAYS["Toronto"].write()).account == (
        f"Counts of 2025-05-14: {total:,} turning vehicles.\n"
        "  Classes added up: buses, cars, trucks\n"
        "  Junctions 1, 2: intervals of 15 minutes, 07:00 to 09:00"
    )
    lines = read(tmp_path, table(times=MORNING + quarters(22), junctions=[2])).account.split("\n")
    assert lines[1:] == [
        "  Junction 1: no counts, so the UTDF file's volumes",
        "  Junction 2: intervals of 15 minutes, 22:00 to 24:00 and 07:00 to 09:00",
    ]
    mean = read(tmp_path, two_days("5/14/25", "5/15/25")).account
    assert f"5/15/25, 5/14/25: {1.5 * total:,.0f} turning vehicles on the mean day" in mean


DOUBTFUL = {
    "hours as quarters": (table(minutes=60), "times the UTDF file's hourly volumes"),
    "other names for approaches": (
        table(name=lambda column: column.replace("EB", "NE")),
        "left out, for the UTDF file has no NEL, NET, NER",
    ),
    "other times": (
        table(junctions=[1]) + table(times=quarters(7.5), junctions=[2])[1:],
        "not all counted at the same times",
    ),
    "a short row": ([*table()[:-1], ["0845", 2, *counts(525, 2)[:-1]]], "line 17: .* fewer cells"),
    "a class beside no class": (with_column("EBT Trucks"), "line 2: counts with no class"),
    "trucks alone": ([["Site 1"], ["Trucks"], *block(1, number=heavy)], "only trucks"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_what_is_likely_a_mistake_is_warned_of(name, tmp_path):
    content, message = DOUBTFUL[name]
    assert re.search(message, read(tmp_path, content).warnings)


def test_what_is_left_out_is_counted(tmp_path):
    rows = [
        ["TIME", "INTID", *COLUMNS, "NBU", "NB Peds", "EBT Bikes"],
        *([*row, 1, 9, 2] for row in table(junctions=(1, 2, 7))[1:]),
        ["Total", "", *[999] * 15],
    ]
    assert sorted(read(tmp_path, rows).notes.split("\n")) == [
        "1 columns that count no vehicle's turn (NB Peds)",
        "1 counted junctions that are not in this network (7)",
        "1 rows of totals and other summaries",
        "16 counted vehicles that make a turn which the UTDF file lacks (1_NBU, 2_NBU)",
        "32 bicycles",
    ]
