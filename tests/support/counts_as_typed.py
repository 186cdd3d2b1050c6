"""The same counts, in the ways that engineers, counting firms and cities write them."""

import csv
import datetime
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.support.counts import (
    BOUND,
    CROSS_STREETS,
    EVENING,
    LEGS,
    MORNING,
    SITES,
    TURNS,
    am_pm,
    block,
    clock,
    count,
    counts,
    dial,
    half,
    hhmm,
    long,
    quarters,
    table,
    text,
    workbook,
)
from tests.support.utdf import COLUMNS

PEAKS, NOON, NIGHT, DAY = MORNING + EVENING, quarters(11, 12), quarters(23), quarters(0, 96)
HOURS, PEAK_HOURS = [420, 480, 540], [435, 1005]
FROM = {way: f"From {leg}" for way, leg in LEGS.items()}
EXITS = dict(zip(COLUMNS, "WNEESWNESSWN", strict=True))


class Way(NamedTuple):
    write: Callable
    times: list = MORNING
    minutes: int = 15
    date: str | None = None


def timed(time, times=MORNING, heading="TIME", minutes=15, title=(), date=None):
    lines = [[line] for line in title]
    return Way(lambda: lines + table(time, times, heading, minutes), times, minutes, date)


def headed(name):
    return Way(lambda: table(name=lambda column: name(column[:2], column[2])))


def each_site(rows):
    return [row for junction in SITES for row in rows(junction)]


def sheets(rows, name="Sheet{}".format, **options):
    return workbook({name(junction): rows(junction) for junction in SITES}, **options)


def stamp(minute):
    return datetime.datetime(2025, 5, 14) + datetime.timedelta(minutes=minute)


def edited(rows, change):
    """Change each row under the header."""
    return [rows[0], *map(change, rows[1:])]


def written_once(rows, *columns):
    """Blank each cell of these columns that repeats the one above."""
    return [rows[0]] + [
        ["" if n in columns and cell == above[n] else cell for n, cell in enumerate(row)]
        for above, row in itertools.pairwise(rows)
    ]


def by_junction(rows):
    column = rows[0].index("INTID")
    return [rows[0], *sorted(rows[1:], key=lambda row: row[column])]


def with_hours(label, time=clock):
    """Each hour's total follows its quarters."""
    rows = [["TIME", "INTID", *COLUMNS]]
    for junction in SITES:
        for hour in (420, 480):
            rows += table(time, quarters(hour / 60, 4), junctions=[junction])[1:]
            rows.append([*label(hour, junction), *counts(hour, junction, 60)])
    return rows


def two_days(first, second):
    """The first day is the one to take."""
    other = edited(table(), lambda row: [*row[:2], *(2 * n for n in row[2:])])
    return [
        ["DATE", *other[0]],
        *([second, *row] for row in other[1:]),
        *([first, *row] for row in table()[1:]),
    ]


def heavy(*where):
    return count(*where) // 9


def light(*where):
    return count(*where) - heavy(*where)


def bicycles(minute, junction, column):
    return minute // 15 % 3


def video_count(junction, number=count):
    """Streets over directions, turns from right to left, people and totals, and sums below."""
    ways = ("SB", "WB", "NB", "EB")
    streets = (CROSS_STREETS[junction], "Quarry Road") * 2

    def row(label, times):
        cells = []
        for way in ways:
            turns = [sum(number(t, junction, way + turn) for t in times) for turn in "RTL"]
            cells += [*turns, 0, sum(turns), 3, 1]
        return [label, *cells, sum(cells[4::7])]

    return [
        ["Leg", *(cell for name in streets for cell in (name, *[""] * 6))],
        ["Direction", *(cell for way in ways for cell in (BOUND[way], *[""] * 6))],
        [
            "Start Time",
            *(["Right", "Thru", "Left", "U-Turn", "App Total", "Peds CW", "Peds CCW"] * 4),
            "Int Total",
        ],
        *(row(stamp(t), [t]) for t in MORNING),
        row("Grand Total", MORNING),
        ["% Approach", *["12.5%"] * 28],
        row("Lights", MORNING),
        ["% Lights", *[0.973] * 28],
        row("Articulated Trucks", MORNING[:1]),
    ]


