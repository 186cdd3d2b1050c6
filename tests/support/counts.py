"""Made-up turning counts at two junctions, and the means to write them down and read them."""

import csv
import io
from collections import Counter
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import openpyxl

from hpcsignal.formats.counts.reader import CountFiles
from hpcsignal.formats.utdf.counts import read_counts
from hpcsignal.formats.utdf.lanes import lane_groups
from hpcsignal.formats.utdf.sheet import read_sheet
from hpcsignal.formats.utdf.street_plan import StreetPlan
from tests.support.utdf import COLUMNS, LANES, street, with_records

CROSS_STREETS = {1: "Alder St", 2: "N Birch Ave"}
SITES = {junction: f"Quarry Rd & {name}" for junction, name in CROSS_STREETS.items()}
BOUND = {"NB": "Northbound", "SB": "Southbound", "EB": "Eastbound", "WB": "Westbound"}
LEGS = {"NB": "South", "SB": "North", "EB": "West", "WB": "East"}
TURNS = {"L": "Left", "T": "Thru", "R": "Right"}


def quarters(hour, count=8):
    """Times are minutes after midnight."""
    return [round(60 * hour) + 15 * n for n in range(count)]


MORNING, EVENING = quarters(7), quarters(16)


def count(minute, junction, column, minutes=15):
    """Every movement, junction and quarter hour has a number of its own."""
    return sum(
        LANES[column][-1] // 5 + (t // 15 % 96 * 7 + 5 * junction + COLUMNS.index(column) ** 2) % 23
        for t in range(minute, minute + minutes, 15)
    )


def counts(minute, junction, minutes=15):
    return [count(minute, junction, column, minutes) for column in COLUMNS]


def hhmm(minute):
    return f"{minute // 60 % 24:02}{minute % 60:02}"


def clock(minute):
    return f"{minute // 60 % 24:02}:{minute % 60:02}"


def dial(minute):
    return f"{(minute // 60 - 1) % 12 + 1}:{minute % 60:02}"


def half(minute):
    return "AM" if minute % 1440 < 720 else "PM"


def am_pm(minute):
    return f"{dial(minute)} {half(minute)}"


def table(time=hhmm, times=MORNING, heading="TIME", minutes=15, junctions=(1, 2), name=str):
    """A row for each time and junction. `time` may give several cells, for several headings."""
    return [
        [*_several(heading), "INTID", *map(name, COLUMNS)],
        *(
            [*_several(time(t)), junction, *counts(t, junction, minutes)]
            for t in times
            for junction in junctions
        ),
    ]


def block(junction, times=MORNING, time=am_pm, over=BOUND, number=count):
    """One junction's table, under a header of two rows."""
    return [
        ["", *(cell for way in BOUND for cell in (over[way], "", ""))],
        ["Start Time", *[*TURNS.values()] * 4],
        *([time(t), *(number(t, junction, column) for column in COLUMNS)] for t in times),
    ]


def long(header, cells, times=MORNING):
    """`cells` gives the rows of one time, junction, direction, turn and count."""
    return [
        header,
        *(
            row
            for junction in SITES
            for column in COLUMNS
            for t in times
            for row in cells(t, junction, column[:2], column[2], count(t, junction, column))
        ),
    ]


def _several(cells):
    return cells if isinstance(cells, tuple) else (cells,)


def text(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return out.getvalue()


def workbook(sheets, finish=lambda sheet: None):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
        finish(sheet)
    book.save(out)
    return out.getvalue()


def named_street(signals=2):
    utdf = street(signals)
    for junction, name in [*CROSS_STREETS.items()][:signals]:
        utdf = with_records(utdf, "Links", junction, Name=[name, name, "Quarry Rd", "Quarry Rd"])
    return utdf


@cache
def _movements(utdf):
    sheet = read_sheet(Path("street.csv"), utdf)
    plan = StreetPlan(sheet)
    groups = [
        group
        for junction in sheet.records["Lanes"]
        for group in lane_groups(plan, junction, False, Counter())
    ]
    return sheet, [movement for group in groups for movement in group.movements]


def read(folder, files, date=None, minutes=None, utdf=None):
    """Read rows, text or bytes, or several of those by their files' names."""
    paths = []
    for name, content in (files if isinstance(files, dict) else {"counts.csv": files}).items():
        content = text(content) if isinstance(content, list) else content
        paths.append(folder / name)
        paths[-1].write_bytes(content.encode() if isinstance(content, str) else content)
    sheet, movements = _movements(utdf or named_street())
    notes, warnings = Counter(), []
    wanted = CountFiles(paths, date, minutes and 60 * minutes)
    volumes, counted, account = read_counts(wanted, sheet, movements, notes, warnings)
    step = volumes.interval_s // 60
    assert volumes.interval_s == 60 * step

    def vehicles(only):
        return {
            ((volumes.start_time_s // 60 + step * interval) % 1440, movement.name): number
            for interval, row in enumerate(volumes.counts.tolist())
            for column, (movement, number) in enumerate(zip(movements, row, strict=True))
            if only[interval, column]
        }

    return SimpleNamespace(
        counted=vehicles(counted),
        filled=vehicles(~counted & (volumes.counts > 0)),
        account="\n".join(account),
        notes="\n".join(f"{number} {what}" for what, number in (+notes).items()),
        warnings="\n".join(warnings),
    )


def summed(vehicles, times, minutes=15):
    """Add up what was read in intervals from these times. Anything outside them stays apart."""
    start_of = {(t + n) % 1440: t % 1440 for t in times for n in range(minutes)}
    sums = Counter()
    for (minute, movement), number in vehicles.items():
        sums[start_of.get(minute, minute), movement] += number
    return dict(sums)


def truth(times=MORNING, minutes=15, junctions=(1, 2)):
    return {
        (t % 1440, f"{junction}_{column}"): count(t, junction, column, minutes)
        for t in times
        for junction in junctions
        for column in COLUMNS
    }