def count_board(junction):
    """AM and PM stand only on the hour, and the peak hour's rows are printed again."""

    def time(t):
        return f"{dial(t):0>5} {half(t)}" if t % 60 == 0 else f"{dial(t):0>5}"

    over = {
        way: f"{CROSS_STREETS[junction] if way in 'NB SB' else 'Quarry Rd'}\n{FROM[way]}"
        for way in BOUND
    }
    return [
        ["File Name:", f"site{junction}.ppd"],
        ["Start Date:", "5/14/2025"],
        ["Start Time:", "7:00:00 AM"],
        ["Site Code:", "00000417"],
        ["Groups Printed- Cars - Trucks"],
        *block(junction, MORNING, time, over),
        ["*** BREAK ***"],
        *block(junction, EVENING, time)[2:],
        ["Grand Total", *np.add(counts(420, junction, 120), counts(960, junction, 120)).tolist()],
        ["Apprch %", *[33.3] * 12],
        ["Peak Hour Analysis From 07:00 AM to 11:45 AM - Peak 1 of 1"],
        ["Peak Hour for Entire Intersection Begins at 07:15 AM"],
        *block(junction, quarters(7.25, 4), lambda t: f"{dial(t):0>5} AM", over),
        ["Total Volume", *counts(435, junction, 60)],
        ["PHF", *[".912"] * 12],
    ]


def lanes_in_the_header(junction):
    def part(label, times):
        return [
            [label, *(cell for way in BOUND for cell in (BOUND[way].upper(), "", ""))],
            ["", *[1, 2, 0] * 4],
            ["", *(column[0] + column[2] for column in COLUMNS), "TOTAL"],
            *([am_pm(t), *counts(t, junction), sum(counts(t, junction))] for t in times),
            ["", *(column[0] + column[2] for column in COLUMNS), "TOTAL"],
            ["TOTAL VOLUMES :", *counts(times[0], junction, 120)],
            ["APPROACH %'s :", *["33.33%"] * 12],
            ["PEAK HR :", f"{am_pm(times[1])} - {am_pm(times[5])}"],
            ["PEAK HR VOL :", *counts(times[1], junction, 60)],
            ["PEAK HR FACTOR :", *[0.875] * 12],
        ]

    title = [["Location:", SITES[junction], "", "Project ID:", "25-0417-001"], ["City:", "Elm"]]
    return title + part("AM", MORNING) + part("PM", EVENING)


def with_rolling_hours(junction):
    over, turns, *rows = block(junction)
    return [
        [f"LOCATION: {CROSS_STREETS[junction]} -- Quarry Rd"],
        ["Peak-Hour: 7:15 AM -- 8:15 AM"],
        ["Peak 15-Min: 7:30 AM -- 7:45 AM"],
        ["15-Min Count Period", *over[1:], "Total", "Hourly Totals"],
        ["Beginning At", *turns[1:]],
        *([*row, sum(row[1:]), 2000 if n > 2 else ""] for n, row in enumerate(rows)),
        ["Peak 15-Min Flowrates", *over[1:]],
        ["", *turns[1:]],
        ["All Vehicles", *(4 * n for n in rows[2][1:])],
        ["Heavy Trucks", *[4] * 12],
        ["Pedestrians", "", 8, "", "", 4],
    ]


def classes_under_turns(junction):
    def cells(*where):
        cycles = bicycles(*where)
        return [light(*where) - 2, 2, heavy(*where), cycles, count(*where) + cycles, 77.7]

    return [
        [f"Junction: ({junction}) {SITES[junction].replace('&', '/')}"],
        ["", *(cell for way in BOUND for cell in (f"{LEGS[way]} Arm", *[""] * 17))],
        ["", *[cell for turn in ("Left", "Ahead", "Right") for cell in (turn, *[""] * 5)] * 4],
        ["TIME", *["CAR", "LGV", "HGV", "P/C", "TOTAL", "PCU"] * 12],
        *(
            [f"{hhmm(t)} - {hhmm(t + 15)}", *(n for c in COLUMNS for n in cells(t, junction, c))]
            for t in MORNING
        ),
    ]


def merge_headings(sheet):
    sheet["A1"], sheet["A2"] = "Start Time", None
    sheet.merge_cells("A1:A2")
    for column in (2, 5, 8, 11):
        sheet.merge_cells(start_row=1, end_row=1, start_column=column, end_column=column + 2)


def hide_template(sheet):
    sheet.sheet_state = "hidden" if sheet.title == "Template" else "visible"


def toronto(headings, first, cells):
    names = [
        headings(column[:2], kind, column[2].lower())
        for column in COLUMNS
        for kind in ("cars", "truck", "bus")
    ]
    return [
        [*first, *names, "n_appr_peds", "nx_bike", "nx_other"],
        *(
            [
                *cells(t, junction),
                *(n for total in counts(t, junction) for n in (total - 3, 2, 1)),
                *(5, 6, 7),
            ]
            for junction in SITES
            for t in MORNING
        ),
    ]


def across(headings, labels, time):
    return [
        [*headings, *map(time, MORNING), "Total"],
        *(
            [
                *labels(junction, column),
                *(count(t, junction, column) for t in MORNING),
                count(420, junction, column, 120),
            ]
            for junction in SITES
            for column in COLUMNS
        ),
    ]


def in_fives(junction):
    return [
        [hhmm(t + 5 * n), junction, *((total + n) // 3 for total in counts(t, junction))]
        for t in MORNING
        for n in range(3)
    ]


TIMES = {
    "0715": timed(hhmm),
    "715": timed(lambda t: int(hhmm(t)), PEAKS),
    "715.0": timed(lambda t: f"{int(hhmm(t))}.0"),
    '="0715"': timed(lambda t: f'="{hhmm(t)}"'),
    "'0715": timed(lambda t: f"'{hhmm(t)}"),
    "0715 hrs": timed(lambda t: f"{hhmm(t)} hrs"),
    "071500": timed(lambda t: f"{hhmm(t)}00"),
    "07:15": timed(clock, PEAKS),
    "7:15": timed(lambda t: clock(t).lstrip("0"), PEAKS),
    "07:15:00": timed(lambda t: f"{clock(t)}:00"),
    "7:15 AM": timed(am_pm, PEAKS),
    "7:15:00 AM": timed(lambda t: f"{dial(t)}:00 {half(t)}", NOON),
    "7:15am": timed(lambda t: f"{dial(t)}{half(t).lower()}", PEAKS),
    "7:15 a.m.": timed(lambda t: f"{dial(t)} {half(t)[0].lower()}.m.", PEAKS),
    "7:15a": timed(lambda t: f"{dial(t)}{half(t)[0].lower()}", PEAKS),
    "715 AM": timed(lambda t: am_pm(t).replace(":", ""), PEAKS),
    "a narrow space before AM": timed(lambda t: am_pm(t).replace(" ", "\u202f"), PEAKS),
    "7h15": timed(lambda t: clock(t).lstrip("0").replace(":", "h")),
    "07.15": timed(lambda t: clock(t).replace(":", "."), PEAKS),
    "7.3 for half past": timed(lambda t: t // 60 + t % 60 / 100),
    "decimal hours": timed(lambda t: t / 60),
    "shares of a day": timed(lambda t: f"{t / 1440:.6g}", DAY),
    "a spreadsheet's serial numbers": timed(lambda t: f"{45791 + t / 1440:.5f}", date="5/14/25"),
    "noon": timed(lambda t: "12:00 noon" if t == 720 else am_pm(t), NOON),
    "midnight": timed(lambda t: "Midnight" if t == 1440 else am_pm(t), NIGHT),
    "a whole day, with no leading zeros": timed(lambda t: int(hhmm(t)), DAY),
    "a whole day, AM and PM": timed(am_pm, DAY),
    "over midnight": timed(clock, NIGHT),
    "over midnight, with dates": timed(lambda t: f"{stamp(t):%m/%d/%Y %H:%M}", NIGHT),
    "over noon, with no AM or PM": timed(dial, quarters(6, 52)),
    "AM and PM where they change": timed(lambda t: am_pm(t) if t % 540 == 420 else dial(t), PEAKS),
    "AM and PM in a column": timed(lambda t: (dial(t), half(t)), PEAKS, ("Time", "AM/PM")),
    "a column of peaks": timed(lambda t: (f"{half(t)} Peak", dial(t)), PEAKS, ("Period", "Time")),
    "PM in the title": timed(dial, EVENING, title=["PM peak period"]),
    "PM in the title's times": timed(dial, EVENING, title=["Counted 4:00 PM to 6:00 PM"]),
    "a time of printing in the title": timed(dial, title=["Printed 6/2/2025 3:41 PM"]),
    "hours and minutes apart": timed(lambda t: divmod(t, 60), PEAKS, ("Hour", "Minute")),
    "ISO stamps": timed(lambda t: stamp(t).isoformat(), heading="timestamp"),
    "ISO stamps with a zone": timed(lambda t: f"{stamp(t)}-04:00", heading="datetime_bin"),
    "American stamps": timed(lambda t: f"5/14/2025 {am_pm(t)}", PEAKS, "Date/Time"),
    "times in the column of dates": timed(lambda t: f"14/05/2025 {clock(t)}", heading="Date"),
    "no heading over the times": timed(clock, heading=""),
    "numbered intervals": timed(lambda t: (t // 15 - 27, clock(t)), heading=("Interval", "Time")),
    "the latest first": Way(lambda: table(clock, MORNING[::-1])),
    "in no order": Way(lambda: table(clock, [MORNING[n] for n in (3, 0, 7, 5, 1, 6, 2, 4)])),
}

SPANS = {
    "7:00-7:15 AM": timed(lambda t: f"{dial(t)}-{am_pm(t + 15)}", NOON),
    "7:00 AM - 7:15 AM": timed(lambda t: f"{am_pm(t)} - {am_pm(t + 15)}", NIGHT, "Time Period"),
    "7:00-7:15 over noon": timed(lambda t: f"{dial(t)}-{dial(t + 15)}", NOON, "Interval"),
    "0700-0715": timed(lambda t: f"{hhmm(t)}-{hhmm(t + 15)}", DAY, "Period"),
    "07:00 to 07:15": timed(lambda t: f"{clock(t)} to {clock(t + 15)}"),
    "an en dash": timed(lambda t: f"{clock(t)}\u2013{clock(t + 15)}"),
    "07:00-07:14": timed(lambda t: f"{clock(t)}-{clock(t + 14)}"),
    "07:01-07:15": timed(lambda t: f"{clock(t + 1)}-{clock(t + 15)}"),
    "from and to": timed(lambda t: (clock(t), clock(t + 15)), NIGHT, ("From", "To")),
    "ends in the last second": timed(
        lambda t: (f"{clock(t)}:00", f"{clock(t + 14)}:59"), heading=("StartTime", "EndTime")
    ),
    "a dash in a column between": timed(
        lambda t: (clock(t), "-", clock(t + 15)), heading=("Start", "", "End")
    ),
    "two columns under one heading": timed(
        lambda t: (clock(t), clock(t + 15)), heading=("Time", "")
    ),
    "period ending": timed(lambda t: clock(t + 15), PEAKS, "Period Ending"),
    "Time (end)": timed(lambda t: am_pm(t + 15), NOON, "Time (end)"),
    "15 min ending": timed(lambda t: hhmm(t + 15), heading="15 min ending"),
    "ends, by the title": timed(lambda t: clock(t + 15), title=["Times are period ending"]),
    "ending at 24:00": timed(lambda t: clock(t + 15).replace("00:00", "24:00"), DAY, "End Time"),
    "ending on the next date": timed(lambda t: stamp(t + 15), DAY, "End", date="2025-05-14"),
    "a length in minutes": timed(lambda t: (hhmm(t), 60), PEAK_HOURS, ("Time", "Minutes"), 60),
    "a length in words": timed(lambda t: (hhmm(t), "1 hr"), PEAK_HOURS, ("Time", "Interval"), 60),
}

INTERVALS = {
    "hours": timed(clock, HOURS, minutes=60),
    "7 AM": timed(lambda t: am_pm(t).replace(":00", ""), HOURS, minutes=60),
    "7-8 AM": timed(lambda t: f"{t // 60}-{t // 60 + 1} AM", HOURS, minutes=60),
    "bare hours": timed(lambda t: t // 60, DAY[::4], "Hour", 60),
    "hour ending, 1 to 24": timed(lambda t: t // 60 + 1, DAY[::4], "Hour Ending", 60),
    "half hours": timed(clock, MORNING[::2], minutes=30),
    "five minutes": Way(lambda: table()[:1] + each_site(in_fives)),
    "five minutes at one junction": Way(lambda: table(junctions=[1]) + in_fives(2)),
    "hours at one junction": Way(
        lambda: table(junctions=[1]) + table(times=HOURS[:2], minutes=60, junctions=[2])[1:],
        HOURS[:2],
        60,
    ),
    "hours between quarters": Way(
        lambda: table() + table(times=[540, 600], minutes=60)[1:] + table(times=NOON)[1:],
        DAY[28:56:4],
        60,
    ),
    "peak hours on any quarter": timed(hhmm, PEAK_HOURS, minutes=60, title=["60 Minute Counts"]),
    "peak hours, by the title": timed(am_pm, PEAK_HOURS, minutes=60, title=["Peak hour volumes"]),
    "peak hours, by the heading": timed(am_pm, PEAK_HOURS, "Peak Hour Start", 60),
    "peak hours, by their labels": timed(
        lambda t: f"{half(t)} Peak ({clock(t)}-{clock(t + 60)})", PEAK_HOURS, minutes=60
    ),
    "peak hours, with times only in titles": Way(
        lambda: [
            row
            for t in PEAK_HOURS
            for row in (
                [f"{half(t)} peak hour, {dial(t)}-{dial(t + 60)}"],
                *(cells[1:] for cells in table(times=[t], minutes=60)),
            )
        ],
        PEAK_HOURS,
        60,
    ),
    "Hourly counts": timed(hhmm, [420], minutes=60, title=["Hourly counts AM peak"]),
    "Interval: 60 minutes": timed(hhmm, [420], minutes=60, title=["Interval: 60 minutes"]),
    "vehicles an hour": Way(
        lambda: edited(table(name="{} (vph)".format), lambda r: r[:2] + [4 * n for n in r[2:]])
    ),
}

DATES = {
    "a date written once": Way(
        lambda: written_once(two_days("03/04/2025", "03/05/2025"), 0), date="3/4/2025"
    ),
    "a date and a time written once": Way(
        lambda: written_once(two_days("03/04/2025", "03/05/2025"), 0, 1), date="03/04/2025"
    ),
    "the day first": Way(lambda: two_days("03/04/2025", "13/04/2025"), date="2025-04-03"),
    "3/4 beside 4/3": Way(lambda: two_days("03/04/2025", "04/03/2025"), date="3/4/2025"),
    "dotted dates": Way(lambda: two_days("14.05.2025", "15.05.2025"), date="14 May 2025"),
    "14-May-25": Way(lambda: two_days("14-May-25", "15-May-25"), date="2025-05-14"),
    "20250514": Way(lambda: two_days(20250514, 20250515), date="5/14/2025"),
    "dates in words": Way(
        lambda: two_days("Wednesday, May 14th, 2025", "Thursday, May 15th, 2025"), date="5/14/25"
    ),
    "weekdays": Way(lambda: two_days("Tue", "Wed"), date="tue"),
    "dates between the rows": Way(
        lambda: [
            table()[0],
            ["Tuesday 13 May 2025"],
            *(row[1:] for row in two_days(1, 2) if row[0] == 2),
            ["Wednesday 14 May 2025"],
            *table()[1:],
        ],
        date="2025-05-14",
    ),
    "a sheet a day": Way(
        lambda: workbook(
            {
                f"2025-05-{day}": edited(table(), lambda r, by=by: r[:2] + [n + by for n in r[2:]])
                for day, by in ((13, -2), (14, 2))
            }
        )
    ),
}

HEADERS = {
    "NB Left": headed(lambda way, turn: f"{way} {TURNS[turn]}"),
    "nb_l": headed(lambda way, turn: f"{way}_{turn}".lower()),
    "NBLT, NBTH, NBRT": headed(lambda way, turn: way + {"T": "TH"}.get(turn, f"{turn}T")),
    "NorthboundLeft": headed(lambda way, turn: BOUND[way] + TURNS[turn]),
    "N/B Straight": headed(lambda way, turn: f"{way[0]}/B {(TURNS | {'T': 'Straight'})[turn]}"),
    "Left (NB)": headed(lambda way, turn: f"{TURNS[turn]} turn ({way})"),
    "From South Left": headed(lambda way, turn: f"{FROM[way]} - {TURNS[turn]}"),
    "South Leg Left": headed(lambda way, turn: f"{LEGS[way]} Leg {TURNS[turn]}"),
    "S to W": headed(lambda way, turn: f"{LEGS[way][0]} to {EXITS[way + turn]}"),
    "columns in another order": Way(lambda: [row[::-1] for row in table()]),
    "U-turns, people, bicycles and totals": Way(
        lambda: [
            table()[0]
            + ["NBU", "NB Peds", "SBT Bikes", "NB", "EB Total", "HV %", "Total", "Notes"],
            *(
                [*row, 0, 4, 3, 99, sum(row[8:11]), "2%", sum(row[2:]) + 7, "dry"]
                for row in table()[1:]
            ),
        ]
    ),
    "right turns on red": Way(
        lambda: [
            [*table()[0], "WB RTOR"],
            *([*row[:-1], row[-1] - 4, 4] for row in table()[1:]),
        ]
    ),
    "two rows": Way(lambda: each_site(lambda j: [[f"Intersection: {j}"], *block(j)])),
    "two rows, From North": Way(lambda: each_site(lambda j: [[SITES[j]], *block(j, over=FROM)])),
    "two rows, all filled": Way(
        lambda: [
            ["", "", *(column[:2] for column in COLUMNS)],
            *table(name=lambda column: column[2]),
        ]
    ),
    "two rows, centred": Way(
        lambda: [
            ["", "", *(cell for way in BOUND for cell in ("", way, ""))],
            *table(name=lambda column: TURNS[column[2]]),
        ]
    ),
    "two rows, with streets that sound like sides": Way(
        lambda: each_site(
            lambda j: [
                [f"Site {j}"],
                *block(j, over={way: f"West Peak Cycle Rd ({BOUND[way]})" for way in BOUND}),
            ]
        )
    ),
    "legs over directions": Way(
        lambda: each_site(
            lambda j: [[f"Node {j}"], block(j, over=LEGS)[0], *block(j)],
        )
    ),
    "a header on each page": Way(lambda: table(times=MORNING[:7]) + table(times=MORNING[7:])),
    "a table for each approach": Way(
        lambda: [
            row
            for j in SITES
            for way in BOUND
            for row in (
                [SITES[j]],
                [BOUND[way]],
                ["Time", "Left", "Thru", "Right"],
                *([clock(t), *(count(t, j, way + turn) for turn in TURNS)] for t in MORNING),
            )
        ]
    ),
    "classes under turns under arms": Way(lambda: each_site(classes_under_turns)),
    "times across": Way(lambda: across(["INTID", "Movement"], lambda *both: both, clock)),
    "spans across": Way(
        lambda: across(
            ["Location", "Direction", "Turn"],
            lambda j, column: (SITES[j], column[:2], TURNS[column[2]]),
            lambda t: f"{dial(t)}-{dial(t + 15)}{half(t)}",
        )
    ),
}

TOTALS = {
    "a total at the foot": Way(
        lambda: [
            *table(),
            ["Total", "", *np.add(counts(420, 1, 120), counts(420, 2, 120)).tolist()],
        ]
    ),
    "totals in the junctions' column": Way(lambda: [*table(), ["0845", "All", *[999] * 12]]),
    "Hourly Total": Way(lambda: with_hours(lambda hour, j: ["Hourly Total", j])),
    "7:00 Total": Way(lambda: with_hours(lambda hour, j: [f"{dial(hour)} Total", ""])),
    "hours as spans": Way(lambda: with_hours(lambda t, j: [f"{clock(t)}-{clock(t + 60)}", j])),
    "hours with no label": Way(lambda: with_hours(lambda hour, j: ["", ""])),
    "hours with only their junction": Way(lambda: with_hours(lambda hour, j: ["", j])),
    "hours with their start": Way(lambda: with_hours(lambda hour, j: [clock(hour), j])),
    "hours with their end": Way(lambda: with_hours(lambda hour, j: [clock(hour + 60), j])),
    "a peak hour and its factor": Way(
        lambda: [
            *table(am_pm),
            *(["AM Peak Hour 7:15 AM", j, *counts(435, j, 60)] for j in SITES),
            ["PHF", 1, *[0.92] * 12],
        ]
    ),
    "rolling hours below": Way(
        lambda: [
            *table(clock),
            ["Hourly totals"],
            *table(lambda t: f"{clock(t)}-{clock(t + 60)}", MORNING[:5], minutes=60),
        ]
    ),
    "a sheet of hours too": Way(
        lambda: workbook({"Data": table(), "Summary": table(times=HOURS[:2], minutes=60)})
    ),
    "rows pasted twice": Way(lambda: table() + table()[3:7]),
    "empty rows for later times": Way(lambda: [*table(), ["0900", 1], ["0915", 1, *[""] * 12]]),
    "notes below": Way(lambda: [*table(), [], ["Note: no left turn from 7:30, see photo 2"]]),
}

JUNCTIONS = {
    "a junction written once": Way(lambda: written_once(by_junction(table()), 1)),
    "Int #": Way(lambda: [["Time", "Int #", *COLUMNS], *table()[1:]]),
    "001 and 2.0": Way(lambda: edited(table(), lambda r: [r[0], ("001", "2.0")[r[1] - 1], *r[2:]])),
    "streets' names": Way(
        lambda: [
            ["Time", "Intersection", *COLUMNS],
            *(
                [row[0], ("ALDER STREET @ QUARRY", "Quarry Road/Birch Av.")[row[1] - 1], *row[2:]]
                for row in table()[1:]
            ),
        ]
    ),
    "a column for each street": Way(
        lambda: [
            ["Main Street", "Cross Street", "Time", *COLUMNS],
            *(["Quarry Rd", CROSS_STREETS[row[1]], row[0], *row[2:]] for row in table()[1:]),
        ]
    ),
    "the counter's own numbers": Way(
        lambda: [
            ["Site ID", "Site Name", "Time", *COLUMNS],
            *([3 - row[1], SITES[row[1]], row[0], *row[2:]] for row in table()[1:]),
            [1, "Elm St & Fir Ave", "0900", *["broken"] * 12],
        ]
    ),
    "another street's junction below": Way(
        lambda: [
            *each_site(lambda j: [[SITES[j]], *block(j)]),
            ["Quarry Rd & Birch St"],
            *block(2, EVENING),
        ]
    ),
    "a file a junction": Way(lambda: {f"{SITES[j]}.csv": block(j) for j in SITES}),
    "a file a peak": Way(lambda: {"am.csv": table(), "pm.csv": table(times=EVENING)}, PEAKS),
}

WORKBOOKS = {
    "cells of time": Way(lambda: workbook({"Counts": table(lambda t: stamp(t).time(), DAY)}), DAY),
    "cells of date and time": Way(lambda: workbook({"Counts": table(stamp, NIGHT)}), NIGHT),
    "cells of duration": Way(
        lambda: workbook({"Counts": table(lambda t: datetime.timedelta(minutes=t))})
    ),
    "times a hair short": Way(lambda: workbook({"A": table(lambda t: stamp(t - 1e-4).time())})),
    "unformatted times": Way(lambda: workbook({"Counts": table(lambda t: t / 1440)})),
    "cells of date": Way(
        lambda: workbook({"Counts": two_days(stamp(0).date(), stamp(1440))}), date="5/14/2025"
    ),
    "a table far from the corner": Way(
        lambda: workbook({"Counts": [[], ["", "", "Counts"], [], *(["", "", *r] for r in table())]})
    ),
    "a sheet a junction, by number": Way(lambda: sheets(block, "Int {}".format)),
    "a sheet a junction, by a bare number": Way(lambda: sheets(block, str)),
    "a sheet a junction, by name": Way(lambda: sheets(block, SITES.get)),
    "a sheet a junction, by its title": Way(
        lambda: sheets(lambda j: [["Site", SITES[j]], ["Day", "5 May 2026"], *block(j)])
    ),
    "merged headings": Way(lambda: sheets(block, str, finish=merge_headings)),
    "a sheet a peak, with no AM or PM": Way(
        lambda: workbook({"AM": table(dial), "PM": table(dial, EVENING)}), PEAKS
    ),
    "a sheet a junction and peak": Way(
        lambda: workbook(
            {
                f"Site {j} {half(times[0])}": block(j, times, dial)
                for j in SITES
                for times in (MORNING, EVENING)
            }
        ),
        PEAKS,
    ),
    "notes, and a hidden template": Way(
        lambda: workbook(
            {"Notes": [["Counted by video"]], "Template": table(times=NOON), "Data": table()},
            hide_template,
        )
    ),
    "sums that were never worked out": Way(
        lambda: workbook({"Counts": [*table(), ["", "", *["=SUM(C2:C17)"] * 12]]})
    ),
    "a cover, and a sheet a class": Way(
        lambda: {
            f"{j}.xlsx": workbook(
                {
                    "Summary": [["Study Name", SITES[j]], ["Start Date", stamp(0)]],
                    "Lights": block(j, number=light),
                    "Heavy Trucks": block(j, number=heavy),
                    "Bicycles on Road": block(j, number=bicycles),
                    "Pedestrians": block(j, number=bicycles),
                    "Totals": block(j, number=lambda *at: count(*at) + bicycles(*at)),
                }
            )
            for j in SITES
        }
    ),
}

FIRMS = {
    "a video count": Way(lambda: sheets(video_count)),
    "a count board's report": Way(lambda: sheets(count_board), PEAKS),
    "lanes in the header": Way(lambda: sheets(lanes_in_the_header), PEAKS),
    "rolling hours and flow rates": Way(lambda: each_site(with_rolling_hours)),
    "a table a class": Way(
        lambda: each_site(
            lambda j: [
                [SITES[j]],
                ["Passenger Cars"],
                *block(j, number=light),
                ["Heavy Vehicles"],
                *block(j, number=heavy),
                ["Bikes"],
                *block(j, number=bicycles),
            ]
        )
    ),
    "all vehicles, then the heavy ones": Way(
        lambda: each_site(
            lambda j: [
                [SITES[j]],
                ["Count Summaries - All Vehicles"],
                *block(j),
                ["Count Summaries - Heavy Vehicles"],
                *block(j, number=heavy),
            ]
        )
    ),
}

CITIES = {
    "Toronto": Way(
        lambda: toronto(
            lambda way, kind, turn: f"{LEGS[way][0].lower()}_appr_{kind}_{turn}",
            ["count_id", "count_date", "location_name", "px", "start_time", "end_time"],
            lambda t, j: (
                [5001, "2025-05-14", SITES[j], j, stamp(t).isoformat(), stamp(t + 15).isoformat()]
            ),
        )
    ),
    "Toronto, earlier": Way(
        lambda: toronto(
            lambda way, kind, turn: f"{way.lower()}_{kind}_{turn}",
            ["_id", "location_id", "location", "lng", "px", "time_start", "time_end"],
            lambda t, j: (
                [
                    t,
                    4000 + j,
                    f"QUARRY (PX {j})",
                    -79.4,
                    f"{j}.0",
                    f"{stamp(t)}-05",
                    f"{stamp(t + 15)}-05",
                ]
            ),
        )
    ),
    "Austin": Way(
        lambda: long(
            [
                "atd_device_id",
                "read_date",
                "intersection_name",
                "direction",
                "movement",
                "heavy_vehicle",
                "volume",
                "speed_average",
                "month",
                "day",
                "year",
                "hour",
                "minute",
                "day_of_week",
                "bin_duration",
            ],
            lambda t, j, way, turn, n: [
                [
                    6000 + j,
                    f"{stamp(t).isoformat()}.000",
                    SITES[j].upper(),
                    BOUND[way].upper(),
                    {"T": "THRU"}.get(turn, f"{TURNS[turn].upper()} TURN"),
                    is_heavy,
                    part,
                    31.5,
                    5,
                    14,
                    2025,
                    *divmod(t, 60),
                    3,
                    900,
                ]
                for is_heavy, part in (("false", n - n // 20), ("true", n // 20))
                if part
            ],
        ),
        date="2025-05-14",
    ),
    "a row a movement": Way(
        lambda: long(
            ["intersection_id", "time", "movement", "count"],
            lambda t, j, way, turn, n: [[j, dial(t), way + turn, n]],
            NOON,
        ),
        NOON,
    ),
    "legs and classes, with people": Way(
        lambda: long(
            ["Site", "Start", "Leg", "Movement", "Class", "Volume"],
            lambda t, j, way, turn, n: [
                [j, clock(t), LEGS[way][0], TURNS[turn], "Lights", n - 2],
                [j, clock(t), LEGS[way][0], TURNS[turn], "Buses", 2],
                [j, clock(t), LEGS[way][0], TURNS[turn], "Bicycles on Road", 3],
                [j, clock(t), LEGS[way][0], "CW", "Pedestrians", 9],
            ],
        )
    ),
    "a column a class": Way(
        lambda: long(
            ["Junction", "Period End", "Approach", "Turn", "Cars", "Trucks", "Cyclists"],
            lambda t, j, way, turn, n: [[j, clock(t + 15), way, turn, n - 2, 2, 5]],
        )
    ),
    "classes and their total": Way(
        lambda: long(
            ["Junction", "Time", "Direction", "Turn", "Cars", "Trucks", "Total"],
            lambda t, j, way, turn, n: [[j, clock(t), BOUND[way][:-5], turn, n - 2, 2, n]],
        )
    ),
    "from a leg to a leg": Way(
        lambda: long(
            ["Node", "Time", "From", "To", "Vehicles"],
            lambda t, j, way, turn, n: [[j, clock(t), LEGS[way], EXITS[way + turn], n]],
        )
    ),
    "a pivot table": Way(
        lambda: written_once(
            long(
                ["Signal", "Direction", "Movement", "Time", "Sum of Volume"],
                lambda t, j, way, turn, n: [[j, way, TURNS[turn], clock(t), n]],
            ),
            *(0, 1, 2),
        )
    ),
    "a row an approach": Way(
        lambda: [
            ["INTID", "Time", "Approach", "Left", "Through", "Right", "Peds", "Total"],
            *(
                [j, clock(t), way, *turns, 4, sum(turns)]
                for j in SITES
                for t in MORNING
                for way in BOUND
                for turns in [[count(t, j, way + turn) for turn in TURNS]]
            ),
        ]
    ),
}

SAVED = {
    "Synchro's own": Way(
        lambda: (
            "Turning Movement Count,\r\n15 Minute Counts,\r\n"
            + text(table()[:1])
            + text([[*row, ""] for row in table()[1:]], lineterminator="\r\n")
        )
    ),
    "semicolons and decimal commas": Way(
        lambda: (
            "sep=;\n"
            + text(edited(table(), lambda r: r[:2] + [f"{n},0" for n in r[2:]]), delimiter=";")
        )
    ),
    "tabs in UTF-16": Way(lambda: text(table(am_pm), delimiter="\t").encode("utf-16")),
    "Windows-1252": Way(lambda: ("Comptage \u2013 été\n" + text(table())).encode("cp1252")),
    "a byte-order mark": Way(lambda: text(table()).encode("utf-8-sig")),
    "an old Mac's line ends": Way(lambda: text(table(), lineterminator="\r")),
    "every cell quoted": Way(lambda: text(table(), quoting=csv.QUOTE_ALL)),
    "spaces after commas": Way(lambda: text(table()).replace(",", " , ")),
    "spaces only": Way(lambda: text(table(am_pm)).replace(",", "   ")),
    "Markdown": Way(
        lambda: text(
            [["", *row, ""] for row in (table()[0], ["---"] * 14, *table(clock)[1:])], delimiter="|"
        )
    ),
    "thousands": Way(
        lambda: edited(
            table(lambda t: "07:00-09:00", [420], minutes=120),
            lambda row: row[:2] + [f"{n:,}" for n in row[2:]],
        ),
        [420],
        120,
    ),
}

AS_TYPED = (
    TIMES | SPANS | INTERVALS | DATES | HEADERS | TOTALS | JUNCTIONS | WORKBOOKS | FIRMS | CITIES
) | SAVED
